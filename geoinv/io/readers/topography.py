"""Topography from a file."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from geoinv.errors import InputError, warn
from geoinv.io.dummies import Missing, lost_fixes
from geoinv.io.frames.frame import Frame, is_downward, metres_in
from geoinv.io.frames.units import FOOT
from geoinv.io.grids.formats import grid_format, live_nodes, located_grid
from geoinv.io.grids.nodes import FileGrid
from geoinv.io.tables.coordinates import coordinate_columns, in_metres
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.table import TERRAIN
from geoinv.io.text import FilePath, content_lines, read_text, text_head
from geoinv.io.ubc.surveys import counted_rows, ubc_kind
from geoinv.numerics.arrays import Array


def _is_foot(metres: float | None) -> bool:
    """Tell whether a unit of so many metres is any country's foot."""
    return metres is not None and round(metres, 3) == round(FOOT, 3)


def _grid_frame(
    path: FilePath, nodes: FileGrid, length_units: str | None, crs: str | None
) -> Frame:
    """Return the frame of a terrain model, whose values are its third coordinate."""
    frame = nodes.frame
    x_unit, y_unit, z_unit = frame.units
    if frame.degrees and not crs:
        raise InputError(f"{path} is in degrees. Set crs to that of the surveys, or project it.")
    height_unit = length_units or nodes.grid.attrs.get("units") or z_unit
    if not height_unit and not frame.degrees and _is_foot(metres_in(x_unit, str(path))):
        warn(f"{path}: its heights are taken to be feet, as x and y are. If not, set length_units.")
        height_unit = x_unit
    units = [x_unit or length_units or "", y_unit or length_units or "", height_unit]
    down = frame.down or is_downward(str(height_unit))
    return Frame(units, frame.degrees, down, frame.crs)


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
    missing: Missing = None,
    extent: ArrayLike | None = None,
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
        rows, _ = counted_rows(path, content_lines(read_text(path)), (3, 4, 5), missing)
        points = _without_lost_fixes(path, rows[:, :3])
        return Frame.beside(path, points).placed(points, path, length_units, crs)[0]
    table = open_table(path, decimal, (), missing, columns)
    if table.has_header or columns:
        if TERRAIN in table.roles:
            table.roles["z"] = table.roles[TERRAIN]
        names = coordinate_columns(table, columns or {})
        points, _ = table.complete_rows(names)
        table.note_unused()
    else:
        names = list(table.frame.columns)
        if len(names) != 3:
            raise InputError(f"{path} has no header and {len(names)} columns. Give x, y and z.")
        points = _without_lost_fixes(path, table.complete_rows(names)[0])
    return in_metres(table, names, points, length_units, crs)
