"""Topography from a file."""

from collections.abc import Mapping

from geoinv.errors import InputError
from geoinv.io.coordinates import coordinate_columns, length_factors
from geoinv.io.grids import grid_format, live_nodes, placed_grid
from geoinv.io.table_formats import open_table
from geoinv.io.text import FilePath, content_lines, read_text, text_head
from geoinv.io.ubc_surveys import counted_rows, ubc_kind
from geoinv.io.units import conversion
from geoinv.numerics.arrays import Array


def read_topography(
    path: FilePath, *, columns: Mapping[str, str] | None = None, length_units: str | None = None
) -> Array:
    """Read ``(n, 3)`` ground points in metres from a UBC topography file, a table or a grid.

    `columns` maps ``x``, ``y`` and ``z`` to a table's names, where those are not usual ones.
    `length_units` is the unit of all three, such as ``"ft"``.
    """
    factor = conversion("m", length_units, str(path))
    if grid_format(path):
        if (grid := placed_grid(path)).attrs.get("metres_per_unit") == 0:
            raise InputError(
                f"{path} is in degrees. Project it to metres first, as the surveys are."
            )
        return live_nodes(grid) * factor
    if ubc_kind(text_head(path)) == "gravity":
        return counted_rows(path, content_lines(read_text(path)), (3, 4, 5))[:, :3] * factor
    table = open_table(path)
    names = list(table.frame.columns)
    if table.has_header or columns:
        names = coordinate_columns(table, columns or {})
    elif len(names) != 3:
        raise InputError(f"{path} has no header and {len(names)} columns. Give x, y and z.")
    return table.complete_rows(names)[0] * length_factors(table, names, length_units)
