"""Blocks made of whole prisms, and one prior seen at both scales."""

import numpy as np
from numpy.typing import ArrayLike

from geoinv.cokriging.functionals import Fields
from geoinv.covariance import FieldCovariance, Prior
from geoinv.errors import InputError
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh_order, with_cells
from geoinv.numerics.arrays import Array, as_floats, as_triple

# The axes of `_by_block` that count the prisms within a block.
_WITHIN_BLOCK = (-5, -3, -1)


def _as_factors(mesh: Mesh, stated: ArrayLike) -> Array:
    factors = as_triple("factors", stated, positive=True)
    counts = np.array(mesh.shape[::-1])
    if (factors % 1).any() or (counts % factors).any():
        raise InputError(
            f"factors {factors.tolist()} must be whole numbers that divide the mesh's "
            f"{counts.tolist()} cells along x, y and z."
        )
    return factors.astype(int)


def _by_block(grids: Array, factors: Array) -> Array:
    """View ``(..., nz, ny, nx)`` with each axis split into blocks and the prisms within them."""
    shape = list(grids.shape[:-3])
    for count, factor in zip(grids.shape[-3:], factors[::-1], strict=True):
        shape += [count // factor, factor]
    return grids.reshape(shape)


def coarsen(mesh: Mesh, factors: ArrayLike) -> Mesh:
    """Return the mesh of blocks of ``factors`` (x, y, z) prisms; one with any air is inactive."""
    factors = _as_factors(mesh, factors)
    x, y, z = (edges[::factor] for edges, factor in zip(mesh.edges, factors, strict=True))
    return with_cells(
        mesh, (x, y, z), np.array(_by_block(mesh.active, factors).all(axis=_WITHIN_BLOCK))
    )


def upscale(mesh: Mesh, model: ArrayLike, factors: ArrayLike) -> Array:
    """Average a model by volume over the blocks of `coarsen`.

    Parameters
    ----------
    mesh : Mesh
        Of the prisms.
    model : array_like
        ``(..., nz, ny, nx)``. A block that holds a NaN is NaN.
    factors : int or array_like
        Prisms in a block along x, y, z.
    """
    factors = _as_factors(mesh, factors)
    model = as_floats("model", in_mesh_order(model))
    if model.shape[-3:] != mesh.shape:
        raise InputError(f"model has shape {model.shape}, which does not end in {mesh.shape}.")
    volumes = mesh.volumes
    masses = _by_block(model * volumes, factors).sum(axis=_WITHIN_BLOCK)
    return masses / _by_block(volumes, factors).sum(axis=_WITHIN_BLOCK)


class Scales:
    """A prior on the prisms (`fine`) and on their blocks (`coarse`).

    A block is averaged over exactly the sub-points of its prisms, and the prior's mean and scale
    are made uniform within it. So each covariance of a block is the mean of its prisms'.
    """

    def __init__(self, mesh: Mesh, prior: Prior, factors: ArrayLike) -> None:
        self.mesh = mesh
        self.factors = _as_factors(mesh, factors)
        self.blocks = coarsen(mesh, factors)
        if not isinstance(prior, Prior) or prior.support != "point":
            raise InputError("A change of scale needs a Prior with support='point'.")
        stated = FieldCovariance(mesh, prior)
        if any(weights is not None for weights in stated.lattice.weights):
            raise InputError(
                "Downscaling needs prisms of one size. Use Mesh.regular, or invert this mesh "
                "directly with geoinv.invert."
            )
        mean = self._over_ground(stated.mean)
        scale = self._over_ground(stated.scale)
        # The scale now holds the depth weighting.
        of_blocks = prior.replace(depth_weighting=0, mean=mean, scale=scale)
        of_prisms = of_blocks.replace(mean=self._on_prisms(mean), scale=self._on_prisms(scale))
        self.fine = FieldCovariance(mesh, of_prisms)
        subpoints = [structure.subpoints * self.factors for structure in self.fine.structures]
        self.coarse = FieldCovariance(self.blocks, of_blocks, subpoints)

    def _over_ground(self, fields: Fields) -> Fields:
        """Return the means of ``(prisms,)`` fields over the ground in each block, as grids."""
        ground_share = np.maximum(self.average(self.mesh.active.ravel()), 1e-300)
        return {
            name: (self.average(values) / ground_share).reshape(self.blocks.shape)
            for name, values in fields.items()
        }

    def _on_prisms(self, grids: Fields) -> Fields:
        """Return grids of blocks as grids of prisms."""
        return {
            name: self.expand(grid.ravel()).reshape(self.mesh.shape) for name, grid in grids.items()
        }

    def average(self, prisms: Array) -> Array:
        """Take ``(..., prisms)`` values to their ``(..., blocks)`` means."""
        grids = _by_block(prisms.reshape(*prisms.shape[:-1], *self.mesh.shape), self.factors)
        return grids.mean(axis=_WITHIN_BLOCK).reshape(*prisms.shape[:-1], -1)

    def expand(self, blocks: Array) -> Array:
        """Give each prism the value of its block."""
        grids = blocks.reshape(*blocks.shape[:-1], *self.blocks.shape)
        for axis, factor in zip((-1, -2, -3), self.factors, strict=True):
            grids = grids.repeat(factor, axis)
        return grids.reshape(*blocks.shape[:-1], -1)
