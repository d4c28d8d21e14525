"""What a hole is worth to each goal, given the holes before it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

# Ore in a body that an earlier hole has cut counts so much, so that other bodies get their turn.
_SAME_BODY = 0.5
# Among all holes, some would follow the tonnage of a few hundred realizations by mere chance.
_TONNAGE_RIVALS = 300


class OreRealizations:
    """The ore of some ``(z, y, x)`` draws, in the `cells` that holes may cross.

    Ore is the ground above the `level`, so the draws of a light body come with their sign changed.

    Attributes
    ----------
    bodies : numpy.ndarray
        ``(cells, realizations)`` numbers of the connected bodies, and zero in barren cells.
    values : numpy.ndarray
        The same of the draws.
    volumes : numpy.ndarray
        ``(realizations,)`` cubic metres of ore in the `counted` cells.
    places : numpy.ndarray
        ``(cells, 3)`` centres.
    """

    def __init__(
        self, mesh: Mesh, cells: Array, draws: Iterable[Array], level: float, counted: Array
    ) -> None:
        indices = np.unravel_index(cells, mesh.shape)[::-1]
        weights = mesh.volumes * counted
        self.cells = cells
        self.places = np.column_stack([c[i] for c, i in zip(mesh.centres, indices, strict=True)])
        bodies = []
        values = []
        volumes = []
        for draw in draws:
            bodies.append(ndimage.label(draw > level)[0].ravel()[cells])
            values.append(draw.ravel()[cells].astype(np.float32))
            volumes.append(weights[draw > level].sum())
        self.bodies = np.column_stack(bodies)
        self.values = np.column_stack(values)
        self.volumes = np.array(volumes)


class FindOre:
    """Values holes by the ore that they cut away from earlier holes.

    `paths` has the ``(holes, cells)`` metres of the candidates. The worth of more metres falls
    off, so that a sure cut beats a long shot at a thick one. Only the `wanted` cells have any.
    """

    def __init__(
        self,
        ore: OreRealizations,
        paths: sparse.csr_array,
        wanted: Array,
        spacing: float | None,
        cell: float,
    ) -> None:
        self._ore = ore
        self._paths = paths.astype(np.float32)
        self._worth = ((ore.bodies > 0) & wanted[:, None]).astype(np.float32)
        self._thickest = float((paths @ self._worth.mean(axis=1)).max(initial=0)) or 1.0
        self.spacing = max(1.9 * cell, self._thickest / 2) if spacing is None else spacing

    def worth(self) -> Array:
        """Return the ``(holes,)`` worth of each candidate as the next hole."""
        return -np.expm1(self._paths @ self._worth * (-2 / self._thickest)).mean(axis=1)

    def untested(self, rows: Array) -> Array:
        """Return the chance that each of some of the ore's cells holds ore that is still wanted."""
        return np.mean(self._worth[rows] > 0, axis=1)

    def drill(self, points: Array, path: Any) -> None:
        """Take in a hole: ``(n, 3)`` points along it, and its ``(1, cells)`` metres."""
        near = KDTree(points).query(self._ore.places, distance_upper_bound=self.spacing)[0]
        self._worth[np.isfinite(near)] = 0
        self._worth[path.indices] = 0
        for worth, bodies in zip(self._worth.T, self._ore.bodies.T, strict=True):
            worth[np.isin(bodies, np.unique(bodies[path.indices]))] *= _SAME_BODY


class NarrowTonnage(FindOre):
    """Values holes by how much of the tonnage's variance their cores explain.

    A core tells the metres of ore and their sum of the property. The tonnage is regressed on both,
    over the realizations, after what the earlier holes explain is taken out.
    """

    def __init__(self, ore: OreRealizations, *arguments: Any) -> None:
        super().__init__(ore, *arguments)
        self._explained = np.full((len(ore.volumes), 1), len(ore.volumes) ** -0.5)

    def _cores(self, paths: Any) -> list[Array]:
        beyond = self._ore.bodies > 0
        return [paths @ cells.astype(float) for cells in (beyond, beyond * self._ore.values)]

    def _unexplained(self, values: Array) -> Array:
        return values - values @ self._explained @ self._explained.T

    def worth(self) -> Array:
        """Return the ``(holes,)`` variance that each candidate would remove, in m⁶."""
        finding = super().worth()
        rivals = np.argsort(-finding, kind="stable")[:_TONNAGE_RIVALS]
        first, second = (
            _unit(self._unexplained(core)) for core in self._cores(self._paths[rivals])
        )
        second = _unit(second - first * (first * second).sum(axis=1, keepdims=True))
        left = self._unexplained(self._ore.volumes)
        worth = np.zeros(len(finding))
        worth[rivals] = ((first @ left) ** 2 + (second @ left) ** 2) / len(left)
        return worth * (finding > 0)

    def drill(self, points: Array, path: Any) -> None:
        """Take in a hole: ``(n, 3)`` points along it, and its ``(1, cells)`` metres."""
        super().drill(points, path)
        # With many more terms, the regression would explain the realizations and not the ground.
        if self._explained.shape[1] > len(self._explained) // 4:
            return
        for core in self._cores(path):
            self._explained = np.column_stack([self._explained, _unit(self._unexplained(core))[0]])


def _unit(rows: Array) -> Array:
    """Scale rows to unit length, but for those that hold only rounding."""
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(sizes > 1e-6, sizes, np.inf)


GOALS = {"ore": FindOre, "tonnage": NarrowTonnage}
