"""Raster grids, through rasterio."""

import re
import warnings
from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError, require
from geoinv.io.text import FilePath, existing_file
from geoinv.numerics.arrays import as_finite
from geoinv.numerics.memory import check_fits

# The driver is chosen here, so that a file cannot pick one that reaches for other files.
_SIGNATURES = {
    rb"II[*+]\x00|MM\x00[*+]": "GTiff",
    rb"DSAA": "GSAG",
    rb"DSBB": "GSBG",
    rb"DSRB": "GS7BG",
    rb"(?i)\s*n(cols|rows)\s+\d": "AAIGrid",
    rb"\s*DatasetHeader": "ERS",
}


def grid_driver(path: FilePath) -> str | None:
    """Return the GDAL driver that a file's first bytes call for, or None if it is no grid."""
    with existing_file(path).open("rb") as file:
        head = file.read(100)
    return next((name for mark, name in _SIGNATURES.items() if re.match(mark, head)), None)


def read_grid(path: FilePath, *, extent: Any = None) -> xr.DataArray:
    """Read a GeoTIFF, ER Mapper, Surfer or ESRI ASCII grid. Needs the ``formats`` extra.

    Parameters
    ----------
    path : path
    extent : array_like, optional
        West, east, south and north outer edges in metres, for a file that has no georeferencing.
        Its first row is then taken as the northern one.

    Returns
    -------
    xarray.DataArray
        On ascending ``(y, x)`` node coordinates, NaN in gaps, with ``crs`` among its attributes
        if the file states one.
    """
    if (driver := grid_driver(path)) is None:
        raise InputError(f"{path} is not a GeoTIFF, ER Mapper, Surfer or ESRI ASCII grid.")
    rasterio = require("rasterio", "formats", "Reading grids")
    try:
        with warnings.catch_warnings(), rasterio.Env(AAIGRID_DATATYPE="Float64"):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(existing_file(path), driver=driver) as source:
                check_fits(
                    20 * source.width * source.height, str(path), "Cut it to the area of interest."
                )
                if source.count != 1:
                    raise InputError(
                        f"{path} has {source.count} bands. Export the one with the values."
                    )
                values = source.read(1, masked=True).astype(float).filled(np.nan)
                values = values * source.scales[0] + source.offsets[0]
                transform, crs, unit = source.transform, source.crs, source.units[0]
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{path} cannot be read: {error.__cause__ or error}. Export it again."
        ) from None
    if extent is not None:
        edges = as_finite("extent", extent)
        if edges.shape != (4,) or edges[0] >= edges[1] or edges[2] >= edges[3]:
            raise InputError(f"extent must be west, east, south, north, not {extent!r}.")
        west, east, south, north = edges
        transform = rasterio.transform.from_bounds(west, south, east, north, *values.shape[::-1])
    elif transform.is_identity:
        raise InputError(f"{path} has no georeferencing. Set extent: west, east, south, north.")
    if transform.b or transform.d:
        raise InputError(f"{path} is a rotated grid. Resample it to north up, or export x, y, z.")
    values[np.abs(values) > 1e20] = np.nan
    x = transform.c + transform.a * (np.arange(values.shape[1]) + 0.5)
    y = transform.f + transform.e * (np.arange(values.shape[0]) + 0.5)
    attributes: dict[str, Any] = {"units": unit} if unit else {}
    if crs:
        metres = (
            0.0 if crs.is_geographic else crs.linear_units_factor[1] if crs.is_projected else 1.0
        )
        attributes |= {"crs": crs.to_string(), "metres_per_unit": metres}
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), attrs=attributes).sortby(["y", "x"])


def grid_nodes(path: FilePath, extent: Any = None) -> tuple[np.ndarray, str]:
    """Return a grid's live nodes as ``(n, 3)`` x, y in metres and value, and the values' unit."""
    grid = read_grid(path, extent=extent)
    if not (metres := 1.0 if extent is not None else grid.attrs.get("metres_per_unit", 1.0)):
        raise InputError(f"{path} is in degrees. Project it to metres first, for example to UTM.")
    x, y = np.meshgrid(grid["x"].values * metres, grid["y"].values * metres)
    nodes = np.column_stack([x.ravel(), y.ravel(), grid.values.ravel()])
    return nodes[~np.isnan(nodes[:, 2])], grid.attrs.get("units", "")
