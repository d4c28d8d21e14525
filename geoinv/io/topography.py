"""Topography from a file."""

from collections.abc import Mapping

from geoinv.errors import InputError
from geoinv.io.coordinates import coordinate_columns, length_factors
from geoinv.io.grids import grid_driver, grid_nodes
from geoinv.io.tables import parse_table
from geoinv.io.text import FilePath, content_lines, read_text
from geoinv.io.ubc_surveys import counted_rows, ubc_kind
from geoinv.numerics.arrays import Array


def read_topography(path: FilePath, *, columns: Mapping[str, str] | None = None) -> Array:
    """Read ``(n, 3)`` ground points in metres from a UBC topography file, a table or a grid.

    `columns` maps ``x``, ``y`` and ``z`` to a table's names, where those are not usual ones.
    """
    if grid_driver(path):
        return grid_nodes(path)[0]
    text = read_text(path)
    if ubc_kind(text) == "gravity":
        return counted_rows(path, content_lines(text), (3, 4, 5))[:, :3]
    table = parse_table(path, text)
    names = list(table.frame.columns)
    if table.has_header or columns:
        names = coordinate_columns(table, columns or {})
    elif len(names) != 3:
        raise InputError(f"{path} has no header and {len(names)} columns. Give x, y and z.")
    return table.complete_rows(names)[0] * length_factors(table, names, None)
