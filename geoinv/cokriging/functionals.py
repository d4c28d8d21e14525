"""Observations as linear functionals of the field: rows over the cells, or points."""

import numpy as np
import scipy.sparse

from geoinv.errors import InputError, listing
from geoinv.kernels import PrismRows
from geoinv.kernels.rows import convolved
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Differences, Observations, Samples, Survey

# Readings times cells from which the response of the prior mean is worth approximating.
_HEAVY = 1e10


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
        """Return ``G @ models.T`` for ``(k, cells)`` models."""
        values = models[:, self.cells[:, -1]]
        return (values - models[:, self.cells[:, 0]] if self.cells.shape[1] == 2 else values).T


class Points:
    """Samples on point support, which are no sum of cells. `cells` hold them."""

    def __init__(self, points: Array, cells: Array) -> None:
        self.points, self.cells = points, cells


Functional = PrismRows | CellRows | Points


def describe_rows(item: Observations, rows: Array) -> str:
    """Name some rows for a message, with their holes if those are known."""
    numbers = rows if item.file_lines is None else item.file_lines[rows]
    holes = (
        [""] * len(rows) if item.labels is None else [f" ({hole})" for hole in item.labels[rows]]
    )
    names = listing(f"{number}{hole}" for number, hole in zip(numbers, holes, strict=True))
    return f"row {names} (counted from 0)" if item.file_lines is None else f"line {names}"


def holding_cells(mesh: Mesh, item: Observations, points: Array) -> Array:
    """Return the cells that hold the points, refusing points in air or outside the mesh."""
    cells = mesh.locate(points)
    outside = cells < 0
    in_air = ~outside & ~mesh.active.ravel()[cells]
    faults = [
        f"{mask.sum():,} {place}: {describe_rows(item, np.flatnonzero(mask))}"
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


def place(mesh: Mesh, item: Observations, support: str) -> Functional:
    """Return what a set of observations measures on a mesh."""
    if isinstance(item, Survey):
        return PrismRows(mesh, item)
    if isinstance(item, Differences):
        cells = np.column_stack([holding_cells(mesh, item, p) for p in (item.first, item.second)])
        if (same := cells[:, 0] == cells[:, 1]).any():
            raise InputError(
                f"{item.name}: both points are in one cell in "
                f"{describe_rows(item, np.flatnonzero(same))}. A difference needs two cells."
            )
        return CellRows(mesh, cells)
    cells = holding_cells(mesh, item, item.locations)
    if isinstance(item, Samples) and support == "point":
        return Points(item.points, cells)
    return CellRows(mesh, cells[:, None])


def of_cell_field(functional: Functional, values: Array) -> Array:
    """Return the readings of a ``(size,)`` field that is uniform within each cell."""
    if isinstance(functional, Points):
        return values[functional.cells]
    if isinstance(functional, PrismRows) and not values.any():
        return np.zeros(len(functional.stations))
    if isinstance(functional, PrismRows) and len(functional.stations) * len(values) > _HEAVY:
        return (convolved(functional, 2e-4) or functional).apply(values[None])[:, 0]
    return functional.apply(values[None], 16_000_000)[:, 0]
