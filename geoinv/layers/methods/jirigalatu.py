"""Steps along the gradient, after Jirigalatu and Ebbing (2019)."""

import numpy as np

from geoinv.layers.relaxation import relax
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import root_mean_square


def estimate(task: Task) -> Sources:
    """Take any surveys. The power method gives the step, where the paper has trial and error."""
    sheet = task.sheet()
    product = task.product(sheet)
    probe = np.random.default_rng(0).standard_normal(len(task.values))
    for _ in range(20):
        probe = product.apply(product.adjoint(probe / root_mean_square(probe)))
    step = 1.5 / root_mean_square(probe)
    return Sources(sheet, relax(task, product.apply, lambda r: step * product.adjoint(r), 500))
