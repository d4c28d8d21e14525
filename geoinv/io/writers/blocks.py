"""Block models: a result's cells as UBC, CSV, GSLIB or GeoTIFF."""

from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.errors import warn
from geoinv.io.tables.table import write_table
from geoinv.io.ubc.mesh import write_mesh, write_model
from geoinv.io.writers.fields import CellField, in_ascii
from geoinv.io.writers.grids import write_geotiff
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.memory import check_fits

# GSLIB's stock parameter files drop only what is strictly under -1e21.
_GSLIB_AIR = -1e30
_UBC_SUFFIXES = {"density": "den", "susceptibility": "sus"}


def even_mesh(
    mesh: Mesh, axes: str, box: tuple[slice, ...] | None = None
) -> tuple[Mesh, tuple[Array, ...]]:
    """Cut a mesh, or a box of it, into its smallest cells along some axes.

    Also returns the index that takes the mesh's ``(nz, ny, nx)`` arrays to those cells.
    """
    part = mesh if box is None else mesh.window(box)
    lattice = Lattice(part)
    edges = list(part.edges)
    picks = []
    for axis, name in enumerate("xyz"):
        if name in axes and lattice.weights[2 - axis] is not None:
            steps = np.arange(lattice.shape[2 - axis] + 1)
            edges[axis] = lattice.origin[axis] + lattice.spacing[axis] * steps
        centres = (edges[axis][1:] + edges[axis][:-1]) / 2
        picks.append(np.searchsorted(mesh.edges[axis][1:-1], centres))
    check_fits(
        np.prod([len(pick) for pick in picks], dtype=float),
        "The even grid",
        "Export another format.",
    )
    index = np.ix_(*picks[::-1])
    return Mesh(edges[0], edges[1], edges[2], mesh.active[index]), index


def made_even(
    mesh: Mesh, fields: list[CellField], axes: str, box: tuple[slice, ...] | None = None
) -> tuple[Mesh, list[CellField]]:
    """Do as `even_mesh`, and take some fields along."""
    even, index = even_mesh(mesh, axes, box)
    if box is None and even.shape != mesh.shape:
        warn(f"This format has cells of one size, so larger ones are cut up: {even.size:,} in all.")
    check_fits(30 * even.size * len(fields), "The even grid", "Export another format.")
    return even, [replace(field, values=field.values[index]) for field in fields]


def write_ubc(path: Path, mesh: Mesh, fields: list[CellField], crs: str | None) -> list[Path]:
    """Write a mesh, and a model beside it for each field. Return the models' paths."""
    files = []
    comments = ["lengths: m"]
    for field in fields:
        suffix = _UBC_SUFFIXES.get(field.property or "", "mod")
        files.append(path.with_name(f"{path.stem}_{quote(field.name, '')}.{suffix}"))
        write_model(files[-1], mesh, field.values, property=field.property)
        as_written = replace(field, units="g/cm³") if field.property == "density" else field
        comments.append(as_written.in_words())
    write_mesh(path, mesh)
    # A model file has no place for a comment, and readers of the mesh stop at its fifth line.
    with path.open("a") as file:
        file.write(f"! {in_ascii('; '.join(comments))}\n")
    return files


def write_csv(path: Path, mesh: Mesh, fields: list[CellField], crs: str | None) -> None:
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


def write_gslib(path: Path, mesh: Mesh, fields: list[CellField], crs: str | None) -> None:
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
