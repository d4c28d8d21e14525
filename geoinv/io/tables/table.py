"""A table of any format: finding its columns, and taking their numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geoinv.errors import InputError, check_choice, clipped, listing, note, suggestion, warn
from geoinv.io.dummies import without_dummies
from geoinv.io.tables.layout import MISSING, parse_number
from geoinv.io.tables.names import key_of, key_without_datum, stem_key
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.runtime.atomic import replacing
from geoinv.runtime.memory import check_fits

if TYPE_CHECKING:
    from pyproj import CRS

# The user's name of the column for each role, such as x or value.
Columns = Mapping[str, str]
# The role of a column that holds the heights of a terrain model, whatever z its rows have.
TERRAIN = "terrain"
# A cell takes a double in the parser, in the table and in the array that is made from it.
_BYTES_PER_CELL = 24


def check_table_fits(path: FilePath, rows: int, columns: int, text_bytes: int = 0) -> None:
    """Refuse a table that would not fit in memory, with the text that it is parsed from."""
    size = text_bytes + _BYTES_PER_CELL * rows * columns
    check_fits(size, f"Reading {path}", "Cut it to the area of interest.")


def check_roles(columns: Iterable[str], roles: Sequence[str]) -> None:
    """Refuse a user's name of a column for any other role than these."""
    for role in columns:
        check_choice("key in columns", role, roles)


