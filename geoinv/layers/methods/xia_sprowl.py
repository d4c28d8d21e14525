"""A point mass under each station, corrected all at once, after Xia and Sprowl (1991)."""

import numpy as np

from geoinv.layers.methods.column_action import mass_kernel
from geoinv.layers.solvers import relax
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic


def estimate(task: Task) -> EquivalentSources:
    """Take g_z or magnetics at any stations. Each step sums over all pairs of them.

    A source gains the mass that alone would give the residual over it. Its neighbours do the same,
    so the step is shortened to the length that leaves the least residual.
    """
    kernel = mass_kernel(task, "xia_sprowl")
    points = task.plane_under_stations()
    heights = task.stations - points
    masses = 1 / kernel.matrix(heights, np.zeros((1, 3)))[:, 0]

    def apply(strengths: Array) -> Array:
        return kernel.sums(task.stations, points, strengths)

    strengths = relax(task, apply, lambda residual: masses * residual, search=True)
    return EquivalentSources(points, strengths, isinstance(task.survey, Magnetic))
