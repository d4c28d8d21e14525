"""Writing grids."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from geoinv.errors import InputError, check_choice, require, warn
from geoinv.io.frames.systems import grid_mapping, system_of, well_known_text
from geoinv.io.tables.table import write_table
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.runtime.atomic import replacing

GRID_SUFFIXES = (".nc", ".tif", ".tiff", ".csv")
# Steps that differ by less than this share of one are even.
_EVEN = 1e-3
# A netCDF file takes about so many bytes beside its values.
_NETCDF_HEADER = 30_000
# Our .prj files end so, which tells them from those of other programs.
_OUR_END = b" \n"
_NEED_NO_PRJ = (".nc", ".tif", ".tiff", ".vtr", ".vtk", ".geoh5", ".gpkg", ".png", ".html")


def write_geotiff(path: FilePath, bands: Mapping[str, xr.DataArray], crs: str | None) -> None:
    """Write grids on the same even, ascending nodes as named bands, north first."""
    rasterio = require("rasterio", "formats", "Writing GeoTIFF")
    first = next(iter(bands.values()))
    x = first["x"].values
    y = first["y"].values
    steps = [np.diff(axis) for axis in (x, y)]
    if not all(len(step) and np.ptp(step) < _EVEN * step[0] for step in steps):
        raise InputError("GeoTIFF needs at least 2 x 2 evenly spaced nodes. Write a .nc file.")
    dx, dy = (step.mean() for step in steps)
    transform = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2)
    # GDAL only logs a failed write, so the file is made in memory.
    with replacing(path) as temporary, rasterio.MemoryFile() as memory:
        size = {"width": len(x), "height": len(y), "count": len(bands), "dtype": "float64"}
        with memory.open(
            driver="GTiff", crs=crs, transform=transform, nodata=np.nan, **size
        ) as file:
            for band, (name, grid) in enumerate(bands.items(), 1):
                file.write(grid.values[::-1], band)
                file.update_tags(band, description=grid.attrs.get("long_name", name))
                file.set_band_description(band, name)
                file.set_band_unit(band, grid.attrs.get("units", ""))
        temporary.write_bytes(memory.getbuffer())


def write_projection(
    path: Path, crs: str | None, replaced: bool, stage: Path | None = None
) -> list[Path]:
    """Write the .prj file beside a file that has no place for it, or first into a `stage`.

    One that is there gives way only if we wrote it, for the file that is `replaced` and no other.
    """
    beside = path.with_suffix(".prj")
    text = well_known_text(crs).encode() if crs else b""
    if beside.exists():
        present = beside.read_bytes()
        if present.strip() == text:
            return [beside]
        suffixes = {other.suffix for other in path.parent.iterdir() if other.stem == path.stem}
        is_shared = bool(suffixes - {path.suffix, ".prj", *_NEED_NO_PRJ})
        if is_shared or not (replaced and present.endswith(_OUR_END)):
            system = crs or "no known projection"
            warn(f"{beside} exists and is left as it is. {path.name} is in {system}.")
            return []
    if not crs:
        beside.unlink(missing_ok=True)
        return []
    with replacing((stage or path.parent) / beside.name) as temporary:
        temporary.write_bytes(text + _OUR_END)
    return [beside]


def _even_nodes(centres: Array) -> tuple[Array, Array]:
    """Return evenly spaced nodes over the cells of a padded axis, and the cell that holds each."""
    steps = np.diff(centres)
    if not len(steps) or np.ptp(steps) < _EVEN * steps.min():
        return centres, np.arange(len(centres))
    # The two nearest centres are those of equal cells, and each further edge mirrors the last.
    narrowest = int(steps.argmin())
    step = steps[narrowest]
    edges = np.full(len(centres) + 1, centres[narrowest] + step / 2)
    for index in range(narrowest + 1, len(centres)):
        edges[index + 1] = 2 * centres[index] - edges[index]
    for index in range(narrowest, -1, -1):
        edges[index] = 2 * centres[index] - edges[index + 1]
    if np.diff(edges).min() < step / 2:
        # These are not the centres of cells, so each node takes the ground that is nearest to it.
        edges[1:-1] = centres[:-1] + steps / 2
        edges[[0, -1]] = centres[[0, -1]] + steps[[0, -1]] * [-0.5, 0.5]
    first = np.ceil((edges[0] - centres[narrowest]) / step)
    nodes = np.arange(centres[narrowest] + first * step, edges[-1], step)
    return nodes, np.searchsorted(edges[1:-1], nodes)


def georeferenced(dataset: xr.Dataset, crs: str | None) -> xr.Dataset:
    """Return a dataset on x and y with the attributes by which GDAL and CF place it."""
    in_degrees = bool(crs and system_of(crs).is_geographic)
    for axis, angle in zip("xy", ("longitude", "latitude"), strict=True):
        name = angle if in_degrees else f"projection_{axis}_coordinate"
        named = dataset[axis].assign_attrs(standard_name=name, axis=axis.upper())
        dataset = dataset.assign_coords({axis: named})
    if not crs:
        return dataset
    maps = {name: item for name, item in dataset.items() if {"x", "y"} <= set(item.dims)}
    maps = {name: item.assign_attrs(grid_mapping="crs") for name, item in maps.items()}
    return dataset.assign(maps).assign(crs=((), 0, grid_mapping(crs)))


def _in_unit_of(grids: xr.Dataset, crs: str | None) -> xr.Dataset:
    """Return grids from `read_grid` with x and y in the unit of their projection, or in metres."""
    metres = next(iter(grids.values())).attrs.get("metres_per_unit")
    wanted = system_of(crs).axis_info[0].unit_conversion_factor if crs else 1.0
    if not metres or np.isclose(metres, wanted, rtol=1e-9):
        return grids
    grids = grids.assign_coords({axis: grids[axis].values * metres / wanted for axis in "xy"})
    return grids.assign(
        {name: item.assign_attrs(metres_per_unit=wanted) for name, item in grids.items()}
    )


def write_grid(path: FilePath, grid: xr.DataArray | xr.Dataset) -> None:
    """Write grids on ``(y, x)`` as netCDF (.nc), GeoTIFF (.tif) or a table (.csv).

    A GeoTIFF has pixels of one size, so the wider cells of a padded mesh are cut up.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    check_choice("suffix for a grid", suffix, GRID_SUFFIXES)
    grids = grid if isinstance(grid, xr.Dataset) else grid.to_dataset(name=grid.name or "value")
    grids = grids.transpose("y", "x").sortby(["y", "x"])
    crs = next(iter(grids.values())).attrs.get("crs") or grids["x"].attrs.get("crs")
    # Without a projection, a netCDF file keeps the unit among its attributes.
    if crs or suffix != ".nc":
        grids = _in_unit_of(grids, crs)
    if suffix in (".tif", ".tiff"):
        for axis in "xy":
            nodes, cells = _even_nodes(grids[axis].values)
            grids = grids.isel({axis: cells}).assign_coords({axis: nodes})
        write_geotiff(path, {str(name): item for name, item in grids.items()}, crs)
        return
    if suffix == ".csv":
        table = grids.to_dataframe().dropna(how="all").reset_index()
        replaced = path.exists()
        write_table(path, table[["x", "y", *grids]])
        write_projection(path, crs, replaced)
        return
    grids = georeferenced(grids, crs)
    with replacing(path, grids.nbytes + _NETCDF_HEADER) as temporary:
        grids.to_netcdf(temporary, engine="h5netcdf")
