"""Excel workbooks, whose first sheet becomes a delimited text."""

import re
import zipfile
from pathlib import Path

from geoinv.errors import InputError, require, warn
from geoinv.io.text import LARGEST_TEXT, FilePath, existing_file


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


def _cell_text(cell: object) -> str:
    return "" if cell is None else re.sub(r'[\s"]+', " ", str(cell))


def workbook_text(path: Path) -> str:
    """Return the first sheet that is not empty, with tabs between its cells."""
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
    rows = sheets[filled[0]]
    width = max(map(len, rows), default=0)
    padded = (row + (None,) * (width - len(row)) for row in rows)
    return "\n".join("\t".join(map(_cell_text, row)) for row in padded)
