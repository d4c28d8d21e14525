"""The damped layer, as the mean of a Gaussian model."""

import numpy as np

from geoinv.layers.gaussian import GaussianLayer
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import root_mean_square

_MOST = 300
_RAISE = 30.0
_RAISES = 4


def estimate(task: Task) -> Sources:
    """Take any surveys. Readings weigh by their errors."""
    system = GaussianLayer(task)
    chosen = not {"damping", "iterations"} & {*task.stated}
    enough = max(0.1 * task.noise, 1e-5 * root_mean_square(task.values))
    for raises in range(_RAISES + 1):
        strengths, left, iterations = system.solve(task.values, enough, task.most(_MOST))
        residual = root_mean_square(left)
        lost = iterations == _MOST and residual > max(3 * task.noise, 0.05 * np.std(task.values))
        if not (lost and chosen) or raises == _RAISES:
            break
        # The patches that chose the damping have missed readings that contradict each other.
        system.raise_damping(_RAISE)
        task.notes["damping"] *= _RAISE
    task.notes |= {"iterations": iterations, "residual": residual}
    return Sources(system.sheet, strengths)
