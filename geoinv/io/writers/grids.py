"""Writing grids."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from geoinv.errors import InputError, check_choice, require, warn
from geoinv.io.frames.systems import well_known_text
from geoinv.io.tables.table import write_table
from geoinv.io.text import FilePath
from geoinv.numerics.atomic import replacing

GRID_SUFFIXES = (".nc", ".tif", ".tiff", ".csv")


def write_geotiff(path: FilePath, bands: Mapping[str, xr.DataArray], crs: str | None) -> None:
    """Write grids on the same even, ascending nodes as named bands, north first."""
    rasterio, first = require("rasterio", "formats", "Writing GeoTIFF"), next(iter(bands.values()))
    x, y = first["x"].values, first["y"].values
    steps = [np.diff(axis) for axis in (x, y)]
    if not all(len(step) and np.ptp(step) < 1e-3 * step[0] for step in steps):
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
                file.set_band_description(band, name)
                file.set_band_unit(band, grid.attrs.get("units", ""))
        temporary.write_bytes(memory.getbuffer())


def write_projection(path: Path, crs: str | None) -> list[Path]:
    """Write the .prj file beside a file that has no place for it, unless another is there."""
    if not crs:
        return []
    beside, text = path.with_suffix(".prj"), well_known_text(crs).encode()
    if beside.exists() and beside.read_bytes() != text:
        warn(f"{beside} exists and is left as it is. {path.name} is in {crs}.")
        return []
    with replacing(beside) as temporary:
        temporary.write_bytes(text)
    return [beside]


def write_grid(path: FilePath, grid: xr.DataArray | xr.Dataset) -> None:
    """Write grids on ``(y, x)`` as netCDF (.nc), GeoTIFF (.tif) or a table (.csv)."""
    path = Path(path)
    check_choice("suffix for a grid", path.suffix.lower(), GRID_SUFFIXES)
    grids = grid if isinstance(grid, xr.Dataset) else grid.to_dataset(name=grid.name or "value")
    grids = grids.transpose("y", "x").sortby(["y", "x"])
    crs = next(iter(grids.values())).attrs.get("crs")
    if path.suffix.lower().startswith(".tif"):
        write_geotiff(path, {str(name): item for name, item in grids.items()}, crs)
        return
    if path.suffix.lower() == ".csv":
        table = grids.to_dataframe().dropna(how="all").reset_index()
        write_table(path, table[["x", "y", *grids]])
        write_projection(path, crs)
        return
    if crs:
        grids = grids.assign(
            {n: item.assign_attrs(grid_mapping="crs") for n, item in grids.items()}
        )
        grids["crs"] = ((), 0, {"crs_wkt": well_known_text(crs)})
    for axis in "xy":
        grids[axis] = grids[axis].assign_attrs(standard_name=f"projection_{axis}_coordinate")
    with replacing(path, grids.nbytes + 30_000) as temporary:
        grids.to_netcdf(temporary, engine="h5netcdf")
