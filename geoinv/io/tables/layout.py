"""Finding the separator, the header and the decimal mark of a delimited text."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from geoinv.errors import InputError
from geoinv.io.frames.units import is_unit
from geoinv.io.text import FilePath, to_number

COMMENT = re.compile(r'\s*"?[#!/%]')
# A name such as #12 in a field of its own. Among other names it is a hole's, and no comment.
NUMBERED = re.compile(r'\s*"?#\d[\w./-]{0,20}"?(?:[,;|\t]| +(?=["\d+-]))')
MISSING = ["", "*", "-", "--", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]
_SEPARATORS = ("\t", ";", ",", "|", " ")
# So many lines show how a table is written, within at most so many characters of its start.
_SAMPLE_LINES = 400
_SAMPLE_CHARACTERS = 2_000_000
# Electromagnetic and spectral surveys have some thousands of channels.
MOST_COLUMNS = 10_000
# The csv module raises an error at a field that is much longer.
_LONGEST_QUOTED_LINE = 100_000
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?")


@dataclass
class TableLayout:
    """How a table is written. `first_line` counts from 1, and `names` is None without a header."""

    separator: str
    first_line: int
    width: int
    names: list[str] | None
    units: list[str]
    decimal: str = "."


def parse_number(word: str, decimal: str) -> float | None:
    """Return a field's number under a decimal mark, allowing grouped thousands."""
    group = "," if decimal == "." else "."
    if _SPACED.fullmatch(word):
        word = re.sub("[ '’]", "", word)
    if group in word:
        if not _GROUPED[group].fullmatch(word):
            return None
        word = word.replace(group, "")
    return to_number(word.replace(",", "."))


def _numeric(word: str) -> bool:
    return parse_number(word, ".") is not None or parse_number(word, ",") is not None


