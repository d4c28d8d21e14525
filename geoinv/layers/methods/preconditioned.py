"""The damped layer, as the mean of a Gaussian model."""

import numpy as np

from geoinv.layers.gaussian import GaussianLayer
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import root_mean_square
from geoinv.observations import Magnetic

_MOST_ITERATIONS = 300
# A solve that gets lost is tried again with this many times the damping.
_RAISE = 30.0
# That is done at most so many times.
_MOST_RAISES = 4


def estimate(task: Task) -> EquivalentSources:
    """Take any surveys. Readings weigh by their errors."""
    # Only the reduction to the pole leans so hard on the field beyond the edges.
    system = GaussianLayer(task, uneven=isinstance(task.survey, Magnetic))
    may_raise = task.stated.damping is None and task.stated.iterations is None
    enough = max(0.1 * task.noise, 1e-5 * root_mean_square(task.values))
    acceptable = max(3 * task.noise, 0.05 * np.std(task.values))
    for raises in range(_MOST_RAISES + 1):
        solution = system.solve(task.values, enough, task.most_iterations(_MOST_ITERATIONS))
        residual = root_mean_square(solution.residuals)
        lost = solution.iterations == _MOST_ITERATIONS and residual > acceptable
        if not (lost and may_raise) or raises == _MOST_RAISES:
            break
        # The patches that chose the damping have missed readings that contradict each other.
        system.raise_damping(_RAISE)
        task.notes["damping"] *= _RAISE
    task.notes |= {"iterations": solution.iterations, "residual": residual}
    return EquivalentSources(system.sheet, solution.strengths)
