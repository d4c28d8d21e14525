"""ASEG-GDF2: a .dfn file that defines the columns, and a .dat file of records."""

import re
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

from geoinv.errors import InputError, listing, warn
from geoinv.io.layout import MOST_COLUMNS, Layout
from geoinv.io.text import read_text, to_number


@dataclass
class _Column:
    name: str
    is_text: bool
    width: int
    unit: str
    null: float | None


def _sibling(path: Path, suffix: str) -> Path | None:
    candidates = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((file for file in candidates if file.is_file()), None)


def aseg_pair(path: Path) -> tuple[Path, Path] | None:
    """Return the definitions and the records, if the file is either of such a pair."""
    if path.suffix.lower() not in (".dfn", ".dat") or not (definitions := _sibling(path, ".dfn")):
        return None
    if not (records := _sibling(path, ".dat")):
        raise InputError(f"{path} defines columns, and its .dat file of records is not beside it.")
    return definitions, records


def _columns(path: Path) -> list[_Column]:
    columns: list[_Column] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        head, _, rest = line.partition(";")
        if not re.match(r"(?i)\s*DEFN.*RT\s*=\s*(DATA)?\s*$", head):
            continue
        for field in (part.strip() for part in rest.split(";")):
            if not field or field.upper().startswith("END"):
                continue
            found = re.match(r"(?i)([^:]+):\s*(\d{0,5})([AIFEDL])(\d{1,4})", field)
            if not found or len(columns) + int(found[2] or 1) > MOST_COLUMNS:
                raise InputError(
                    f"{path}, line {number}: {field[:60]!r} is not a name and a format such as "
                    f"MAG:F10.2, or makes over {MOST_COLUMNS:,} columns. Correct it."
                )
            unit, null = (
                re.search(rf"(?i)[:,]\s*{key}\s*=([^,:]*)", field) for key in ("UNITS?", "NULL")
            )
            name, count = found[1].strip(), int(found[2] or 1)
            details = (
                unit[1].strip() if unit else "",
                to_number(null[1].strip()) if null else None,
            )
            columns += [
                _Column(
                    name + f"_{index + 1}" * (count > 1), found[3] in "Aa", int(found[4]), *details
                )
                for index in range(count)
            ]
    if not [column for column in columns if column.name != "RT"]:
        raise InputError(f"{path} defines no columns of data. Is it an ASEG-GDF2 definition file?")
    return columns


def aseg_as_text(
    definitions: Path, records: Path
) -> tuple[str, Layout, list[str], dict[str, float]]:
    """Return the records between tabs, their layout, the columns of text, and each one's dummy."""
    columns, lines, broken = _columns(definitions), read_text(records).split("\n"), []
    # The type of record may be declared and yet be absent.
    typed = columns[0].name == "RT" and any(line.startswith("DATA") for line in lines[:1000])
    columns = columns[1:] if columns[0].name == "RT" else columns
    cuts = list(pairwise(accumulate((column.width for column in columns), initial=0)))
    for index, line in enumerate(lines):
        if not line.strip() or line.startswith(("COMM", "PROJ")):
            lines[index] = ""
            continue
        line = line.removeprefix("DATA") if typed else line
        words = line.split("\t") if "\t" in line else line.split()
        if len(words) != len(columns):
            words = line.split()
        if len(words) != len(columns):
            whole = "\t" not in line and len(line.rstrip()) <= cuts[-1][1] <= len(line)
            words = [line[start:stop] for start, stop in cuts] if whole else []
            broken += [index + 1] * (not whole)
        lines[index] = "\t".join(word.strip().replace('"', "'") for word in words)
    if not any(lines):
        raise InputError(
            f"{records}: no record has the {len(columns)} columns of {definitions.name}."
        )
    if broken:
        warn(f"{records}: dropped {len(broken):,} incomplete records: line {listing(broken)}.")
    layout = Layout(
        "\t", 1, len(columns), [c.name for c in columns], [c.unit for c in columns], "."
    )
    nulls = {column.name: column.null for column in columns if column.null is not None}
    return "\n".join(lines), layout, [column.name for column in columns if column.is_text], nulls
