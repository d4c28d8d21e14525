"""The excess-mass iteration with a mass under each station, after Siqueira and others (2017)."""

import numpy as np
from scipy.spatial import KDTree

from geoinv.layers.methods.excess_mass import MASS_PER_MILLIGAL
from geoinv.layers.solvers import relax
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array


def _areas(task: Task) -> Array:
    """Return the area around each station, from the number of them within the sources' depth."""
    if task.nodes:
        return np.full(len(task.values), task.nodes.spacing.prod())
    places = task.stations[:, :2]
    counts = KDTree(places).query_ball_point(places, task.depth, return_length=True)
    return np.pi * task.depth**2 / counts


def estimate(task: Task) -> EquivalentSources:
    """Take g_z at any stations. Each step sums over all pairs of them."""
    task.need_vertical_gravity("siqueira")
    published = task.stated.published
    points = task.plane_under_stations() if published else task.stations - [0, 0, task.depth]

    def apply(strengths: Array) -> Array:
        return task.kernel.sums(task.stations, points, strengths)

    if published:
        masses = MASS_PER_MILLIGAL * _areas(task)
    else:
        # This is each station's area over 2πG, as the field of unit masses measures it.
        masses = 1 / np.abs(apply(np.ones(len(points))))
    return EquivalentSources(points, relax(task, apply, lambda residual: masses * residual))
