"""Any function of the realizations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError, check_choice
from geoinv.numerics.arrays import Array, as_count


def check_posterior(posterior: Any) -> None:
    """Refuse anything but the result of an inversion."""
    if not hasattr(posterior, "stream"):
        raise InputError(f"Expected a Posterior, not {type(posterior).__name__}.")


def property_of(posterior: Any, name: str | None) -> str:
    """Return the property that was named, or the only one."""
    check_posterior(posterior)
    names = posterior.prior.properties
    if name is None and len(names) > 1:
        raise InputError(f"This result has {', '.join(names)}. Name one with property.")
    check_choice("property", name or names[0], names)
    return name or names[0]


def apply(
    posterior: Any, function: Callable[[xr.Dataset], Any], *, count: int = 100, seed: int = 0
) -> Array:
    """Return a function's value on each realization, along a first axis of length `count`.

    The function gets a Dataset laid out like ``posterior.mean``. Use `moments` for large values.
    """
    return np.array([np.array(function(draw)) for draw in posterior.stream(count, seed=seed)])


def moments(
    posterior: Any, function: Callable[[xr.Dataset], Any], *, count: int = 100, seed: int = 0
) -> tuple[Any, Any]:
    """Return the mean and the standard deviation, over realizations, of a function's value."""
    mean, squares = 0.0, 0.0
    for number, draw in enumerate(posterior.stream(as_count("count", count, 2), seed=seed), 1):
        step = function(draw) - mean
        mean, squares = mean + step / number, squares + step**2 * (1 - 1 / number)
    return mean, np.sqrt(squares / (count - 1))
