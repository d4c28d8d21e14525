"""Maps of a cover."""

import xarray as xr

from geoinv.uncertainty.percentiles import LEVELS, PERCENTS
from geoinv.uncertainty.posterior import PosteriorLike


def cover_maps(posterior: PosteriorLike, cover: str = "cover") -> xr.Dataset:
    """Return a cover's ``thickness_`` and ``base_``, each with ``p10``, ``p50`` and ``p90``.

    They are on ``(y, x)``, in metres. The base is an elevation, so its P10 is the deep one.
    """
    count = posterior.account.ensemble or 1
    draws = {
        "thickness": posterior.thickness(cover, count=count),
        "base": posterior.base(cover, count=count),
    }
    maps = {}
    for quantity, values in draws.items():
        # Skipping NaN would sort each column apart, and a column is NaN in all draws or in none.
        grids = values.quantile(LEVELS, "realization", keep_attrs=True, skipna=False)
        for percent, grid in zip(PERCENTS, grids, strict=True):
            maps[f"{quantity}_p{percent}"] = grid.drop_vars("quantile")
    return xr.Dataset(maps)
