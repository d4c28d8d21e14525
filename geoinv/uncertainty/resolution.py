"""How much of the ground the data see."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from geoinv.numerics.arrays import as_number

_SMOOTHING_CELLS = (0, 4, 4)


def resolved(posterior: Any) -> xr.Dataset:
    """Return the share of each cell's prior variance that the data remove, from 0 to 1.

    Where `std` comes from realizations, the share is averaged over a few cells in plan.
    """
    prior = posterior.prior_std
    left = (posterior.std / prior.where(prior > 0)) ** 2
    if "std_realizations" in posterior.info:
        for share in left.values():
            known = gaussian_filter(np.isfinite(share.values).astype(float), _SMOOTHING_CELLS)
            share.values[:] = gaussian_filter(
                np.nan_to_num(share.values), _SMOOTHING_CELLS
            ) / np.maximum(known, 1e-9)
    return (
        (1 - left.fillna(0))
        .clip(0, 1)
        .where(prior.notnull())
        .drop_attrs(deep=False)
        .map(lambda item: item.drop_attrs(deep=False))
    )


def depth_of_investigation(posterior: Any, *, share: float = 0.1) -> xr.Dataset:
    """Return on ``(y, x)`` the metres under the ground down to which `share` is `resolved`.

    That is the bottom of the column's deepest such cell, and zero if it has none.
    """
    mesh = posterior.mesh
    bottoms = mesh.depths + np.diff(mesh.z_edges)[:, None, None] / 2
    seen = resolved(posterior) >= as_number("share", share, positive=True)
    return seen.map(lambda cells: (cells * bottoms).max("z").assign_attrs(units="m"))
