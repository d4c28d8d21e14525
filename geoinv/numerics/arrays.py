"""Users' numbers as validated, read-only arrays, and the few sums that measure arrays."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from geoinv.errors import MOST_REALIZATIONS, InputError, listing

Array = NDArray[Any]


class Immutable:
    """Base of descriptions whose attributes are set once, by `_set`."""

    def _set(self, **attributes: object) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; make a new one.")


def as_floats(label: str, values: object) -> Array:
    """Return a float64 copy, with NaN for masked entries."""
    try:
        if np.iscomplexobj(cast(ArrayLike, values)):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} must be real numbers in a regular array: {error}.") from None


def as_finite(label: str, values: object) -> Array:
    """Return a float64 copy, refusing NaN and infinity."""
    array = as_floats(label, values)
    bad = ~np.isfinite(array)
    if array.ndim == 0 and bad:
        raise InputError(f"{label} must be a finite number, not {values!r}.")
    if bad.any():
        rows = np.flatnonzero(bad.reshape(len(array), -1).any(axis=1))
        raise InputError(
            f"{label}: NaN or infinity in row {listing(rows)} (counted from 0). "
            "Remove or correct those rows."
        )
    return array


def as_number(label: str, value: object, *, positive: bool = False) -> float:
    """Return one finite number."""
    array = as_finite(label, value)
    if array.ndim:
        raise InputError(f"{label} must be one number, not an array of shape {array.shape}.")
    if positive and array <= 0:
        raise InputError(f"{label} must be above zero, not {float(array):g}.")
    return float(array)


def as_count(label: str, value: object, minimum: int = 1) -> int:
    """Return a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise InputError(f"{label} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def as_draws(label: str, value: object, minimum: int = 1) -> int:
    """Return a count of realizations."""
    count = as_count(label, value, minimum)
    if count > MOST_REALIZATIONS:
        raise InputError(
            f"{label} is {count:,}, over the limit of {MOST_REALIZATIONS:,}. A few hundred serve "
            "most ends."
        )
    return count


def as_triple(label: str, values: object, *, positive: bool = False) -> Array:
    """Return three numbers from one or three."""
    array = as_finite(label, values)
    if array.shape not in ((), (3,)):
        raise InputError(f"{label} must be one number or three, not {array.tolist()}.")
    if positive and (array <= 0).any():
        raise InputError(f"{label} must be above zero, not {array.tolist()}.")
    return np.broadcast_to(array, 3).copy()


def as_points(label: str, points: object) -> Array:
    """Return an ``(n, 3)`` array of finite coordinates."""
    array = as_finite(label, points)
    if array.shape == (3,):
        array = array[None]
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise InputError(
            f"{label} must have shape (n, 3), a row of x, y, z for each of at least one point, "
            f"not {array.shape}. np.column_stack([x, y, z]) builds one."
        )
    return array


def inner(first: Array, second: Array) -> float:
    """Return the product of two vectors, without waking BLAS threads beside the transforms'."""
    return float(np.einsum("i,i", first, second))


def root_mean_square(values: Array) -> float:
    """Return the root mean square of a vector; zero if it is empty."""
    return float(np.sqrt(inner(values, values) / max(len(values), 1)))


def robust_deviation(values: Array) -> float:
    """Return the deviation of values about zero from their median size, which outliers leave be."""
    return float(np.median(np.abs(values)) / ndtri(0.75))
