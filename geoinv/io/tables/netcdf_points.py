"""Point and line data in netCDF, as Geoscience Australia and the CF conventions lay them out."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.io.grids.netcdf import opened_netcdf, point_dimension, stated_system
from geoinv.io.tables.table import Table
from geoinv.numerics.memory import check_fits

_BYTES_PER_CELL = 24


def _line_labels(dataset: xr.Dataset, dimension: str) -> np.ndarray | None:
    """Return each point's line, from an index into a list of lines or from their lengths."""
    for name, item in dataset.variables.items():
        lines = item.attrs.get("instance_dimension") or item.attrs.get("lookup")
        lines = lines or ("line" if name == "line_index" else None)
        if item.dims == (dimension,) and lines in ("line", "trajectory"):
            places = np.nan_to_num(item.values).astype(int)
            return dataset[lines].values[places] if lines in dataset.variables else places
        if item.attrs.get("sample_dimension") == dimension:
            return np.repeat(dataset[item.dims[0]].values, item.values)
    return None


def read_points(path: Path, engine: str) -> Table:
    """Return the variables that have a value at each point. Rows count from one."""
    with opened_netcdf(path, engine) as dataset:
        dimension = point_dimension(dataset) or ""
        variables = {
            str(name): item for name, item in dataset.variables.items() if item.dims == (dimension,)
        }
        size = _BYTES_PER_CELL * dataset.sizes[dimension] * len(variables)
        check_fits(size, f"Reading {path}", "Cut it to the area of interest.")
        frame = pd.DataFrame({name: item.values for name, item in variables.items()})
        units = {name: str(item.attrs.get("units", "")) for name, item in variables.items()}
        lines = _line_labels(dataset, dimension)
        system = stated_system(dataset, dataset[next(reversed(variables))])
    if lines is not None:
        frame["line"] = np.asarray(lines).astype(str)
        units["line"] = ""
    frame.index += 1
    return Table(path, frame, units, texts=["line"], system=system)
