"""Unconditional cosimulation: independent unit fields, mixed by the roots of the sill matrices."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from geoinv.covariance.circulant import Convolution, Embedding
from geoinv.covariance.field import FieldCovariance
from geoinv.covariance.moving_average import MovingAverage
from geoinv.covariance.support import LatticeStructure, between_points
from geoinv.covariance.turning_bands import TurningBands
from geoinv.errors import InputError, check_choice
from geoinv.numerics.arrays import Array
from geoinv.numerics.cholesky import square_root
from geoinv.numerics.streams import Stream, generator
from geoinv.runtime.memory import check_fits
from geoinv.runtime.threads import spans, thread_map

# In LU simulation, the matrix of so many cells takes 1.8 GB, and its factor as much again.
_MOST_CELLS = 15_000
# The matrix is built by products with so many unit vectors at a time.
_ROWS_AT_ONCE = 500


class LowerUpper:
    """LU simulation, from the Cholesky factor of the whole covariance of cells and points.

    It is exact for any range, on small meshes.
    """

    def __init__(self, structure: LatticeStructure, points: Array) -> None:
        lattice = structure.lattice
        size = int(np.prod(lattice.mesh_shape))
        self.size = size
        total = size + len(points)
        remedy = "Use method='fftma'."
        if total > _MOST_CELLS:
            raise InputError(
                f"LU simulation takes up to {_MOST_CELLS:,} cells, not {total:,}. {remedy}"
            )
        check_fits(32 * total**2, "LU simulation", remedy)
        embedding = Embedding(lattice, structure.reach())
        matrix = np.zeros((total, total))
        spectrum = structure.spectrum(embedding.padded)
        for rows in spans(size, _ROWS_AT_ONCE):
            identity_rows = np.eye(rows.stop - rows.start, size, rows.start)
            product = np.empty_like(identity_rows)
            embedding.convolve(identity_rows, 1.0, [Convolution(spectrum, 1.0, product)])
            matrix[rows, :size] = product
        if len(points):
            matrix[size:, :size] = structure.to_cells(points)
            matrix[size:, size:] = between_points(structure.structure, points, points)
        # Rounding breaks ties between pivots alike, whichever library made the transforms.
        self.root = square_root(matrix.round(13))

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Return ``(size,)`` values of the mesh's cells, and the values at the points."""
        values = np.einsum("ij,j->i", self.root, random.standard_normal(self.root.shape[1]))
        return values[: self.size], values[self.size :]


class UnitField(Protocol):
    """A way to draw one structure of unit sill."""

    def draw(self, random: np.random.Generator) -> tuple[Array | float, Array]:
        """Return the values of the mesh's cells, and those at the points."""


METHODS: dict[str, Callable[[LatticeStructure, Array], UnitField]] = {
    "fftma": MovingAverage,
    "turning_bands": TurningBands,
    "lu": LowerUpper,
}


class _Nugget:
    def __init__(self, structure: LatticeStructure, points: Array) -> None:
        self.structure = structure
        self.count = len(points)

    def draw(self, random: np.random.Generator) -> tuple[Array | float, Array]:
        lattice = self.structure.lattice
        cells: Array | float = 0.0
        if self.structure.support == "cell":
            cells = lattice.average(random.standard_normal(lattice.shape)).ravel()
        return cells, random.standard_normal(self.count)


class Simulator:
    """Zero-mean draws of all the properties, in the cells and at some points."""

    def __init__(
        self, covariance: FieldCovariance, points: Array | None = None, method: str = "fftma"
    ) -> None:
        check_choice("simulation method", method, METHODS)
        self.covariance = covariance
        self.points = np.empty((0, 3)) if points is None else points
        distinct, place_of_point = np.unique(self.points, axis=0, return_inverse=True)
        self._place_of_point = place_of_point.ravel()
        # Each structure's unit field, with the root of its sill matrix.
        self._structures: list[tuple[UnitField, Array]] = []
        for structure, sills in zip(covariance.structures, covariance.sills, strict=True):
            if sills.any():
                kind = _Nugget if structure.is_nugget else METHODS[method]
                self._structures.append((kind(structure, distinct), square_root(sills)))

    def draw(
        self, seed: int, realizations: range, stream: Stream
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return, for each property, ``(k, size)`` cell values and ``(k, points)`` point values."""
        covariance = self.covariance
        names = self.covariance.properties
        cells = {name: np.zeros((len(realizations), covariance.mesh.size)) for name in names}
        points = {name: np.zeros((len(realizations), len(self.points))) for name in names}

        def fill(row: int) -> None:
            random = generator(seed, realizations[row], stream)
            for unit_field, root in self._structures:
                for mixture in root.T:
                    in_cells, at_points = unit_field.draw(random)
                    for name, weight in zip(names, mixture, strict=True):
                        if weight:
                            cells[name][row] += weight * in_cells
                            points[name][row] += weight * at_points[self._place_of_point]
            for name in names:
                cells[name][row] *= covariance.scale[name]
                points[name][row] *= covariance.scale_at(name, self.points)

        thread_map(fill, range(len(realizations)))
        return cells, points
