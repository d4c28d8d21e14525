"""Grids of any supported format, told apart by their content."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.errors import InputError, warn
from geoinv.io.dummies import Missing, stated_dummies, without_dummies
from geoinv.io.frames.frame import Frame, metres_in
from geoinv.io.grids import ascii, gxf, netcdf, rasters, zmap
from geoinv.io.grids.nodes import FileGrid, check_upright, chosen_grid, labelled_grid
from geoinv.io.tables.geoh5 import is_geoh5, read_geoh5
from geoinv.io.text import FilePath, beside, existing_file, read_text, text_head
from geoinv.io.unread import refuse_unread
from geoinv.numerics.arrays import Array, as_finite


class _Binary(NamedTuple):
    """A format's first bytes, its reader, and the driver or engine that the reader is to use."""

    signature: bytes
    read: Callable[[Path, str, str | None], FileGrid]
    driver: str


class _Text(NamedTuple):
    """What is found near the start of a format's text, and its parser."""

    signature: str
    parse: Callable[[FilePath, str], FileGrid]


# The format is chosen here, so that a file cannot pick a driver that reaches for other files.
_BINARY = {
    "GeoTIFF": _Binary(rb"II[*+]\x00|MM\x00[*+]", rasters.read_raster, "GTiff"),
    "netCDF 3": _Binary(rb"CDF[\x01\x02]", netcdf.read_netcdf, "scipy"),
    "netCDF 4": _Binary(rb"\x89HDF", netcdf.read_netcdf, "h5netcdf"),
    "Surfer 6": _Binary(rb"DSBB", rasters.read_raster, "GSBG"),
    "Surfer 7": _Binary(rb"DSRB", rasters.read_raster, "GS7BG"),
    "ER Mapper": _Binary(rb"(?i)\s*DatasetHeader", rasters.read_raster, "ERS"),
}
_TEXT = {
    "Surfer ASCII": _Text(r"\A\s*DSAA\s", ascii.parse_surfer),
    "ESRI ASCII": _Text(r"(?i)\A\s*n(cols|rows)[ \t]+\d", ascii.parse_esri),
    "GXF": _Text(r"(?im)^#(POIN|ROWS)\w*[ \t]*\n\s*\d+[ \t]*$", gxf.parse_gxf),
    "ZMap": _Text(zmap.ZMAP_START, zmap.parse_zmap),
}


def _header_of(path: FilePath) -> Path:
    """Return the file itself, or for the data of an ER Mapper grid its header."""
    path = existing_file(path)
    return beside(path.with_name(f"{path.name}.ers")) or path


def engine_of_points(path: FilePath) -> str | None:
    """Return the engine that reads a netCDF file of points or lines, and None for any other."""
    with existing_file(path).open("rb") as file:
        head = file.read(8)
    for start, reader, engine in _BINARY.values():
        if reader is netcdf.read_netcdf and re.match(start, head):
            with netcdf.opened_netcdf(Path(path), engine) as dataset:
                return engine if netcdf.point_dimensions(dataset) else None
    return None


def grid_format(path: FilePath) -> str | None:
    """Return the name of a file's grid format, or None if it is no grid."""
    if is_geoh5(existing_file(path)) or engine_of_points(path):
        return None
    with _header_of(path).open("rb") as file:
        head = file.read(512)
    for name, binary in _BINARY.items():
        if re.match(binary.signature, head):
            return name
    if rasters.is_geosoft(head):
        return "Geosoft grid"
    text = text_head(path)
    return next((name for name, plain in _TEXT.items() if re.search(plain.signature, text)), None)


def _of_workspace(path: Path, variable: str | None) -> FileGrid:
    """Return a grid of a geoh5 workspace."""
    table = read_geoh5(path, {"value": variable} if variable else {})
    names = [name for name in table.frame.columns if name not in ("x", "y", "z")]
    name = chosen_grid(path, names, variable)
    nodes = table.frame[["x", "y"]].round(6)
    fill_a_rectangle = nodes.nunique().prod() == len(nodes) and not nodes.duplicated().any()
    check_upright(path, rotated=not fill_a_rectangle)
    grid = nodes.assign(value=table.numbers(name)).pivot(index="y", columns="x", values="value")
    frame = Frame.of_system(table.system, path)
    return labelled_grid(
        path, grid.to_numpy(), grid.columns, grid.index, frame, table.units[name], name
    )


