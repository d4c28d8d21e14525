"""Numbers that stand for no reading."""

from typing import Any

import numpy as np

from geoinv.errors import warn
from geoinv.numerics.arrays import Array, as_finite

HUGE = 1e20
# A coordinate of zero is a lost fix if all others lie this many times their extent from it.
_LOST_IN_EXTENTS = 3.0
# They must also lie so many metres from it. The origin of a local grid is nearer.
_LOST_IN_METRES = 20_000.0
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(3, 11) for part in range(5)]
_DUMMIES = [-999.25, *(-value for value in _NINES if value > 9000)]
# These can be readings too, so they count only where they stand far from all others.
_DOUBTFUL = [value if value > 9000 else -value for value in _NINES]
# So do the ends of the integer types, which mark the gaps of terrain models.
_DOUBTFUL += [-32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, -1e10, 1e10]


def _among(values: Array, marks: Any) -> Array:
    # A grid in single precision holds the nearest number that it can.
    return np.isin(values, np.append(marks, np.float32(marks)))


def stated_dummies(missing: Any) -> tuple[float, ...]:
    """Return a user's dummies, given as None, a number or a list."""
    return () if missing is None else tuple(as_finite("missing", missing).ravel().tolist())


def without_dummies(values: Array, stated: tuple[float, ...], where: str) -> Array:
    """Write NaN over the dummies among some values, and return them."""
    low, high = (end.reduce(values, axis=None, initial=0) for end in (np.fmin, np.fmax))
    if not stated and low > -999 and high < 9999:
        return values
    sure = [*_DUMMIES, *(value for value in stated if abs(value) < HUGE)]
    marked = _among(values, [*sure, *_DOUBTFUL])
    values[np.abs(values) > HUGE] = np.nan
    if not marked.any():
        return values
    found, others = values[marked], values[~marked & ~np.isnan(values)]
    dummy = _among(found, sure)
    if len(others):
        gap = np.maximum(others.min() - found, found - others.max()) / max(np.ptp(others), 100)
        dummy |= gap > 0.5
        kept = ~dummy & (gap > 0.05)
        if kept.any():
            warn(f"{where}: {found[kept][0]:.10g} is kept as a value. If it is none, set missing.")
    values[marked] = np.where(dummy, np.nan, found)
    return values


def lost_fixes(places: Array) -> Array:
    """Tell which of some ``(n, 2)`` coordinates in metres are zeros that stand for no position."""
    zeros = places == 0
    others = places[~zeros.any(axis=1) & np.isfinite(places).all(axis=1)] if zeros.any() else ()
    if len(others) < 3:
        return np.zeros(places.shape, bool)
    low, high = np.quantile(others, [0.02, 0.98], axis=0)
    reach = max(_LOST_IN_EXTENTS * (high - low).max(), _LOST_IN_METRES)
    far = np.maximum(low, -high) > reach
    # On the equator only one of the two is far, and both are then lost together.
    return zeros & (zeros & far).any(axis=1, keepdims=True)