@dataclass
class Table:
    """A table's cells, indexed by the line of the file, and each column's stated unit.

    `system` is the projection, if the format has a place for one. `roles` names the columns whose
    role the format itself fixes, and `renamed` has our names for some of the file's. `row_factors`
    take the rows of a column of mixed units to its one unit. `used` are the columns that were read.
    """

    path: FilePath
    frame: pd.DataFrame
    units: dict[str, str]
    decimal: str = "."
    has_header: bool = True
    texts: Sequence[str] = ()
    format: str = ""
    dummies: dict[str, tuple[float, ...]] = field(default_factory=dict)
    system: str | CRS = ""
    roles: dict[str, str] = field(default_factory=dict)
    renamed: dict[str, str] = field(default_factory=dict)
    row_factors: dict[str, Array] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    @property
    def lines(self) -> Array:
        """The line of the file on which each row stands."""
        return self.frame.index.values

    def candidates(self, role: str, aliases: Iterable[str], columns: Columns) -> list[str]:
        """Return the column that the user named for a role, or all that have a usual name."""
        names = list(self.frame.columns)
        if role not in columns and role in self.roles:
            return [self.roles[role]]
        if role not in columns:
            aliases = set(aliases)
            taken = {key_of(str(name)) for name in columns.values()}
            # A repeated name has got its number after a hash.
            stems = {name: name.partition("#")[0] for name in names if key_of(name) not in taken}
            plain = [name for name in stems if stem_key(stems[name]) in aliases]
            return plain or [name for name in stems if key_without_datum(stems[name]) in aliases]
        wanted = str(columns[role])
        found = self.named(wanted)
        if not found:
            raise InputError(f"{self.path} has no column {wanted!r}. {suggestion(wanted, names)}")
        return found

    def named(self, wanted: str) -> list[str]:
        """Return the columns of a name: spelt just so, or else in any case and with any unit."""
        names = list(self.frame.columns)
        wanted = self.renamed.get(wanted, wanted)
        if wanted in names:
            return [wanted]
        return [name for name in names if key_of(wanted) in (key_of(name), stem_key(name))]

    def only(self, role: str, found: list[str]) -> str | None:
        """Return the one candidate for a role, if there is any."""
        if len(found) > 1:
            raise InputError(
                f"{self.path}: {role} could be any of the columns {', '.join(found)}. Choose with "
                f"columns, as in {role} = {found[0]!r} (--column {role}={found[0]})."
            )
        return found[0] if found else None

    def find(self, role: str, aliases: Iterable[str], columns: Columns) -> str | None:
        """Return the only one of the `candidates`, if there is any."""
        return self.only(role, self.candidates(role, aliases, columns))

    def need(
        self, role: str, aliases: Iterable[str], columns: Columns, other_remedy: str = ""
    ) -> str:
        """Return the one column for a role, and refuse a table that has none."""
        name = self.find(role, aliases, columns)
        if name is None:
            raise InputError(
                f"{self.path}: no column is recognized as {role} among "
                f"{listing(self.frame.columns, 40)}. Name it with columns (--column {role}=NAME)."
                f"{other_remedy}"
            )
        return name

    def error_column(self, aliases: Iterable[str], columns: Columns, given: bool) -> str | None:
        """Return the column of errors, unless the user has `given` those or it is blank."""
        name = None if given else self.find("error", aliases, columns)
        return name if name and self.frame[name].notna().any() else None

    def parsed(self, name: str) -> tuple[Array, Array]:
        """Return a column's numbers, and where it holds other text."""
        column = self.frame[name]
        if column.dtype.kind in "fiu":
            return column.to_numpy(float, copy=True), np.zeros(len(column), bool)
        words = [str(word).strip() for word in column.astype(object).fillna("")]
        numbers = [
            np.nan if word in MISSING else parse_number(word, self.decimal) for word in words
        ]
        is_text = np.array([number is None for number in numbers], bool)
        return np.array(numbers, float), is_text

    def holds_numbers(self, name: str) -> bool:
        """Tell whether a column has numbers, and no other text."""
        values, text = self.parsed(name)
        return not text.any() and bool(np.isfinite(values).any())

    def numbers(self, name: str) -> Array:
        """Return a column with NaN for blanks and dummies, refusing other text."""
        values, text = self.parsed(name)
        if text.any():
            line = self.frame.index[text.argmax()]
            raise InputError(
                f"{self.path}, line {line}: column {name} holds {self.frame[name][line]!r}, which "
                "is not a number. Correct it, or leave it blank to drop the row."
            )
        self.used.add(name)
        values = without_dummies(values, self.dummies.get(name, ()), f"{self.path}, column {name}")
        return values * self.row_factors[name] if name in self.row_factors else values

    def complete_rows(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Return some columns as ``(n, k)`` numbers and the mask of the rows that have them all."""
        values = np.column_stack([self.numbers(name) for name in names])
        blank = np.isnan(values)
        kept = ~blank.any(axis=1)
        empty = np.compress(blank.all(axis=0), names)
        if len(empty):
            raise InputError(
                f"{self.path}: the column {' and '.join(empty)} holds only blanks or dummies. Fill "
                "it in, or name another with columns."
            )
        if not kept.any():
            raise InputError(f"{self.path}: no row has numbers in all of {', '.join(names)}.")
        if kept.all():
            return values, kept
        with_gaps = np.compress(blank.any(axis=0), names)
        warn(
            f"{self.path}: dropped {(~kept).sum():,} of {len(kept):,} rows with a blank or a "
            f"dummy in {', '.join(with_gaps)}: line {listing(self.frame.index[~kept])}."
        )
        return values[kept], kept

    def labels(self, name: str) -> Array:
        """Return a column as trimmed text."""
        self.used.add(name)
        codes, distinct = pd.factorize(self.frame[name])
        # The code of a blank is -1, which takes the last label.
        labels = [str(label).strip() for label in distinct] + [""]
        return np.array(labels)[codes]

    def note_unused(self) -> None:
        """Name the columns that were not read."""
        unused = [name for name in self.frame.columns if name not in self.used]
        note(UnusedColumns(Path(self.path), unused))


class UnusedColumns(NamedTuple):
    """A note of the columns that one reading of a file has left."""

    file: Path
    names: list[str]


def notes_in_words(notes: Iterable[object]) -> list[str]:
    """Return each note once. A column is unused only if every reading of its file has left it."""
    merged: dict[object, list[str] | None] = {}
    for item in notes:
        if isinstance(item, UnusedColumns):
            earlier = merged.get(item.file, item.names) or []
            merged[item.file] = [name for name in earlier if name in item.names]
        else:
            merged[item] = None
    lines = []
    for key, names in merged.items():
        if not isinstance(key, Path):
            lines.append(str(key))
        elif names:
            lines.append(f"Not used: the columns {listing(names, 20)} of {key.name}.")
    return [clipped(line) for line in lines]


def write_table(path: FilePath, frame: pd.DataFrame) -> None:
    """Write a CSV file in which no text can be taken for a spreadsheet's formula."""
    frame = frame.copy()
    formula = re.compile(r"^(?=[=+\-@\t\r])")
    texts = list(frame.columns)
    for name, kind in frame.dtypes.items():
        if kind.kind not in "fiub":
            escaped = {text: formula.sub("'", str(text)) for text in frame[name].unique()}
            frame[name] = frame[name].map(escaped)
            texts += escaped.values()
    frame.columns = [formula.sub("'", str(name)) for name in frame.columns]
    # Excel takes a file for UTF-8 only if it starts with the mark for that.
    encoding = "utf-8" if all(str(text).isascii() for text in texts) else "utf-8-sig"
    with replacing(path) as temporary:
        frame.to_csv(temporary, index=False, lineterminator="\n", encoding=encoding)
