"""Block models: a result's cells as UBC, CSV, GSLIB or GeoTIFF."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.io.tables.table import write_table
from geoinv.io.ubc.mesh import write_mesh, write_model
from geoinv.io.writers.even_cells import made_even
from geoinv.io.writers.fields import CellField, file_names, in_ascii
from geoinv.io.writers.grids import write_geotiff
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

# GSLIB's stock parameter files drop only what is strictly under -1e21.
_GSLIB_AIR = -1e30
_UBC_SUFFIXES = {"density": "den", "susceptibility": "sus"}


def write_ubc(path: Path, mesh: Mesh, fields: list[CellField]) -> list[Path]:
    """Write a mesh, and a model beside it for each field. Return the models' paths."""
    files = []
    comments = ["lengths: m"]
    for field, name in zip(fields, file_names(field.name for field in fields), strict=True):
        suffix = _UBC_SUFFIXES.get(field.property or "", "mod")
        model_path = path.with_name(f"{path.stem}_{name}.{suffix}")
        write_model(model_path, mesh, field.values, property=field.property)
        files.append(model_path)
        as_written = replace(field, units="g/cm³") if field.property == "density" else field
        comments.append(as_written.in_words())
    write_mesh(path, mesh)
    # A model file has no place for a comment, and readers of the mesh stop at its fifth line.
    with path.open("a") as file:
        file.write(f"! {in_ascii('; '.join(comments))}\n")
    return files


def write_csv(path: Path, mesh: Mesh, fields: list[CellField]) -> None:
    """Write the centre, the size and the values of each cell of ground."""
    indices = np.nonzero(mesh.active)[::-1]
    columns: dict[str, Array | str] = {}
    for axis, centres, index in zip("xyz", mesh.centres, indices, strict=True):
        columns[axis] = centres[index]
    for axis, edges, index in zip("xyz", mesh.edges, indices, strict=True):
        # Rounding makes equal cells exactly equal, as an importer of regular blocks needs.
        columns[f"d{axis}"] = np.diff(edges).round(6)[index]
    for field in fields:
        values = field.values[mesh.active]
        columns[field.name] = np.array(field.legend)[values.astype(int)] if field.legend else values
    columns["length_unit"] = "m"
    for field in fields:
        if field.units:
            columns[f"{field.property or field.name}_unit"] = in_ascii(field.units)
    write_table(path, pd.DataFrame(columns))


def write_gslib(path: Path, mesh: Mesh, fields: list[CellField]) -> None:
    """Write a grid of the smallest cells, with its geometry and units in the title."""
    mesh, fields = made_even(mesh, fields, "xyz")
    title = []
    for axis, centres, edges in zip("xyz", mesh.centres, mesh.edges, strict=True):
        size = edges[1] - edges[0]
        title.append(f"n{axis} {axis}mn {axis}siz = {len(centres)} {centres[0]:.15g} {size:.12g}")
    title += [f"air = {_GSLIB_AIR:g}", "lengths in m"]
    for field in fields:
        title.append(f"{field.property} in {field.units}" if field.property else field.in_words())
    names = [field.name for field in fields]
    header = [f"geoinv: {in_ascii('; '.join(dict.fromkeys(title)))}", str(len(fields)), *names]
    table = np.column_stack([field.values.ravel() for field in fields])
    table = np.nan_to_num(table, nan=_GSLIB_AIR)
    np.savetxt(path, table, "%.17g", header="\n".join(header), comments="", encoding="utf-8")


def write_layers(path: Path, mesh: Mesh, fields: list[CellField], crs: str | None) -> None:
    """Write a GeoTIFF with a band for each field and layer, the top one first."""
    mesh, fields = made_even(mesh, fields, "xy")
    x, y, z = mesh.centres
    bands = {}
    for field in fields:
        attributes = {"units": field.units, "long_name": field.meaning}
        for layer in reversed(range(len(z))):
            grid = xr.DataArray(field.values[layer], {"y": y, "x": x}, attrs=attributes)
            bands[f"{field.name} at {z[layer]:.10g} m"] = grid
    write_geotiff(path, bands, crs)
