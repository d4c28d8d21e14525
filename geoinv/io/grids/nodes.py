"""What every reader of grids ends with: checked counts, and a DataArray on ascending nodes."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.errors import InputError, check_choice, listing
from geoinv.io.dummies import without_dummies
from geoinv.io.frames.frame import Frame
from geoinv.io.frames.units import is_unit
from geoinv.io.tables.names import split_unit
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.runtime.memory import check_fits

# A continent's magnetic map has about a thousand million nodes.
MOST_NODES = 2_000_000_000
# A node is held as the file has it, and twice as a double.
_BYTES_PER_NODE = 20
# In a name such as DEM_1_km, the length is the spacing of the nodes and no unit.
_RESOLUTION = re.compile(r"(?i)\d[ _]k?m(?![a-z])")


def check_node_count(path: FilePath, rows: float, columns: float) -> tuple[int, int]:
    """Refuse the counts of a header before anything is allocated for them."""
    are_counts = all(1 <= count <= MOST_NODES and count % 1 == 0 for count in (rows, columns))
    if not are_counts or float(rows) * columns > MOST_NODES:
        raise InputError(
            f"{path} declares {rows:,.15g} x {columns:,.15g} nodes. The counts must be whole "
            f"numbers, with at most {MOST_NODES:,} nodes in all. Check its header."
        )
    check_fits(
        _BYTES_PER_NODE * float(rows) * columns, str(path), "Cut it to the area of interest."
    )
    return int(rows), int(columns)


@dataclass
class FileGrid:
    """A grid on the file's own coordinates, and what the file declares of those.

    The third unit of the `frame` is not that of the values, but that of its system's heights.
    `name` is that of the variable or the band, if it has one.
    """

    grid: xr.DataArray
    frame: Frame
    georeferenced: bool = True
    name: str = ""


def _unit_in(name: str) -> str | None:
    _, unit = split_unit(name)
    return unit if is_unit(unit) and not _RESOLUTION.search(name) else None


def labelled_grid(
    path: FilePath,
    values: Array,
    x: ArrayLike,
    y: ArrayLike,
    frame: Frame,
    units: str | None = None,
    name: str = "",
) -> FileGrid:
    """Label ``(y, x)`` values with NaN for dummies. Without `units`, their `name` may have one."""
    x = np.asarray(x, float)
    y = np.asarray(y, float)
    if not all(np.isfinite(axis).all() and len(np.unique(axis)) == len(axis) for axis in (x, y)):
        raise InputError(f"{path}: its nodes are not at distinct, finite places. Check its header.")
    values = without_dummies(np.array(values, float), (), str(path))
    grid = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))
    units = units or _unit_in(name)
    if units:
        grid.attrs["units"] = str(units)
    return FileGrid(grid.sortby(["y", "x"]), frame, name=name)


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


def check_upright(path: FilePath, rotated: bool) -> None:
    """Refuse a rotated grid."""
    if rotated:
        raise InputError(f"{path} is a rotated grid. Resample it to north up, or export x, y, z.")
