"""Raster grids, through rasterio and xarray."""

import re
import warnings
from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError, listing, require
from geoinv.io.text import FilePath, existing_file
from geoinv.numerics.arrays import as_finite
from geoinv.numerics.memory import check_fits

# The driver is chosen here, so that a file cannot pick one that reaches for other files.
_SIGNATURES = {
    rb"II[*+]\x00|MM\x00[*+]": "GTiff",
    rb"CDF[\x01\x02]": "scipy",
    rb"\x89HDF": "h5netcdf",
    rb"DSAA": "GSAG",
    rb"DSBB": "GSBG",
    rb"DSRB": "GS7BG",
    rb"(?i)\s*n(cols|rows)\s+\d": "AAIGrid",
    rb"\s*DatasetHeader": "ERS",
}
_AXIS_NAMES = dict.fromkeys(("x", "x_range", "easting", "lon", "longitude"), "x")
_AXIS_NAMES |= dict.fromkeys(("y", "y_range", "northing", "lat", "latitude"), "y")


def grid_driver(path: FilePath) -> str | None:
    """Return the driver that a file's first bytes call for, or None if it is no grid."""
    with existing_file(path).open("rb") as file:
        head = file.read(100)
    return next((name for mark, name in _SIGNATURES.items() if re.match(mark, head)), None)


def _read_netcdf(path: FilePath, engine: str) -> xr.DataArray:
    try:
        dataset = xr.load_dataset(path, engine=engine, decode_times=False)
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path} cannot be read as netCDF: {error}. Export it again.") from None
    names = [name for name, variable in dataset.data_vars.items() if variable.ndim == 2]
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} grids ({listing(names)}). Export just one.")
    grid = dataset[names[0]]
    axes = {name: _AXIS_NAMES.get(str(name).lower()) for name in grid.dims if name in grid.coords}
    if set(axes.values()) != {"x", "y"}:
        raise InputError(f"{path}: the axes {grid.dims} are not known as x and y. Rename them.")
    attributes: dict[str, Any] = {"units": grid.attrs["units"]} if "units" in grid.attrs else {}
    if any(str(name).lower().startswith("lon") for name in axes):
        attributes["metres_per_unit"] = 0.0
    grid = grid.reset_coords(drop=True).rename(axes).transpose("y", "x").sortby(["y", "x"])
    nodes = {axis: grid[axis].values.astype(float) for axis in "yx"}
    values = grid.values.astype(float)
    return xr.DataArray(
        np.where(np.abs(values) > 1e20, np.nan, values), nodes, ("y", "x"), attrs=attributes
    )


def read_grid(path: FilePath, *, extent: Any = None) -> xr.DataArray:
    """Read a netCDF grid; or, with the ``formats`` extra, GeoTIFF, ER Mapper, Surfer or ESRI.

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
        raise InputError(f"{path} is not a netCDF, GeoTIFF, ER Mapper, Surfer or ESRI ASCII grid.")
    if driver in ("scipy", "h5netcdf"):
        return _read_netcdf(path, driver)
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


def grid_nodes(
    path: FilePath, extent: Any = None, degrees: bool = False
) -> tuple[np.ndarray, dict]:
    """Return a grid's live nodes as ``(n, 3)`` x, y and value, and its attributes."""
    grid = read_grid(path, extent=extent)
    metres = 1.0 if extent is not None else grid.attrs.get("metres_per_unit", 1.0)
    if not (metres := metres or float(degrees)):
        raise InputError(f"{path} is in degrees. Project it to metres first, for example to UTM.")
    x, y = np.meshgrid(grid["x"].values * metres, grid["y"].values * metres)
    nodes = np.column_stack([x.ravel(), y.ravel(), grid.values.ravel()])
    return nodes[~np.isnan(nodes[:, 2])], grid.attrs
