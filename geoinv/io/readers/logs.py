"""Logs of rock codes, and tables of the rocks' properties."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoinv.errors import InputError, check_choice, listing
from geoinv.geology.description import HOST
from geoinv.io.frames.units import conversion
from geoinv.io.readers.holes import ENDS, STARTS, Holes, interval_faults, report_faults
from geoinv.io.readers.samples import VALUES
from geoinv.io.tables.coordinates import coordinate_columns, in_metres, length_factors
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.geoh5 import INTERVALS
from geoinv.io.tables.names import HOLES, key_of
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.observations import Logs, property_units

_ROCKS = (
    "rock",
    "rocktype",
    "rockcode",
    "lith",
    "litho",
    "lithology",
    "lithcode",
    "lith1",
    "code",
    "unit",
    "geology",
)
_ROLES = ("hole", "x", "y", "z", "from", "to", "depth", "azimuth", "dip", "rock", "object")
# A long interval follows a curved hole in straight pieces of at most so many metres.
_LONGEST_PIECE = 25.0
# A rock's mean is known to so many standard errors of its cores.
_STANDARD_ERRORS = 2.0
# Cores are a poor sample of a whole body, so it is known at best to this share.
_LEAST_MARGIN = 0.1
# No rock's density in g/cm³ reaches this.
_MOST_IN_GRAMS = 8
# Densities over so many kg/m³ are absolute ones, and no contrasts.
_LEAST_ABSOLUTE = 1300


def _open(path: FilePath, columns: Mapping[str, str], decimal: str | None, missing: Any) -> Table:
    named = [key_of(columns[role]) for role in ("hole", "rock") if role in columns]
    return open_table(
        path, decimal, [*HOLES, *_ROCKS, *named], missing, {"object": INTERVALS, **columns}
    )


def _spelling(code: str) -> str:
    return unicodedata.normalize("NFKC", code).casefold()


def _named(codes: Array, rocks: Mapping[str, str | None] | None) -> Array:
    """Return the rock of each code. Codes that are mapped to nothing get an empty name.

    A code that is spelt in several cases is one rock, under its commonest spelling.
    """
    names = {_spelling(HOST): HOST}
    for code, _ in Counter(codes.tolist()).most_common():
        names.setdefault(_spelling(code), code)
    names |= {_spelling(str(code)): name or "" for code, name in (rocks or {}).items()}
    return np.array([names[_spelling(code)] for code in codes])


def _in_pieces(starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Return the row, the start and the end of each piece of some intervals."""
    counts = np.ceil((ends - starts) / _LONGEST_PIECE).clip(1, 1000).astype(int)
    rows = np.repeat(np.arange(len(starts)), counts)
    places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    lengths = ((ends - starts) / counts)[rows]
    return rows, starts[rows] + places * lengths, starts[rows] + (places + 1) * lengths


def read_logs(
    path: FilePath,
    *,
    collars: Any,
    surveys: FilePath | None = None,
    rocks: Mapping[str, str | None] | None = None,
    dip: str | None = None,
    columns: Mapping[str, str] | None = None,
    length_units: str | None = None,
    error: float = 0.02,
    drop_invalid: bool = False,
    decimal: str | None = None,
    missing: Any = None,
    crs: str | None = None,
) -> Logs:
    """Read intervals of rock codes along holes, or points of outcrop.

    Parameters
    ----------
    path : path
        A table of hole, from, to and rock. With ``collars=None``, one of x, y, z and rock.
    collars, surveys, dip
        As for `read_samples`.
    rocks : dict, optional
        Maps the file's codes, in any case, to the names of units or to "host". A code that is
        mapped to None or to "" is left out, as for lost core. Other codes stay as they are.
    columns : dict, optional
        As for `read_samples`, with ``rock`` in place of ``value``.
    error : float
        As for `Logs`.
    length_units, drop_invalid, decimal, missing, crs
        As for `read_samples`. A blank code counts as invalid.
    """
    columns = dict(columns or {})
    for role in columns:
        check_choice("key in columns", role, _ROLES)
    table = _open(path, columns, decimal, missing)
    codes = table.labels(table.need("rock", _ROCKS, columns))
    columns.pop("rock", None)
    paths = None
    if collars is None:
        places = coordinate_columns(table, columns)
    else:
        paths = Holes(collars, surveys, dip, columns, length_units, decimal, missing, crs)
        columns = paths.columns_of_intervals(table)
        places = [table.need("from", STARTS, columns), table.need("to", ENDS, columns)]
    numbers, kept = table.complete_rows(places)
    lines = table.frame.index.values[kept]
    hole = table.find("hole", HOLES, columns)
    holes = table.labels(hole)[kept] if hole else np.full(len(lines), "")
    names = _named(codes[kept], rocks)
    faults = {"a blank code": codes[kept] == ""}
    if paths:
        starts, ends = (numbers * length_factors(table, places, length_units)).T
        faults |= interval_faults(holes, starts, ends) | {"no collar": paths.lacking_collar(holes)}
        paths.check_lengths(path, holes, lines, ends)
    advice = "Correct them, or set drop_invalid to leave them out."
    used = report_faults(path, faults, holes, lines, drop_invalid, advice) & (names != "")
    if not used.any():
        raise InputError(f"{path}: rocks leaves out all of its codes. Map some to units.")
    if not paths:
        points = in_metres(table, places, numbers, length_units, crs)[used]
        labels = holes[used] if hole else [f"the point on line {line}" for line in lines[used]]
        return Logs(points, points, names[used], holes=labels, error=error)
    order = np.flatnonzero(used)[np.lexsort((starts[used], holes[used]))]
    rows, tops, bottoms = _in_pieces(starts[order], ends[order])
    holes = holes[order[rows]]
    upper, lower = np.split(paths.locate(np.tile(holes, 2), np.concatenate([tops, bottoms])), 2)
    return Logs(upper, lower, names[order[rows]], holes=holes, error=error)


