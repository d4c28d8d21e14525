"""LAS well logs. lasio reads the header, but would guess at data that do not match it."""

import io
import re
from contextlib import suppress

from geoinv.errors import InputError, require
from geoinv.io.tables.delimited import parse_table
from geoinv.io.tables.layout import MOST_COLUMNS, TableLayout
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath

# A negative number may follow the one before it without a space.
_WORD = re.compile(r'"[^"]*"|[^\s"](?:(?<![\d.])-|[^\s"-]|-(?![\d.]+(?:\s|-\d+\.|$)))*')
_DATA_SECTION = re.compile(r"(?i)\s*~(A|Log_Data)")
# Units of depth that only logs abbreviate so.
_DEPTH_UNITS = {"f": "ft", "in": "inch"}


def is_las(text: str) -> bool:
    """Tell whether a text starts as a LAS file does."""
    return bool(re.match(r"(?:\s*+#.*+)*+\s*~V", text[:10_000], re.I))


def _words(line: str, count: int) -> list[str]:
    words = line.split()
    if len(words) == count:
        return [word.strip(",").replace(",", ".") for word in words]
    return [word.strip() for word in line.split(",")] if "," in line else _WORD.findall(line)


def _records(path: FilePath, lines: list[str], first: int, count: int, wrapped: bool) -> list[str]:
    """Return each depth's values between tabs, on the line where they start."""
    records = [""] * len(lines)
    values: list[str] = []
    start = first
    for index, line in enumerate(lines[first:], first):
        if line.lstrip().startswith("~"):
            break
        if line.strip()[:1] in ("", "#"):
            continue
        if not values:
            start = index
        values += _words(line, count)
        if len(values) == count:
            records[start] = "\t".join(values)
            values = []
        elif len(values) > count or not wrapped:
            break
    if values:
        raise InputError(
            f"{path} declares {count} curves, and the depth on line {start + 1} has {len(values)} "
            "columns, so it is not known which is which. Correct ~Curve, WRAP or that line."
        )
    return records


def _depth_unit(mnemonic: str, unit: str) -> str:
    """Return a unit of depth, such as F or .1IN, as other files spell it."""
    if mnemonic.endswith("."):
        # In DEPT..1IN, lasio takes the second point for the one that ends the name.
        unit = f".{unit}"
    if scaled := re.fullmatch(r"0?(\.\d+)([a-z]+)", unit.lower()):
        fraction, unit = scaled.groups()
        return f"0{fraction} {_DEPTH_UNITS.get(unit, unit)}"
    return _DEPTH_UNITS.get(unit.lower(), unit)


def parse_las(path: FilePath, text: str) -> Table:
    """Return the curves of a log, with its depth and its well's name as columns."""
    lasio = require("lasio", "formats", "Reading LAS logs")
    lines = text.split("\n")
    data_headers = (number for number, line in enumerate(lines, 1) if _DATA_SECTION.match(line))
    first = next(data_headers, len(lines))
    try:
        log = lasio.read(io.StringIO("\n".join(lines[:first])), ignore_data=True)
    except Exception as error:  # lasio raises many kinds.
        raise InputError(f"{path} is not a LAS file that can be read: {error}") from None
    if not 0 < len(log.curves) <= MOST_COLUMNS:
        raise InputError(f"{path} declares {len(log.curves):,} curves. Check its ~Curve section.")
    names = ["depth", *(curve.mnemonic for curve in log.curves[1:])]
    units = [curve.unit for curve in log.curves]
    units[0] = _depth_unit(log.curves[0].mnemonic, units[0] or log.well.get("STRT").unit)
    wrapped = str(log.version.get("WRAP").value).upper().startswith("Y")
    records = "\n".join(_records(path, lines, first, len(names), wrapped))
    layout = TableLayout("\t", 1, len(names), names, units)
    table = parse_table(path, records, layout=layout)
    with suppress(ValueError):
        null = float(log.well.get("NULL").value)
        table.dummies = dict.fromkeys(table.frame, (null,))
    table.frame["hole"] = str(log.well.get("WELL").value).strip()
    table.units["hole"] = ""
    return table
