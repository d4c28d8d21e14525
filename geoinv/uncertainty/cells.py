"""Quantiles and probabilities cell by cell, and how well the data see each."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.errors import InputError
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_number
from geoinv.result import LabelledResult, remembered
from geoinv.result.marginals import between
from geoinv.uncertainty.posterior import property_of
from geoinv.uncertainty.ranges import LEVELS, PERCENTS

Threshold = float | Mapping[str, float] | None
# So many realizations give a probability to ±5% at worst.
_DEFAULT_COUNT = 100
# The data are said to see a cell if they remove this share of its variance.
SEEN = 0.1


def quantiles(posterior: LabelledResult, levels: ArrayLike = (0.1, 0.5, 0.9)) -> xr.Dataset:
    """Return each property on ``(quantile, z, y, x)``, in its unit.

    P10 is the value that the ground falls under with a probability of 10%.
    """
    return posterior.quantile(levels)


@remembered
def _percentiles(posterior: LabelledResult) -> xr.Dataset:
    return posterior.quantile(LEVELS)


def statistic(posterior: LabelledResult, name: str, kind: str) -> xr.DataArray:
    """Return a property's "mean", "std", "p10", "p50" or "p90", on ``(z, y, x)``."""
    if kind == "mean":
        return posterior.mean[name]
    if kind == "std":
        return posterior.std[name]
    percent = int(kind.removeprefix("p"))
    return _percentiles(posterior)[name][PERCENTS.index(percent)]


def _by_property(
    posterior: LabelledResult, name: str | None, label: str, stated: Threshold
) -> dict[str, float]:
    """Return the thresholds of one side, each under the name of its property."""
    if stated is None:
        return {}
    pairs: list[tuple[str | None, float]]
    pairs = list(stated.items()) if isinstance(stated, Mapping) else [(name, stated)]
    return {property_of(posterior, key): as_number(label, value) for key, value in pairs}


def _intervals(
    posterior: LabelledResult, name: str | None, above: Threshold, below: Threshold
) -> dict[str, tuple[float, float]]:
    """Return by property the two ends that its values must lie between."""
    lows = _by_property(posterior, name, "above", above)
    highs = _by_property(posterior, name, "below", below)
    intervals = {key: (lows.get(key, -np.inf), highs.get(key, np.inf)) for key in lows | highs}
    if not intervals or any(low >= high for low, high in intervals.values()):
        raise InputError("Give above, below or both; with both, above must be the smaller.")
    return intervals


def probability(
    posterior: LabelledResult,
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
    first = next(iter(intervals))
    if count is None and len(intervals) == 1:
        return posterior.probability(first, *intervals[first])
    if count is None:
        count = _DEFAULT_COUNT
    mean = posterior.mean[first]
    # This is zero in the ground, and NaN in air.
    hits = 0 * mean.values
    for draw in posterior.stream(count, seed=seed):
        inside = [between(draw[name].values, *ends) for name, ends in intervals.items()]
        hits += np.all(inside, axis=0)
    return xr.DataArray(hits / count, mean.coords, name="probability")


def resolved(posterior: LabelledResult) -> xr.Dataset:
    """Return the share of each cell's prior variance that the data remove, from 0 to 1.

    Where `std` comes from realizations, the share is averaged in plan over about a range. With
    bodies, it is the share that the data would remove from Gaussian ground of the same variance,
    or more in a cell that is surely in a body.
    """
    return posterior.resolved.copy(deep=True)


def depth_of_investigation(posterior: LabelledResult, *, share: float = SEEN) -> xr.Dataset:
    """Return on ``(y, x)`` how many metres of ground have at least `share` `resolved`.

    Under surface data these are the top ones, so this is their depth.
    """
    heights = np.diff(posterior.mesh.z_edges)[:, None, None]
    seen = posterior.resolved >= as_number("share", share, positive=True)
    return seen.map(lambda cells: (cells * heights).sum("z").assign_attrs(units="m"))


def under_ground(mesh: Mesh, values: Array, depth: float) -> Array:
    """Return the ``(ny, nx)`` values of the cells that lie so many metres under the true ground."""
    elevations = np.minimum(mesh.surface - depth, mesh.ground)
    layers = np.searchsorted(mesh.z_edges, elevations) - 1
    found = np.take_along_axis(values, layers.clip(0)[None], axis=0)[0]
    return np.where(layers >= 0, found, np.nan)
