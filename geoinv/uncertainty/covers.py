"""Maps of a cover."""

import xarray as xr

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
        levels = values.quantile([0.1, 0.5, 0.9], "realization", keep_attrs=True, skipna=False)
        for percent, level in zip((10, 50, 90), levels, strict=True):
            maps[f"{quantity}_p{percent}"] = level.drop_vars("quantile")
    return xr.Dataset(maps)
