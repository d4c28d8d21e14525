"""Numbers that stand for no reading, and coordinates that stand for no position."""

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import warn
from geoinv.numerics.arrays import Array, as_finite

# A user's further dummies: none, a number or a list.
Missing = ArrayLike | None

# No reading or coordinate is larger, and most formats mark their gaps by a number that is.
HUGE = 1e20
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(3, 11) for part in range(5)]
_DUMMIES = [-999.25, *(-value for value in _NINES if value > 9000)]
# These can be readings too, so they count only where they stand far from all others.
_DOUBTFUL = [value if value > 9000 else -value for value in _NINES]
# So do the ends of the integer types, which mark the gaps of terrain models.
_DOUBTFUL += [-32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, -1e10, 1e10]
# A doubtful number is a dummy if it lies outside the others by this share of their range.
_DUMMY_GAP = 0.5
# From this share on, it is kept with a warning.
_SUSPECT_GAP = 0.05
# Values that hardly vary are given this range, lest any number seem far from them.
_LEAST_RANGE = 100

# A position is a lost fix only if all others lie this many times their extent from it.
_LOST_IN_EXTENTS = 3.0
# A zero must also lie so many metres from them. The origin of a local grid is nearer.
_ZERO_METRES = 20_000.0
# Any other repeated position must lie so many. A base station is nearer.
_REPEATED_METRES = 500_000.0
# Fewer positions than this do not show where a survey lies, and fewer repeats are no habit.
_FEWEST_POSITIONS = 3
# The extent of positions leaves out this share at each end, which may be slips of their own.
_TAIL = 0.02


def _among(values: Array, marks: list[float]) -> Array:
    # A grid in single precision holds the nearest number that it can.
    return np.isin(values, np.append(marks, np.array(marks, np.float32)))


def stated_dummies(missing: Missing) -> tuple[float, ...]:
    """Return a user's dummies as numbers."""
    if missing is None:
        return ()
    return tuple(as_finite("missing", missing).ravel().tolist())


def without_dummies(values: Array, stated: tuple[float, ...], where: str) -> Array:
    """Write NaN over the dummies among some values, and return them."""
    lowest = np.fmin.reduce(values, axis=None, initial=0)
    highest = np.fmax.reduce(values, axis=None, initial=0)
    if not stated and lowest > -999 and highest < 9999:
        return values
    certain = [*_DUMMIES, *(value for value in stated if abs(value) < HUGE)]
    marked = _among(values, [*certain, *_DOUBTFUL])
    values[np.abs(values) > HUGE] = np.nan
    if not marked.any():
        return values
    found = values[marked]
    others = values[~marked & ~np.isnan(values)]
    is_dummy = _among(found, certain)
    if len(others):
        outside = np.maximum(others.min() - found, found - others.max())
        gap = outside / max(np.ptp(others), _LEAST_RANGE)
        is_dummy |= gap > _DUMMY_GAP
        suspects = found[~is_dummy & (gap > _SUSPECT_GAP)]
        if len(suspects):
            warn(f"{where}: {suspects[0]:.10g} is kept as a value. If it is none, set missing.")
    values[marked] = np.where(is_dummy, np.nan, found)
    return values


def _far_from(position: Array, others: Array, least_metres: float) -> Array:
    """Tell along which of x and y a position lies far outside some ``(n, 2)`` others."""
    low, high = np.quantile(others, [_TAIL, 1 - _TAIL], axis=0)
    reach = max(_LOST_IN_EXTENTS * (high - low).max(), least_metres)
    return np.maximum(low - position, position - high) > reach


def _lost_zeros(places: Array) -> Array:
    zeros = places == 0
    if not zeros.any():
        return zeros
    others = places[~zeros.any(axis=1) & np.isfinite(places).all(axis=1)]
    is_habit = zeros.all(axis=1).sum() >= _FEWEST_POSITIONS
    if len(others) < (1 if is_habit else _FEWEST_POSITIONS):
        return np.zeros_like(zeros)
    far = _far_from(np.zeros(2), others, _ZERO_METRES)
    # On the equator only one of the two is far, and both are then lost together.
    return zeros & (zeros & far).any(axis=1, keepdims=True)


def _lost_repeats(places: Array) -> Array:
    """Tell which rows have the commonest position, if that lies far from all the others."""
    none = np.zeros(len(places), bool)
    known = places[np.isfinite(places).all(axis=1)]
    if not len(known) or np.ptp(known, axis=0).max() < _REPEATED_METRES:
        return none
    # Complex numbers are sorted many times faster than rows are.
    positions, counts = np.unique(known[:, 0] + 1j * known[:, 1], return_counts=True)
    if len(positions) <= _FEWEST_POSITIONS or counts.max() < _FEWEST_POSITIONS:
        return none
    commonest = positions[counts.argmax()]
    position = np.array([commonest.real, commonest.imag])
    others = known[(known != position).any(axis=1)]
    if not _far_from(position, others, _REPEATED_METRES).any():
        return none
    return (places == position).all(axis=1)


def lost_fixes(places: Array) -> Array:
    """Tell which of some ``(n, 2)`` coordinates in metres a logger wrote while it had no fix.

    Most loggers write zeros then. Others repeat one mark, such as -1 or a latitude of 91.
    """
    zeros = _lost_zeros(places)
    if zeros.any():
        return zeros
    repeats = _lost_repeats(places)
    return np.column_stack([repeats, repeats])
