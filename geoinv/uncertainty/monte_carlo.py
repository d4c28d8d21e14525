"""The error that a range has because it comes from a finite sample."""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.uncertainty.percentiles import LEVELS

# An error matters from this share of the width from P10 to P90.
MATTERS = 0.2
# So many resamples give an error to about 5% of itself, and it is printed to one digit.
_RESAMPLES = 200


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
