"""ZMap Plus grids, as Petrel and Kingdom write them."""

import re

import numpy as np

from geoinv.errors import InputError
from geoinv.io.frames.frame import Frame
from geoinv.io.grids.ascii import shaped
from geoinv.io.grids.nodes import Nodes, check_node_count, labelled_grid
from geoinv.io.text import FilePath, number_at, to_number

ZMAP_START = r"(?i)\A(?:[ \t]*+(?:!.*+)?\n)*+[ \t]*@[^\n]*,\s*GRID\s*,"
_WIDEST_FIELD = 100


def _words(line: str, width: int) -> list[str]:
    """Return a line's values. Those that fill their fields have no space between them."""
    words = line.split()
    if all(to_number(word) is not None for word in words):
        return words
    line = line.rstrip()
    return [line[start : start + width].strip() for start in range(0, len(line), width)]


def parse_zmap(path: FilePath, text: str) -> Nodes:
    """Read a grid, whose values run down each column from the north-west node."""
    lines = [line for line in enumerate(text.split("\n"), 1) if not re.match(r"\s*(!|$)", line[1])]
    marks = [index for index, (_, line) in enumerate(lines) if line.lstrip().startswith("@")]
    if len(marks) < 2 or marks[1] < 3:
        raise InputError(f"{path}: the header of this ZMap grid is cut short. Export it again.")
    layout_line, layout = lines[1]
    width_word, number_null, text_null, decimals_word = [*layout.split(","), "", "", ""][:4]
    width = number_at(path, layout_line, width_word.strip())
    decimals = number_at(path, layout_line, decimals_word.strip() or "0")
    extent = [number_at(path, lines[2][0], word) for word in re.findall(r"[^\s,]+", lines[2][1])]
    if len(extent) < 6 or not 0 <= decimals < width <= _WIDEST_FIELD or width < 1:
        raise InputError(
            f"{path}, line {layout_line}: a ZMap header gives the width and decimals of its "
            "fields, and then two counts and four limits. Export it again."
        )
    rows, columns = check_node_count(path, *extent[:2])
    nulls = [to_number(word.strip()) for word in (number_null, text_null)]
    values = []
    for number, line in lines[marks[1] + 1 :]:
        for word in _words(line, int(width)):
            value = np.nan if word == text_null.strip() else number_at(path, number, word)
            # As in Fortran, a field without a decimal point has an implied one.
            scale = 1.0 if "." in word else 10.0**-decimals
            values.append(np.nan if value in nulls else scale * value)
    grid = shaped(path, np.array(values), columns, rows).T[::-1]
    x = np.linspace(extent[2], extent[3], columns)
    y = np.linspace(extent[4], extent[5], rows)
    frame = Frame()
    frame.declare_beside(path)
    return labelled_grid(path, grid, x, y, frame)
