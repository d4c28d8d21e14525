"""The files of a cover: a map of its thickness, a surface of its base, or its picks in wells."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from geoinv.errors import note
from geoinv.geology.wireframes import surface_points
from geoinv.io.grids.formats import grid_format
from geoinv.io.readers.topography import read_topography
from geoinv.io.readers.wireframes import is_wireframe, read_wireframe
from geoinv.io.tables.coordinates import ALIASES, in_metres, length_factors, plan_columns
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.names import ERRORS, stem_key
from geoinv.io.tables.table import Columns, Table, check_roles
from geoinv.io.text import FilePath, text_head
from geoinv.io.ubc.surveys import ubc_kind
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

_BASE = "(bedrock|basement|rockhead|base|pick|contact)"
_HEIGHT = "(elev(ation)?|rl|z|level|height|alt(itude)?)"
_ELEVATION_OF_BASE = re.compile(rf"\w*{_BASE}\w*?{_HEIGHT}\d*|{_HEIGHT}\w*{_BASE}\w*")
_DEPTH_OF_BASE = re.compile(
    rf"\w*(thick|isopach)\w*|depth\w*{_BASE}\w*|\w*({_BASE}|cover|overburden|drift)depth|dtb"
)


def _column(table: Table, role: str, pattern: re.Pattern[str], columns: Columns) -> str | None:
    keys = [key for key in map(stem_key, table.frame.columns) if pattern.fullmatch(key)]
    return table.find(
        role, [key for key in keys if not key.endswith((*ERRORS, "min", "max"))], columns
    )


def _under_collars(points: Array, depths: Array, mesh: Mesh) -> Array:
    """Return the elevations of a base, from a z that is either the collar's or the base's own."""
    heights = points[:, 2]
    under_ground = mesh.surface_at(points) - heights
    is_base = np.median(np.abs(under_ground - depths)) < np.median(np.abs(under_ground))
    return heights if is_base else heights - depths


def _of_table(
    table: Table,
    is_thickness: bool,
    columns: Columns,
    length_units: str | None,
    crs: str | None,
    mesh: Mesh | None,
) -> Array | None:
    """Return a table's points, or None if it has only a plain z, as topography has."""
    if not (table.has_header or columns):
        return None
    base = None if is_thickness else _column(table, "z", _ELEVATION_OF_BASE, columns)
    depth = None
    # Only the ground tells whether a z beside a depth is the collar's, or the base's own.
    may_be_depth = is_thickness or mesh is not None
    if may_be_depth and ("depth" in columns or not (base or "z" in columns)):
        depth = _column(table, "depth", _DEPTH_OF_BASE, columns)
    if is_thickness and not depth and not table.candidates("z", ALIASES["z"], columns):
        depth = table.need("depth", ["depth", "value"], columns)
    if not (base or depth):
        return None
    height = None if is_thickness else base or table.find("z", ALIASES["z"], columns)
    places = [*plan_columns(table, columns, checked=False), *filter(None, [height])]
    numbers, _ = table.complete_rows([*places, *filter(None, [depth])])
    points = np.zeros((len(numbers), 3))
    points[:, : len(places)] = numbers[:, : len(places)]
    points = in_metres(table, places, points, length_units, crs)
    if depth:
        depths = numbers[:, -1] * length_factors(table, [depth], length_units)
        if is_thickness or mesh is None:
            points[:, 2] = depths
        elif height:
            points[:, 2] = _under_collars(points, depths, mesh)
        else:
            points[:, 2] = mesh.surface_at(points) - depths
    note(f"{Path(table.path).name}: the cover is taken from the column {depth or base}.")
    table.note_unused()
    return points


def read_cover(
    path: FilePath,
    *,
    is_thickness: bool = False,
    name: str | None = None,
    columns: Mapping[str, str] | None = None,
    length_units: str | None = None,
    crs: str | None = None,
    mesh: Mesh | None = None,
) -> Array:
    """Read ``(n, 3)`` rows of x, y and the base's elevation, or the thickness, in metres.

    The file is a wireframe, a grid or a table. Depths of a base need the ground of a mesh.
    """
    check_roles(columns or {}, ("x", "y", "z", "depth", "object"))
    if is_wireframe(Path(path)):
        wireframe = read_wireframe(path, name=name, length_units=length_units, crs=crs)
        return surface_points(wireframe, Path(path).name)
    if not grid_format(path) and not ubc_kind(text_head(path)):
        table = open_table(path, columns=columns)
        points = _of_table(table, is_thickness, columns or {}, length_units, crs, mesh)
        if points is not None:
            return points
    return read_topography(path, columns=columns, length_units=length_units, crs=crs)
