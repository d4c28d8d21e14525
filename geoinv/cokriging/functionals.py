"""Observations as linear functionals of the field: rows over the cells, or points."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

from geoinv.covariance import FieldCovariance
from geoinv.covariance.correlation import FINITE_RANGE
from geoinv.covariance.sparse import points_to_cells
from geoinv.errors import InputError
from geoinv.kernels import PrismRows
from geoinv.kernels.convolution import RADII
from geoinv.kernels.rows import Sensitivity, convolved
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.row_store import RowStore
from geoinv.observations import Differences, Observations, Samples, Survey
from geoinv.runtime.threads import spans

# Of the correction near each station, where products are made by transforms.
RADIUS = 6.0
# Readings times cells from which the response of the prior mean is worth approximating.
_HEAVY = 1e10
# The transforms of so many stations are set up at once, which bounds their memory.
_STATIONS_AT_ONCE = 20_000
# A product skips the zeros of one side if at most this share of it is not zero.
FEW = 0.2
# For one field, so few bytes of G at once are quickest, since they stay in the processor's cache.
_WORKSPACE_OF_ONE = 16_000_000

# For each property, ``(k, size)`` values of cells, or ``(k, points)`` values at points.
Fields = dict[str, Array]


class CellRows:
    """Sparse rows of G: `cells` is ``(n, 1)`` for values, or ``(n, 2)`` for differences."""

    def __init__(self, mesh: Mesh, cells: Array) -> None:
        self.cells = cells
        signs = np.tile([-1.0, 1.0][-cells.shape[1] :], len(cells))
        starts = np.arange(len(cells) + 1) * cells.shape[1]
        self.matrix = scipy.sparse.csr_array(
            (signs, cells.flatten(), starts), shape=(len(cells), mesh.size)
        )

    def fill(self, rows: slice, out: Array) -> Array:
        """Write some rows to `out`, and return it."""
        out[...] = self.matrix[rows].toarray()
        return out

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models."""
        values = models[:, self.cells[:, -1]]
        return values - models[:, self.cells[:, 0]] if self.cells.shape[1] == 2 else values

    def adjoint(self, values: Array) -> Array:
        """Return the ``(k, cells)`` products of ``(k, n)`` values with G."""
        return (values @ self.matrix).astype(values.dtype)


class Rows:
    """The rows of G of one set of observations, with a block for each property that they see.

    This class reads a few cells in each row. Its subclasses are surveys, and samples on point
    support.

    Attributes
    ----------
    blocks : dict
        By property, how the readings see a field that is uniform within each cell.
    dense : bool
        Whether every row sees every cell, so that the rows are worth storing.
    on_points : bool
        Whether the Gaussian field is read at `points`, and not in cells.
    cells : numpy.ndarray or None
        ``(n, 1 or 2)`` cells, for rows that are exactly their values or differences.
    """

    dense = False
    on_points = False
    points: Array = np.empty((0, 3))

    def __init__(self, blocks: dict[str, Any], count: int, cells: Array | None = None) -> None:
        self.blocks = blocks
        self.count = count
        self.cells = cells

    def of_cells(self, cells: Mapping[str, Array], workspace: int = 0) -> Array:
        """Return the ``(n, k)`` readings of fields that are uniform within each cell."""
        parts = (block.apply(cells[name], workspace).T for name, block in self.blocks.items())
        return reduce(np.add, parts)

    def of_mean(self, mean: Mapping[str, Array]) -> Array:
        """Return the ``(n,)`` readings of one ``(size,)`` field of each property."""
        batch = {name: mean[name][None] for name in self.blocks}
        return self.of_cells(batch, _WORKSPACE_OF_ONE)[:, 0]

    def of_stores(self, stores: Mapping[str, Iterable[Array]]) -> Array:
        """Return the ``(n, k)`` readings of fields that come one by one, as from a `RowStore`."""
        parts = (self._one_by_one(block, stores[name]) for name, block in self.blocks.items())
        return reduce(np.add, parts)

    def _one_by_one(self, block: Sensitivity, fields: Iterable[Array]) -> Array:
        return np.hstack([block.apply(row[None]).T for row in fields])

    def observe(self, cells: Fields, at_points: Fields, workspace: int) -> Array:
        """Return the ``(n, k)`` readings of Gaussian fields, given in cells and at `points`."""
        return self.of_cells(cells, workspace)

    def quick(self) -> "Rows":
        """Return rows whose blocks can be applied quickly, and have an ``adjoint``."""
        return self

    def coupled(self, covariance: FieldCovariance) -> list[str]:
        """Return the properties that covary with the readings."""
        names = [name for seen in self.blocks for name in covariance.coupled(seen)]
        return [*dict.fromkeys(names)]

    def sparse_share(self, covariance: FieldCovariance) -> float | None:
        """Return the most of the cells that a reading covaries with, if `cross` is sparse."""
        return None

    def fill(self, rows: slice, size: int) -> Fields:
        """Return some rows of each block."""
        shape = (rows.stop - rows.start, size)
        return {name: block.fill(rows, np.empty(shape)) for name, block in self.blocks.items()}

    def cross(
        self, covariance: FieldCovariance, rows: slice, stored: Mapping[str, RowStore] | None = None
    ) -> Fields:
        """Return some rows of B = G C for each coupled property. G may be `stored`."""
        if stored and self.dense:
            return covariance.spread({name: stored[name].read(rows) for name in self.blocks})
        return covariance.spread(self.fill(rows, covariance.mesh.size))