def _parsed(path: FilePath, variable: str | None) -> FileGrid:
    if is_geoh5(existing_file(path)):
        return _of_workspace(Path(path), variable)
    name = grid_format(path)
    if name in _TEXT:
        return _TEXT[name].parse(path, read_text(path))
    if name in _BINARY:
        return _BINARY[name].read(_header_of(path), _BINARY[name].driver, variable)
    if name is None:
        refuse_unread(Path(path))
        raise InputError(
            f"{path} is not a GeoTIFF, netCDF, ER Mapper, GXF, Surfer, ESRI ASCII, ZMap, geoh5 or "
            "Geosoft grid."
        )
    return rasters.read_geosoft(Path(path))


def _load(path: FilePath, variable: str | None, extent: ArrayLike | None) -> FileGrid:
    """Read a grid. If it states no system itself, that of any .prj file beside it counts."""
    nodes = _parsed(path, variable)
    frame = nodes.frame
    if frame == Frame():
        nodes.frame = Frame.of_prj(path)
    elif not frame.crs:
        middle = [nodes.grid["x"].mean(), nodes.grid["y"].mean()]
        frame.heed(Frame.of_prj(path), np.array([middle], float))
    return nodes if extent is None else _within(nodes, extent)


def _within(nodes: FileGrid, extent: ArrayLike) -> FileGrid:
    """Return the grid between some outer edges, whatever its file declares."""
    edges = as_finite("extent", extent)
    grid = nodes.grid
    if edges.shape != (4,) or edges[0] >= edges[1] or edges[2] >= edges[3]:
        raise InputError(f"extent must be west, east, south, north, not {extent!r}.")
    for axis, (low, high) in zip("xy", edges.reshape(2, 2), strict=True):
        count = grid.sizes[axis]
        grid[axis] = low + (high - low) * (np.arange(count) + 0.5) / count
    return FileGrid(grid, Frame(), name=nodes.name)


def read_grid(
    path: FilePath, *, extent: ArrayLike | None = None, variable: str | None = None
) -> xr.DataArray:
    """Read a GeoTIFF, netCDF, ER Mapper, GXF, Surfer, ESRI ASCII, ZMap, geoh5 or Geosoft grid.

    Parameters
    ----------
    path : path
    extent : array_like, optional
        West, east, south and north outer edges in metres, for a file that has no georeferencing.
        Its first row is taken as the northern one. Without this, its nodes are one unit apart.
    variable : str, optional
        The variable or band to take from a file that has several.

    Returns
    -------
    xarray.DataArray
        On the file's own ascending ``(y, x)`` node coordinates, NaN in gaps. If the file states
        them, its attributes have ``crs``, the values' ``units``, and the coordinates'
        ``metres_per_unit``, which is 0 for degrees.
    """
    nodes = _load(path, variable, extent)
    grid = nodes.grid
    frame = nodes.frame
    if not nodes.georeferenced:
        warn(f"{path} has no georeferencing, so its nodes are numbered. Set extent.")
        return grid.assign_coords(y=grid["y"] + len(grid)).assign_attrs(georeferenced=0)
    try:
        metres = 0.0 if frame.degrees else metres_in(frame.units[0], str(path))
    except InputError:
        warn(f"{path}: x and y are in {frame.units[0]!r}, which is not understood.")
        metres = None
    stated = {"crs": frame.crs, "metres_per_unit": metres}
    return grid.assign_attrs({key: value for key, value in stated.items() if value is not None})


def located_grid(
    path: FilePath,
    extent: ArrayLike | None = None,
    variable: str | None = None,
    missing: Missing = None,
) -> FileGrid:
    """Read a grid that must have coordinates and values."""
    nodes = _load(path, variable, extent)
    if not nodes.georeferenced:
        raise InputError(f"{path} has no georeferencing. Set extent: west, east, south, north.")
    if missing is not None:
        without_dummies(nodes.grid.values, stated_dummies(missing), str(path))
    if nodes.grid.isnull().all():
        raise InputError(f"{path}: every node is a dummy.")
    return nodes


def live_nodes(grid: xr.DataArray) -> Array:
    """Return ``(n, 3)`` x, y and value, without the gaps."""
    rows, columns = np.nonzero(~np.isnan(grid.values))
    return np.column_stack(
        [grid["x"].values[columns], grid["y"].values[rows], grid.values[rows, columns]]
    )
