"""How much of the ground the data see."""

import numpy as np
import xarray as xr

from geoinv.numerics.arrays import as_number
from geoinv.result import LabelledResult

# The data are said to see a cell if they remove this share of its variance.
SEEN = 0.1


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
    seen = resolved(posterior) >= as_number("share", share, positive=True)
    return seen.map(lambda cells: (cells * heights).sum("z").assign_attrs(units="m"))
