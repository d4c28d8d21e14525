"""What every reader of grids ends with: checked counts, and a DataArray on ascending nodes."""

from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError
from geoinv.io.dummies import without_dummies
from geoinv.io.geography import metres_per_unit
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.numerics.memory import check_fits

MOST_NODES = 2_000_000_000


def check_node_count(path: FilePath, rows: float, columns: float) -> tuple[int, int]:
    """Refuse the counts of a header before anything is allocated for them."""
    if not all(1 <= n <= MOST_NODES and n % 1 == 0 for n in (rows, columns)) or (
        float(rows) * columns > MOST_NODES
    ):
        raise InputError(
            f"{path} declares {rows:,.15g} x {columns:,.15g} nodes. The counts must be whole "
            f"numbers, with at most {MOST_NODES:,} nodes in all. Check its header."
        )
    check_fits(20 * float(rows) * columns, str(path), "Cut it to the area of interest.")
    return int(rows), int(columns)


def labelled_grid(path: FilePath, values: Array, x: Any, y: Any, **attributes: Any) -> xr.DataArray:
    """Label ``(y, x)`` values, with NaN for dummies and without the attributes that are empty."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    if not all(np.isfinite(a).all() and len(np.unique(a)) == len(a) for a in (x, y)):
        raise InputError(f"{path}: its nodes are not at distinct, finite places. Check its header.")
    values = without_dummies(np.array(values, float), (), str(path))
    if attributes.get("crs") and attributes.get("metres_per_unit") is None:
        attributes["metres_per_unit"] = metres_per_unit(attributes["crs"])
    attributes = {key: value for key, value in attributes.items() if value not in (None, "")}
    grid = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), attrs=attributes)
    return grid.sortby(["y", "x"])
