"""Grids that are plain text: Surfer's DSAA and ESRI ASCII.

GDAL reads these too, but a plain install lacks it, and it fills in for missing values.
"""

import re

import numpy as np

from geoinv.errors import InputError
from geoinv.io.frames.frame import Frame
from geoinv.io.grids.nodes import FileGrid, check_node_count, labelled_grid
from geoinv.io.text import FilePath, all_numbers, to_number
from geoinv.numerics.arrays import Array


def shaped(path: FilePath, values: Array, rows: int, columns: int) -> Array:
    """Return a file's values as rows, if they are as many as it declares."""
    if len(values) != rows * columns:
        raise InputError(
            f"{path} declares {rows:,} x {columns:,} = {rows * columns:,} values, and holds "
            f"{len(values):,}. Copy or export it again."
        )
    return values.reshape(rows, columns)


def header_number(
    path: FilePath, header: dict[str, str], key: str, default: float | None = None
) -> float:
    """Return the number that a header has for a key."""
    if key not in header and default is not None:
        return default
    word = re.split(r"[\s,]+(?=\D)|\s+", header.get(key, "").strip())[0]
    value = to_number(word)
    if value is None or np.isinf(value):
        raise InputError(f"{path}: its header needs a number for {key}, and has {word[:40]!r}.")
    return value


def parse_surfer(path: FilePath, text: str) -> FileGrid:
    """Read a DSAA grid."""
    numbers = all_numbers(path, text.replace("DSAA", "", 1))
    if len(numbers) < 8:
        raise InputError(f"{path}: a Surfer grid starts with two counts and three ranges.")
    rows, columns = check_node_count(path, numbers[1], numbers[0])
    west, east, south, north = numbers[2:6]
    values = shaped(path, numbers[8:], rows, columns)
    x = np.linspace(west, east, columns)
    y = np.linspace(south, north, rows)
    return labelled_grid(path, values, x, y, Frame())


def _esri_axis(path: FilePath, header: dict[str, str], axis: str, count: int) -> Array:
    step = header_number(path, header, f"d{axis}" if f"d{axis}" in header else "cellsize")
    if f"{axis}llcenter" in header:
        return header_number(path, header, f"{axis}llcenter") + step * np.arange(count)
    return header_number(path, header, f"{axis}llcorner") + step * (np.arange(count) + 0.5)


def parse_esri(path: FilePath, text: str) -> FileGrid:
    """Read an ESRI ASCII grid."""
    head = re.match(r"(?i)(?:\s*(?!nan)[a-z_]+[ \t]+\S+){0,12}", text)
    assert head
    words = head[0].lower().split()
    header = dict(zip(words[::2], words[1::2], strict=True))
    rows, columns = check_node_count(
        path, header_number(path, header, "nrows"), header_number(path, header, "ncols")
    )
    # Blank lines stand for the header, so that a refusal names the right line.
    body = "\n" * head[0].count("\n") + text[head.end() :]
    values = shaped(path, all_numbers(path, body), rows, columns)[::-1]
    x = _esri_axis(path, header, "x", columns)
    y = _esri_axis(path, header, "y", rows)
    values[values == header_number(path, header, "nodata_value", -9999)] = np.nan
    return labelled_grid(path, values, x, y, Frame())
