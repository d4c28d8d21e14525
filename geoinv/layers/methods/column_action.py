"""One source at a time, under the largest residual, after Cordell (1992)."""

import numpy as np
from scipy.spatial import KDTree

from geoinv.kernels.components import AXES
from geoinv.kernels.points import PointKernel, fill_derivatives
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic
from geoinv.runtime.compilation import compiled

# Deeper sources overlap so much that the iteration converges slowly.
_DEEPEST_IN_SPACINGS = 2.2
# As published, a source lies so many times as deep as its station is far from the nearest other.
_DEPTH_IN_DISTANCES = 1.4


def mass_kernel(task: Task, method: str) -> PointKernel:
    """Return the kernel that peaks over its source: that of g_z, which serves magnetics too."""
    if isinstance(task.survey, Magnetic):
        return PointKernel(np.array([AXES["z"]]))
    task.need_vertical_gravity(method)
    return task.kernel


@compiled
def _remove_peaks(
    axes: Array,
    depths: Array,
    directions: Array,
    tolerance: float,
    most_iterations: int,
    residual: Array,
    out: Array,
) -> int:
    work = np.empty((4, len(residual)))
    for iteration in range(most_iterations):
        peak = 0
        for i in range(len(residual)):
            if abs(residual[i]) > abs(residual[peak]):
                peak = i
        if abs(residual[peak]) <= tolerance:
            return iteration
        for axis in range(3):
            source = axes[axis, peak]
            if axis == 2:
                source -= depths[peak]
            for i in range(len(residual)):
                work[axis, i] = axes[axis, i] - source
        fill_derivatives(work[0], work[1], work[2], directions, work[3])
        step = residual[peak] / work[3, peak]
        out[peak] += step
        for i in range(len(residual)):
            residual[i] -= step * work[3, i]
    return most_iterations


def estimate(task: Task) -> EquivalentSources:
    """Take g_z or magnetics at any stations."""
    kernel = mass_kernel(task, "column_action")
    strengths = np.zeros(len(task.values))
    task.depth = task.stated.depth or _DEEPEST_IN_SPACINGS * task.spacing
    depths = np.full(len(strengths), task.depth)
    if task.stated.published:
        places, place_of_reading = np.unique(task.stations, axis=0, return_inverse=True)
        # The nearest place is each place itself.
        to_nearest_two, _ = KDTree(places).query(places, 2)
        distances = to_nearest_two[place_of_reading.ravel(), 1]
        task.depth = task.stated.depth or _DEPTH_IN_DISTANCES * float(np.median(distances))
        depths = task.depth * distances / np.median(distances)
    task.notes["iterations"] = _remove_peaks(
        np.array(task.stations.T, order="C"),
        depths,
        kernel.directions,
        task.tolerance(0.001),
        task.most_iterations(20 * len(strengths)),
        task.values.copy(),
        strengths,
    )
    points = task.stations - np.outer(depths, [0, 0, 1])
    return EquivalentSources(points, strengths, isinstance(task.survey, Magnetic))
