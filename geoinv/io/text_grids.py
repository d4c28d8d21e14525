"""Grids that are text: Surfer's DSAA, ESRI ASCII and GXF.

GDAL reads these too, but fills in for missing values, and refuses some senses of GXF.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoinv.errors import InputError
from geoinv.io.geography import crs_named
from geoinv.io.nodes import check_node_count, labelled_grid
from geoinv.io.text import FilePath, all_numbers, read_text, to_number
from geoinv.numerics.arrays import Array

# For each sense: whether stored rows run along y, and whether x and y descend.
_SENSES = {
    1: (False, False, False),
    -1: (True, False, False),
    2: (True, False, True),
    -2: (False, False, True),
    3: (False, True, True),
    -3: (True, True, True),
    4: (True, True, False),
    -4: (False, True, False),
}


def _shaped(path: FilePath, values: Array, rows: int, columns: int) -> Array:
    if len(values) != rows * columns:
        raise InputError(
            f"{path} declares {rows:,} x {columns:,} = {rows * columns:,} values, and holds "
            f"{len(values):,}. Copy or export it again."
        )
    return values.reshape(rows, columns)


def _number(path: FilePath, header: dict[str, str], key: str, default: Any = None) -> float:
    if key not in header and default is not None:
        return default
    word = re.split(r"[\s,]+(?=\D)|\s+", header.get(key, "").strip())[0]
    if (value := to_number(word)) is None or np.isinf(value):
        raise InputError(f"{path}: its header needs a number for {key}, and has {word[:40]!r}.")
    return value


def parse_surfer(path: FilePath, text: str) -> xr.DataArray:
    """Read a DSAA grid."""
    numbers = all_numbers(path, text.replace("DSAA", "", 1))
    if len(numbers) < 8:
        raise InputError(f"{path}: a Surfer grid starts with two counts and three ranges.")
    rows, columns = check_node_count(path, numbers[1], numbers[0])
    values = _shaped(path, numbers[8:], rows, columns)
    return labelled_grid(
        path,
        values,
        np.linspace(numbers[2], numbers[3], columns),
        np.linspace(numbers[4], numbers[5], rows),
    )


def parse_esri(path: FilePath, text: str) -> xr.DataArray:
    """Read an ESRI ASCII grid, with the projection of the .prj file beside it."""
    head = re.match(r"(?i)(?:\s*(?!nan)[a-z_]+[ \t]+\S+){0,12}", text)
    assert head
    words = head[0].lower().split()
    header = dict(zip(words[::2], words[1::2], strict=True))
    rows, columns = check_node_count(path, *(_number(path, header, k) for k in ("nrows", "ncols")))
    body = "\n" * head[0].count("\n") + text[head.end() :]
    values, axes = _shaped(path, all_numbers(path, body), rows, columns)[::-1], []
    for axis, count in (("x", columns), ("y", rows)):
        step = _number(path, header, f"d{axis}" if f"d{axis}" in header else "cellsize")
        corner = f"{axis}llcenter" not in header
        first = _number(path, header, f"{axis}llcorner" if corner else f"{axis}llcenter")
        axes.append(first + step * (np.arange(count) + corner / 2))
    values[values == _number(path, header, "nodata_value", -9999)] = np.nan
    beside = Path(path).with_suffix(".prj")
    crs = crs_named(read_text(beside)) if beside.is_file() else None
    return labelled_grid(path, values, axes[0], axes[1], crs=crs)


def _base_90(path: FilePath, body: str, width: int, most: int) -> Array:
    codes = np.frombuffer("".join(body.split()).encode("ascii", "replace"), np.uint8).astype(int)
    groups = codes[: len(codes) // width * width].reshape(-1, width)
    values = np.where(
        groups[:, 0] == ord("!"), np.nan, (groups - 37) @ 90.0 ** np.arange(width)[::-1]
    )
    repeats = np.ones(len(values), int)
    for at in np.flatnonzero(groups[:, 0] == ord('"')):
        if at + 2 >= len(values) or not 0 <= values[at + 1] <= most:
            raise InputError(f"{path}: a run of compressed values is broken. Export it again.")
        repeats[at : at + 3] = 0, 0, values[at + 1]
    if repeats.sum() > most:
        raise InputError(f"{path} declares {most:,} values, and holds {repeats.sum():,}.")
    return values.repeat(repeats)


def parse_gxf(path: FilePath, text: str) -> xr.DataArray:
    """Read a GXF grid of any sense, plain or compressed."""
    if not (start := re.search(r"(?im)^#GRID\b.*", text)):
        raise InputError(f"{path} is a GXF file without #GRID. Copy or export it again.")
    head = re.sub(r"\\ *\n", "", text[: start.start()])
    found = re.findall(r"(?m)^#(\w+).*\n\s*([^#\s].*)", head)
    header = {key.upper(): value for key, value in found}

    def number(key: str, default: Any = None) -> float:
        return _number(path, header, key, default)

    rows, points = check_node_count(path, number("ROWS"), number("POINTS"))
    if number("ROTATION", 0):
        raise InputError(f"{path} is a rotated grid. Resample it to north up, or export x, y, z.")
    if (sense := number("SENSE", 1)) not in _SENSES or (width := number("GTYPE", 0)) not in range(
        9
    ):
        raise InputError(f"{path}: #SENSE must be ±1 to ±4, and #GTYPE 0 to 8.")
    if width:
        values = _base_90(path, text[start.end() :], int(width), rows * points)
    else:
        values = all_numbers(path, "\n" * text.count("\n", 0, start.end()) + text[start.end() :])
        values[values == number("DUMMY", np.nan)] = np.nan
    transform: list[Any] = [
        to_number(w) for w in header.get("TRANSFORM", "1 0").replace(",", " ").split()[:2]
    ]
    if len(transform) < 2 or None in transform:
        raise InputError(f"{path}: #TRANSFORM needs a scale and an offset.")
    with np.errstate(all="ignore"):
        values = _shaped(path, values, rows, points) * transform[0] + transform[1]
    steps = [number("PTSEPARATION", 1), number("RWSEPARATION", 1)]
    along_y, west_last, south_last = _SENSES[int(sense)]
    values, steps = (values.T, steps[::-1]) if along_y else (values, steps)
    values = values[:: -1 if south_last else 1, :: -1 if west_last else 1]
    x, y = (
        number(f"{axis}ORIGIN", 0) + step * np.arange(count)
        for axis, step, count in zip("XY", steps, values.shape[::-1], strict=True)
    )
    metres = to_number(re.split(r"[\s,]+", header.get("UNIT_LENGTH", "1").strip())[-1])
    crs = crs_named(header.get("MAP_PROJECTION", "").strip(' "'))
    return labelled_grid(path, values, x, y, crs=crs, metres_per_unit=metres)
