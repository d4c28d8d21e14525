"""What every reader of grids ends with: checked counts, and a DataArray on ascending nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError, check_choice, listing
from geoinv.io.dummies import without_dummies
from geoinv.io.frames.frame import Frame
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


@dataclass
class Nodes:
    """A grid on the file's own coordinates, and what the file declares of those.

    The third unit of the `frame` is not that of the values, but that of its system's heights.
    """

    grid: xr.DataArray
    frame: Frame
    georeferenced: bool = True


def labelled_grid(
    path: FilePath, values: Array, x: Any, y: Any, frame: Frame, units: str | None = None
) -> Nodes:
    """Label ``(y, x)`` values of some `units`, with NaN for dummies."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    if not all(np.isfinite(a).all() and len(np.unique(a)) == len(a) for a in (x, y)):
        raise InputError(f"{path}: its nodes are not at distinct, finite places. Check its header.")
    values = without_dummies(np.array(values, float), (), str(path))
    grid = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))
    return Nodes(
        grid.sortby(["y", "x"]).assign_attrs({"units": str(units)} if units else {}), frame
    )


def chosen_grid(path: FilePath, names: list[str], variable: str | None) -> str:
    """Return the name of the grid to take from a file that has these."""
    if variable is not None:
        check_choice(f"grid in {path}:", variable, names)
        return variable
    if not names:
        raise InputError(f"{path} holds no grid of two dimensions. Export one, or a table.")
    if len(names) > 1:
        raise InputError(
            f"{path} holds {len(names)} grids ({listing(names)}). Choose one with variable, or for "
            "a survey with columns (--column value=NAME)."
        )
    return names[0]


def check_upright(path: FilePath, rotated: Any) -> None:
    """Refuse a rotated grid."""
    if rotated:
        raise InputError(f"{path} is a rotated grid. Resample it to north up, or export x, y, z.")
