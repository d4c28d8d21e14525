"""Blocks made of whole prisms, and one prior seen at both scales."""

from typing import Any

import numpy as np

from geoinv.covariance import FieldCovariance, Prior
from geoinv.errors import InputError
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh_order
from geoinv.numerics.arrays import Array, as_floats, as_triple

_WITHIN_BLOCK = (-5, -3, -1)


def _as_factors(mesh: Mesh, factors: Any) -> Array:
    factors = as_triple("factors", factors, positive=True)
    counts = np.array(mesh.shape[::-1])
    if (factors % 1).any() or (counts % factors).any():
        raise InputError(
            f"factors {factors.tolist()} must be whole numbers that divide the mesh's "
            f"{counts.tolist()} cells along x, y and z."
        )
    return factors.astype(int)


def _by_block(grids: Array, factors: Array) -> Array:
    """View ``(..., nz, ny, nx)`` with each axis split into blocks and the prisms within them."""
    pairs = zip(grids.shape[-3:], factors[::-1], strict=True)
    return grids.reshape(*grids.shape[:-3], *(n for count, f in pairs for n in (count // f, f)))


def coarsen(mesh: Mesh, factors: Any) -> Mesh:
    """Return the mesh of blocks of ``factors`` (x, y, z) prisms; one with any air is inactive."""
    factors = _as_factors(mesh, factors)
    x, y, z = (edges[::factor] for edges, factor in zip(mesh.edges, factors, strict=True))
    return Mesh(x, y, z, _by_block(mesh.active, factors).all(axis=_WITHIN_BLOCK))


def upscale(mesh: Mesh, model: Any, factors: Any) -> Array:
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

    def __init__(self, mesh: Mesh, prior: Prior, factors: Any) -> None:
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
        share = np.maximum(self.average(mesh.active.ravel()), 1e-300)
        coarse = {}
        fine = {}
        for key in ("mean", "scale"):
            means = {
                name: self.average(part) / share for name, part in getattr(stated, key).items()
            }
            coarse[key] = {name: part.reshape(self.blocks.shape) for name, part in means.items()}
            fine[key] = {
                name: self.expand(part).reshape(mesh.shape) for name, part in means.items()
            }
        self.fine = FieldCovariance(mesh, prior.replace(depth_weighting=0, **fine))
        parts = [structure.subpoints * self.factors for structure in self.fine.structures]
        self.coarse = FieldCovariance(
            self.blocks, prior.replace(depth_weighting=0, **coarse), parts
        )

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
