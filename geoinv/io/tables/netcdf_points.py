"""Point and line data in netCDF, as Geoscience Australia and the CF conventions lay them out."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.io.frames.frame import is_over_ground
from geoinv.io.frames.units import factor_to
from geoinv.io.grids.netcdf import opened_netcdf, point_dimensions, stated_system, valid_values
from geoinv.io.tables.coordinates import ALIASES
from geoinv.io.tables.names import split_unit, stem_key
from geoinv.io.tables.table import Table, check_table_fits
from geoinv.numerics.arrays import Array

# The role that each of CF's standard names gives a variable.
_ROLES = {
    "longitude": "x",
    "projection_x_coordinate": "x",
    "latitude": "y",
    "projection_y_coordinate": "y",
    "altitude": "z",
    "height": "z",
    "height_above_reference_ellipsoid": "z",
    "height_above_mean_sea_level": "z",
}


def _as_text(values: Array) -> Array:
    if values.dtype.kind not in "SO":
        return values.astype(str)
    words = [word.decode(errors="replace") if isinstance(word, bytes) else word for word in values]
    return np.array(words, str)


def _names_of_lines(dataset: xr.Dataset, dimension: str) -> Array:
    """Return the label of each line along a dimension of lines."""
    for variable in dataset.variables.values():
        if variable.dims == (dimension,) and "cf_role" in variable.attrs:
            return _as_text(variable.values)
    return _as_text(dataset[dimension].values)


def _line_labels(dataset: xr.Dataset, dimensions: tuple[str, ...]) -> Array | None:
    """Return each point's line: from its row, from an index into the lines, or from counts."""
    if len(dimensions) == 2:
        return np.repeat(_names_of_lines(dataset, dimensions[0]), dataset.sizes[dimensions[1]])
    for name, variable in dataset.variables.items():
        lines = variable.attrs.get("instance_dimension") or variable.attrs.get("lookup")
        if name == "line_index":
            lines = lines or "line"
        is_index = "instance_dimension" in variable.attrs or lines in ("line", "trajectory")
        if variable.dims == dimensions and is_index:
            indices = np.nan_to_num(variable.values).astype(int)
            if lines not in dataset.dims:
                return _as_text(indices)
            return _names_of_lines(dataset, str(lines))[indices]
        if name == "index_count" or variable.attrs.get("sample_dimension") == dimensions[0]:
            if variable.values.sum() != dataset.sizes[dimensions[0]]:
                raise ValueError(f"the counts in {name} do not add up to its points")
            return np.repeat(_names_of_lines(dataset, str(variable.dims[0])), variable.values)
    return None


def _is_height(variable: xr.DataArray) -> bool:
    standard_name = str(variable.attrs.get("standard_name"))
    return stem_key(str(variable.name)) in ALIASES["z"] or _ROLES.get(standard_name) == "z"


def _unit_of(variable: xr.DataArray) -> str:
    """Return a variable's unit, with the words that a column's name would have for its datum."""
    attributes = variable.attrs
    standard_name = attributes.get("standard_name")
    unit = str(attributes.get("units", "")) or split_unit(str(variable.name))[1]
    if not unit and standard_name in ("longitude", "latitude"):
        return "degrees"
    if not (_is_height(variable) or factor_to("m", unit)):
        return unit
    if str(attributes.get("positive")).lower() == "down":
        return f"{unit} down".strip()
    # In CF's terms, a height is over the ground and an altitude is over the sea.
    if standard_name == "height" or is_over_ground(str(attributes.get("long_name", ""))):
        return f"{unit} AGL".strip()
    return unit


def _column_of(variable: xr.DataArray, count: int) -> Array:
    if variable.dtype.kind in "SO":
        return _as_text(variable.values.ravel())
    has_range = any(str(key).startswith("valid_") for key in variable.attrs)
    values = valid_values(variable) if has_range else variable.values
    return np.broadcast_to(values.ravel(), count)


def _standard_roles(variables: dict[str, xr.DataArray]) -> dict[str, str]:
    """Return the variables that only their standard names show to be coordinates."""
    roles = {}
    for role, aliases in ALIASES.items():
        standing_for_it = [
            name
            for name, variable in variables.items()
            if _ROLES.get(str(variable.attrs.get("standard_name"))) == role
        ]
        has_usual_name = any(stem_key(name) in aliases for name in variables)
        if len(standing_for_it) == 1 and not has_usual_name:
            roles[role] = standing_for_it[0]
    return roles


def read_points(path: Path, engine: str) -> Table:
    """Return the variables that have a value at each point. Rows count from one."""
    with opened_netcdf(path, engine) as dataset:
        dimensions = point_dimensions(dataset)
        count = math.prod(dataset.sizes[dimension] for dimension in dimensions)
        everything = {str(name): dataset[name] for name in dataset.variables}
        variables = {
            name: variable
            for name, variable in everything.items()
            if variable.dims == dimensions or (not variable.dims and _is_height(variable))
        }
        check_table_fits(path, count, len(variables))
        frame = pd.DataFrame({name: _column_of(item, count) for name, item in variables.items()})
        units = {name: _unit_of(variable) for name, variable in variables.items()}
        lines = _line_labels(dataset, dimensions)
        # Some writers name the projection on the readings alone.
        projected = max(variables.values(), key=lambda variable: "grid_mapping" in variable.attrs)
        system = stated_system(dataset, projected)
    if lines is not None:
        frame["line"] = lines
        units["line"] = ""
    frame.index += 1
    roles = _standard_roles(variables)
    return Table(path, frame, units, texts=["line"], system=system, roles=roles)