def split_line(line: str, separator: str) -> list[str]:
    """Return the trimmed fields of a line, without empty ones at its end."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line and separator != " ":
        fields = line.split(separator, MOST_COLUMNS + 1)
    else:
        start = line[:_LONGEST_QUOTED_LINE]
        fields = next(csv.reader([start], delimiter=separator, skipinitialspace=True), [])
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _fits_header(lines: list[str], last: list[str], separator: str) -> bool:
    """Tell whether a separator cuts some line into names, and the `last` into as many fields."""
    width, count = Counter(len(split_line(line, separator)) for line in last).most_common(1)[0]
    if width < 3 or 2 * count <= len(last):
        return False
    rows = (split_line(line, separator) for line in lines)
    return any(len(row) == width and all(word[:1].isalpha() for word in row) for row in rows)


def _separator(all_lines: list[str]) -> str:
    lines = all_lines[-50:]

    def score(separator: str) -> tuple[bool, float]:
        fields = [[word for word in split_line(line, separator) if word] for line in lines]
        words = [word for row in fields for word in row]
        several = 2 * sum(len(row) > 1 for row in fields) >= len(fields)
        # Spaces also stand inside names and dates, so they must do clearly better to win.
        handicap = 0.8 if separator == " " else 1.0
        return several, handicap * sum(map(_numeric, words)) / max(len(words), 1)

    best = max(_SEPARATORS, key=score)
    if best != " " or not lines:
        return best
    # Remarks and geometries hold many numbers between spaces, inside one field.
    return next((mark for mark in ",;\t|" if _fits_header(all_lines, lines, mark)), best)


def _decimal_mark(path: FilePath, rows: list[list[str]], separator: str) -> str:
    marked = [word for row in rows for word in row if re.search("[.,]", word) and _numeric(word)]
    points = [word for word in marked if parse_number(word, ",") is None]
    commas = [word for word in marked if parse_number(word, ".") is None]
    doubtful = [word for word in marked if "," in word]
    if points or commas:
        return "," if len(commas) > len(points) else "."
    if doubtful and (separator != ";" or len(doubtful) < len(marked)):
        raise InputError(
            f"{path}: {doubtful[0]!r} could hold a decimal comma or a thousands separator. "
            "Set decimal to ',' or '.'."
        )
    return "," if doubtful else "."


def _is_remark(line: str) -> bool:
    return bool(COMMENT.match(line)) and not NUMBERED.match(line)


def _is_units(words: list[str]) -> bool:
    return 2 * sum(map(is_unit, words)) > len(words)


def _has_numbers(row: list[str], numeric_columns: list[int]) -> list[bool]:
    """Tell for each filled field of the numeric columns whether it holds a number."""
    return [
        _numeric(row[column]) for column in numeric_columns if column < len(row) and row[column]
    ]


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Return the columns that mostly hold numbers in the later rows, which are surely data."""
    later = rows[len(rows) // 2 :]
    votes = Counter(column for row in later for column, word in enumerate(row) if _numeric(word))
    return [column for column, count in votes.items() if 2 * count >= len(later)]


def _is_data(row: list[str], numeric_columns: list[int]) -> bool:
    found = _has_numbers(row, numeric_columns)
    return 2 * sum(found) > len(found) and sum(found) >= min(2, len(numeric_columns))


def _fields_of_remark(line: str, separator: str) -> list[str]:
    line = re.sub(r"^\s*[#!/%]+", "", line)
    # Gravity meters join the names of their columns by dashes.
    if separator == " " and "--" in line:
        dashes = "--+" if " " in line.strip() else "-+"
        line = re.sub(dashes, " ", line)
    return split_line(line, separator)


def _header(
    lines: dict[int, str], first_data: int, separator: str, width: int, numeric_columns: list[int]
) -> tuple[list[str] | None, list[str], int]:
    """Return any names and units that stand over the first row of data, and the body's line."""
    units: list[str] = []
    start = first_data
    for number in reversed([number for number in lines if number < first_data]):
        is_remark = _is_remark(lines[number])
        if is_remark:
            row = _fields_of_remark(lines[number], separator)
        else:
            row = split_line(lines[number], separator)
        words = [word for word in row if re.search(r"[^\s=_-]", word) and word not in MISSING]
        if not units and _is_units(words):
            units = row
            start = number + 1
            continue
        # A first row with a blank or a word for a number is data, if names stand over it.
        above = split_line(lines.get(number - 1, ""), separator)
        under_names = len(above) == width and not any(map(_numeric, above))
        if under_names and not units and any(_has_numbers(row, numeric_columns)):
            continue
        wide_enough = len(row) == width if is_remark else len(row) >= width
        if not wide_enough or 2 * len(words) <= width or any(map(_numeric, row[:2])):
            continue
        if units:
            return row, units, start
        if _is_units([word for word in above if word]):
            units = above
        # What stands between the header and the first good row is data, however broken.
        return row, units, number + 1
    return None, units, start


def _check_not_too_wide(path: FilePath, lines: list[str]) -> None:
    for line in lines:
        count = max(map(line.count, ",;\t|"))
        if count >= MOST_COLUMNS:
            raise InputError(
                f"{path} has at least {count:,} columns, over the limit of {MOST_COLUMNS:,}. "
                "Export only those that are needed."
            )


def find_layout(path: FilePath, text: str, decimal: str | None = None) -> TableLayout:
    """Work out a table's layout from its first lines."""
    head = text[:_SAMPLE_CHARACTERS].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    lines = {number: line for number, line in enumerate(head, 1) if line.strip(' \t,;"')}
    _check_not_too_wide(path, list(lines.values())[:2])
    plain = {number: line for number, line in lines.items() if not _is_remark(line)}
    separator = _separator(list(plain.values()))
    rows = {number: split_line(line, separator) for number, line in plain.items()}
    numeric_columns = _numeric_columns(list(rows.values()))
    first = next((number for number, row in rows.items() if _is_data(row, numeric_columns)), None)
    if first is None:
        raise InputError(f"{path} holds no rows of numbers. Give a table such as a CSV file.")
    body = [row for number, row in rows.items() if number >= first]
    usual_width, _ = Counter(map(len, body)).most_common(1)[0]
    names, units, start = _header(lines, first, separator, usual_width, numeric_columns)
    width = len(names) if names else max(map(len, body))
    if units and separator == " " and len(units) != width:
        raise InputError(
            f"{path}: its row of units has {len(units)} words for {width} columns. Write - under "
            "each column that has no unit."
        )
    if width > MOST_COLUMNS:
        raise InputError(f"{path} has {width:,} columns, over the limit of {MOST_COLUMNS:,}.")
    mark = decimal or _decimal_mark(path, body, separator)
    return TableLayout(separator, start, width, names, units, mark)