class SurveyRows(Rows):
    """Stations, each of which sees every cell."""

    dense = True

    def of_mean(self, mean: Mapping[str, Array]) -> Array:
        """Return the ``(n,)`` readings, by transforms if the exact ones would take long."""
        total = np.zeros(self.count)
        for name, block in self.blocks.items():
            if mean[name].any():
                operator = block
                if self.count * len(mean[name]) > _HEAVY:
                    operator = convolved(block, RADII[RADIUS]) or block
                total += operator.apply(mean[name][None], _WORKSPACE_OF_ONE)[0]
        return total

    def _one_by_one(self, block: Sensitivity, fields: Iterable[Array]) -> Array:
        assert isinstance(block, PrismRows)
        parts = map(block.subset, spans(self.count, _STATIONS_AT_ONCE))
        operators = (convolved(part, RADII[RADIUS]) or part for part in parts)
        return np.vstack([Rows._one_by_one(self, operator, fields) for operator in operators])

    def quick(self) -> Rows:
        """Return the same rows, applied by transforms."""
        blocks = {
            name: block.convolved(RADIUS, rounded=True) for name, block in self.blocks.items()
        }
        return Rows(blocks, self.count)


class PointRows(Rows):
    """Samples on point support, which are no sum of cells. Their block reads the holding cells."""

    on_points = True

    def __init__(self, name: str, points: Array, holders: CellRows) -> None:
        super().__init__({name: holders}, len(points))
        self.name = name
        self.points = points

    def observe(self, cells: Fields, at_points: Fields, workspace: int) -> Array:
        """Return the ``(n, k)`` values at the points."""
        return at_points[self.name].T

    def sparse_share(self, covariance: FieldCovariance) -> float | None:
        """Return the most of the cells that a sample covaries with, if that is few."""
        models = {part.model for part in covariance.prior.covariances}
        if not models <= {*FINITE_RANGE, "nugget"}:
            return None
        in_reach = np.minimum(2 * covariance.reach + 1, covariance.lattice.shape).prod()
        share = float(in_reach / covariance.mesh.size)
        return share if share < FEW else None

    def cross(
        self, covariance: FieldCovariance, rows: slice, stored: Mapping[str, RowStore] | None = None
    ) -> Fields:
        """Return the covariances of some points with the cells of each coupled property."""
        if self.sparse_share(covariance):
            return {
                name: points_to_cells(covariance, self.name, self.points[rows], name)
                for name in self.coupled(covariance)
            }
        shape = (rows.stop - rows.start, covariance.mesh.size)
        out = {name: np.empty(shape) for name in self.coupled(covariance)}
        covariance.from_points(self.points[rows], self.name, out)
        return out


def holding_cells(mesh: Mesh, item: Observations, points: Array) -> Array:
    """Return the cells that hold the points, refusing points in air or outside the mesh."""
    cells = mesh.holding(points)
    outside = cells < 0
    in_air = ~outside & ~mesh.active.ravel()[cells]
    faults = [
        f"{mask.sum():,} are {place}: {item.name_rows(np.flatnonzero(mask))}"
        for mask, place in ((outside, "outside the mesh"), (in_air, "in air"))
        if mask.any()
    ]
    if faults:
        raise InputError(
            f"{item.name}: of {len(points):,} points, {'; '.join(faults)}. Enlarge the mesh, "
            "check the elevations, or leave them out: drop_outside in a job, or "
            "samples.subset(mesh.contains(samples.points))."
        )
    return cells


def place(mesh: Mesh, item: Observations, support: str) -> Rows:
    """Return what a set of observations measures on a mesh."""
    if isinstance(item, Survey):
        return SurveyRows({item.property: PrismRows(mesh, item)}, len(item))
    ends = (item.first, item.second) if isinstance(item, Differences) else (item.locations,)
    cells = np.column_stack([holding_cells(mesh, item, points) for points in ends])
    same = cells[:, 0] == cells[:, -1]
    if len(ends) == 2 and same.any():
        raise InputError(
            f"{item.name}: both points are in one cell in "
            f"{item.name_rows(np.flatnonzero(same))}. A difference needs two cells."
        )
    if isinstance(item, Samples) and support == "point":
        return PointRows(item.property, in_mesh(mesh, item.points), CellRows(mesh, cells))
    return Rows({item.property: CellRows(mesh, cells)}, len(item), cells)
