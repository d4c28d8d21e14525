"""The stability of a method, as the review of Takahashi and others measures it."""

import numpy as np

from geoinv.errors import InputError
from geoinv.layers.choice import run_method
from geoinv.layers.estimation import Estimate
from geoinv.layers.task import LayerSettings, Task
from geoinv.numerics.arrays import Array, root_mean_square

# The noises that are added, as shares of the readings' root mean square.
_NOISE_SHARES = (0.005, 0.01, 0.02, 0.04)


def stability(estimate: Estimate, seed: int) -> float:
    """Return the slope of the sources' relative change against that of the data, under noise."""
    if estimate.others:
        raise InputError("The stability is measured on a layer of one survey. Fit one alone.")
    info = estimate.info
    (survey,) = estimate.levelled()
    # Each solution gets the same work, or stopping early would pass for stability.
    stated = LayerSettings(
        depth=info["depth"],
        damping=info.get("damping"),
        tolerance=info.get("tolerance"),
        iterations=info["iterations"] or None,
        published=info.get("published", False),
        rank=info.get("rank"),
        fineness=info.get("fineness"),
    )

    def strengths_of(values: Array) -> Array:
        task = Task(survey.with_values(values, 0), stated)
        return run_method(info["method"], task).strengths

    strengths = strengths_of(survey.values)
    random = np.random.default_rng(seed)
    size = root_mean_square(survey.values)
    data_changes = []
    source_changes = []
    for share in _NOISE_SHARES:
        noise = random.normal(0, share * size, len(survey))
        change = strengths_of(survey.values + noise) - strengths
        data_changes.append(root_mean_square(noise) / size)
        source_changes.append(root_mean_square(change) / root_mean_square(strengths))
    return float(np.dot(data_changes, source_changes) / np.dot(data_changes, data_changes))
