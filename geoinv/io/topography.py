"""Topography from a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoinv.errors import InputError
from geoinv.io.coordinates import coordinate_columns, length_factors
from geoinv.io.geography import check_same_system
from geoinv.io.grids import grid_format, live_nodes, placed_grid
from geoinv.io.table_formats import open_table
from geoinv.io.text import FilePath, content_lines, read_text, text_head
from geoinv.io.ubc_surveys import counted_rows, ubc_kind
from geoinv.io.units import conversion, factor_to
from geoinv.numerics.arrays import Array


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

    The options are as for `read_survey`. `length_units` is also that of the elevations, and a grid
    in another projection than `crs` is refused.
    """
    factor = conversion("m", length_units, str(path))
    if grid_format(path):
        grid = placed_grid(path, extent, (columns or {}).get("z"), missing)
        if not (metres := grid.attrs.get("metres_per_unit", 1.0)):
            raise InputError(f"{path} is in degrees. Project it to metres, as the surveys are.")
        check_same_system(str(path), grid.attrs.get("crs"), crs)
        across = 1.0 if "metres_per_unit" in grid.attrs else factor
        up = factor if length_units else factor_to("m", grid.attrs.get("units", "")) or metres
        return live_nodes(grid) * np.array([across, across, up])
    if ubc_kind(text_head(path)) == "gravity":
        rows = counted_rows(path, content_lines(read_text(path)), (3, 4, 5), missing)
        return rows[:, :3] * factor
    table = open_table(path, decimal, (), missing)
    names = list(table.frame.columns)
    if table.has_header or columns:
        names = coordinate_columns(table, columns or {})
    elif len(names) != 3:
        raise InputError(f"{path} has no header and {len(names)} columns. Give x, y and z.")
    return table.complete_rows(names)[0] * length_factors(table, names, length_units)
