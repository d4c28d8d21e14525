"""Tomofast-x's survey files. They look like UBC's gravity, but have other axes and units."""

import re

import numpy as np

from geoinv.errors import warn
from geoinv.io.readings import FileReadings, SurveyOptions
from geoinv.io.text import FilePath, content_lines, read_text, to_number
from geoinv.io.ubc.surveys import counted_rows, ubc_kind

# Fortran's free format pads a count with spaces, and writes seventeen digits.
_FORTRAN = re.compile(r" {5,}\d+\s*\n +-?[\d.]{18}")
# No easting of a UTM zone reaches so many metres, and nearly every northing does.
_LEAST_NORTHING = 1e6
# No gravity anomaly reaches this in m/s², and every magnetic one does in nT.
_MOST_GRAVITY = 0.05


def _is_northing(this: float, other: float) -> bool:
    return this > _LEAST_NORTHING > other


def is_tomofast(head: str, file_format: str | None) -> bool:
    """Tell whether a file of a count and rows is stated to be Tomofast-x's, or surely starts so."""
    if file_format:
        return file_format == "tomofast"
    if ubc_kind(head) != "gravity":
        return False
    rows = [[to_number(word) or 0.0 for word in words] for _, words in content_lines(head)[1:4]]
    if not rows or any(len(row) != 4 or row[2] >= 0 for row in rows):
        return False
    return bool(_FORTRAN.match(head)) or _is_northing(*rows[0][:2])


def read_tomofast(path: FilePath, options: SurveyOptions) -> FileReadings:
    """Read north, east, z down and a value, which is gravity in m/s² or the total field in nT."""
    table, lines = counted_rows(path, content_lines(read_text(path)), (4,), options.missing)
    first, second, down, values = table.T
    is_east_first = _is_northing(np.median(second), np.median(first))
    east, north = (first, second) if is_east_first else (second, first)
    kind = options.kind or ("gravity" if np.abs(values).max() < _MOST_GRAVITY else "magnetic")
    unit = "m/s²" if kind == "gravity" else "nT"
    if options.file_format is None:
        axes = "east, north" if is_east_first else "north, east"
        warn(
            f"{path} is read as Tomofast-x's: {axes}, z down, and {kind} data in "
            f"{options.units or unit}. Set file_format (--file-format) to 'tomofast' to confirm "
            "that, or to 'ubc'."
        )
    stations = np.column_stack([east, north, -down])
    return FileReadings(kind, None, stations, values, unit=unit, file_lines=lines)
