"""Geosoft's GXF grids. GDAL reads these too, but refuses some of their senses."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geoinv.errors import InputError
from geoinv.io.frames.frame import Frame
from geoinv.io.frames.systems import parsed_system
from geoinv.io.frames.units import is_degrees
from geoinv.io.grids.ascii import header_number, shaped
from geoinv.io.grids.nodes import FileGrid, check_node_count, check_upright, labelled_grid
from geoinv.io.text import FilePath, all_numbers, to_number
from geoinv.numerics.arrays import Array

if TYPE_CHECKING:
    from pyproj import CRS

# A label counts by its first four letters.
_LABELS = (
    "POINTS ROWS PTSEPARATION RWSEPARATION XORIGIN YORIGIN ROTATION SENSE GTYPE DUMMY TRANSFORM"
)
_BY_START = {label[:4]: label for label in (*_LABELS.split(), "UNIT_LENGTH")}
# For each method of projection, PROJ's name of it and of its parameters, in GXF's order.
_METHODS = {
    "transverse mercator": "tmerc lat_0 lon_0 k x_0 y_0",
    "transverse mercator (south oriented)": "tmerc+axis=wsu lat_0 lon_0 k x_0 y_0",
    "lambert conic conformal (1sp)": "lcc lat_1 lon_0 k_0 x_0 y_0",
    "lambert conic conformal (2sp)": "lcc lat_1 lat_2 lat_0 lon_0 x_0 y_0",
    "albers conic": "aea lat_1 lat_2 lat_0 lon_0 x_0 y_0",
    "mercator (1sp)": "merc lat_0 lon_0 k x_0 y_0",
    "mercator (2sp)": "merc lat_ts lon_0 x_0 y_0",
    "polar stereographic": "stere lat_0 lon_0 k x_0 y_0",
    "oblique stereographic": "sterea lat_0 lon_0 k x_0 y_0",
}
# The character of the digit zero in base 90.
_ZERO_DIGIT = 37


class _Sense(NamedTuple):
    """The order in which a grid's values are stored."""

    rows_along_y: bool
    x_descends: bool
    y_descends: bool


_SENSES = {
    1: _Sense(rows_along_y=False, x_descends=False, y_descends=False),
    -1: _Sense(rows_along_y=True, x_descends=False, y_descends=False),
    2: _Sense(rows_along_y=True, x_descends=False, y_descends=True),
    -2: _Sense(rows_along_y=False, x_descends=False, y_descends=True),
    3: _Sense(rows_along_y=False, x_descends=True, y_descends=True),
    -3: _Sense(rows_along_y=True, x_descends=True, y_descends=True),
    4: _Sense(rows_along_y=True, x_descends=True, y_descends=False),
    -4: _Sense(rows_along_y=False, x_descends=True, y_descends=False),
}


