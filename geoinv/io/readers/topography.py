"""Topography from a file."""

from collections.abc import Mapping
from typing import Any

from geoinv.errors import InputError, warn
from geoinv.io.dummies import lost_fixes
from geoinv.io.frames.frame import Frame, metres_in
from geoinv.io.grids.formats import grid_format, live_nodes, located_grid
from geoinv.io.grids.nodes import Nodes
from geoinv.io.tables.coordinates import coordinate_columns, in_metres
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.table import TERRAIN
from geoinv.io.text import FilePath, content_lines, read_text, text_head
from geoinv.io.ubc.surveys import counted_rows, ubc_kind
from geoinv.numerics.arrays import Array


def _grid_frame(path: FilePath, nodes: Nodes, length_units: str | None, crs: str | None) -> Frame:
    """Return the frame of a terrain model, whose values are its third coordinate."""
    frame = nodes.frame
    x, y, z = nodes.frame.units
    if frame.degrees and not crs:
        raise InputError(f"{path} is in degrees. Set crs to that of the surveys, or project it.")
    height = length_units or nodes.grid.attrs.get("units") or z
    if not height and not frame.degrees and round(metres_in(x, str(path)) or 1, 3) == 0.305:
        warn(f"{path}: its heights are taken to be feet, as x and y are. If not, set length_units.")
        height = x
    stated = length_units or ""
    down = frame.down or Frame.of_axes(["x", "y", "z"], ["", "", str(height)]).down
    return Frame([x or stated, y or stated, height], frame.degrees, down, frame.crs)


def _without_lost_fixes(path: FilePath, points: Array) -> Array:
    lost = lost_fixes(points[:, :2]).any(axis=1)
    if lost.any():
        x, y, _ = points[lost][0]
        warn(f"{path}: dropped {lost.sum():,} rows with {x:g}, {y:g} in place of a position.")
    return points[~lost]


def read_topography(
    path: FilePath,
    *,
    columns: Mapping[str, str] | None = None,
    length_units: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
    extent: Any = None,
    crs: str | None = None,
) -> Array:
    """Read ``(n, 3)`` ground points in metres from a UBC topography file, a table or a grid.

    The options are as for `read_survey`, and a file in another projection than `crs` is refused.
    `length_units` is that of the elevations, and of x and y unless a grid declares theirs.
    """
    if grid_format(path):
        nodes = located_grid(path, extent, (columns or {}).get("z"), missing)
        frame = _grid_frame(path, nodes, length_units, crs)
        return frame.placed(live_nodes(nodes.grid), path, None, crs)[0]
    if ubc_kind(text_head(path)) == "gravity":
        rows = counted_rows(path, content_lines(read_text(path)), (3, 4, 5), missing)[0]
        points = _without_lost_fixes(path, rows[:, :3])
        return Frame.beside(path, points).placed(points, path, length_units, crs)[0]
    table = open_table(path, decimal, (), missing, columns)
    if table.has_header or columns:
        if TERRAIN in table.roles:
            table.roles["z"] = table.roles[TERRAIN]
        names = coordinate_columns(table, columns or {})
        points, _ = table.complete_rows(names)
    else:
        names = list(table.frame.columns)
        if len(names) != 3:
            raise InputError(f"{path} has no header and {len(names)} columns. Give x, y and z.")
        points = _without_lost_fixes(path, table.complete_rows(names)[0])
    return in_metres(table, names, points, length_units, crs)