def _measured(
    table: Table, name: str, columns: Mapping[str, str], units: str | None
) -> tuple[Array, Array] | None:
    """Return a property's values and any stated spreads, in geoinv's units."""
    aliases = (name, *VALUES[name])
    column = table.find(name, aliases, columns)
    if not column:
        return None
    where = f"{table.path}, column {column}"
    factor = conversion(property_units(name), units or table.units[column], where)
    values = factor * table.numbers(column)
    largest = np.nanmax(np.abs(values), initial=0)
    if name == "density" and 0 < largest < _MOST_IN_GRAMS:
        raise InputError(f"{where} looks like g/cm³. Set units, as in {{'density': 'g/cm3'}}.")
    if name == "susceptibility" and largest > 5:
        raise InputError(f"{where} cannot be SI. Set units, as in {{'susceptibility': '1e-3 SI'}}.")
    endings = ("spread", "std", "sd")
    spread = table.find(f"{name} spread", [a + e for a in aliases for e in endings], columns)
    if not spread:
        return values, np.full(len(values), np.nan)
    if table.units[spread] and not units:
        factor = conversion(property_units(name), table.units[spread], f"{table.path}, {spread}")
    return values, factor * table.numbers(spread)


def _check_densities(table: Table, names: Array, densities: Array) -> None:
    """Refuse a core whose absolute density is zero or in g/cm³, among others of its rock."""
    heaviest = pd.Series(densities).groupby(names).transform("max").to_numpy()
    slips = (densities < _MOST_IN_GRAMS) & (heaviest > _LEAST_ABSOLUTE) & (names != "")
    faults = {"a density far under the others of its rock": slips}
    advice = "Give all in one unit, and leave those that were not measured blank."
    report_faults(table.path, faults, names, table.frame.index.values, False, advice)


def read_rocks(
    path: FilePath,
    *,
    rocks: Mapping[str, str | None] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    missing: Any = None,
) -> dict[str, dict[str, Any]]:
    """Read the contrasts of rocks from a table of rocks, or learn them from measured core.

    A rock may have one row or many. Its contrast is their mean, give or take two standard errors or
    a tenth, and its spread is their deviation. If a rock is named "host", the values are absolute
    and the host's mean is taken off. Otherwise they are contrasts.

    Parameters
    ----------
    path : path
        A table of rock, with density, susceptibility or both. A column such as ``density_spread``
        states the spread.
    rocks : dict, optional
        As for `read_logs`.
    columns : dict, optional
        Maps ``rock``, ``density`` and ``susceptibility`` to the file's names.
    units : dict, optional
        By property, as in ``{"density": "g/cm3"}``.
    decimal, missing
        As for `read_table`.

    Returns
    -------
    dict
        By rock, its ``name``, ``contrast`` and ``spread``, as in ``Bodies(**found["ore"])``.
    """
    columns = dict(columns or {})
    for role in [*columns, *(units or {})]:
        check_choice("key in columns or units", role, ["rock", *VALUES])
    table = _open(path, columns, decimal, missing)
    codes = table.labels(table.need("rock", _ROCKS, columns))
    lines = table.frame.index.values
    report_faults(path, {"a blank code": codes == ""}, codes, lines, False, "Name each rock.")
    names = _named(codes, rocks)
    found: dict[str, dict[str, Any]] = {}
    for name in VALUES:
        measured = _measured(table, name, columns, (units or {}).get(name))
        if not measured:
            continue
        if name == "density" and HOST in names:
            _check_densities(table, names, measured[0])
        rows = pd.DataFrame(dict(zip(("value", "spread"), measured, strict=True)), names)
        groups = rows[(names != "") & rows["value"].notna().to_numpy()].groupby(level=0)
        means = groups["value"].mean()
        errors = groups["value"].sem().fillna(0)
        spreads = groups["spread"].mean().fillna(groups["value"].std()).fillna(0)
        if HOST not in means and (
            HOST in names or (name == "density" and means.min() > _LEAST_ABSOLUTE)
        ):
            raise InputError(
                f"{path}: its values of {name} are absolute, and none is the host's. Add one, or "
                f"map one of {listing(means.index)} to {HOST!r} with rocks."
            )
        for rock in means.index.drop(HOST, errors="ignore"):
            contrast = float(means[rock] - means.get(HOST, 0))
            error = _STANDARD_ERRORS * np.hypot(errors[rock], errors.get(HOST, 0))
            margin = float(max(error, _LEAST_MARGIN * abs(contrast)))
            stated = found.setdefault(str(rock), {"name": str(rock), "contrast": {}, "spread": {}})
            stated["contrast"][name] = (contrast - margin, contrast + margin)
            stated["spread"][name] = float(spreads[rock])
    if not found:
        raise InputError(
            f"{path} gives no rock a density or a susceptibility among the columns "
            f"{listing(table.frame.columns, 40)}. Name them with columns."
        )
    return found
