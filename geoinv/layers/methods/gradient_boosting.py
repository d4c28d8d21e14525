"""Gradient boosting with block-averaged sources, after Soler and Uieda (2021)."""

import numpy as np

from geoinv.layers.nodes import grid_over
from geoinv.layers.solvers import damped_solve
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import root_mean_square

# A window holds about so many readings, whose dense solve is still quick.
_WINDOW_READINGS = 1000
# With less, a window's sources grow wild to fit what lies beyond its edge.
_LEAST_DAMPING = 1e-4
# Passes over the windows are repeated while the residual is over the noise, up to so many.
_MOST_PASSES = 3


def estimate(task: Task) -> EquivalentSources:
    """Take any survey. Overlapping windows, in random order, each fit what the others left."""
    stations = task.stations
    residual = task.values.copy()
    random = np.random.default_rng(0)
    points = task.survey.thinned(task.spacing).stations - np.array([0, 0, task.depth])
    half_width = task.spacing * np.sqrt(_WINDOW_READINGS * len(points) / len(stations)) / 2
    centres = grid_over(stations, half_width).points(0)[:, :2]
    strengths = np.zeros(len(points))
    damping = task.damping_of_at_least(_LEAST_DAMPING)
    weights = 1 / task.relative_errors()
    for passes in range(1, task.most_iterations(_MOST_PASSES) + 1):
        task.notes["iterations"] = passes
        for centre in random.permutation(centres):
            rows = np.abs(stations[:, :2] - centre).max(axis=1) <= half_width
            in_window = np.abs(points[:, :2] - centre).max(axis=1) <= half_width
            if rows.any() and in_window.any():
                matrix = weights[rows, None] * task.kernel.matrix(stations[rows], points[in_window])
                step = damped_solve(matrix, (weights * residual)[rows], damping)
                strengths[in_window] += step
                residual -= task.kernel.sums(stations, points[in_window], step)
        if root_mean_square(residual) <= task.noise:
            break
    return EquivalentSources(points, strengths)
