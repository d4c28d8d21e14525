"""Steps along the gradient, after Jirigalatu and Ebbing (2019)."""

import numpy as np

from geoinv.layers.solvers import relax
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, root_mean_square

# So many steps of the power method give the largest eigenvalue of G G' closely enough.
_POWER_STEPS = 20
# The step, over the inverse of that eigenvalue. From 2 on, the iteration diverges.
_STEP = 1.5
_MOST_ITERATIONS = 500


def estimate(task: Task) -> EquivalentSources:
    """Take any surveys. The power method gives the step, where the paper has trial and error."""
    sheet = task.sheet()
    product = task.product(sheet)
    probe = np.random.default_rng(0).standard_normal(len(task.values))
    for _ in range(_POWER_STEPS):
        probe = product.apply(product.adjoint(probe / root_mean_square(probe)))
    step = _STEP / root_mean_square(probe)

    def update(residual: Array) -> Array:
        return step * product.adjoint(residual)

    return EquivalentSources(sheet, relax(task, product.apply, update, _MOST_ITERATIONS))
