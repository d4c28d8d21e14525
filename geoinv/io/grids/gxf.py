"""Geosoft's GXF grids. GDAL reads these too, but refuses some of their senses."""

import re
from typing import Any

import numpy as np

from geoinv.errors import InputError
from geoinv.io.frames.frame import Frame
from geoinv.io.frames.systems import parsed_system
from geoinv.io.frames.units import is_degrees
from geoinv.io.grids.ascii import header_number, shaped
from geoinv.io.grids.nodes import Nodes, check_node_count, check_upright, labelled_grid
from geoinv.io.text import FilePath, all_numbers, to_number
from geoinv.numerics.arrays import Array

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


def _fields(line: str) -> list[str]:
    return [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', line)]


def _system(lines: list[str]) -> Any:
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


def parse_gxf(path: FilePath, text: str) -> Nodes:
    """Read a GXF grid of any sense, plain or compressed."""
    start = re.search(r"(?im)^#GRID\b.*", text)
    if not start:
        raise InputError(f"{path} is a GXF file without #GRID. Copy or export it again.")
    head = re.sub(r"\\ *\n", "", text[: start.start()])
    found = re.findall(r"(?m)^#(\w+).*\n\s*([^#\s].*)", head)
    header = {_BY_START.get(key[:4].upper(), key): value for key, value in found}

    def number(key: str, default: Any = None) -> float:
        return header_number(path, header, key, default)

    rows, points = check_node_count(path, number("ROWS"), number("POINTS"))
    check_upright(path, number("ROTATION", 0))
    sense = number("SENSE", 1)
    if sense not in _SENSES or (width := number("GTYPE", 0)) not in range(9):
        raise InputError(f"{path}: #SENSE must be ±1 to ±4, and #GTYPE 0 to 8.")
    if width:
        values = _base_90(path, text[start.end() :], int(width), rows * points)
    else:
        values = all_numbers(path, "\n" * text.count("\n", 0, start.end()) + text[start.end() :])
        values[values == number("DUMMY", np.nan)] = np.nan
    words = _fields(header.get("TRANSFORM", "1 0"))
    transform: list[Any] = [to_number(word) for word in words[:2]]
    if len(transform) < 2 or None in transform:
        raise InputError(f"{path}: #TRANSFORM needs a scale and an offset.")
    with np.errstate(all="ignore"):
        values = shaped(path, values, rows, points) * transform[0] + transform[1]
    steps = [number("PTSEPARATION", 1), number("RWSEPARATION", 1)]
    along_y, west_last, south_last = _SENSES[int(sense)]
    values, steps = (values.T, steps[::-1]) if along_y else (values, steps)
    values = values[:: -1 if south_last else 1, :: -1 if west_last else 1]
    x, y = (
        number(f"{axis}ORIGIN", 0) + step * np.arange(count)
        for axis, step, count in zip("XY", steps, values.shape[::-1], strict=True)
    )
    frame = _frame(path, head, header.get("UNIT_LENGTH", ""))
    return labelled_grid(path, values, x, y, frame, " ".join(words[2:]))
