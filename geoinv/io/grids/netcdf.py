"""netCDF grids, by the CF conventions or in GMT's old layout."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from geoinv.errors import InputError, warn
from geoinv.io.frames.frame import Frame
from geoinv.io.grids.nodes import FileGrid, check_node_count, chosen_grid, labelled_grid
from geoinv.numerics.arrays import Array

if TYPE_CHECKING:
    from pyproj import CRS

_AXES = dict.fromkeys(("x", "x_range", "easting", "east", "lon", "longitude"), "x")
_AXES |= dict.fromkeys(("y", "y_range", "northing", "north", "lat", "latitude"), "y")
_AXES |= {"projection_x_coordinate": "x", "projection_y_coordinate": "y"}
_SYSTEM_KEYS = ("crs", "crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "proj4")


def _names_of(axis: xr.DataArray) -> list[str]:
    stated = (axis.attrs.get(key, "") for key in ("standard_name", "axis", "long_name"))
    return [str(name).lower() for name in (axis.name, *stated)]


def valid_values(grid: xr.DataArray) -> Array:
    """Return the values, with NaN outside the valid range. That is stated before any packing."""
    values = grid.values.astype(float)
    stated = grid.attrs
    limits = stated.get("valid_min", -np.inf), stated.get("valid_max", np.inf)
    ends = np.array(stated.get("valid_range", limits), float)
    packing = grid.encoding
    kinds = {np.asarray(stated[key]).dtype.kind for key in stated if str(key).startswith("valid_")}
    # Against the conventions, some files give the range of packed integers in unpacked floats.
    if "f" not in kinds or np.dtype(packing.get("dtype", float)).kind == "f":
        ends = np.sort(ends * packing.get("scale_factor", 1) + packing.get("add_offset", 0))
    # Single precision may round a value at either end to just outside.
    lowest, highest = ends + [-1e-6, 1e-6] * np.abs(ends)
    return np.where((values < lowest) | (values > highest), np.nan, values)


def stated_system(dataset: xr.Dataset, values: xr.DataArray) -> str | CRS:
    """Return the system of a variable, as a text or as pyproj has it. It is empty if unstated."""
    import pyproj

    mapping = dataset.variables.get(values.attrs.get("grid_mapping", "crs"))
    of_mapping = mapping.attrs if mapping is not None else {}
    stated = {**dataset.attrs, **of_mapping, **values.attrs}
    if text := next((str(stated[key]) for key in _SYSTEM_KEYS if stated.get(key)), ""):
        return text
    if "grid_mapping_name" in stated:
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return pyproj.CRS.from_cf(stated)
    return stated.get("grid_mapping_name", "")


def point_dimensions(dataset: xr.Dataset) -> tuple[str, ...]:
    """Return the dimensions along which a file lists x and y together. A grid has none."""
    axes: dict[tuple[str, ...], set[str]] = {}
    for name, variable in dataset.variables.items():
        if variable.ndim in (1, 2) and not str(name).endswith("_range"):
            found = {_AXES[word] for word in _names_of(dataset[name]) if word in _AXES}
            axes.setdefault(tuple(map(str, variable.dims)), set()).update(found)
    listing_both = [
        dimensions
        for dimensions, found in axes.items()
        # A projected grid may give the longitude and the latitude of each node too.
        if len(found) == 2 and (len(dimensions) == 1 or not axes.get(dimensions[:1]))
    ]
    return max(listing_both, key=lambda names: [dataset.sizes[name] for name in names], default=())


def _old_axis(ends: xr.DataArray, count: int, centred: bool) -> Array:
    """Return nodes that lie on the ends of a range, or are `centred` in cells between them."""
    if centred:
        return np.interp((np.arange(count) + 0.5) / count, (0, 1), ends.values)
    return np.interp(np.arange(count) / max(count - 1, 1), (0, 1), ends.values)


def _old_layout(path: Path, dataset: xr.Dataset) -> FileGrid:
    """Read one row of values, north first, with the ranges and the counts beside it."""
    rows, columns = check_node_count(path, *dataset["dimension"].values[::-1])
    values = dataset["z"]
    ranges = (dataset["x_range"], dataset["y_range"])
    centred = bool(int(values.attrs.get("node_offset", 0)))
    x = _old_axis(ranges[0], columns, centred)
    y = _old_axis(ranges[1], rows, centred)
    # GMT wrote the axes' own names, or nothing of use, where it knew no unit.
    stated = [
        str(part.attrs.get("units", "")) for part in (*ranges, dataset.get("z_range", values))
    ]
    units = ["" if unit in ("x", "y", "z") or unit.startswith("user_") else unit for unit in stated]
    frame = Frame.of_axes(["x", "y"], units[:2], "lon" in units[0].lower())
    unit = values.attrs.get("units", units[2])
    return labelled_grid(path, valid_values(values).reshape(rows, columns), x, y[::-1], frame, unit)


def _grid(path: Path, dataset: xr.Dataset, variable: str | None) -> FileGrid:
    if {"x_range", "y_range", "dimension", "z"} <= set(dataset.variables):
        return _old_layout(path, dataset)
    names = [
        str(name)
        for name, item in dataset.data_vars.items()
        if sum(size > 1 for size in item.shape) == 2
    ]
    grid = dataset[chosen_grid(path, names, variable)].squeeze()
    check_node_count(path, *grid.shape)
    axes = {
        next((_AXES[name] for name in _names_of(grid[key]) if name in _AXES), None): grid[key]
        for key in grid.dims
        if key in grid.coords
    }
    if set(axes) != {"x", "y"}:
        raise InputError(f"{path}: the axes {grid.dims} are not known as x and y. Rename them.")
    x = axes["x"]
    y = axes["y"]
    units = [str(axis.attrs.get("units", "")) for axis in (x, y)]
    in_degrees = any(name.startswith("lon") for name in _names_of(x))
    frame = Frame.of_axes(["x", "y"], units, in_degrees)
    if not any(units) and "metres_per_unit" in grid.attrs:
        # The grid came from `read_grid`, and was written as it was.
        metres = float(grid.attrs["metres_per_unit"])
        frame.units[:2] = [metres] * 2
        frame.degrees = not metres
    frame.down = str(grid.attrs.get("positive")).lower() == "down"
    if system := stated_system(dataset, grid):
        frame.declare(system, path)
    values = valid_values(grid.transpose(y.name, x.name))
    if np.isnan(values).all() and grid.notnull().any():
        warn(f"{path}: every value of {grid.name} lies outside the valid range that it states.")
    return labelled_grid(path, values, x, y, frame, grid.attrs.get("units"), str(grid.name))


@contextmanager
def opened_netcdf(path: Path, engine: str) -> Iterator[xr.Dataset]:
    """Yield a file's root group, and turn any sign of damage into a refusal."""
    try:
        with xr.open_dataset(path, engine=engine, decode_times=False) as dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, RuntimeError, ArithmeticError) as error:
        raise InputError(f"{path} cannot be read as netCDF: {error}. Export it again.") from None


def read_netcdf(path: Path, engine: str, variable: str | None) -> FileGrid:
    """Read a netCDF grid."""
    with opened_netcdf(path, engine) as dataset:
        return _grid(path, dataset, variable)
