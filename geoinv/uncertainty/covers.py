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
        for percent in (10, 50, 90):
            level = values.quantile(percent / 100, "realization", keep_attrs=True)
            maps[f"{quantity}_p{percent}"] = level.drop_vars("quantile")
    return xr.Dataset(maps)
