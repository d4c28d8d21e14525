"""The excess-mass iteration by transforms, after Takahashi, Oliveira Jr. and Barbosa (2020)."""

import numpy as np
from scipy import ndimage

from geoinv.kernels.components import GRAVITATIONAL_CONSTANT
from geoinv.layers.relaxation import relax
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array


def estimate(task: Task) -> Sources:
    """Add to each source the mass that Gauss's theorem asks for the residual over it."""
    task.need_vertical_gravity("excess_mass")
    sheet = task.sheet()
    grid = sheet.grid
    mass = sheet.grid.spacing.prod() / (2e5 * np.pi * GRAVITATIONAL_CONSTANT)
    if task.level_grid:
        return Sources(
            sheet, relax(task, task.product(sheet).apply, lambda r: mass * grid.laid_out(r).ravel())
        )
    cells = sheet.nearest(task.stations)
    counts = np.bincount(cells, minlength=np.prod(grid.shape)).reshape(grid.shape)
    # A source without a station of its own follows the nearest that has one, if that is near.
    distance, nearest = ndimage.distance_transform_edt(counts == 0, grid.spacing[::-1], True, True)
    follows = np.ravel_multi_index(nearest, grid.shape).ravel()
    gain = mass * (distance < task.depth).ravel() / counts.ravel()[follows]

    def update(residual: Array) -> Array:
        return gain * np.bincount(cells, residual, len(gain))[follows]

    return Sources(sheet, relax(task, task.product(sheet).apply, update))
