"""A moving window, after Leão and Silva (1989)."""

import numpy as np
from scipy.signal import oaconvolve

from geoinv.layers.nodes import Grid
from geoinv.layers.solvers import damped_solve, relax
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array

# A window holds the readings within so many nodes of its centre.
_DATA_HALF_WIDTH = 10
# Its sources reach further, so that those at its edge need not stand for the ground beyond.
_SOURCE_HALF_WIDTH = 16
# A window sees too little of the field to bear less.
_LEAST_DAMPING = 0.01


def _window(spacing: Array, half_width: int) -> Grid:
    offsets = np.arange(-half_width, half_width + 1)
    return Grid(spacing[0] * offsets, spacing[1] * offsets)


def estimate(task: Task) -> EquivalentSources:
    """Take a level grid. One small solve gives the weights of every window's central source.

    The paper transforms each window's centre and keeps no sources. To make one layer of them,
    the pass is repeated on the residual.
    """
    grid = task.need_grid("moving_window", whole=False)
    sheet = task.sheet()
    data = _window(grid.spacing, _DATA_HALF_WIDTH)
    sources = _window(grid.spacing, _SOURCE_HALF_WIDTH)
    matrix = task.kernel.matrix(data.points(task.depth), sources.points(0))
    damping = task.damping_of_at_least(_LEAST_DAMPING)
    weights = damped_solve(matrix, np.eye(len(matrix)), damping)
    window = weights[len(weights) // 2].reshape(data.shape)

    def update(residual: Array) -> Array:
        return oaconvolve(sheet.grid.laid_out(residual), window[::-1, ::-1], "same").ravel()

    return EquivalentSources(sheet, relax(task, task.product(sheet).apply, update, search=True))
