"""Cell values as an xarray Dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import property_units

_AXIS_NAMES = {"x": "Easting", "y": "Northing", "z": "Elevation"}


def cell_dataset(
    mesh: Mesh, fields: Mapping[str, Array], crs: str | None = None, **attributes: object
) -> xr.Dataset:
    """Label ``(size,)`` or ``(realizations, size)`` arrays, writing NaN into their air cells."""
    coordinates = {
        axis: xr.Variable(axis, centres, {"units": "m", "long_name": label})
        for (axis, label), centres in zip(_AXIS_NAMES.items(), mesh.centres, strict=True)
    }
    if crs:
        # An axis keeps its attributes through sums and selections, which drop those of the values.
        coordinates["x"].attrs["crs"] = crs
    variables = {}
    for name, values in fields.items():
        grid = values.reshape(*values.shape[:-1], *mesh.shape)
        np.copyto(grid, np.nan, where=~mesh.active)
        if grid.ndim == 4:
            coordinates["realization"] = xr.Variable("realization", np.arange(len(grid)))
        dimensions = ("realization", "z", "y", "x")[-grid.ndim :]
        variables[name] = (dimensions, grid, {"units": property_units(name)})
    return xr.Dataset(variables, coordinates, attributes)
