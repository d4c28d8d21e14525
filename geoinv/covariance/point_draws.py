"""Values at off-grid points, drawn jointly with a field that is already drawn on the lattice.

The points are taken in small groups. Each is conditioned on the lattice cells around it and on
the nearest points before it, which screen all that lies farther off.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

from geoinv.covariance.structure import metric_of
from geoinv.covariance.support import LatticeStructure, between_points
from geoinv.numerics.arrays import Array
from geoinv.numerics.cholesky import pivoted_cholesky
from geoinv.runtime.threads import spans

# The points in a cube of so many cells each way are drawn together.
_GROUP_CELLS = 2
# They are conditioned on that cube, and on so many cells around it.
_MARGIN_CELLS = 2
# A cube with more points than this is drawn in parts, which keeps the systems small.
_GROUP_POINTS = 200
# A group is also conditioned on so many of the nearest points that are already drawn.
_EARLIER_POINTS = 40
# A neighbour that the others determine this closely would only amplify the draw's small errors.
_REDUNDANT = 1e-6


@dataclass
class _PointGroup:
    """Some `rows` of the points, with the `box` of cells and the `earlier` points around them.

    `weights` krige them from those, and `root` is the root of the kriging covariance.
    """

    rows: Array
    box: tuple[slice, ...]
    earlier: Array
    weights: Array
    root: Array


def _simple_kriging(joint: Array, known: int) -> tuple[Array, Array]:
    """Return the weights of the first `known` variables for the rest, and the root of the error."""
    lower, order, rank = pivoted_cholesky(joint[:known, :known].copy(), _REDUNDANT)
    lower = lower[:rank, :rank]
    kept = order[:rank]
    whitened = solve_triangular(lower, joint[kept, known:], lower=True)
    weights = np.zeros((len(joint) - known, known))
    weights[:, kept] = solve_triangular(lower, whitened, lower=True, trans="T").T
    eigenvalues, vectors = np.linalg.eigh(joint[known:, known:] - whitened.T @ whitened)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
    return weights, root


class PointsGivenCells:
    """The distribution of a unit structure at distinct points, given its lattice cells."""

    def __init__(self, structure: LatticeStructure, points: Array) -> None:
        self.structure = structure
        self.points = points
        lattice = structure.lattice
        self._counts = np.array(lattice.shape[::-1])
        cells = np.clip((points - lattice.origin) // lattice.spacing, 0, self._counts - 1)
        blocks, member = np.unique(cells.astype(int) // _GROUP_CELLS, axis=0, return_inverse=True)
        self._lags = _GROUP_CELLS + 2 * _MARGIN_CELLS - 1
        self._table = structure.table([self._lags] * 3)
        self._scaled = (points - points[0]) @ metric_of(structure.structure).T
        self.groups: list[_PointGroup] = []
        done = np.zeros(len(points), bool)
        with threadpool_limits(1):  # The systems are too small to share.
            for index, block in enumerate(blocks):
                rows = np.flatnonzero(member.ravel() == index)
                for part in spans(len(rows), _GROUP_POINTS):
                    self.groups.append(self._group(rows[part], block, np.flatnonzero(done)))
                    done[rows[part]] = True

    def _group(self, rows: Array, block: Array, drawn: Array) -> _PointGroup:
        """Return the group of some rows in an x, y, z `block`, after the points `drawn`."""
        first = np.maximum(block * _GROUP_CELLS - _MARGIN_CELLS, 0)
        last = np.minimum((block + 1) * _GROUP_CELLS + _MARGIN_CELLS, self._counts)
        shape = tuple((last - first)[::-1])
        box = tuple(map(slice, first[::-1], last[::-1]))

        centre = self._scaled[rows].mean(axis=0)
        distances = np.linalg.norm(self._scaled[drawn] - centre, axis=1)
        # Rounding breaks ties alike in any coordinates.
        nearest_first = np.argsort(distances.round(9), kind="stable")
        earlier = drawn[nearest_first[:_EARLIER_POINTS]]
        points = self.points[np.concatenate([earlier, rows])]

        cells = np.indices(shape).reshape(3, -1)
        lags = cells[:, :, None] - cells[:, None, :]
        among_cells = self._table[tuple(lags + self._lags)]
        cross = self.structure.to_box(points, first, shape).reshape(len(points), -1)
        among_points = between_points(self.structure.structure, points, points)
        joint = np.block([[among_cells, cross.T], [cross, among_points]])
        weights, root = _simple_kriging(joint, known=len(joint) - len(rows))
        return _PointGroup(rows, box, earlier, weights, root)

    def draw(self, grid: Array, random: np.random.Generator) -> Array:
        """Return values at the points, given the values of the lattice."""
        values = random.standard_normal(len(self.points))
        for group in self.groups:
            known = np.concatenate([grid[group.box].ravel(), values[group.earlier]])
            values[group.rows] = group.weights @ known + group.root @ values[group.rows]
        return values
