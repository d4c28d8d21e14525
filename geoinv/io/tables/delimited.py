"""From a delimited text to a table."""

import io
import re
import warnings
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.io.tables.layout import (
    COMMENT,
    MISSING,
    NUMBERED,
    TableLayout,
    find_layout,
    parse_number,
    split_line,
)
from geoinv.io.tables.names import key_of, split_unit
from geoinv.io.tables.table import Table, check_table_fits
from geoinv.io.text import FilePath
from geoinv.runtime.threads import thread_map

# A national airborne compilation has some tens of millions of readings.
MOST_ROWS = 50_000_000
# Each thread parses about so many characters at a time.
_PIECE = 4_000_000
# NA may be the name of a hole, or the code of a rock.
_MISSING_TEXT = [word for word in MISSING if word != "NA"]
_SUMMARY = re.compile(r"(?i)\s*(grand )?(totals?|sum|average|mean):?\s*")
# Before 3.1, pandas rounds the last digit unless it is told not to.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
# A quote at the start of a field, and all up to the one that closes it, if that ends the field.
_FIELD = re.compile(r'(?<![^\s,;|])"((?:[^"]++|"")*+)"(?![^\s,;|])|(?<![^\s,;|])"')
_ODD_LINE = re.compile(r'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"[^"\n]*+$')
_NUMBER = re.compile(r"[+-]?[\d.]+(?:[eE][+-]?\d+)?")
# A line with so many numbers is a row of data, and no line of a remark.
_NUMBERS_IN_ROW = 3


def _like_row(line: str) -> bool:
    numbers = [word for word in re.split(r"[\s,;|]", line) if _NUMBER.fullmatch(word)]
    return len(numbers) >= _NUMBERS_IN_ROW


def on_single_lines(text: str) -> str:
    """Put each record on its first line, so that all lines keep their numbers.

    A quote that is never closed, or that would swallow rows of numbers, is a ditto mark or a slip.
    It becomes an apostrophe.
    """
    if '"' not in text or not _ODD_LINE.search(text):
        return text
    pieces = []
    position = 0
    lost_line_ends = 0

    def with_line_ends(between: str) -> str:
        nonlocal lost_line_ends
        if lost_line_ends and "\n" in between:
            between = between.replace("\n", "\n" * (lost_line_ends + 1), 1)
            lost_line_ends = 0
        return between

    while found := _FIELD.search(text, position):
        pieces.append(with_line_ends(text[position : found.start()]))
        lines = (found[1] or "").split("\n")
        if found[1] is None or (len(lines) > 1 and any(map(_like_row, lines))):
            pieces.append("'")
            position = found.start() + 1
        else:
            pieces.append(found[0].replace("\n", " "))
            position = found.end()
            lost_line_ends += len(lines) - 1
    return "".join([*pieces, with_line_ends(text[position:])])


def _column_names(layout: TableLayout) -> list[str]:
    names: list[str] = []
    for index, name in enumerate(layout.names or [""] * layout.width, 1):
        name = name or f"column_{index}"
        names.append(f"{name}#{index}" if name in names else name)
    return names


def _read_piece(piece: str, layout: TableLayout, texts: list[str]) -> pd.DataFrame:
    # The parser takes its width from the first row, so that row is a full one, and empty.
    names = _column_names(layout)
    blank = layout.separator.join(["*"] * len(names))
    return pd.read_csv(
        io.BytesIO(f"{blank}\n{piece}".encode(errors="replace")),
        sep=r"\s+" if layout.separator == " " else layout.separator,
        header=None,
        index_col=False,
        decimal=layout.decimal,
        skip_blank_lines=False,
        skipinitialspace=layout.separator != "\t",
        keep_default_na=False,
        na_values={name: _MISSING_TEXT if name in texts else MISSING for name in names},
        low_memory=False,
        names=names,
        dtype=dict.fromkeys(texts, str),
        **_EXACT_FLOATS,
    ).iloc[1:]


def _read_body(path: FilePath, body: str, layout: TableLayout, texts: list[str]) -> pd.DataFrame:
    """Return a row for each line. Threads share the work, and `texts` keep their spelling."""
    starts = range(_PIECE, len(body), _PIECE)
    cuts = sorted({0, len(body), *(body.find("\n", start) + 1 for start in starts)})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            pieces = thread_map(
                lambda ends: _read_piece(body[slice(*ends)], layout, texts), [*pairwise(cuts)]
            )
            # A column may hold numbers in one piece and text in another.
            if len({tuple(piece.dtypes) for piece in pieces}) != 1:
                pieces = [_read_piece(body, layout, texts)]
    except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
        for number, line in enumerate(body.split("\n"), layout.first_line):
            count = len(split_line(line, layout.separator))
            if count > layout.width:
                raise InputError(
                    f"{path}, line {number}: {count} fields under {layout.width} columns. "
                    "Look for a stray separator or a decimal comma."
                ) from None
        raise InputError(f"{path} is not a table that can be read: {error}") from None
    frame = pd.concat(pieces, ignore_index=True)
    frame.index += layout.first_line
    return frame


def _count_numbers(fields: list[str], decimal: str) -> int:
    return sum(parse_number(word, decimal) is not None for word in fields)


