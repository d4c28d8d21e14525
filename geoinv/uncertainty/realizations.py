"""Functions of each realization: any that a user gives, and the gradient norm."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.numerics.arrays import Array, as_draws, as_number
from geoinv.result import LabelledResult
from geoinv.uncertainty.posterior import property_of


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


def _derivative(values: Array, centres: Array) -> Array:
    """Differentiate along the last of three axes, by the mean of the differences that exist."""
    differences = np.diff(values) / np.diff(centres)
    backward = np.pad(differences, [(0, 0), (0, 0), (1, 0)], constant_values=np.nan)
    forward = np.pad(differences, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
    sides = np.array([backward, forward])
    known = np.isfinite(sides).sum(axis=0)
    return np.nansum(sides, axis=0) / np.maximum(known, 1)


def gradient_norm(model: xr.DataArray) -> xr.DataArray:
    """Return the length of a ``(z, y, x)`` model's gradient, in its unit per metre.

    Differences are central, and one-sided beside air and at the mesh's edge.
    """
    model = model.transpose("z", "y", "x")
    total = 0 * model.values
    for axis, name in enumerate(model.dims):
        derivative = _derivative(np.moveaxis(model.values, axis, -1), model[name].values)
        total += np.moveaxis(derivative, -1, axis) ** 2
    units = f"{model.attrs.get('units', '')}/m"
    return xr.DataArray(np.sqrt(total), model.coords, name="gradient_norm", attrs={"units": units})


def gradients(
    posterior: LabelledResult,
    property: str | None = None,
    *,
    limit: float | None = None,
    count: int = 100,
    seed: int = 0,
) -> xr.Dataset:
    """Follow the gradient norm over realizations. It marks contacts, which the mean understates.

    Returns
    -------
    xarray.Dataset
        In the property's unit per metre: each realization's ``maximum``, the ``maximum_of_mean``
        of the cokriging estimate, and the ``average`` on ``(z, y, x)``. With a `limit`, also
        ``exceedance``: the share of realizations in which each cell is over it.
    """
    name = property_of(posterior, property)
    threshold = np.inf if limit is None else as_number("limit", limit)
    smooth = gradient_norm(posterior.mean[name])
    maxima = []
    average = 0 * smooth
    exceedance = (0 * smooth).drop_attrs(deep=False)
    for draw in posterior.stream(count, seed=seed):
        norm = gradient_norm(draw[name]).values
        maxima.append(np.nanmax(norm))
        average.values += norm / count
        exceedance.values += (norm > threshold) / count
    result = xr.Dataset({"maximum": ("realization", maxima, smooth.attrs), "average": average})
    result["maximum_of_mean"] = smooth.max()
    return result if limit is None else result.assign(exceedance=exceedance)
