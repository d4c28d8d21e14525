"""Quantiles and probabilities, cell by cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array, as_number
from geoinv.uncertainty.posterior import PosteriorLike, property_of

Threshold = float | Mapping[str, float] | None


def between(values: Array, low: float, high: float) -> Array:
    """Tell which values pass one finite end, or lie between two or on either, as on a bound."""
    if np.isfinite([low, high]).all():
        return (values >= low) & (values <= high)
    return (values > low) & (values < high)


def quantiles(posterior: PosteriorLike, levels: Any = (0.1, 0.5, 0.9)) -> xr.Dataset:
    """Return each property on ``(quantile, z, y, x)``, in its unit.

    P10 is the value that the ground falls under with a probability of 10%.
    """
    return posterior.quantile(levels)


def _intervals(
    posterior: PosteriorLike, name: str | None, above: Threshold, below: Threshold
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
    posterior: PosteriorLike,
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
        Count over this many realizations. By default one property takes the posterior's own
        distribution, and several take 100 realizations.

    Returns
    -------
    xarray.DataArray
        On ``(z, y, x)``, NaN in air.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> chance = gi.uncertainty.probability(posterior, above=100)
    >>> over_slab = chance.sel(x=650, y=1100, method="nearest").max()
    >>> round(float(over_slab), 1), round(float(chance.median()), 1)
    (1.0, 0.1)
    """
    intervals = _intervals(posterior, property, above, below)
    (name, (low, high)), *others = intervals.items()
    mean = posterior.mean[name]
    if count is None and not others:
        return posterior.probability(name, low, high)
    count = 100 if count is None else count
    share = 0 * mean.values
    for draw in posterior.stream(count, seed=seed):
        inside = [between(draw[n].values, *ends) for n, ends in intervals.items()]
        share += np.all(inside, axis=0)
    return xr.DataArray(share / count, mean.coords, name="probability")
