"""Quantiles and probabilities, cell by cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from geoinv.errors import InputError
from geoinv.numerics.arrays import as_finite, as_number
from geoinv.uncertainty.streaming import property_of

Threshold = float | Mapping[str, float] | None


def quantiles(posterior: Any, levels: Any = (0.1, 0.5, 0.9)) -> xr.Dataset:
    """Return each property on ``(quantile, z, y, x)``, in closed form.

    P10 is the value that the ground falls under with a probability of 10%.
    """
    levels = np.atleast_1d(as_finite("levels", levels))
    if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"levels are probabilities between 0 and 1, not {levels.tolist()}.")
    scores = xr.DataArray(ndtri(levels), {"quantile": levels}, "quantile")
    result = (posterior.mean + scores * posterior.std).transpose("quantile", ...)
    return result.assign(
        {name: result[name].assign_attrs(item.attrs) for name, item in posterior.mean.items()}
    )


def _intervals(
    posterior: Any, name: str | None, above: Threshold, below: Threshold
) -> dict[str, list[float]]:
    intervals: dict[str, list[float]] = {}
    for side, stated in enumerate((above, below)):
        pairs: Any = stated.items() if isinstance(stated, Mapping) else [(name, stated)]
        for key, value in pairs if stated is not None else ():
            interval = intervals.setdefault(property_of(posterior, key), [-np.inf, np.inf])
            interval[side] = as_number(("above", "below")[side], value)
    if not intervals or any(low >= high for low, high in intervals.values()):
        raise InputError("Give above, below or both; with both, above must be the smaller.")
    return intervals


def probability(
    posterior: Any,
    property: str | None = None,
    *,
    above: Threshold = None,
    below: Threshold = None,
    count: int | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Return the probability that each cell lies above, below or between thresholds.

    Parameters
    ----------
    posterior : Posterior
    property : str, optional
        Needed for a joint result, unless the thresholds name their properties.
    above, below : float or dict
        Contrasts, in the property's unit. A dict by property asks for all its conditions at once.
    count, seed : int, optional
        Count over this many realizations. By default one property takes the Gaussian closed form,
        and several take 100 realizations.

    Returns
    -------
    xarray.DataArray
        On ``(z, y, x)``, NaN in air.
    """
    intervals = _intervals(posterior, property, above, below)
    (name, (low, high)), *others = intervals.items()
    mean = posterior.mean[name]
    if count is None and not others:
        spread = np.maximum(posterior.std[name].values, 1e-150)
        share = ndtr((high - mean.values) / spread) - ndtr((low - mean.values) / spread)
    else:
        count, share = 100 if count is None else count, 0 * mean.values
        for draw in posterior.stream(count, seed=seed):
            inside = [
                (draw[n].values > a) & (draw[n].values < b) for n, (a, b) in intervals.items()
            ]
            share += np.all(inside, axis=0)
        share /= count
    return xr.DataArray(share, mean.coords, name="probability")
