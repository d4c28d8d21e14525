"""Points between the cells' centres at which the units are looked at, such as those of logs."""

from itertools import product

import numpy as np
from scipy import sparse

from geoinv.geology.polyhedra import PolyhedronUnit
from geoinv.geology.rocks import Rocks, Unit
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh
from geoinv.numerics.arrays import Array

# The potential of caps under the layers that they are computed in.
_ABSENT = -10.0


def _neighbours(centres: Array, places: Array, beyond: float) -> list[tuple[Array, Array]]:
    """Return the two centres around each place, and weights that reach `beyond` the last."""
    if len(centres) == 1:
        return [(np.zeros(len(places), int), np.ones(len(places)))]
    lower = np.clip(np.searchsorted(centres, places) - 1, 0, len(centres) - 2)
    share = np.clip((places - centres[lower]) / np.diff(centres)[lower], -beyond, 1 + beyond)
    return [(lower, 1 - share), (lower + 1, share)]


def interpolation(mesh: Mesh, points: Array) -> sparse.csr_array:
    """Return the ``(points, cells)`` trilinear weights. Above and below, they extrapolate."""
    along = [
        _neighbours(centres, places, beyond)
        for centres, places, beyond in zip(mesh.centres, points.T, (0, 0, np.inf), strict=True)
    ]
    cells = []
    weights = []
    for (i, along_x), (j, along_y), (k, along_z) in product(*along):
        cells.append(np.ravel_multi_index((k, j, i), mesh.shape))
        weights.append(along_x * along_y * along_z)
    rows = np.tile(np.arange(len(points)), len(cells))
    entries = np.concatenate(weights), (rows, np.concatenate(cells))
    return sparse.csr_array(entries, (len(points), mesh.size))


class Probes:
    """Some ``(n, 3)`` points, at which a contact is placed to a `tolerance` in metres."""

    def __init__(self, mesh: Mesh, points: Array, tolerance: float) -> None:
        self._points = points
        weights = interpolation(mesh, in_mesh(mesh, points))
        self._cells = np.unique(weights.indices)
        self._weights = weights[:, self._cells]
        self._size = mesh.size
        self._depths = mesh.surface_at(points) - points[:, 2]
        self._tolerance = tolerance

    def _slopes(self, unit: Unit, rocks: Rocks) -> Array:
        return np.sign(rocks.edges)[:, :, None] / unit.tolerance(self._tolerance, self._depths)

    def _places(self, rocks: Rocks) -> Array:
        """Return where the cells lie in a unit's potential; negative for those that it lacks."""
        return self._cells - (self._size - rocks.potential.shape[1])

    def margins(self, unit: Unit, rocks: Rocks) -> Array:
        """Return by how many tolerances each point lies in each rock: ``(chains, rocks, n)``."""
        if isinstance(unit, PolyhedronUnit):
            potential, _ = unit.inside_by(rocks, self._points)
        else:
            places = self._places(rocks)
            around = np.where(places >= 0, rocks.potential[:, np.maximum(places, 0)], _ABSENT)
            potential = (self._weights @ around.T).T
        return (potential[:, None] - rocks.thresholds[:, :, None]) * self._slopes(unit, rocks)

    def add_gradient(self, unit: Unit, rocks: Rocks, by_margin: Array, by_rocks: Rocks) -> None:
        """Add to the gradient by some rocks what one by their `margins` gives."""
        by_excess = by_margin * self._slopes(unit, rocks)
        by_rocks.thresholds[:] -= by_excess.sum(axis=2)
        if isinstance(unit, PolyhedronUnit):
            _, pullback = unit.inside_by(rocks, self._points)
            by_rocks.potential[:] += pullback(by_excess[:, 0])
            return
        by_around = (self._weights.T @ by_excess.sum(axis=1).T).T
        places = self._places(rocks)
        by_rocks.potential[:, places[places >= 0]] += by_around[:, places >= 0]
