"""Binary grids, each through a library: rasterio or Harmonica."""

from __future__ import annotations

import re
import struct
import warnings
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from geoinv.errors import InputError, require
from geoinv.io.frames.frame import Frame
from geoinv.io.frames.units import is_degrees
from geoinv.io.grids.nodes import (
    FileGrid,
    check_node_count,
    check_upright,
    chosen_grid,
    labelled_grid,
)
from geoinv.io.text import beside, read_text, to_number

if TYPE_CHECKING:
    from rasterio import DatasetReader

# A Geosoft grid's header has so many bytes.
_GEOSOFT_HEADER = 512


def _check_complete(path: Path, source: DatasetReader) -> None:
    """GDAL reads the missing end of an ER Mapper grid as zeros."""
    size = np.dtype(source.dtypes[0]).itemsize
    data = path.with_suffix("")
    if not data.is_file():
        data = Path(source.files[-1])
    declared = source.width * source.height * source.count
    held = data.stat().st_size // size
    if held < declared:
        raise InputError(
            f"{path} declares {declared:,} values, and {data.name} holds {held:,}. Copy it again."
        )


def _registration(header: str, frame: Frame) -> tuple[float, ...] | None:
    """Return the affine transform of an ER Mapper grid in plain metres, which GDAL passes over.

    Its unit, which GDAL knows only beside a projection, goes into the `frame`.
    """
    pairs = re.findall(r'(?m)^\s*(\w+)\s*=\s*"?([^"\n]*?)"?\s*$', header)
    keys = {key.lower(): value for key, value in pairs}
    if not frame.crs and keys.get("units", "natural").lower() != "natural":
        frame.units[:2] = [keys["units"]] * 2
    defaults = {"metersx": "", "metersy": "", "xdimension": "1", "ydimension": "1"}
    defaults |= {"registrationcellx": "0", "registrationcelly": "0"}
    stated = [to_number(keys.get(key, default)) for key, default in defaults.items()]
    numbers = [number for number in stated if number is not None]
    if len(numbers) < len(stated):
        return None
    x, y, width, height, column, row = numbers
    return width, 0, x - column * width, 0, -height, y + row * height


def read_raster(path: Path, driver: str, variable: str | None) -> FileGrid:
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
                band = names.index(chosen_grid(path, names, variable))
                values = source.read(band + 1, masked=True).astype(float).filled(np.nan)
                values = values * source.scales[band] + source.offsets[band]
                transform = source.transform
                crs = source.crs
                unit = source.units[band]
                description = source.descriptions[band] or ""
    except (rasterio.errors.RasterioError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read: {error.__cause__ or error}. Export it again."
        ) from None
    check_upright(path, bool(transform.b or transform.d))
    frame = Frame.of_system(crs.to_wkt() if crs else "", path)
    registration = _registration(read_text(path), frame) if driver == "ERS" else None
    georeferenced = registration is not None or not transform.is_identity
    if not georeferenced:
        transform = rasterio.Affine.scale(1, -1)
    elif registration:
        transform = rasterio.Affine(*registration)
    x = transform.c + transform.a * (np.arange(values.shape[1]) + 0.5)
    y = transform.f + transform.e * (np.arange(values.shape[0]) + 0.5)
    nodes = labelled_grid(path, values, x, y, frame, unit, description)
    nodes.georeferenced = georeferenced
    return nodes


def is_geosoft(head: bytes) -> bool:
    """Tell whether a file starts as a Geosoft grid, which has no signature, does."""
    if len(head) < _GEOSOFT_HEADER:
        return False
    size, sign, points, vectors, order = struct.unpack_from("<5i", head)
    return (
        size % 1024 in (1, 2, 4, 8)
        and 0 <= sign <= 3
        and min(points, vectors) > 0
        and abs(order) == 1
    )


def _geosoft_frame(path: Path) -> Frame:
    frame = Frame()
    file = beside(path.with_name(f"{path.name}.xml"))
    if not file:
        return frame
    text = read_text(file)

    def attribute(element: str, name: str) -> str:
        found = re.search(rf'<{element}\b[^<>]*?\b{name}="([^"]*)"', text)
        return found[1] if found else ""

    unit = attribute("units", "name")
    frame.degrees = is_degrees(unit)
    frame.units[:2] = [to_number(attribute("units", "unit_scale")) or unit] * 2
    code = attribute(r"\w+", "wellknown_epsg")
    name = attribute("projection", "name")
    if code.isdigit():
        frame.declare(f"EPSG:{code}", file)
    # Geosoft marks with a star what is in no register.
    elif name and "*" not in name:
        frame.declare(name, file)
    return frame


def read_geosoft(path: Path) -> FileGrid:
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
    check_upright(path, grid.attrs["rotation"] != 0)
    return labelled_grid(path, grid.values, grid["easting"], grid["northing"], _geosoft_frame(path))
