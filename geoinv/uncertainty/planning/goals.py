"""What a hole is worth to each goal, given the holes before it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_volumes
from geoinv.numerics.arrays import Array

# Ore in a body that an earlier hole has cut counts so much, so that other bodies get their turn.
_SAME_BODY = 0.5
# Among all holes, some would follow the tonnage of a few hundred realizations by mere chance.
_TONNAGE_RIVALS = 300
# By default a hole tests the ore within so many cells: its neighbours, but not theirs.
_TESTED_CELLS = 1.9
# A vector that is shorter than this holds only rounding.
_ROUNDING = 1e-6


class OreRealizations:
    """The ore of some realizations, in the `cells` that holes may cross.

    Each is given by its ``(z, y, x)`` `margins`, which are positive in ore.

    Attributes
    ----------
    bodies : numpy.ndarray
        ``(cells, realizations)`` numbers of the connected bodies, and zero in barren cells.
    values : numpy.ndarray
        The same of the margins.
    volumes : numpy.ndarray
        ``(realizations,)`` cubic metres of ore in the `counted` cells.
    places : numpy.ndarray
        ``(cells, 3)`` centres.
    """

    def __init__(self, mesh: Mesh, cells: Array, margins: Iterable[Array], counted: Array) -> None:
        indices = np.unravel_index(cells, mesh.shape)[::-1]
        weights = ground_volumes(mesh) * counted
        self.cells = cells
        self.places = np.column_stack(
            [centres[index] for centres, index in zip(mesh.centres, indices, strict=True)]
        )
        bodies = []
        values = []
        volumes = []
        for margin in margins:
            is_ore = margin > 0
            labels, _ = ndimage.label(is_ore)
            bodies.append(labels.ravel()[cells])
            values.append(margin.ravel()[cells].astype(np.float32))
            volumes.append(weights[is_ore].sum())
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
        expected_cuts = paths @ self._worth.mean(axis=1)
        self._thickest = float(expected_cuts.max(initial=0)) or 1.0
        if spacing is None:
            spacing = max(_TESTED_CELLS * cell, self._thickest / 2)
        self.spacing = spacing

    def worth(self) -> Array:
        """Return the ``(holes,)`` worth of each candidate as the next hole."""
        metres = self._paths @ self._worth
        utility = -np.expm1(metres * (-2 / self._thickest))
        return utility.mean(axis=1)

    def untested(self, rows: Array) -> Array:
        """Return the chance that each of some of the ore's cells holds ore that is still wanted."""
        return np.mean(self._worth[rows] > 0, axis=1)

    def drill(self, points: Array, path: sparse.csr_array) -> None:
        """Take in a hole: ``(n, 3)`` points along it, and its ``(1, cells)`` metres."""
        distances, _ = KDTree(points).query(self._ore.places, distance_upper_bound=self.spacing)
        self._worth[np.isfinite(distances)] = 0
        self._worth[path.indices] = 0
        for worth, bodies in zip(self._worth.T, self._ore.bodies.T, strict=True):
            bodies_cut = np.unique(bodies[path.indices])
            worth[np.isin(bodies, bodies_cut)] *= _SAME_BODY


class NarrowTonnage(FindOre):
    """Values holes by how much of the tonnage's variance their cores explain.

    A core tells the metres of ore and their sum of the property. The tonnage is regressed on both,
    over the realizations, after what the earlier holes explain is taken out.
    """

    @cached_property
    def _explained(self) -> Array:
        """Orthonormal regressors over the realizations: a constant, to which each hole adds."""
        count = len(self._ore.volumes)
        return np.full((count, 1), count**-0.5)

    def _cores(self, paths: sparse.csr_array) -> list[Array]:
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

    def drill(self, points: Array, path: sparse.csr_array) -> None:
        """Take in a hole: ``(n, 3)`` points along it, and its ``(1, cells)`` metres."""
        super().drill(points, path)
        # With many more terms, the regression would explain the realizations and not the ground.
        if self._explained.shape[1] > len(self._explained) // 4:
            return
        for core in self._cores(path):
            (regressor,) = _unit(self._unexplained(core))
            self._explained = np.column_stack([self._explained, regressor])


def _unit(rows: Array) -> Array:
    """Scale rows to unit length, but for those that hold only rounding."""
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(sizes > _ROUNDING, sizes, np.inf)


GOALS = {"ore": FindOre, "tonnage": NarrowTonnage}
