"""ASEG-GDF2: a .dfn file that defines the columns, and a .dat file of records."""

import re
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

from geoinv.errors import InputError, listing, warn
from geoinv.io.tables.delimited import parse_table
from geoinv.io.tables.layout import MOST_COLUMNS, TableLayout
from geoinv.io.tables.names import key_of
from geoinv.io.tables.table import Table
from geoinv.io.text import beside, read_text, to_number

# So many records show how all are written.
_SAMPLE_LINES = 1000
# A name, any count of an array, the kind of a Fortran format, and its width.
_FIELD = re.compile(r"(?i)([^:]+):\s*(\d{0,5})([AIFEDL])(\d{1,4})")


@dataclass
class _Column:
    name: str
    is_text: bool
    width: int
    unit: str
    null: float | None


def aseg_pair(path: Path) -> tuple[Path, Path] | None:
    """Return the definitions and the records, if the file is either of such a pair."""
    if path.suffix.lower() not in (".dfn", ".dat"):
        return None
    definitions = beside(path.with_suffix(".dfn"))
    records = beside(path.with_suffix(".dat"))
    if definitions and not records:
        raise InputError(f"{path} defines columns, and its .dat file of records is not beside it.")
    return (definitions, records) if definitions and records else None


def _attribute(field: str, key: str) -> str:
    found = re.search(rf"(?i)[:,]\s*{key}\s*[=:]([^,:]*)", field)
    return found[1].strip() if found else ""


def _columns_of_field(field: str, definition: re.Match[str]) -> list[_Column]:
    name, count, kind, width = definition.groups()
    names = [name.strip()]
    if int(count or 1) != 1:
        names = [f"{names[0]}_{number}" for number in range(1, int(count) + 1)]
    unit = _attribute(field, "UNITS?")
    null = to_number(_attribute(field, "NULL"))
    return [_Column(name, kind in "Aa", int(width), unit, null) for name in names]


def _columns(path: Path) -> list[_Column]:
    columns: list[_Column] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        head, _, rest = line.partition(";")
        if not re.match(r"(?i)\s*DEFN.*RT\s*=\s*(DATA)?\s*$", head):
            continue
        for field in (part.strip() for part in rest.split(";")):
            if not field or re.fullmatch(r"(?i)END\s*(DEFN)?", field):
                continue
            found = _FIELD.match(field)
            if not found or len(columns) + int(found[2] or 1) > MOST_COLUMNS:
                raise InputError(
                    f"{path}, line {number}: {field[:60]!r} is not a name and a format such as "
                    f"MAG:F10.2, or makes over {MOST_COLUMNS:,} columns. Correct it."
                )
            columns += _columns_of_field(field, found)
    if all(column.name == "RT" for column in columns):
        raise InputError(f"{path} defines no columns of data. Is it an ASEG-GDF2 definition file?")
    return columns


def _are_fields(words: list[str], columns: list[_Column]) -> bool:
    return len(words) == len(columns) and all(
        column.is_text or not word.strip("*") or to_number(word) is not None
        for word, column in zip(words, columns, strict=True)
    )


def _by_widths(line: str, columns: list[_Column], ends: list[int]) -> list[str] | None:
    """Cut a record as its formats say, if that gives numbers and leaves none over."""
    words = [line[start:stop].strip() for start, stop in pairwise(ends)]
    whole = len(line) >= ends[-1] or (len(line) in ends[-2:]) or columns[-1].is_text
    spare = re.search(r"\d", line[ends[-1] :])
    if "\t" in line or spare or not whole:
        return None
    return words if _are_fields(words, columns) else None


def _by_spaces(line: str, columns: list[_Column]) -> list[str] | None:
    for words in (line.split("\t"), line.split(), line.split(",")):
        if len(words) == len(columns):
            return [word.strip() for word in words]
    return None


def parse_aseg(definitions: Path, records: Path, as_text: list[str]) -> Table:
    """Read the records by their widths or, if most do not keep those, by the spaces in them."""
    columns = _columns(definitions)
    lines = read_text(records).split("\n")
    head = lines[:_SAMPLE_LINES]
    system = next((line[4:44].strip() for line in head if line.startswith("PROJ")), "")
    lines = ["" if line.startswith(("COMM", "PROJ")) else line for line in lines]
    if columns[0].name == "RT":
        columns = columns[1:]
        # The type of record may be declared and yet be absent.
        if any(line.startswith("DATA") for line in head):
            lines = [line.removeprefix("DATA") for line in lines]
    ends = list(accumulate((column.width for column in columns), initial=0))
    some = [line for line in lines[:_SAMPLE_LINES] if line.strip()]
    keeping_widths = sum(_by_widths(line, columns, ends) is not None for line in some)
    fixed = 2 * keeping_widths > len(some)
    broken = []
    texts = [column.name for column in columns if column.is_text]
    for index, line in enumerate(lines):
        words = _by_spaces(line, columns)
        # Only a text with a space in it, beside a blank field, can give the right count wrongly.
        if line.strip() and (not words or (fixed and texts)):
            words = _by_widths(line, columns, ends) or words
            if not words:
                broken.append(index + 1)
        lines[index] = "\t".join(words or ()).replace('"', "'")
    if not any(lines):
        raise InputError(
            f"{records}: no record has the {len(columns)} columns of {definitions.name}."
        )
    if broken:
        warn(f"{records}: dropped {len(broken):,} incomplete records: line {listing(broken)}.")
    names = [column.name for column in columns]
    units = [column.unit for column in columns]
    layout = TableLayout("\t", 1, len(columns), names, units)
    table = parse_table(records, "\n".join(lines), ".", [*as_text, *map(key_of, texts)], layout)
    table.dummies = {column.name: (column.null,) for column in columns if column.null is not None}
    table.system = system
    return table
