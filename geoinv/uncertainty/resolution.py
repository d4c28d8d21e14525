"""How much of the ground the data see."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from geoinv.numerics.arrays import Array, as_number

_SMOOTHING_CELLS = (2, 20)


def _smoothed(posterior: Any, values: Array) -> Array:
    """Average in plan over a range, within which the error of a sampled variance repeats."""
    ranges = [max(part.ranges[:2]) for part in posterior.prior.covariances if part.ranges]
    cell = np.diff(posterior.mesh.x_edges).min()
    width = float(np.clip(max(ranges, default=0) / cell, *_SMOOTHING_CELLS))
    known, total = (
        gaussian_filter(part, (0, width, width))
        for part in (np.isfinite(values).astype(float), np.nan_to_num(values))
    )
    return total / np.maximum(known, 1e-9)


def resolved(posterior: Any) -> xr.Dataset:
    """Return the share of each cell's prior variance that the data remove, from 0 to 1.

    Where `std` comes from realizations, the share is averaged in plan over about a range.
    """
    shares = {}
    for name, prior in posterior.prior_std.items():
        left = (posterior.std[name].values / prior.where(prior > 0).values) ** 2
        left = _smoothed(posterior, left) if "std_realizations" in posterior.info else left
        shares[name] = prior.dims, np.clip(1 - np.nan_to_num(left), 0, 1) + 0 * prior.values
    return xr.Dataset(shares, posterior.mean.coords)


def depth_of_investigation(posterior: Any, *, share: float = 0.1) -> xr.Dataset:
    """Return on ``(y, x)`` how many metres of ground have at least `share` `resolved`.

    Under surface data these are the top ones, so this is their depth.
    """
    heights = np.diff(posterior.mesh.z_edges)[:, None, None]
    seen = resolved(posterior) >= as_number("share", share, positive=True)
    return seen.map(lambda cells: (cells * heights).sum("z").assign_attrs(units="m"))
