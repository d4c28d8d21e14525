"""The column of rock codes that logs and tables of rocks share."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from geoinv.errors import InputError, listing, note
from geoinv.geology.description import HOST
from geoinv.io.dummies import Missing
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.geoh5 import INTERVALS
from geoinv.io.tables.names import HOLES, key_of
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.observations.names import loosely, meant_by

ROCKS = (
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


def open_rock_table(
    path: FilePath, columns: Mapping[str, str], decimal: str | None, missing: Missing
) -> Table:
    """Parse a table, keeping the spelling of its holes and its codes."""
    named = [key_of(columns[role]) for role in ("hole", "rock") if role in columns]
    return open_table(
        path, decimal, [*HOLES, *ROCKS, *named], missing, {"object": INTERVALS, **columns}
    )


def codes_of(
    table: Table, columns: Mapping[str, str], rocks: Mapping[str, str | None] | None
) -> Array:
    """Return a table's codes. NA is a blank, as R writes one, unless `rocks` maps it."""
    codes = table.labels(table.need("rock", ROCKS, columns))
    return codes if meant_by("NA", map(str, rocks or {})) else np.where(codes == "NA", "", codes)


def rocks_of_codes(codes: Array, rocks: Mapping[str, str | None] | None, path: FilePath) -> Array:
    """Return the rock of each code. Codes that are mapped to nothing get an empty name.

    A code that no key matches is one rock in all its cases, under its commonest spelling.
    """
    mapping = {str(code): name or "" for code, name in (rocks or {}).items()}
    spellings = {HOST: HOST}
    names = {}
    used = set()
    for code, _ in Counter(codes.tolist()).most_common():
        keys = meant_by(code, mapping)
        if len({mapping[key] for key in keys}) > 1:
            raise InputError(
                f"{path}: the code {code!r} could be any of {listing(map(repr, keys))} in rocks. "
                "Map it by its own spelling."
            )
        used.update(keys)
        name = mapping[keys[0]] if keys else spellings.setdefault(loosely(code), code)
        names[code] = HOST if loosely(name) == HOST else name
    if unused := [key for key in mapping if key not in used]:
        note(f"Not used: the codes {listing(unused, 20)} of rocks, which {Path(path).name} lacks.")
    return np.array([names[code] for code in codes])
