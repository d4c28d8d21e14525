"""P10, P50 and P90, by which every range is stated, and their error from a finite sample."""

import numpy as np
import pandas as pd

from geoinv.mcmc.diagnostics import drift
from geoinv.numerics.arrays import Array

# So many resamples give an error to about 5% of itself, and it is printed to one digit.
_RESAMPLES = 200
# A drift counts by what is left of it after so many of its standard errors.
_STANDARD_ERRORS = 2.0
PERCENTS = (10, 50, 90)
LEVELS = tuple(percent / 100 for percent in PERCENTS)


def percentile_columns(quantity: str, values: Array) -> dict[str, Array]:
    """Return the `PERCENTS` of ``(realizations, n)`` values, by names such as ``volume_p10``.

    NaN is left out. pandas does that without NumPy's warning about a column of nothing else.
    """
    frame = pd.DataFrame(values)
    return {
        f"{quantity}_p{percent}": frame.quantile(percent / 100).to_numpy() for percent in PERCENTS
    }


def range_error(values: Array, chains: Array) -> float:
    """Return the root mean square of the standard errors of some values' P10, P50 and P90.

    Values of one chain are alike, so the bootstrap draws whole `chains`, which label them from 0.
    Values of NaN are left out.
    """
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < 2:
        return np.nan
    order = known[np.argsort(values[known])]
    count = int(chains.max()) + 1
    times_drawn = np.random.default_rng(0).multinomial(count, [1 / count] * count, _RESAMPLES)
    totals = np.cumsum(times_drawn[:, chains[order]], axis=1)
    totals = totals[totals[:, -1] > 0]
    places = [(totals < level * totals[:, -1:]).sum(axis=1) for level in LEVELS]
    resampled_percentiles = values[order][np.array(places)]
    return float(np.sqrt(resampled_percentiles.var(axis=1).mean()))


def range_drift(values: Array, steps: Array, chains: int) -> float:
    """Return how far some values move from the chains' early steps to their late ones.

    The chains take turns among the values. Only what chance does not explain is counted.
    """
    length = len(values) // chains
    if length < 2 or np.isnan(values).all():
        return 0.0
    filled = np.where(np.isnan(values), np.nanmedian(values), values)
    by_chain = filled[: length * chains].reshape(length, chains).T
    order = np.argsort(steps[: length * chains].reshape(length, chains).T, axis=1)
    shift, error = drift(np.take_along_axis(by_chain, order, axis=1))
    width = np.ptp(np.quantile(filled, LEVELS))
    return float(max(abs(shift) - _STANDARD_ERRORS * error, 0) * width)
