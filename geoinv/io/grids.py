"""Grids of any supported format, told apart by their content."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError, warn
from geoinv.io import binary_grids, text_grids
from geoinv.io.dummies import stated_dummies, without_dummies
from geoinv.io.text import FilePath, existing_file, read_text, text_head
from geoinv.numerics.arrays import Array, as_finite

# The format is chosen here, so that a file cannot pick a driver that reaches for other files.
_BINARY = {
    "GeoTIFF": (rb"II[*+]\x00|MM\x00[*+]", binary_grids.read_raster, "GTiff"),
    "netCDF 3": (rb"CDF[\x01\x02]", binary_grids.read_netcdf, "scipy"),
    "netCDF 4": (rb"\x89HDF", binary_grids.read_netcdf, "h5netcdf"),
    "Surfer 6": (rb"DSBB", binary_grids.read_raster, "GSBG"),
    "Surfer 7": (rb"DSRB", binary_grids.read_raster, "GS7BG"),
    "ER Mapper": (rb"\s*DatasetHeader", binary_grids.read_raster, "ERS"),
}
_TEXT = {
    "Surfer ASCII": (r"\A\s*DSAA\s", text_grids.parse_surfer),
    "ESRI ASCII": (r"(?i)\A\s*n(cols|rows)[ \t]+\d", text_grids.parse_esri),
    "GXF": (r"(?im)^#(POINTS|ROWS)[ \t]*\n\s*\d+[ \t]*$", text_grids.parse_gxf),
}


def _header_of(path: FilePath) -> Path:
    """Return the file itself, or for the data of an ER Mapper grid its header."""
    path = existing_file(path)
    return header if (header := path.with_name(f"{path.name}.ers")).is_file() else path


def grid_format(path: FilePath) -> str | None:
    """Return the name of a file's grid format, or None if it is no grid."""
    with _header_of(path).open("rb") as file:
        head = file.read(512)
    if found := next((name for name, entry in _BINARY.items() if re.match(entry[0], head)), None):
        return found
    if binary_grids.is_geosoft(head):
        return "Geosoft grid"
    text = text_head(path)
    return next((name for name, entry in _TEXT.items() if re.search(entry[0], text)), None)


def load_grid(path: FilePath, variable: str | None = None) -> xr.DataArray:
    """Read a grid, whether or not it is georeferenced."""
    name = grid_format(path)
    if name in _TEXT:
        return _TEXT[name][1](path, read_text(path))
    if name in _BINARY:
        return _BINARY[name][1](_header_of(path), _BINARY[name][2], variable)
    if name is None:
        raise InputError(
            f"{path} is not a GeoTIFF, netCDF, ER Mapper, GXF, Surfer, ESRI ASCII or Geosoft grid."
        )
    return binary_grids.read_geosoft(Path(path))


def read_grid(path: FilePath, *, extent: Any = None, variable: str | None = None) -> xr.DataArray:
    """Read a GeoTIFF, netCDF, ER Mapper, GXF, Surfer, ESRI ASCII or Geosoft grid.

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
        On ascending ``(y, x)`` node coordinates, NaN in gaps, with ``crs`` and ``units`` among its
        attributes if the file states them.
    """
    grid = load_grid(path, variable)
    if extent is None:
        if not grid.attrs.get("georeferenced", 1):
            warn(f"{path} has no georeferencing, so its nodes are numbered. Set extent.")
            grid["y"] = grid["y"] + len(grid)
        return grid
    edges = as_finite("extent", extent)
    if edges.shape != (4,) or edges[0] >= edges[1] or edges[2] >= edges[3]:
        raise InputError(f"extent must be west, east, south, north, not {extent!r}.")
    for axis, (low, high) in zip("xy", edges.reshape(2, 2), strict=True):
        grid[axis] = low + (high - low) * (np.arange(grid.sizes[axis]) + 0.5) / grid.sizes[axis]
    grid.attrs = {key: value for key, value in grid.attrs.items() if key == "units"}
    return grid


def placed_grid(
    path: FilePath, extent: Any = None, variable: str | None = None, missing: Any = None
) -> xr.DataArray:
    """Read a grid that must have coordinates, with those in metres unless they are degrees."""
    grid = (
        load_grid(path, variable)
        if extent is None
        else read_grid(path, extent=extent, variable=variable)
    )
    if not grid.attrs.get("georeferenced", 1):
        raise InputError(f"{path} has no georeferencing. Set extent: west, east, south, north.")
    if missing is not None:
        without_dummies(grid.values, stated_dummies(missing), str(path))
    if grid.isnull().all():
        raise InputError(f"{path}: every node is a dummy.")
    metres = grid.attrs.get("metres_per_unit") or 1.0
    return grid.assign_coords(x=grid["x"].values * metres, y=grid["y"].values * metres)


def live_nodes(grid: xr.DataArray) -> Array:
    """Return ``(n, 3)`` x, y and value, without the gaps."""
    rows, columns = np.nonzero(~np.isnan(grid.values))
    return np.column_stack(
        [grid["x"].values[columns], grid["y"].values[rows], grid.values[rows, columns]]
    )
