"""The excess-mass iteration by transforms, after Takahashi, Oliveira Jr. and Barbosa (2020)."""

import numpy as np
from scipy import ndimage

from geoinv.kernels.components import GRAVITATIONAL_CONSTANT
from geoinv.layers.products import Sheet
from geoinv.layers.solvers import relax
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import Operator

# By Gauss's theorem, a sheet gives 1 mGal for so many kg a m².
MASS_PER_MILLIGAL = 1 / (2e5 * np.pi * GRAVITATIONAL_CONSTANT)


def _scattered_update(task: Task, sheet: Sheet, mass: float) -> Operator:
    """Return the update that gives each source the mean residual of the stations over it."""
    grid = sheet.grid
    nodes = sheet.nearest(task.stations)
    counts = np.bincount(nodes, minlength=np.prod(grid.shape))
    # A source without a station follows the nearest that has one, if that is near.
    empty = counts.reshape(grid.shape) == 0
    distances, nearest = ndimage.distance_transform_edt(
        empty, grid.spacing[::-1], return_indices=True
    )
    followed = np.ravel_multi_index(nearest, grid.shape).ravel()
    gains = np.where(distances.ravel() < task.depth, mass / counts[followed], 0.0)

    def update(residual: Array) -> Array:
        return gains * np.bincount(nodes, residual, len(gains))[followed]

    return update


def estimate(task: Task) -> EquivalentSources:
    """Add to each source the mass that Gauss's theorem asks for the residual over it."""
    task.need_vertical_gravity("excess_mass")
    sheet = task.sheet()
    mass = MASS_PER_MILLIGAL * sheet.grid.spacing.prod()

    def gridded_update(residual: Array) -> Array:
        return mass * sheet.grid.laid_out(residual).ravel()

    update = gridded_update if task.level_grid else _scattered_update(task, sheet, mass)
    return EquivalentSources(sheet, relax(task, task.product(sheet).apply, update))
