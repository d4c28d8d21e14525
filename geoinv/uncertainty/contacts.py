"""The gradient norm, which marks contacts, and which the smooth mean understates."""

import numpy as np
import xarray as xr

from geoinv.numerics.arrays import Array, as_number
from geoinv.result import LabelledResult
from geoinv.uncertainty.posterior import property_of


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
    """Follow the gradient norm over realizations.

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
