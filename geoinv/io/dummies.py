"""Numbers that stand for no reading."""

import numpy as np

from geoinv.numerics.arrays import Array

DUMMIES = (-9999, -99999, -999999, -9999999, -9999.9, -9999.99, -99999.9, -99999.99, -999.25)
HUGE = 1e20
# These can be readings too, so they count only where they stand far from all others.
_DOUBTFUL = (-999, -999.9, -999.99, 9999, 99999, 999999, 9999.99, 99999.99)


def without_dummies(values: Array, stated: tuple[float, ...]) -> Array:
    """Write NaN over a column's dummies, and return it."""
    with np.errstate(invalid="ignore"):
        low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    if not stated and low > -999 and high < 9999:
        return values
    values[np.isin(values, DUMMIES + stated) | (np.abs(values) > HUGE)] = np.nan
    doubtful = np.isin(values, _DOUBTFUL)
    if doubtful.any() and len(others := values[~doubtful & ~np.isnan(values)]):
        gap = np.maximum(others.min() - values, values - others.max())
        values[doubtful & (gap > max(2 * np.ptp(others), 100))] = np.nan
    return values
