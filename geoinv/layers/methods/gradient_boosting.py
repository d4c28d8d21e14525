"""Gradient boosting with block-averaged sources, after Soler and Uieda (2021)."""

import numpy as np

from geoinv.layers.damped import damped_solve
from geoinv.layers.nodes import grid_over
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import root_mean_square

_WINDOW_READINGS, _LEAST_DAMPING = 1000, 1e-4


def estimate(task: Task) -> Sources:
    """Take any survey. Overlapping windows, in random order, each fit what the others left."""
    stations, residual, random = task.stations, task.values.copy(), np.random.default_rng(0)
    points = task.survey.thinned(task.spacing).stations - np.array([0, 0, task.depth])
    half = task.spacing * np.sqrt(_WINDOW_READINGS * len(points) / len(stations)) / 2
    centres, strengths = grid_over(stations, half).points(0)[:, :2], np.zeros(len(points))
    task.notes["damping"] = task.stated.get("damping", max(task.damping, _LEAST_DAMPING))
    weights = 1 / task.relative_errors()
    for passes in range(1, task.most(3) + 1):
        task.notes["iterations"] = passes
        for centre in random.permutation(centres):
            rows, own = (np.abs(p[:, :2] - centre).max(axis=1) <= half for p in (stations, points))
            if rows.any() and own.any():
                matrix = weights[rows, None] * task.kernel.matrix(stations[rows], points[own])
                step = damped_solve(matrix, (weights * residual)[rows], task.notes["damping"])
                strengths[own] += step
                residual -= task.kernel.sums(stations, points[own], step)
        if root_mean_square(residual) <= task.noise:
            break
    return Sources(points, strengths)
