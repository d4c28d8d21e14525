"""Unconditional cosimulation: independent unit fields, mixed by the roots of the sill matrices."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from geoinv.covariance.field import FieldCovariance
from geoinv.covariance.lower_upper import LowerUpper
from geoinv.covariance.moving_average import MovingAverage
from geoinv.covariance.support import LatticeStructure
from geoinv.covariance.turning_bands import TurningBands
from geoinv.errors import check_choice
from geoinv.numerics.arrays import Array
from geoinv.numerics.cholesky import square_root
from geoinv.numerics.streams import Stream, generator
from geoinv.runtime.threads import thread_map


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
