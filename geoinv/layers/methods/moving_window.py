"""A moving window, after Leão and Silva (1989)."""

import numpy as np
from scipy.signal import oaconvolve

from geoinv.layers.damped import damped_solve
from geoinv.layers.nodes import Grid
from geoinv.layers.relaxation import relax
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array

_DATA_HALF = 10
_SOURCE_HALF = 16
# A window sees too little of the field to bear less.
_LEAST_DAMPING = 0.01


def estimate(task: Task) -> Sources:
    """Take a level grid. One small solve gives the weights of every window's central source.

    The paper transforms each window's centre and keeps no sources. To make one layer of them,
    the pass is repeated on the residual.
    """
    grid = task.need_grid("moving_window", whole=False)
    sheet = task.sheet()
    data, sources = (
        Grid(*(step * np.arange(-half, half + 1) for step in grid.spacing))
        for half in (_DATA_HALF, _SOURCE_HALF)
    )
    matrix = task.kernel.matrix(data.points(task.depth), sources.points(0))
    task.notes["damping"] = task.stated.get("damping", max(task.damping, _LEAST_DAMPING))
    weights = damped_solve(matrix, np.eye(len(matrix)), task.notes["damping"])
    window = weights[len(weights) // 2].reshape(data.shape)

    def update(residual: Array) -> Array:
        return oaconvolve(sheet.grid.laid_out(residual), window[::-1, ::-1], "same").ravel()

    return Sources(sheet, relax(task, task.product(sheet).apply, update, search=True))
