"""How much ground lies beyond a cut-off, and in which bodies."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from geoinv.errors import InputError
from geoinv.numerics.arrays import as_count, as_finite, as_number
from geoinv.uncertainty.cells import probability
from geoinv.uncertainty.outlines import Outlines, cones
from geoinv.uncertainty.posterior import PosteriorLike, property_of
from geoinv.uncertainty.resolution import resolved
from geoinv.uncertainty.thresholds import threshold_keyword

_MOST_TARGETS = 200


def tonnage(
    posterior: PosteriorLike,
    cutoffs: Any,
    property: str | None = None,
    *,
    below: bool | None = None,
    background: float = 2670.0,
    within: Any = None,
    count: int = 100,
    seed: int = 0,
) -> xr.Dataset:
    """Add up, in each realization, the cells beyond each cut-off.

    Parameters
    ----------
    posterior : Posterior
    cutoffs : float or array_like
        Contrasts, in the property's unit.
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
    name, mesh = property_of(posterior, property), posterior.mesh
    levels = np.ravel(as_finite("cutoffs", cutoffs))
    sign = -1 if (all(levels < 0) if below is None else below) else 1
    background = as_number("background", background, positive=True)
    cells = np.flatnonzero(mesh.flatten("within", True if within is None else within))
    order, volumes, sums = np.argsort(sign * levels), mesh.volumes.ravel()[cells], []
    for draw in posterior.stream(count, seed=seed):
        values = draw[name].values.ravel()[cells]
        density = draw["density"].values.ravel()[cells] if "density" in draw else 0 * values
        passed = np.searchsorted(sign * levels[order], sign * values)
        bins = [np.bincount(passed, volumes * w, len(levels) + 1) for w in (1, values, density)]
        sums.append(np.cumsum(np.array(bins)[:, :0:-1], axis=1)[:, ::-1][:, np.argsort(order)])
    volume, content, excess = np.swapaxes(np.array(sums), 0, 1)
    units = posterior.mean[name].attrs["units"]
    columns = {
        "volume": (volume, "m³"),
        "tonnage": ((background * volume + excess) / 1000, "t"),
        "grade": (content / np.where(volume > 0, volume, np.nan), units),
    }
    if "density" in posterior.mean:
        columns["excess_mass"] = (excess / 1000, "t")
    return xr.Dataset(
        {
            key: (("realization", "cutoff"), v, {"units": unit})
            for key, (v, unit) in columns.items()
        },
        {"cutoff": ("cutoff", levels, {"units": units})},
        {"property": name},
    )


def targets(
    posterior: PosteriorLike,
    cutoff: float,
    property: str | None = None,
    *,
    below: bool | None = None,
    level: float = 0.5,
    least: float | None = None,
    count: int = 100,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank the connected bodies of cells that are beyond a cut-off with a probability over `level`.

    Cells connect through their faces. With `least`, outlines at that lower probability are added
    where they hold no cell over `level`: a body can be sure, and yet too uncertain in depth to make
    any one cell likely. The other arguments are as for `tonnage`.

    Returns
    -------
    pandas.DataFrame
        By rank, the largest first, at most 200. Of the outline: its centroid ``x``, ``y``, ``z``
        and its ``depth_to_top`` under the highest active cell, in metres; its ``outline_volume`` in
        m³; the ``mean`` of the property; the ``probability`` that this mean is beyond the cut-off,
        and the ``presence``, that any of its cells is; whether it is ``at_edge`` of the mesh; and
        how well it is ``resolved``. Of the ground beyond the cut-off, over the realizations: the
        expected ``volume``, and ``volume_``, ``depth_to_top_`` and ``contrast_`` each with ``p10``,
        ``p50`` and ``p90``. With bodies, that ground is all of each body that touches the outline.
        In Gaussian ground it ends at the outline. With an unknown magnetization, targets of
        susceptibility have its ``inclination`` and ``declination``, and the half-angle of the
        ``cone`` around them that holds 90% of the realizations, all in degrees.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> best = gi.uncertainty.targets(posterior, 100).iloc[0]
    >>> print(f"{round(best.x, -2):.0f} east, {round(best.y, -2):.0f} north")
    700 east, 1100 north
    """
    below = as_number("cutoff", cutoff) < 0 if below is None else below
    name, mesh, sign = property_of(posterior, property), posterior.mesh, -1 if below else 1
    for label, value in (("level", level), ("least", level if least is None else least)):
        if not 0 < as_number(label, value) < 1:
            raise InputError(f"{label} is a probability between 0 and 1, not {value:g}.")
    side = threshold_keyword(cutoff, below)
    chance = np.nan_to_num(probability(posterior, name, **side).values)
    likely = chance > level
    if least is not None:
        wider = ndimage.label(chance > least)[0]
        likely |= (wider > 0) & ~np.isin(wider, wider[likely])
    labels = ndimage.label(likely)[0]
    expected = np.bincount(labels.ravel(), (chance * mesh.volumes).ravel())[1:]
    ranks = np.append(_MOST_TARGETS, np.argsort(np.argsort(-expected, kind="stable")))[labels]
    index = np.nonzero(ranks < _MOST_TARGETS)
    body, volumes, bodies = ranks[index], mesh.volumes[index], min(len(expected), _MOST_TARGETS)
    size = np.bincount(body, volumes, bodies)

    def average(values: Any) -> Any:
        return np.bincount(body, volumes * values, bodies) / size

    table = pd.DataFrame(index=pd.RangeIndex(1, bodies + 1, name="rank"))
    for axis, centres, places in zip("xyz", mesh.centres, index[::-1], strict=True):
        table[axis] = average(centres[places])
    whole, tops = posterior.info.get("ground") == "bodies", np.full(bodies, np.inf)
    outlines = Outlines(mesh, np.minimum(ranks, bodies), bodies, whole)
    np.minimum.at(tops, body, outlines.tops[index])
    table["depth_to_top"], table["outline_volume"] = tops, size
    ways = posterior.directions(count, seed=seed) if name == "susceptibility" else None
    found, held = np.zeros((as_count("count", count), 3 if ways is None else 6, bodies)), 0
    for number, draw in enumerate(posterior.stream(count, seed=seed) if bodies else ()):
        beyond = sign * (draw[name].values - cutoff)
        own = None if ways is None else ways.values[number]
        found[number] = outlines.measure(draw[name].values, beyond > 0, own)
        held += average(beyond[index]) > 0
    table["volume"] = found[:, 0].mean(axis=0) if whole else size * average(chance[index])
    ranges = {
        f"{quantity}_p{percent}": pd.DataFrame(values).quantile(percent / 100).to_numpy()
        for quantity, values in zip(
            ("volume", "depth_to_top", "contrast"), found.swapaxes(0, 1), strict=False
        )
        for percent in (10, 50, 90)
    }
    table = table.assign(**{key: ranges.pop(key) for key in list(ranges)[:3]})
    table["mean"], table["probability"] = average(posterior.mean[name].values[index]), held / count
    rim = np.ones(mesh.shape, bool)
    rim[:, 1:-1, 1:-1] = False
    table["at_edge"] = average(rim[index]) > 0
    table["resolved"] = average(resolved(posterior)[name].values[index])
    ranges |= {} if ways is None else cones(found[:, 3:])
    return table.assign(presence=(found[:, 0] > 0).mean(axis=0), **ranges)
