"""Tables of the rocks' properties."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.geology.description import HOST
from geoinv.io.dummies import Missing
from geoinv.io.frames.units import conversion, factor_to
from geoinv.io.readers.hole_faults import report_faults
from geoinv.io.readers.rock_codes import codes_of, open_rock_table, rocks_of_codes
from geoinv.io.readers.samples import VALUES
from geoinv.io.tables.names import stem_key
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.observations import property_units

# A rock's mean is known to so many standard errors of its cores.
_STANDARD_ERRORS = 2.0
# Cores are a poor sample of a whole body, so it is known at best to this share.
_LEAST_MARGIN = 0.1
# No rock's density in g/cm³ reaches this.
_MOST_IN_GRAMS = 8
# Densities over so many kg/m³ are absolute ones, and no contrasts.
_LEAST_ABSOLUTE = 1300
# So are those of a table that has none under the first of such a pair, and one over the second:
# sediments beside water or ice, and crystalline rock beside air.
_ABSOLUTE_SPANS = ((800, 1900), (0, 2500))
# What laboratories' names for each property have in common.
_NAMED_LIKE = {
    "density": re.compile(r"dens|specificgrav|^(wet|dry|bulk|mean|avg)?sg(mean|avg)?$"),
    "susceptibility": re.compile(r"susc|magsus|kappa"),
}
# With one of these, a column is about a property, and is not the property.
_ABOUT = re.compile(
    r"(spread|std|stdev|sd|err|error|min|max|count|(?<!mea)(?<!media)n)$|^(n|std|sd|min|max)|mass|"
    r"fracture|vein|joint"
)


def _named_like(table: Table, name: str) -> list[str]:
    """Return the columns that look like a property, by their name or their unit."""
    return [
        column
        for column in table.frame.columns
        if _NAMED_LIKE[name].search(stem_key(column))
        or factor_to(property_units(name), table.units[column])
        if not _ABOUT.search(stem_key(column)) and table.holds_numbers(column)
    ]


def _measured(
    table: Table, name: str, columns: Mapping[str, str], units: str | None
) -> tuple[Array, Array, str] | None:
    """Return a property's values and any stated spreads in geoinv's units, and their column."""
    aliases = (name, *VALUES[name])
    alike = [column for column in _named_like(table, name) if column not in columns.values()]
    column = table.find(name, aliases, columns) or table.only(name, alike)
    if not column:
        doubtful = [other for other in table.frame if stem_key(other) in ("k", "ms")]
        if name == "susceptibility" and doubtful and not table.units[doubtful[0]]:
            warn(f"{table.path}: {doubtful[0]} is not used. If it is {name}, name it with columns.")
        return None
    if name not in columns and (others := [other for other in alike if other != column]):
        warn(f"{table.path}: {name} is taken from {column}, and not from {listing(others)}.")
    aliases += (stem_key(column),)
    where = f"{table.path}, column {column}"
    factor = conversion(property_units(name), units or table.units[column], where)
    values = factor * table.numbers(column)
    largest = np.nanmax(np.abs(values), initial=0)
    if name == "density" and 0 < largest < _MOST_IN_GRAMS:
        raise InputError(f"{where} looks like g/cm³. Set units, as in {{'density': 'g/cm3'}}.")
    if name == "susceptibility" and largest > 5:
        raise InputError(f"{where} cannot be SI. Set units, as in {{'susceptibility': '1e-3 SI'}}.")
    endings = ("spread", "std", "sd")
    spread = table.find(
        f"{name} spread", [alias + ending for alias in aliases for ending in endings], columns
    )
    if not spread:
        return values, np.full(len(values), np.nan), column
    if table.units[spread] and not units:
        factor = conversion(property_units(name), table.units[spread], f"{table.path}, {spread}")
    return values, factor * table.numbers(spread), column


def _check_densities(table: Table, names: Array, densities: Array) -> None:
    """Refuse a density that no rock has, and a zero or g/cm³ among a rock's absolute ones."""
    heaviest = pd.Series(densities).groupby(names).transform("max").to_numpy()
    slips = (densities < _MOST_IN_GRAMS) & (heaviest > _LEAST_ABSOLUTE) & (names != "")
    faults = {
        "a density far under the others of its rock": slips & (HOST in names),
        "an impossible density": (np.abs(densities) > 1000 * _MOST_IN_GRAMS) & (names != ""),
    }
    advice = "Give all in one unit, and leave those that were not measured blank."
    report_faults(table.path, faults, names, table.lines, False, advice)


def _look_absolute(densities: pd.Series) -> bool:
    lightest, heaviest = densities.min(), densities.max()
    spans = (lightest >= least and heaviest > most for least, most in _ABSOLUTE_SPANS)
    return lightest > _LEAST_ABSOLUTE or any(spans)


def _by_rock(
    path: FilePath, name: str, rocks: Array, values: Array, stated_spreads: Array, column: str
) -> Iterator[tuple[str, tuple[float, float], float]]:
    """Yield each rock but the host, with its least and greatest contrast and its spread."""
    rows = pd.DataFrame({"value": values, "spread": stated_spreads}, rocks)
    groups = rows[(rocks != "") & ~np.isnan(values)].groupby(level=0)
    means = groups["value"].mean()
    errors = groups["value"].sem().fillna(0)
    spreads = groups["spread"].mean().fillna(groups["value"].std()).fillna(0)
    may_be_absolute = name == "density" and "contrast" not in column.lower()
    are_absolute = HOST in rocks or (may_be_absolute and _look_absolute(means))
    if are_absolute and HOST not in means:
        raise InputError(
            f"{path}: its values of {name} are absolute, and none is the host's. Add one, or "
            f"map one of {listing(means.index)} to {HOST!r} with rocks. If they are contrasts, "
            f"name their column '{name} contrast'."
        )
    for rock in means.index.drop(HOST, errors="ignore"):
        contrast = float(means[rock] - means.get(HOST, 0))
        error = _STANDARD_ERRORS * np.hypot(errors[rock], errors.get(HOST, 0))
        margin = float(max(error, _LEAST_MARGIN * abs(contrast)))
        yield str(rock), (contrast - margin, contrast + margin), float(spreads[rock])


def read_rocks(
    path: FilePath,
    *,
    rocks: Mapping[str, str | None] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    missing: Missing = None,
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
    table = open_rock_table(path, columns, decimal, missing)
    codes = codes_of(table, columns, rocks)
    report_faults(path, {"a blank code": codes == ""}, codes, table.lines, False, "Name each rock.")
    names = rocks_of_codes(codes, rocks, path)
    found: dict[str, dict[str, Any]] = {}
    for name in VALUES:
        measured = _measured(table, name, columns, (units or {}).get(name))
        if not measured:
            continue
        values, spreads, column = measured
        if name == "density":
            _check_densities(table, names, values)
        for rock, contrast, spread in _by_rock(path, name, names, values, spreads, column):
            stated = found.setdefault(rock, {"name": rock, "contrast": {}, "spread": {}})
            stated["contrast"][name] = contrast
            stated["spread"][name] = spread
    if not found:
        raise InputError(
            f"{path} gives no rock a density or a susceptibility among the columns "
            f"{listing(table.frame.columns, 40)}. Name them with columns."
        )
    table.note_unused()
    return found
