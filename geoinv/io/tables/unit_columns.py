"""Columns such as ``depth_uom``, which state the unit of other columns, row by row."""

import re

import pandas as pd

from geoinv.errors import InputError, listing, warn
from geoinv.io.frames.units import FACTORS, factor_to
from geoinv.io.tables.coordinates import ALIASES
from geoinv.io.tables.names import (
    DEPTHS,
    ENDS,
    ERRORS,
    HOLES,
    LINES,
    STARTS,
    key_of,
    stem_key,
    words_of,
)
from geoinv.io.tables.table import Table

_OF_UNITS = re.compile(r"(\w*?)(?:uom|units?(?:ofmeasure(?:ment)?)?)")
_IN_PLAN = ALIASES["x"] | ALIASES["y"]
_ALONG_HOLES = {*STARTS, *ENDS, *DEPTHS, "maxdepth", "totaldepth", "eoh", "thickness"}
_PLACES = _IN_PLAN | ALIASES["z"] | {"lon", "long", "longitude", "lat", "latitude"}
# By the word before "unit", the columns of lengths that it stands for.
_LENGTHS_BY_WORD = (
    dict.fromkeys(("depth", "interval", "fromto"), _ALONG_HOLES)
    | dict.fromkeys(("xy", "coord", "coords", "coordinate", "horizontal"), _IN_PLAN)
    | dict.fromkeys(("z", "elev", "elevation", "rl", "height", "vertical"), ALIASES["z"])
)


def _kind_of(labels: pd.Series) -> str | None:
    """Return the package's unit to which at least half of some labels convert, if any."""
    counts = labels.value_counts()
    for kind in FACTORS:
        known = sum(count for label, count in counts.items() if factor_to(kind, str(label)))
        if known and 2 * known >= len(labels):
            return kind
    return None


def _described(table: Table, word: str, kind: str) -> tuple[list[str], bool]:
    """Return the columns that a column of units is for, and whether that is certain."""
    keys = {name: stem_key(name) for name in table.frame.columns if not table.units.get(name)}
    if kind == "m" and word in ("", "length"):
        if any(stem_key(name) in STARTS for name in table.frame.columns):
            return [name for name in keys if keys[name] in _ALONG_HOLES], True
        lengths = _ALONG_HOLES | _IN_PLAN | ALIASES["z"]
        return [name for name in keys if keys[name] in lengths], bool(word)
    if word:
        others = _LENGTHS_BY_WORD.get(word, ()) if kind == "m" else ()
        found = [
            name for name, key in keys.items() if key in (word, *others) or word in words_of(name)
        ]
        return [name for name in found if table.holds_numbers(name)], True
    no_values = {*_PLACES, *_ALONG_HOLES, *HOLES, *LINES}
    found = [name for name in keys if keys[name] not in no_values and table.holds_numbers(name)]
    return found, sum(keys[name] not in ERRORS for name in found) == 1


def _declare(table: Table, column: str, word: str) -> None:
    labels = pd.Series(table.labels(column), table.frame.index).replace({"f": "ft", "F": "ft"})
    stated = labels[labels != ""]
    kind = _kind_of(stated)
    if kind is None:
        return
    factors = {label: factor for label in stated.unique() if (factor := factor_to(kind, label))}
    names, is_certain = _described(table, word, kind)
    is_plain = set(factors.values()) == {1}
    if is_plain and not (is_certain and word not in ("", "length")):
        return
    # Whoever states a unit for a mixed table states the one that is not the package's.
    unit = max(factors, key=lambda label: factors[label] != 1)
    if not (is_certain and names):
        warn(f"{table.path}: {column} gives the unit {unit} to {listing(names) or 'no column'}.")
    is_mixed = len(set(factors.values())) > 1
    for name in names:
        table.units[name] = unit
        unknown = ~labels.isin(factors) & table.frame[name].notna()
        if is_plain:
            # A blank among the package's own units is read as any table without units is.
            unknown &= labels != ""
        if unknown.any():
            raise InputError(
                f"{table.path}, line {listing(labels.index[unknown])}: {column} holds no unit, "
                f"and other rows are in {unit}. Fill it in."
            )
        if is_mixed:
            table.row_factors[name] = labels.map(factors).to_numpy(float) / factors[unit]


def declare_unit_columns(table: Table) -> None:
    """Give a table's columns the units that its other columns state for them."""
    for column in table.frame.columns:
        of_units = _OF_UNITS.fullmatch(key_of(column))
        if of_units and table.frame[column].dtype.kind not in "fiub":
            _declare(table, column, of_units[1])