def _fields(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,"]+)', line)]


def _system(lines: list[str]) -> CRS | str:
    """Return the system of a name, a datum and a method, or else a text to be warned of."""
    import pyproj

    name = lines[0].strip(' "')
    named = parsed_system(name)
    if named or len(lines) < 3:
        return named or name
    try:
        datum, *_ = _fields(lines[1])
        method, *numbers = _fields(lines[2])
        if not re.fullmatch(r"[\w ()]+", datum) or pyproj.CRS(datum).name.lower() != datum.lower():
            return name
        if method.lower() == "geographic":
            return pyproj.CRS(datum).to_2d()
        projection, *keys = _METHODS[method.lower().lstrip("*")].split()
        values = dict(zip(keys, map(float, numbers), strict=True))
        values.setdefault("lat_0", values.get("lat_1", 0.0))
        text = " ".join(f"+{key}={value}" for key, value in values.items())
        plain = pyproj.CRS(f"+proj={projection.replace('+', ' +')} {text} +ellps=WGS84")
        assert plain.coordinate_operation is not None
        return pyproj.crs.ProjectedCRS(
            plain.coordinate_operation, name, plain.coordinate_system, pyproj.CRS(datum).to_2d()
        )
    except (pyproj.exceptions.CRSError, ValueError, KeyError):
        return name


def _frame(path: FilePath, head: str, unit: str) -> Frame:
    words = _fields(unit) or [""]
    frame = Frame(degrees=is_degrees(words[0]))
    frame.units[:2] = [to_number(words[-1]) or words[0]] * 2
    if found := re.search(r"(?im)^#MAP_P.*\n\s*((?:[^#\s].*\n?){1,3})", head):
        frame.declare(_system(found[1].strip().split("\n")), path)
    return frame


def _base_90(path: FilePath, body: str, width: int, most: int) -> Array:
    """Decode groups of `width` digits. A quote announces a count, and a value to be repeated."""
    characters = "".join(body.split()).encode("ascii", "replace")
    codes = np.frombuffer(characters, np.uint8).astype(int)
    groups = codes[: len(codes) // width * width].reshape(-1, width)
    place_values = 90.0 ** np.arange(width)[::-1]
    values = (groups - _ZERO_DIGIT) @ place_values
    values[groups[:, 0] == ord("!")] = np.nan
    repeats = np.ones(len(values), int)
    for at in np.flatnonzero(groups[:, 0] == ord('"')):
        if at + 2 >= len(values) or not 0 <= values[at + 1] <= most:
            raise InputError(f"{path}: a run of compressed values is broken. Export it again.")
        repeats[at : at + 3] = 0, 0, values[at + 1]
    if repeats.sum() > most:
        raise InputError(f"{path} declares {most:,} values, and holds {repeats.sum():,}.")
    return values.repeat(repeats)


def parse_gxf(path: FilePath, text: str) -> FileGrid:
    """Read a GXF grid of any sense, plain or compressed."""
    start = re.search(r"(?im)^#GRID\b.*", text)
    if not start:
        raise InputError(f"{path} is a GXF file without #GRID. Copy or export it again.")
    head = re.sub(r"\\ *\n", "", text[: start.start()])
    found = re.findall(r"(?m)^#(\w+).*\n\s*([^#\s].*)", head)
    header = {_BY_START.get(key[:4].upper(), key): value for key, value in found}

    def number(key: str, default: float | None = None) -> float:
        return header_number(path, header, key, default)

    rows, points = check_node_count(path, number("ROWS"), number("POINTS"))
    check_upright(path, number("ROTATION", 0) != 0)
    sense = number("SENSE", 1)
    width = number("GTYPE", 0)
    if sense not in _SENSES or width not in range(9):
        raise InputError(f"{path}: #SENSE must be ±1 to ±4, and #GTYPE 0 to 8.")
    if width:
        values = _base_90(path, text[start.end() :], int(width), rows * points)
    else:
        # Blank lines stand for the header, so that a refusal names the right line.
        blank_lines = "\n" * text.count("\n", 0, start.end())
        values = all_numbers(path, blank_lines + text[start.end() :])
        values[values == number("DUMMY", np.nan)] = np.nan
    words = _fields(header.get("TRANSFORM", "1 0"))
    transform = [to_number(word) for word in words[:2]]
    if len(transform) < 2 or transform[0] is None or transform[1] is None:
        raise InputError(f"{path}: #TRANSFORM needs a scale and an offset.")
    with np.errstate(all="ignore"):
        values = shaped(path, values, rows, points) * transform[0] + transform[1]
    x_step = number("PTSEPARATION", 1)
    y_step = number("RWSEPARATION", 1)
    order = _SENSES[int(sense)]
    if order.rows_along_y:
        values = values.T
        x_step, y_step = y_step, x_step
    if order.x_descends:
        values = values[:, ::-1]
    if order.y_descends:
        values = values[::-1]
    x = number("XORIGIN", 0) + x_step * np.arange(values.shape[1])
    y = number("YORIGIN", 0) + y_step * np.arange(values.shape[0])
    frame = _frame(path, head, header.get("UNIT_LENGTH", ""))
    return labelled_grid(path, values, x, y, frame, " ".join(words[2:]))
