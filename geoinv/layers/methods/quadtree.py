"""Distant sources grouped in a quadtree, after Barnes and Lumley (2011)."""

import numpy as np
import scipy.sparse as sparse

from geoinv.kernels.points import fill_derivatives
from geoinv.layers.sources import Sources
from geoinv.layers.task import GENERAL_METHOD, Task
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import least_squares
from geoinv.numerics.memory import check_fits

# A block within this many of its own sizes from a station is split in four.
_NEAR = 4
# The weight of the ties, over that of the readings on a source.
_TIE = 2.0


def _among_blocks(task: Task, matrix: sparse.csr_array, grouping: sparse.csr_array) -> Array:
    """Solve for the strengths q of the blocks of every size, and return those of the smallest.

    A station sees each source in one block only, so further rows tie a block to its sources.
    """
    total, count = grouping.shape
    sizes = np.sqrt(grouping.sum(axis=1))
    identity = sparse.eye_array(total, format="csr")
    weight = _TIE * np.sqrt(matrix.power(2).sum(axis=0).max())
    ties = (
        sparse.diags_array(weight / sizes[count:])
        @ (identity - grouping @ identity[:count])[count:]
    )
    system = sparse.vstack([matrix, ties], "csr") @ sparse.diags_array(sizes)
    values = np.append(task.values, np.zeros(total - count))
    blocks, task.notes["iterations"] = least_squares(
        lambda q: system @ q,
        lambda r: r @ system,
        values,
        task.noise * np.sqrt(len(task.values) / len(values)),
        task.most(300),
    )
    task.notes["unknowns"] = total
    return blocks[:count]


def estimate(task: Task) -> Sources:
    """Take any survey. G times the grouping is sparse, and CGLS solves with it."""
    sheet = task.sheet()
    stations = task.stations
    points = sheet.points()
    shape = np.array(sheet.grid.shape)
    check_fits(40_000 * len(stations), "The quadtree method", GENERAL_METHOD)
    nearest_nodes = np.array(np.unravel_index(sheet.nearest(stations), shape))[:, :, None]
    children = np.indices((4 * _NEAR + 2,) * 2).reshape(2, 1, -1) - 2 * _NEAR
    matrices = []
    groupings = []
    for level in range(max(int(np.ceil(np.log2(shape.max() / _NEAR))), 1)):
        counts = ((shape - 1) >> level) + 1
        members = np.ravel_multi_index(tuple(np.indices(tuple(shape)) >> level), counts).ravel()
        grouping = sparse.csr_array((np.ones(len(members)), (members, np.arange(len(members)))))
        centres = grouping @ points / np.bincount(members)[:, None]
        blocks = 2 * (nearest_nodes >> (level + 1)) + children
        used = ((blocks >= 0) & (blocks < counts[:, None, None])).all(axis=0)
        if level:
            used &= np.abs(blocks - (nearest_nodes >> level)).max(axis=0) > _NEAR
        rows = np.nonzero(used)[0]
        columns = np.ravel_multi_index(tuple(blocks[:, used]), counts)
        values = np.empty(len(rows))
        offsets = np.array((stations[rows] - centres[columns]).T, order="C")
        fill_derivatives(*offsets, task.kernel.directions, values)
        matrices.append(sparse.csr_array((values, (rows, columns)), (len(stations), len(centres))))
        groupings.append(grouping)
    matrix = sparse.hstack(matrices, "csr")
    grouping = sparse.vstack(groupings, "csr")
    if task.stated.get("published"):
        strengths = _among_blocks(task, matrix, grouping)
    else:
        strengths, task.notes["iterations"] = least_squares(
            lambda p: matrix @ (grouping @ p),
            lambda r: r @ matrix @ grouping,
            task.values,
            task.noise,
            task.most(100),
        )
    task.notes["stored_share"] = matrix.nnz / len(stations) / len(points)
    return Sources(sheet, strengths)
