"""How much ore there is: in all, and down each column."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.mesh.tensor import ground_heights, ground_volumes
from geoinv.numerics.arrays import Array, as_finite, as_number
from geoinv.result import LabelledResult
from geoinv.uncertainty.criteria import Criterion, criterion_of
from geoinv.uncertainty.measures import cell_tops
from geoinv.uncertainty.ranges import PERCENTS, percentile_columns

_KILOGRAMS_IN_TONNE = 1000


def _sums_beyond(thresholds: Array, values: Array, amounts: list[Array]) -> Array:
    """Return the ``(amounts, thresholds)`` sums over the cells whose values pass each threshold.

    Each cell is binned once, so many thresholds cost no more than one.
    """
    order = np.argsort(thresholds)
    passed = np.searchsorted(thresholds[order], values)
    bins = np.array([np.bincount(passed, amount, len(thresholds) + 1) for amount in amounts])
    # The first bin holds the cells that pass none.
    from_the_top = np.cumsum(bins[:, :0:-1], axis=1)
    ascending = from_the_top[:, ::-1]
    return ascending[:, np.argsort(order)]


def tonnage(
    posterior: LabelledResult,
    cutoffs: ArrayLike,
    property: str | None = None,
    *,
    below: bool | None = None,
    background: float = 2670.0,
    within: ArrayLike | None = None,
    count: int = 100,
    seed: int = 0,
) -> xr.Dataset:
    """Add up, in each realization, the cells beyond each cut-off.

    Parameters
    ----------
    posterior : Posterior
    cutoffs : float, array_like or str
        Contrasts, in the property's unit; or the name of a rock.
    property : str, optional
    below : bool, optional
        Whether to take the cells under the cut-off. By default only if every cut-off is negative.
    background : float
        The density in kg/m³ that contrasts are added to. It is all there is without density.
    within : array_like of bool, optional
        ``(nz, ny, nx)`` cells to count. By default all, those that the data do not see included.
    count, seed : int

    Returns
    -------
    xarray.Dataset
        On ``(realization, cutoff)``: ``volume`` in m³, ``tonnage`` in t, the mean ``grade`` of the
        property and, with density, ``excess_mass`` in t. ``.quantile([0.1, 0.9], "realization")``
        gives their spread.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> curves = gi.uncertainty.tonnage(posterior, [100, 200], count=20)
    >>> curves["tonnage"].sizes["realization"], curves["tonnage"].attrs["units"]
    (20, 't')
    >>> bool((curves["volume"].sel(cutoff=100) > curves["volume"].sel(cutoff=200)).all())
    True
    """
    mesh = posterior.mesh
    rock = cutoffs if isinstance(cutoffs, str) else None
    thresholds = np.ravel(as_finite("cutoffs", cutoffs)) if rock is None else np.zeros(1)
    if below is None:
        below = all(thresholds < 0)
    # At a cut-off of zero the margins are the values, with their sign changed for a low.
    criterion = criterion_of(posterior, 0.0 if rock is None else rock, property, below)
    name = criterion.name
    signed_thresholds = -thresholds if below and rock is None else thresholds
    background = as_number("background", background, positive=True)
    cells = np.flatnonzero(mesh.flatten("within", True if within is None else within))
    volumes = ground_volumes(mesh).ravel()[cells]

    sums = []
    for draw, margins in criterion.stream(count, seed):
        values = draw[name].values.ravel()[cells]
        density = draw["density"].values.ravel()[cells] if "density" in draw else 0 * values
        held = volumes
        if rock:
            margins = criterion.shares(margins)
            held = volumes * margins.ravel()[cells]
        amounts = [held, held * values, held * density]
        sums.append(_sums_beyond(signed_thresholds, margins.ravel()[cells], amounts))
    volume, content, excess_mass = np.swapaxes(sums, 0, 1)

    units = posterior.mean[name].attrs["units"]
    mass = background * volume + excess_mass
    grade = content / np.where(volume > 0, volume, np.nan)
    axes = ("realization", "cutoff")
    curves = {
        "volume": (axes, volume, {"units": "m³"}),
        "tonnage": (axes, mass / _KILOGRAMS_IN_TONNE, {"units": "t"}),
        "grade": (axes, grade, {"units": units}),
    }
    if "density" in posterior.mean:
        curves["excess_mass"] = (axes, excess_mass / _KILOGRAMS_IN_TONNE, {"units": "t"})
    labels = thresholds if rock is None else [rock]
    return xr.Dataset(curves, {"cutoff": ("cutoff", labels, {"units": units})}, {"property": name})


def ore_maps(criterion: Criterion, least: float) -> dict[str, Array]:
    """Return ``(ny, nx)`` maps of the P10, P50 and P90 of the depth to top and the thickness.

    ``depth_to_top_`` counts the realizations that have ore there, and is NaN where their share is
    not over `least`.
    """
    posterior = criterion.posterior
    mesh = posterior.mesh
    heights = ground_heights(mesh)
    depths = cell_tops(mesh)
    tops = []
    thicknesses = []
    for margin in criterion.margins(posterior.brief.realizations, posterior.brief.seed):
        shares = criterion.shares(margin)
        ore_tops = np.where(margin > 0, depths, np.nan)
        tops.append(np.fmin.reduce(ore_tops).ravel())
        thicknesses.append((heights * shares).sum(axis=0).ravel())
    is_likely = np.mean(np.array(thicknesses) > 0, axis=0) > least
    likely_tops = np.where(is_likely, tops, np.nan)
    maps = percentile_columns("depth_to_top", likely_tops)
    for percent in PERCENTS:
        maps[f"thickness_p{percent}"] = np.percentile(thicknesses, percent, axis=0)
    has_ground = mesh.active.any(axis=0)
    return {
        name: np.where(has_ground, values.reshape(has_ground.shape), np.nan)
        for name, values in maps.items()
    }
