"""Tables of any supported format, told apart by their content, and brought to one form."""

import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoinv.errors import InputError, require, warn
from geoinv.io.dummies import stated_dummies
from geoinv.io.grids.formats import engine_of_points, grid_format
from geoinv.io.tables.aseg import aseg_pair, parse_aseg
from geoinv.io.tables.delimited import parse_table
from geoinv.io.tables.geoh5 import is_geoh5, read_geoh5
from geoinv.io.tables.icgem import END_OF_HEAD, parse_icgem
from geoinv.io.tables.las import is_las, parse_las
from geoinv.io.tables.layout import TableLayout
from geoinv.io.tables.names import HOLES, LINES, key_of
from geoinv.io.tables.netcdf_points import read_points
from geoinv.io.tables.table import Table
from geoinv.io.text import LARGEST_TEXT, FilePath, existing_file, read_text, to_number
from geoinv.io.unread import refuse_unread

_LINE_HEADER = re.compile(
    r"(?im)^[ \t]*(?:line|tie|base|test|trend|special|random)[ \t]+(\S*\d\S*)[ \t]*$"
)


def is_workbook(path: FilePath) -> bool:
    """Tell whether a file is an Excel workbook, refusing one that unpacks beyond the limit."""
    try:
        with zipfile.ZipFile(existing_file(path)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            found = "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError, OSError):
        return False
    if size > LARGEST_TEXT:
        raise InputError(
            f"{path} unpacks to over {LARGEST_TEXT:,} bytes. Cut it to the area of interest."
        )
    return found


def _workbook_text(path: Path) -> str:
    openpyxl = require("openpyxl", "formats", "Reading Excel files")
    try:
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: list(map(tuple, sheet.values)) for sheet in book.worksheets}
    except Exception as error:  # openpyxl raises many kinds.
        raise InputError(f"{path} cannot be read as a workbook: {error}. Save it again.") from None
    filled = [name for name, rows in sheets.items() if any(map(any, rows))] or list(sheets)
    if len(filled) > 1:
        warn(f"{path}: of the sheets {', '.join(filled)}, only the first is read.")
    width = max(map(len, sheets[filled[0]]), default=0)
    return "\n".join(
        "\t".join("" if cell is None else re.sub(r'[\s"]+', " ", str(cell)) for cell in row)
        for row in (cells + (None,) * (width - len(cells)) for cells in sheets[filled[0]])
    )


def _gslib_layout(text: str) -> TableLayout | None:
    lines = text[:1_000_000].split("\n", 2000)
    counts = lines[1].split() if len(lines) > 3 else []
    if (
        not counts
        or not re.fullmatch(r"[1-9]\d{0,2}", counts[0])
        or len(lines) < int(counts[0]) + 3
    ):
        return None
    width = int(counts[0])
    names = [line.strip() for line in lines[2 : 2 + width]]
    if not all(names) or any(to_number(re.split(r"[\s,;]", name)[0]) is not None for name in names):
        return None
    first = next((line.split() for line in lines[2 + width :] if line.strip()), [])
    fits = len(first) == width and all(to_number(word) is not None for word in first)
    return TableLayout(" ", width + 3, width, names, [], ".") if fits else None


def _geosoft(path: FilePath, text: str, decimal: str | None, as_text: list[str]) -> Table:
    numbers = [0]
    labels = [""]
    line = 1
    position = 0
    for found in _LINE_HEADER.finditer(text):
        line = line + text.count("\n", position, found.start())
        position = found.start()
        numbers.append(line)
        labels.append(found[1])
    table = parse_table(path, _LINE_HEADER.sub("", text), decimal, as_text)
    if not any(key_of(name) in LINES for name in table.frame.columns):
        table.frame["line"] = np.array(labels)[np.searchsorted(numbers, table.frame.index) - 1]
        table.units["line"] = ""
    return table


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
        return "Excel", parse_table(path, _workbook_text(path), decimal, as_text)
    text = read_text(path)
    if is_las(text):
        return "LAS", parse_las(path, text)
    if END_OF_HEAD.search(text, 0, 100_000):
        return "ICGEM", parse_icgem(path, text)
    if gslib := _gslib_layout(text):
        return "GSLIB", parse_table(path, text, ".", as_text, gslib)
    if _LINE_HEADER.search(text, 0, 100_000):
        return "Geosoft XYZ", _geosoft(path, text, decimal, as_text)
    return "delimited text", parse_table(path, text, decimal, as_text)


def open_table(
    path: FilePath,
    decimal: str | None = None,
    as_text: Iterable[str] = (),
    missing: Any = None,
    columns: Mapping[str, str] | None = None,
) -> Table:
    """Read any table. Columns whose keys are in `as_text` keep their spelling.

    `missing` lists further dummies. `columns` choose among the objects of a workspace.
    """
    path = existing_file(path)
    refuse_unread(path)
    name, table = _parsed(path, decimal, [*as_text, *LINES], columns or {})
    stated = stated_dummies(missing)
    table.format = name
    table.dummies = {n: stated + table.dummies.get(n, ()) for n in table.frame.columns}
    return table


def read_table(path: FilePath, *, decimal: str | None = None, missing: Any = None) -> pd.DataFrame:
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
    return frame_of(open_table(path, decimal, HOLES, missing))


def frame_of(table: Table) -> pd.DataFrame:
    """Return a table as `read_table` gives it."""
    frame = table.frame.copy(deep=False)
    for name in frame.columns:
        if name not in table.texts and not table.parsed(name)[1].any():
            frame[name] = table.numbers(name)
    frame = frame.reset_index(drop=True)
    frame.attrs = {"format": table.format, "units": {n: u for n, u in table.units.items() if u}}
    return frame
