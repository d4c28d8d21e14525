"""Tables of any supported format, told apart by their content, and brought to one form."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from geoinv.errors import InputError
from geoinv.io.dummies import Missing, stated_dummies
from geoinv.io.frames.frame import prj_beside
from geoinv.io.frames.systems import parsed_system
from geoinv.io.grids.formats import engine_of_points, grid_format
from geoinv.io.tables.aseg import aseg_pair, parse_aseg
from geoinv.io.tables.delimited import parse_table
from geoinv.io.tables.excel import is_workbook, workbook_text
from geoinv.io.tables.geoh5 import is_geoh5, read_geoh5
from geoinv.io.tables.icgem import END_OF_HEAD, parse_icgem
from geoinv.io.tables.las import is_las, parse_las
from geoinv.io.tables.layout import TableLayout
from geoinv.io.tables.names import HOLES, LINES, key_of
from geoinv.io.tables.netcdf_points import read_points
from geoinv.io.tables.table import Table
from geoinv.io.tables.unit_columns import declare_unit_columns
from geoinv.io.text import FilePath, existing_file, read_text, to_number
from geoinv.io.unread import refuse_unread

# A format shows within so many characters.
_HEAD = 100_000
# A comment such as "/ Projection: GDA94 / MGA zone 50" or "# crs = EPSG:28350".
_STATED_SYSTEM = re.compile(
    r"(?im)^[#!/%]+[ \t]*(?:crs|projection|coordinate[ _]system)[ \t]*[:=][ \t]*"
    r"(.{1,100}?)[ \t,;]*$"
)
_LINE_HEADER = re.compile(
    r"(?im)^[ \t]*(?:line|tie|base|test|trend|special|random)[ \t]+(\S*\d\S*)[ \t]*$"
)


def _gslib_layout(text: str) -> TableLayout | None:
    """Return the layout of a text that has a title, a count, and then so many names on lines."""
    lines = text[:1_000_000].split("\n", 2000)
    counts = lines[1].split() if len(lines) > 3 else []
    if not counts or not re.fullmatch(r"[1-9]\d{0,2}", counts[0]):
        return None
    width = int(counts[0])
    if len(lines) < width + 3:
        return None
    names = [line.strip() for line in lines[2 : 2 + width]]
    first_words = [re.split(r"[\s,;]", name)[0] for name in names]
    if not all(names) or any(to_number(word) is not None for word in first_words):
        return None
    first = next((line.split() for line in lines[2 + width :] if line.strip()), [])
    fits = len(first) == width and all(to_number(word) is not None for word in first)
    return TableLayout(" ", width + 3, width, names, []) if fits else None


def _geosoft(path: FilePath, text: str, decimal: str | None, as_text: list[str]) -> Table:
    """Parse a Geosoft XYZ file, and give each row the label of the header above it."""
    header_lines = [0]
    labels = [""]
    line = 1
    position = 0
    for found in _LINE_HEADER.finditer(text):
        line += text.count("\n", position, found.start())
        position = found.start()
        header_lines.append(line)
        labels.append(found[1])
    table = parse_table(path, _LINE_HEADER.sub("", text), decimal, as_text)
    if not any(key_of(name) in LINES for name in table.frame.columns):
        headers = np.searchsorted(header_lines, table.frame.index) - 1
        table.frame["line"] = np.array(labels)[headers]
        table.units["line"] = ""
    return table


def _system_in_comments(head: str) -> str:
    """Return the one system that the comments at the top of a text name, if there is one."""
    stated = set(_STATED_SYSTEM.findall(head))
    # Free text that names no known system is a remark, and deserves no warning.
    known = [text for text in stated if parsed_system(text)]
    return known[0] if len(known) == 1 else ""


def _parsed(
    path: Path, decimal: str | None, as_text: list[str], columns: Mapping[str, str]
) -> tuple[str, Table]:
    """Return the name of a file's format, and its table."""
    if is_geoh5(path):
        return "geoh5", read_geoh5(path, columns)
    if engine := engine_of_points(path):
        return "netCDF points", read_points(path, engine)
    if grid := grid_format(path):
        raise InputError(f"{path} is a grid ({grid}), and a table is needed here. Export one.")
    if pair := aseg_pair(path):
        return "ASEG-GDF2", parse_aseg(*pair, as_text)
    if is_workbook(path):
        return "Excel", parse_table(path, workbook_text(path), decimal, as_text)
    text = read_text(path)
    if is_las(text):
        return "LAS", parse_las(path, text)
    if END_OF_HEAD.search(text, 0, _HEAD):
        return "ICGEM", parse_icgem(path, text)
    if gslib := _gslib_layout(text):
        return "GSLIB", parse_table(path, text, ".", as_text, gslib)
    if _LINE_HEADER.search(text, 0, _HEAD):
        name = "Geosoft XYZ"
        table = _geosoft(path, text, decimal, as_text)
    else:
        name = "delimited text"
        table = parse_table(path, text, decimal, as_text)
    if not prj_beside(path):
        table.system = _system_in_comments(text[:_HEAD])
    return name, table


def open_table(
    path: FilePath,
    decimal: str | None = None,
    as_text: Iterable[str] = (),
    missing: Missing = None,
    columns: Mapping[str, str] | None = None,
) -> Table:
    """Read any table. Columns whose keys are in `as_text` keep their spelling.

    `missing` lists further dummies. `columns` choose among the objects of a workspace.
    """
    path = existing_file(path)
    refuse_unread(path)
    format_name, table = _parsed(path, decimal, [*as_text, *LINES], columns or {})
    stated = stated_dummies(missing)
    table.format = format_name
    table.dummies = {name: stated + table.dummies.get(name, ()) for name in table.frame.columns}
    declare_unit_columns(table)
    return table


def read_table(
    path: FilePath, *, decimal: str | None = None, missing: Missing = None
) -> pd.DataFrame:
    """Read CSV, Excel, Geosoft XYZ, ASEG-GDF2, GSLIB, LAS, ICGEM, netCDF points or geoh5.

    Parameters
    ----------
    path : path
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it in doubt.
    missing : float or list of float, optional
        Dummies beside the usual ones.

    Returns
    -------
    pandas.DataFrame
        The file's columns, with NaN for blanks and dummies. Lines and holes are text.
        ``attrs`` holds the ``format``, and the ``units`` that the file states.
    """
    return as_dataframe(open_table(path, decimal, HOLES, missing))


def as_dataframe(table: Table) -> pd.DataFrame:
    """Return a table as `read_table` gives it."""
    frame = table.frame.copy(deep=False)
    for name in frame.columns:
        if name in table.texts:
            continue
        _, is_text = table.parsed(name)
        if not is_text.any():
            frame[name] = table.numbers(name)
    frame = frame.reset_index(drop=True)
    units = {name: unit for name, unit in table.units.items() if unit}
    frame.attrs = {"format": table.format, "units": units}
    return frame
