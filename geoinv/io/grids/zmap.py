"""ZMap Plus grids, as Petrel and Kingdom write them."""

import re
from typing import NamedTuple

import numpy as np

from geoinv.errors import InputError
from geoinv.io.frames.frame import Frame
from geoinv.io.grids.ascii import shaped
from geoinv.io.grids.nodes import FileGrid, check_node_count, labelled_grid
from geoinv.io.text import FilePath, number_at, to_number
from geoinv.numerics.arrays import Array

ZMAP_START = r"(?i)\A(?:[ \t]*+(?:!.*+)?\n)*+[ \t]*@[^\n]*,\s*GRID\s*,"
# Comments start with !, but for Petrel's line that announces the values, which starts with +.
_COMMENT = re.compile(r"\s*(!|\+\s*[A-Za-z]|$)")
# GDAL gives the outer edges as the limits, unless it is told to give the outer nodes as others do.
_BY_GDAL = re.compile(r"! *Created by GDAL")
# No number needs more characters, so a header that declares more is damaged.
_WIDEST_FIELD = 100


class _Fields(NamedTuple):
    """How the values are written. A gap is marked by a number or by a text."""

    width: int
    decimals: float
    null_number: float | None
    null_text: str

    def words(self, line: str) -> list[str]:
        """Return a line's values. Those that fill their fields have no space between them."""
        words = line.split()
        if all(word == self.null_text or to_number(word) is not None for word in words):
            return words
        line = line.rstrip()
        starts = range(0, len(line), self.width)
        return [line[start : start + self.width].strip() for start in starts]

    def value(self, path: FilePath, line: int, word: str) -> float:
        """Return a word's number, or NaN in a gap."""
        if word == self.null_text:
            return np.nan
        value = number_at(path, line, word)
        if value in (self.null_number, to_number(self.null_text)):
            return np.nan
        # As in Fortran, a field of digits alone has an implied decimal point.
        return value * 10.0**-self.decimals if word.lstrip("+-").isdigit() else value


def _header_refusal(path: FilePath, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: a ZMap header gives the width and decimals of its fields, and then "
        "two counts and four limits. Export it again."
    )


def _fields_of(path: FilePath, number: int, line: str) -> _Fields:
    words = [word.strip() for word in line.split(",")] + [""] * 3
    width = number_at(path, number, words[0])
    decimals = number_at(path, number, words[3] or "0")
    if not (1 <= width <= _WIDEST_FIELD and 0 <= decimals <= _WIDEST_FIELD):
        raise _header_refusal(path, number)
    return _Fields(int(width), decimals, to_number(words[1]), words[2])


def _evenness(steps: Array) -> int:
    """Count the signs that a spacing in x and y was chosen: that it is square, and round."""
    is_round = np.allclose(steps, [float(f"{step:.3g}") for step in steps], 1e-6, 0)
    return int(np.isclose(steps[0], steps[1], 1e-6, 0)) + int(is_round)


def parse_zmap(path: FilePath, text: str) -> FileGrid:
    """Read a grid, whose values run down each column from the north-west node."""
    numbered = enumerate(text.split("\n"), 1)
    lines = [(number, line) for number, line in numbered if not _COMMENT.match(line)]
    marks = [index for index, (_, line) in enumerate(lines) if line.lstrip().startswith("@")]
    if len(marks) < 2 or marks[1] < 3:
        raise InputError(f"{path}: the header of this ZMap grid is cut short. Export it again.")
    header_end = marks[1]
    fields = _fields_of(path, *lines[1])
    geometry = [
        number_at(path, number, word)
        for number, line in lines[2:header_end]
        for word in re.findall(r"[^\s,]+", line)
    ]
    # Three numbers that no reader uses follow the limits, and must not be taken for them.
    if len(geometry) < 6 or len(geometry) in (7, 8):
        raise _header_refusal(path, lines[2][0])
    rows, columns = check_node_count(path, *geometry[:2])
    west, east, south, north = geometry[2:6]
    values = [
        fields.value(path, number, word)
        for number, line in lines[header_end + 1 :]
        for word in fields.words(line)
    ]
    grid = shaped(path, np.array(values), columns, rows).T[::-1]
    sides = np.array([east - west, north - south])
    counts = np.array([columns, rows])
    could_be_nodes = _evenness(sides / np.maximum(counts - 1, 1)) > _evenness(sides / counts)
    if _BY_GDAL.search(text, 0, text.index("@")) and not could_be_nodes:
        half_width = (east - west) / columns / 2
        half_height = (north - south) / rows / 2
        west, east = west + half_width, east - half_width
        south, north = south + half_height, north - half_height
    x = np.linspace(west, east, columns)
    y = np.linspace(south, north, rows)
    return labelled_grid(path, grid, x, y, Frame())
