"""Any function of the realizations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.numerics.arrays import Array, as_draws
from geoinv.result import LabelledResult


def apply(
    posterior: LabelledResult,
    function: Callable[[xr.Dataset], ArrayLike],
    *,
    count: int = 100,
    seed: int = 0,
) -> Array:
    """Return a function's value on each realization, along a first axis of length `count`.

    The function gets a Dataset laid out like ``posterior.mean``. Use `moments` for large values.
    """
    return np.array([np.array(function(draw)) for draw in posterior.stream(count, seed=seed)])


def moments(
    posterior: LabelledResult,
    function: Callable[[xr.Dataset], Any],
    *,
    count: int = 100,
    seed: int = 0,
) -> tuple[Any, Any]:
    """Return the mean and the standard deviation, over realizations, of a function's value.

    They have the type of that value: a number, an array, or anything else with their arithmetic.
    """
    count = as_draws("count", count, 2)
    # Welford's update, which needs one pass and loses no digits to a large mean.
    mean = 0.0
    squares = 0.0
    for number, draw in enumerate(posterior.stream(count, seed=seed), 1):
        step = function(draw) - mean
        mean = mean + step / number
        squares = squares + step**2 * (1 - 1 / number)
    return mean, np.sqrt(squares / (count - 1))
