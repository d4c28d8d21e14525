"""Delimited tables."""

import io
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from geoinv.errors import InputError, check_choice, listing, suggestion, warn
from geoinv.io.dummies import without_dummies
from geoinv.io.layout import COMMENT, Layout, find_layout, parse_number, split_line
from geoinv.io.text import FilePath
from geoinv.io.units import is_unit
from geoinv.numerics.arrays import Array

_MISSING = ["", "*", "-", "--", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]
# Before 3.1, pandas rounds the last digit unless it is told not to.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def key_of(name: str) -> str:
    """Return a column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def split_unit(name: str) -> tuple[str, str]:
    """Split ``Elevation (m)`` or ``tmi_nT`` into a name and a unit, which may be empty."""
    if match := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", name):
        return match[1], match[2]
    match = re.fullmatch(r"(.{2,}?|[^gGbB])[_ ]([^_ ]{2,}|m)", name)
    return (match[1], match[2]) if match and is_unit(match[2]) else (name, "")


@dataclass
class Table:
    """A table's cells, indexed by the line of the file, and each column's stated unit."""

    path: FilePath
    frame: pd.DataFrame
    units: dict[str, str]
    decimal: str = "."
    has_header: bool = True
    texts: Sequence[str] = ()
    format: str = ""
    dummies: dict[str, tuple[float, ...]] = field(default_factory=dict)

    def find(self, role: str, aliases: Iterable[str], columns: Mapping[str, Any]) -> str | None:
        """Return the column that the user named for a role, or the only one with a usual name."""
        names = list(self.frame.columns)
        if role in columns:
            wanted = str(columns[role])
            found = [name for name in names if name == wanted] or [
                name for name in names if key_of(wanted) in map(key_of, (name, split_unit(name)[0]))
            ]
            if not found:
                raise InputError(
                    f"{self.path} has no column {wanted!r}. {suggestion(wanted, names)}"
                )
        else:
            aliases, taken = set(aliases), {key_of(str(name)) for name in columns.values()}
            keys = {name: key_of(split_unit(name.partition("#")[0])[0]) for name in names}
            found = [n for n in names if keys[n] in aliases and key_of(n) not in taken]
        if len(found) > 1:
            raise InputError(
                f"{self.path}: {role} could be any of the columns {', '.join(found)}. Choose with "
                f"columns, as in {role} = {found[0]!r} (--column {role}={found[0]})."
            )
        return found[0] if found else None

    def need(self, role: str, aliases: Iterable[str], columns: Mapping[str, Any]) -> str:
        """Do as `find`, and refuse a table that has no such column."""
        if (name := self.find(role, aliases, columns)) is None:
            raise InputError(
                f"{self.path}: no column is recognized as {role} among "
                f"{listing(self.frame.columns, 40)}. Name it with columns (--column {role}=NAME)."
            )
        return name

    def _parsed(self, name: str) -> tuple[Array, Array]:
        """Return a column's numbers, and where it holds other text."""
        column = self.frame[name]
        if column.dtype.kind in "fiu":
            return column.to_numpy(float, copy=True), np.zeros(len(column), bool)
        words = [word.strip() if isinstance(word, str) else "" for word in column]
        numbers = [np.nan if w in _MISSING else parse_number(w, self.decimal) for w in words]
        return np.array(numbers, float), np.array([number is None for number in numbers], bool)

    def numbers(self, name: str) -> Array:
        """Return a column with NaN for blanks and dummies, refusing other text."""
        values, text = self._parsed(name)
        if text.any():
            line = self.frame.index[text.argmax()]
            raise InputError(
                f"{self.path}, line {line}: column {name} holds {self.frame[name][line]!r}, which "
                "is not a number. Correct it, or leave it blank to drop the row."
            )
        return without_dummies(values, self.dummies.get(name, ()))

    def complete_rows(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Return some columns as ``(n, k)`` numbers and the mask of the rows that have them all."""
        values = np.column_stack([self.numbers(name) for name in names])
        kept = ~np.isnan(values).any(axis=1)
        if not kept.any():
            raise InputError(f"{self.path}: no row has numbers in all of {', '.join(names)}.")
        if not kept.all():
            gaps = [
                name for name, column in zip(names, values.T, strict=True) if np.isnan(column).any()
            ]
            warn(
                f"{self.path}: dropped {(~kept).sum():,} of {len(kept):,} rows with a blank or a "
                f"dummy in {', '.join(gaps)}: line {listing(self.frame.index[~kept])}."
            )
        return values[kept], kept

    def labels(self, name: str) -> Array:
        """Return a column as trimmed text."""
        codes, distinct = pd.factorize(self.frame[name])
        return np.array([*(str(label).strip() for label in distinct), ""])[codes]


def _column_names(layout: Layout) -> list[str]:
    names: list[str] = []
    for index, name in enumerate(layout.names or [""] * layout.width, 1):
        name = name or f"column_{index}"
        names.append(f"{name}#{index}" if name in names else name)
    return names


def _read_body(path: FilePath, body: str, layout: Layout, **options: Any) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(body.encode(errors="replace")),
                sep=r"\s+" if layout.separator == " " else layout.separator,
                header=None,
                index_col=False,
                decimal=layout.decimal,
                skip_blank_lines=False,
                skipinitialspace=layout.separator != "\t",
                keep_default_na=False,
                na_values=_MISSING,
                low_memory=False,
                **_EXACT_FLOATS,
                **options,
            )
    except (ValueError, pd.errors.ParserWarning) as error:
        for number, line in enumerate(body.split("\n"), layout.first_line):
            if (count := len(split_line(line, layout.separator))) > layout.width:
                raise InputError(
                    f"{path}, line {number}: {count} fields under {layout.width} columns. "
                    "Look for a stray separator or a decimal comma."
                ) from None
        raise InputError(f"{path} is not a table that can be read: {error}") from None


def parse_table(
    path: FilePath,
    text: str,
    decimal: str | None = None,
    as_text: Iterable[str] = (),
    layout: Layout | None = None,
) -> Table:
    """Parse a delimited text. Columns whose keys are in `as_text` keep their spelling."""
    check_choice("decimal", decimal, (None, ".", ","))
    layout = layout or find_layout(path, text, decimal)
    body = text.split("\n", layout.first_line - 1)[-1]
    if any(mark in body for mark in "#!/%") and re.search(r'(?m)^[ \t]*"?[#!/%]', body):
        keep = [not COMMENT.match(line) or line.startswith("#N/A") for line in body.split("\n")]
        body = "\n".join(line * kept for line, kept in zip(body.split("\n"), keep, strict=True))
    if layout.separator != " " and (
        f"{layout.separator}\n" in body or body.endswith(layout.separator)
    ):
        body = "\n".join(line.rstrip(layout.separator + " ") for line in body.split("\n"))
    names, wanted = _column_names(layout), set(as_text)
    types = {name: str for name in names if key_of(name) in wanted}
    # The parser takes its width from the first row, so that row is a full one, and empty.
    blank = layout.separator.join(["*"] * len(names))
    frame = _read_body(path, f"{blank}\n{body}", _one_line_up(layout), names=names, dtype=types)
    frame.index += layout.first_line - 1
    frame = frame.dropna(how="all")
    if frame.empty:
        raise InputError(f"{path} holds no rows of numbers. Give a table such as a CSV file.")
    if layout.separator == " ":
        frame = _drop_short_rows(path, frame, body, layout)
    stated = [word.strip("()[]") for word in layout.units] + [""] * len(names)
    units = {name: split_unit(name)[1] or unit for name, unit in zip(names, stated, strict=False)}
    return Table(path, frame, units, layout.decimal, layout.names is not None, list(types))


def _one_line_up(layout: Layout) -> Layout:
    return Layout(**{**vars(layout), "first_line": layout.first_line - 1})


def _drop_short_rows(
    path: FilePath, frame: pd.DataFrame, body: str, layout: Layout
) -> pd.DataFrame:
    """Between spaces a missing field shifts the others, so nothing in such a row can be trusted."""
    suspects = frame.index[frame.iloc[:, -1].isna()]
    lines = body.split("\n") if len(suspects) else []
    short = [
        n for n in suspects if len(split_line(lines[n - layout.first_line], " ")) < layout.width
    ]
    if len(short) == len(frame):
        raise InputError(
            f"{path}: the header has {layout.width} names, and no row has as many fields. "
            "Remove the spaces inside column names, or separate the columns by commas."
        )
    if short:
        warn(f"{path}: dropped {len(short):,} rows with too few fields: line {listing(short)}.")
    return frame.drop(index=short)


def write_table(path: FilePath, frame: pd.DataFrame) -> None:
    """Write a CSV file in which no text can be taken for a spreadsheet's formula."""
    frame, formula = frame.copy(), re.compile(r"^(?=[=+\-@\t\r])")
    for name in frame.columns[[kind.kind not in "fiub" for kind in frame.dtypes]]:
        frame[name] = frame[name].map({v: formula.sub("'", str(v)) for v in frame[name].unique()})
    frame.columns = [formula.sub("'", str(name)) for name in frame.columns]
    frame.to_csv(path, index=False, lineterminator="\n")
