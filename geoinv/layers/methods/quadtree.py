"""Distant sources grouped in a quadtree, after Barnes and Lumley (2011)."""

import numpy as np
import scipy.sparse as sparse

from geoinv.kernels.points import fill_derivatives
from geoinv.layers.products import Sheet
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import GENERAL_METHOD, Task
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import least_squares
from geoinv.runtime.memory import check_fits

# A block within this many of its sizes from a station is split in four.
_NEAR = 4
# The weight of the ties, over that of the readings on a source.
_TIE = 2.0


def _among_blocks(task: Task, matrix: sparse.csr_array, grouping: sparse.csr_array) -> Array:
    """Solve for the strengths of the blocks of every size, and return those of the smallest.

    A station sees each source in one block only, so further rows tie a block to its sources.
    """
    total, count = grouping.shape
    sizes = np.sqrt(grouping.sum(axis=1))
    identity = sparse.eye_array(total, format="csr")
    weight = _TIE * np.sqrt(matrix.power(2).sum(axis=0).max())
    # Each larger block, less the sum of its sources.
    excesses = (identity - grouping @ identity[:count])[count:]
    ties = sparse.diags_array(weight / sizes[count:]) @ excesses
    system = sparse.vstack([matrix, ties], "csr") @ sparse.diags_array(sizes)
    values = np.append(task.values, np.zeros(total - count))
    blocks, task.notes["iterations"] = least_squares(
        lambda unknowns: system @ unknowns,
        lambda residual: residual @ system,
        values,
        task.noise * np.sqrt(len(task.values) / len(values)),
        task.most_iterations(300),
    )
    task.notes["unknowns"] = total
    return blocks[:count]


def _at_level(task: Task, sheet: Sheet, level: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return G of the blocks that are ``2**level`` sources wide, and the sums that form them.

    A station sees the blocks whose parent is near it, unless they are so near as to be split too.
    """
    stations = task.stations
    shape = np.array(sheet.grid.shape)
    counts = ((shape - 1) >> level) + 1
    block_of_source = np.ravel_multi_index(tuple(np.indices(tuple(shape)) >> level), counts).ravel()
    sources = np.arange(len(block_of_source))
    grouping = sparse.csr_array((np.ones(len(sources)), (block_of_source, sources)))
    centres = grouping @ sheet.points() / np.bincount(block_of_source)[:, None]

    # These arrays run over the two axes, the stations, and the blocks around each.
    nearest_nodes = np.array(np.unravel_index(sheet.nearest(stations), shape))[:, :, None]
    children = np.indices((4 * _NEAR + 2,) * 2).reshape(2, 1, -1) - 2 * _NEAR
    blocks = 2 * (nearest_nodes >> (level + 1)) + children
    seen = ((blocks >= 0) & (blocks < counts[:, None, None])).all(axis=0)
    if level:
        seen &= np.abs(blocks - (nearest_nodes >> level)).max(axis=0) > _NEAR

    rows, _ = np.nonzero(seen)
    columns = np.ravel_multi_index(tuple(blocks[:, seen]), counts)
    values = np.empty(len(rows))
    x, y, z = np.array((stations[rows] - centres[columns]).T, order="C")
    fill_derivatives(x, y, z, task.kernel.directions, values)
    matrix = sparse.csr_array((values, (rows, columns)), (len(stations), len(centres)))
    return matrix, grouping


def estimate(task: Task) -> EquivalentSources:
    """Take any survey. G times the grouping is sparse, and CGLS solves with it."""
    sheet = task.sheet()
    check_fits(40_000 * len(task.stations), "The quadtree method", GENERAL_METHOD)
    level_count = max(int(np.ceil(np.log2(max(sheet.grid.shape) / _NEAR))), 1)
    levels = [_at_level(task, sheet, level) for level in range(level_count)]
    matrix = sparse.hstack([of_blocks for of_blocks, _ in levels], "csr")
    grouping = sparse.vstack([sums for _, sums in levels], "csr")
    if task.stated.published:
        strengths = _among_blocks(task, matrix, grouping)
    else:
        strengths, task.notes["iterations"] = least_squares(
            lambda sources: matrix @ (grouping @ sources),
            lambda residual: residual @ matrix @ grouping,
            task.values,
            task.noise,
            task.most_iterations(100),
        )
    task.notes["stored_share"] = matrix.nnz / len(task.stations) / len(strengths)
    return EquivalentSources(sheet, strengths)
