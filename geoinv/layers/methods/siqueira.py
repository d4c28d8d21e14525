"""The excess-mass iteration with a mass under each station, after Siqueira and others (2017)."""

import numpy as np

from geoinv.layers.relaxation import relax
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array


def estimate(task: Task) -> Sources:
    """Take g_z at any stations. Each step sums over all pairs of them."""
    task.need_vertical_gravity("siqueira")
    points = task.stations - np.array([0, 0, task.depth])

    def apply(strengths: Array) -> Array:
        return task.kernel.sums(task.stations, points, strengths)

    # This is each station's area over 2πG, as the field of unit masses measures it.
    masses = 1 / np.abs(apply(np.ones(len(points))))
    return Sources(points, relax(task, apply, lambda residual: masses * residual))
