"""How much ground lies beyond a cut-off."""

from typing import Any

import numpy as np
import xarray as xr

from geoinv.numerics.arrays import as_finite, as_number
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.posterior import PosteriorLike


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
    is_rock = isinstance(cutoffs, str)
    levels = np.zeros(1) if is_rock else np.ravel(as_finite("cutoffs", cutoffs))
    below = all(levels < 0) if below is None else below
    criterion = Criterion.of(posterior, cutoffs if is_rock else 0.0, property, below)
    name = criterion.name
    sign = -1 if criterion.below else 1
    background = as_number("background", background, positive=True)
    cells = np.flatnonzero(mesh.flatten("within", True if within is None else within))
    order = np.argsort(sign * levels)
    volumes = mesh.volumes.ravel()[cells]
    sums = []
    for draw, margins in criterion.stream(count, seed):
        values = draw[name].values.ravel()[cells]
        density = draw["density"].values.ravel()[cells] if "density" in draw else 0 * values
        passed = np.searchsorted(sign * levels[order], margins.ravel()[cells])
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
        {"cutoff": ("cutoff", [cutoffs] if is_rock else levels, {"units": units})},
        {"property": name},
    )
