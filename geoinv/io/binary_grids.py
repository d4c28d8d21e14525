"""Binary grids, each through a library: xarray, rasterio or Harmonica."""

import re
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError, check_choice, listing, require
from geoinv.io.geography import crs_named
from geoinv.io.nodes import check_node_count, labelled_grid
from geoinv.io.text import read_text
from geoinv.io.units import factor_to

_AXIS_NAMES = dict.fromkeys(("x", "x_range", "easting", "east", "lon", "longitude"), "x")
_AXIS_NAMES |= dict.fromkeys(("y", "y_range", "northing", "north", "lat", "latitude"), "y")


def _chosen(path: Path, names: list[str], variable: str | None) -> str:
    if variable is not None:
        check_choice(f"grid in {path}:", variable, names)
        return variable
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} grids ({listing(names)}). Choose one with variable, or for "
            "a survey with columns (--column value=NAME)."
        )
    return names[0]


def _netcdf_grid(path: Path, dataset: xr.Dataset, variable: str | None) -> xr.DataArray:
    names = [
        str(name) for name, item in dataset.data_vars.items() if sum(n > 1 for n in item.shape) == 2
    ]
    grid = dataset[_chosen(path, names, variable)].squeeze()
    check_node_count(path, *grid.shape)
    axes = {_AXIS_NAMES.get(str(name).lower()): name for name in grid.dims if name in grid.coords}
    if set(axes) != {"x", "y"}:
        raise InputError(f"{path}: the axes {grid.dims} are not known as x and y. Rename them.")
    mapping = dataset.variables.get(grid.attrs.get("grid_mapping", "crs"))
    stated = dataset.attrs | (mapping.attrs if mapping is not None else {}) | grid.attrs
    crs = next((str(stated[key]) for key in ("crs", "crs_wkt", "spatial_ref") if key in stated), "")
    x, y = grid[axes["x"]], grid[axes["y"]]
    degrees = str(x.name).lower().startswith("lon")
    metres = 0.0 if degrees else factor_to("m", str(x.attrs.get("units")))
    values, units = grid.transpose(y.name, x.name).values.astype(float), grid.attrs.get("units")
    return labelled_grid(
        path, values, x, y, units=units, crs=crs_named(crs), metres_per_unit=metres
    )


def read_netcdf(path: Path, engine: str, variable: str | None) -> xr.DataArray:
    """Read a netCDF grid."""
    try:
        with xr.open_dataset(path, engine=engine, decode_times=False) as dataset:
            return _netcdf_grid(path, dataset, variable)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as netCDF: {error}. Export it again.") from None


def _check_complete(path: Path, source: Any) -> None:
    """GDAL reads the missing end of an ER Mapper grid as zeros."""
    size, data = np.dtype(source.dtypes[0]).itemsize, Path(source.files[-1])
    declared = source.width * source.height * source.count
    data = path.with_suffix("") if path.with_suffix("").is_file() else data
    if (held := data.stat().st_size // size) < declared:
        raise InputError(
            f"{path} declares {declared:,} values, and {data.name} holds {held:,}. Copy it again."
        )


def read_raster(path: Path, driver: str, variable: str | None) -> xr.DataArray:
    """Read a grid by one of GDAL's drivers. Without georeferencing, rows count down from zero."""
    rasterio = require("rasterio", "formats", f"Reading {path.name}")
    if driver == "ERS" and re.search(r"(?i)DataFile\s*=.*[/\\:]", read_text(path)):
        raise InputError(f"{path} names a data file in another folder. Put it beside the header.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, driver=driver) as source:
                check_node_count(path, source.height, source.width)
                if driver == "ERS":
                    _check_complete(path, source)
                names = [name or str(band) for band, name in enumerate(source.descriptions, 1)]
                band = names.index(_chosen(path, names, variable))
                values = source.read(band + 1, masked=True).astype(float).filled(np.nan)
                values = values * source.scales[band] + source.offsets[band]
                transform, crs, unit = source.transform, source.crs, source.units[band]
    except (rasterio.errors.RasterioError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read: {error.__cause__ or error}. Export it again."
        ) from None
    if transform.b or transform.d:
        raise InputError(f"{path} is a rotated grid. Resample it to north up, or export x, y, z.")
    x = transform.c + transform.a * (np.arange(values.shape[1]) + 0.5)
    y = transform.f + transform.e * (np.arange(values.shape[0]) + 0.5)
    if transform.is_identity:
        return labelled_grid(path, values, x, -y, units=unit, georeferenced=0)
    return labelled_grid(
        path, values, x, y, units=unit, crs=crs_named(crs.to_wkt()) if crs else None
    )


def is_geosoft(head: bytes) -> bool:
    """Tell whether a file starts as a Geosoft grid, which has no signature, does."""
    if len(head) < 512:
        return False
    size, sign, points, vectors, order = struct.unpack_from("<5i", head)
    return (
        size % 1024 in (1, 2, 4, 8)
        and 0 <= sign <= 3
        and min(points, vectors) > 0
        and abs(order) == 1
    )


def read_geosoft(path: Path) -> xr.DataArray:
    """Read a Geosoft grid, with the projection of the .xml file beside it."""
    with path.open("rb") as file:
        check_node_count(path, *struct.unpack_from("<2i", file.read(16), 8))
    harmonica = require("harmonica", "formats", "Reading Geosoft grids")
    try:
        grid = harmonica.load_oasis_montaj_grid(path)
    except (ValueError, NotImplementedError, LookupError, zlib.error) as error:
        raise InputError(
            f"{path} cannot be read as a Geosoft grid: {error}. Export it again."
        ) from None
    if grid.attrs["rotation"]:
        raise InputError(f"{path} is a rotated grid. Resample it to north up, or export x, y, z.")
    beside = path.with_name(f"{path.name}.xml")
    code = re.search(r'wellknown_epsg="(\d+)"', read_text(beside)) if beside.is_file() else None
    crs = crs_named(f"EPSG:{code[1]}") if code else None
    return labelled_grid(path, grid.values, grid["easting"], grid["northing"], crs=crs)
