"""A prior placed on a mesh: the operator C = D C0 D over all its properties."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from geoinv.covariance.circulant import Convolution, Embedding
from geoinv.covariance.support import LatticeStructure, between_points
from geoinv.errors import InputError
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import thread_map

if TYPE_CHECKING:
    from geoinv.covariance.prior import Prior


def depth_factor(mesh: Mesh, exponent: float) -> Array:
    """Return ``(size,)`` values of (depth / the ground's mean depth) ** exponent, zero in air."""
    if exponent == 0:
        return mesh.active.ravel().astype(float)
    depths = np.where(mesh.active, mesh.depths, 1.0)
    mean = np.average(depths[mesh.active], weights=mesh.volumes[mesh.active])
    return (mesh.active * (depths / mean) ** exponent).ravel()


class FieldCovariance:
    """Means and covariances of the cells of a mesh, and of points inside them.

    `subpoints` overrides each structure's number of sub-points along x, y and z.

    Attributes
    ----------
    mean, scale : dict
        For each property, ``(size,)`` values of the prior mean and of D. Both are zero in air.
    structures : list of LatticeStructure
    sills : numpy.ndarray
        ``(structures, properties, properties)``.
    reach : numpy.ndarray
        The lattice cells along z, y and x over which any structure is correlated.
    """

    def __init__(self, mesh: Mesh, prior: Prior, subpoints: list[Array] | None = None) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, not {type(mesh).__name__}.")
        self.mesh = mesh
        self.prior = prior
        self.properties = prior.properties
        self.lattice = Lattice(mesh)
        self.mean = {}
        self.scale = {}
        for name in self.properties:
            # Zeros that are never written take no memory.
            self.mean[name] = np.zeros(mesh.size)
            if name in prior.mean:
                self.mean[name] = mesh.flatten(f"The prior mean of {name}", prior.mean[name])
            self.scale[name] = mesh.flatten(f"The scale of {name}", prior.scale.get(name, 1.0))
            self.scale[name] *= depth_factor(mesh, prior.depth_weighting)
        self.structures = []
        for index, structure in enumerate(prior.covariances):
            stated = subpoints[index] if subpoints else None
            self.structures.append(LatticeStructure(structure, self.lattice, prior.support, stated))
        self.sills = np.array([part.sill_matrix(self.properties) for part in prior.covariances])
        self.reach = np.max([part.reach() for part in self.structures], axis=0)
        self.embedding = Embedding(self.lattice, self.reach)
        self._spectra: dict[frozenset[str], Array] = {}

    def pair_sills(self, first: str, second: str) -> Array:
        """Return each structure's sill between two properties."""
        return self.sills[:, self.properties.index(first), self.properties.index(second)]

    def coupled(self, source: str) -> list[str]:
        """Return the properties that covary with one, itself included."""
        return [
            name
            for name in self.properties
            if name == source or self.pair_sills(source, name).any()
        ]

    def _spectrum(self, first: str, second: str) -> Array:
        """Return the spectrum between two properties. The first call computes those of all."""
        if not self._spectra:
            padded = self.embedding.padded
            of_unit_sill = np.array([structure.spectrum(padded) for structure in self.structures])
            # Threads may ask at once, so none may see the table half filled.
            spectra = {}
            for index, one in enumerate(self.properties):
                for other in self.properties[: index + 1]:
                    if other in self.coupled(one):
                        sills = self.pair_sills(one, other)
                        spectra[frozenset((one, other))] = np.tensordot(sills, of_unit_sill, 1)
            self._spectra = spectra
        return self._spectra[frozenset((first, second))]

    def multiply(self, rows: Array, source: str, out: dict[str, Array]) -> None:
        """Write ``rows @ C[source, name]`` to ``out[name]``; all are ``(k, size)``."""
        targets = [
            Convolution(self._spectrum(source, name), self.scale[name], out[name]) for name in out
        ]
        self.embedding.convolve(rows, self.scale[source], targets)

    def spread(self, sources: dict[str, Array]) -> dict[str, Array]:
        """Return the products with C of rows, given by their ``(k, size)`` blocks."""
        total: dict[str, Array] = {}
        for source, rows in sources.items():
            out = {name: np.empty(rows.shape, rows.dtype) for name in self.coupled(source)}
            self.multiply(rows, source, out)
            for name, product in out.items():
                total[name] = total[name] + product if name in total else product
        return total

    def row_variances(self, blocks: dict[str, Array]) -> Array:
        """Return the prior variances of rows of G, given by their ``(k, size)`` blocks."""
        products = self.spread(blocks)
        terms = [np.einsum("ij,ij->i", rows, products[name]) for name, rows in blocks.items()]
        return np.sum(terms, axis=0)

    def variance(self, name: str) -> Array:
        """Return the ``(size,)`` prior variances of the cells."""
        total = np.zeros(self.mesh.shape)
        for sill, part in zip(self.pair_sills(name, name), self.structures, strict=True):
            total += sill * part.cell_variance()
        return total.ravel() * self.scale[name] ** 2

    def scale_at(self, name: str, points: Array) -> Array:
        """Return D at points, which is that of the cells that hold them."""
        return self.scale[name][self.mesh.locate(points)]

    def from_points(
        self, points: Array, source: str, out: dict[str, Array], point_scale: Array | None = None
    ) -> None:
        """Write the ``(points, size)`` covariances with the cells of each property in `out`.

        `point_scale` is D at the points, if it is not that of the cells that hold them.
        """
        scale = self.scale_at(source, points) if point_scale is None else point_scale

        def fill(row: int) -> None:
            correlations = {
                index: structure.to_cells(points[row : row + 1])[0]
                for index, structure in enumerate(self.structures)
                if not structure.is_nugget
            }
            for name, target in out.items():
                sills = self.pair_sills(source, name) * scale[row]
                total = sum(sills[index] * values for index, values in correlations.items())
                np.multiply(total, self.scale[name], out=target[row])

        thread_map(fill, range(len(points)))

    def between_points(self, first: str, points: Array, second: str, others: Array) -> Array:
        """Return the covariances of one property at `points` with another at `others`."""
        total = np.zeros((len(points), len(others)))
        for sill, part in zip(self.pair_sills(first, second), self.structures, strict=True):
            if sill:
                total += sill * between_points(part.structure, points, others)
        return total * self.scale_at(first, points)[:, None] * self.scale_at(second, others)