def _without_comments(path: FilePath, body: str, layout: TableLayout) -> str:
    """Blank the lines that are comments, and report those that might be data."""
    # Searching for single characters is many times faster, and most files have none.
    if not any(mark in body for mark in "#!/%") or not re.search(r'(?m)^[ \t]*"?[#!/%]', body):
        return body
    lines = body.split("\n")
    like_data = []
    plain = next((line for line in lines if line.strip() and not COMMENT.match(line)), "")
    plain_fields = split_line(plain, layout.separator)
    starts_with_names = not _count_numbers(plain_fields[:1], layout.decimal)
    usual_numbers = max(_count_numbers(plain_fields, layout.decimal), 1)
    for index, line in enumerate(lines):
        if not COMMENT.match(line) or line.startswith("#N/A"):
            continue
        fields = split_line(line, layout.separator)
        numbers = _count_numbers(fields, layout.decimal)
        if starts_with_names and numbers and NUMBERED.match(line):
            continue
        lines[index] = ""
        has_numbers = 2 * numbers > layout.width or numbers >= usual_numbers
        if len(fields) >= layout.width and has_numbers:
            like_data.append(index + layout.first_line)
    if like_data:
        warn(
            f"{path}: skipped {len(like_data):,} rows that start as comments: line "
            f"{listing(like_data)}."
        )
    return "\n".join(lines)


def _field_count(line: str, separator: str) -> int:
    if '"' in line:
        line = re.sub(r'(?<![^\s,;|])"[^"]*"', "", line)
    return line.count(separator) + 1


def _check_decimal_commas(path: FilePath, frame: pd.DataFrame, body: str, first_line: int) -> None:
    """Refuse a row that a decimal comma has lengthened into a column that is mostly empty."""
    if frame.iloc[:, -1].notna().mean() > 0.5:
        return
    lines = body.split("\n")
    counts = np.array([_field_count(lines[number - first_line], ",") for number in frame.index])
    longer = counts > np.bincount(counts).argmax()
    usual = frame[~longer].head(200).apply(pd.to_numeric, errors="coerce")
    fractional = np.flatnonzero((usual % 1 > 0).mean() > 0.5)
    for number in frame.index[longer]:
        words = [*split_line(lines[number - first_line], ","), *[""] * (frame.shape[1] + 1)]
        for pair in (",".join(words[column : column + 2]) for column in fractional):
            if re.fullmatch(r"[+-]?\d+,\d+", pair):
                raise InputError(
                    f"{path}, line {number}: the row is longer than the others, and {pair} looks "
                    "like one number with a decimal comma. Write it with a point."
                )


def _drop_short_rows(
    path: FilePath, frame: pd.DataFrame, body: str, layout: TableLayout
) -> pd.DataFrame:
    """A missing field shifts the others, so nothing in a short row can be trusted."""
    suspects = frame.index[frame.iloc[:, -1].isna()]
    separator = layout.separator
    if suspects.empty:
        return frame
    lines = dict(enumerate(body.split("\n"), layout.first_line))
    if separator == " ":
        counts = np.array([len(split_line(lines.get(number, ""), " ")) for number in suspects])
    else:
        counts = np.array([_field_count(lines.get(number, ""), separator) for number in suspects])
    short = list(suspects[counts < layout.width])
    # Some programs leave out the separators of empty fields at the end, in row after row.
    if separator != " " and 2 * len(short) >= len(frame):
        return frame
    if len(short) == len(frame):
        raise InputError(
            f"{path}: the header has {layout.width} names, and no row has as many fields. "
            "Remove the spaces inside column names, or separate the columns by commas."
        )
    if short:
        warn(f"{path}: dropped {len(short):,} rows with too few fields: line {listing(short)}.")
    return frame.drop(index=short)


def _without_summary(path: FilePath, frame: pd.DataFrame) -> pd.DataFrame:
    if len(frame) < 2:
        return frame
    if not any(isinstance(cell, str) and _SUMMARY.fullmatch(cell) for cell in frame.iloc[-1]):
        return frame
    warn(f"{path}: dropped line {frame.index[-1]}, which sums up the others.")
    return frame.iloc[:-1]


def parse_table(
    path: FilePath,
    text: str,
    decimal: str | None = None,
    as_text: Iterable[str] = (),
    layout: TableLayout | None = None,
) -> Table:
    """Parse a delimited text. Columns whose keys are in `as_text` keep their spelling."""
    check_choice("decimal", decimal, (None, ".", ","))
    rows = text.count("\n")
    if rows > MOST_ROWS:
        raise InputError(
            f"{path} has {rows:,} lines, over the limit of {MOST_ROWS:,}. Cut it to the area of "
            "interest."
        )
    text = on_single_lines(text)
    layout = layout or find_layout(path, text, decimal)
    check_table_fits(path, rows, layout.width, 2 * len(text))
    *_, body = text.split("\n", layout.first_line - 1)
    body = _without_comments(path, body, layout)
    separator = layout.separator
    names = _column_names(layout)
    wanted = set(as_text)
    texts = [name for name in names if key_of(name) in wanted]
    try:
        frame = _read_body(path, body, layout, texts)
    except InputError:
        # Rows may be too long only by separators at their ends.
        trimmed = "\n".join(line.rstrip(separator + " ") for line in body.split("\n"))
        frame = _read_body(path, trimmed, layout, texts)
    if frame.iloc[:, -1].isna().any():
        frame = frame.dropna(how="all")
    frame = _without_summary(path, frame)
    if frame.empty:
        raise InputError(f"{path} holds no rows of numbers. Give a table such as a CSV file.")
    if separator == ",":
        _check_decimal_commas(path, frame, body, layout.first_line)
    frame = _drop_short_rows(path, frame, body, layout)
    stated = [word.strip("()[]") for word in layout.units] + [""] * len(names)
    units = {name: split_unit(name)[1] or unit for name, unit in zip(names, stated, strict=False)}
    return Table(path, frame, units, layout.decimal, layout.names is not None, texts)
