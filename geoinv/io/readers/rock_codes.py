"""The column of rock codes that logs and tables of rocks share."""

import unicodedata
from collections import Counter
from collections.abc import Mapping

import numpy as np

from geoinv.geology.description import HOST
from geoinv.io.dummies import Missing
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.geoh5 import INTERVALS
from geoinv.io.tables.names import HOLES, key_of
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array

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


def _spelling(code: str) -> str:
    return unicodedata.normalize("NFKC", code).casefold()


def rocks_of_codes(codes: Array, rocks: Mapping[str, str | None] | None) -> Array:
    """Return the rock of each code. Codes that are mapped to nothing get an empty name.

    A code that is spelt in several cases is one rock, under its commonest spelling.
    """
    names = {_spelling(HOST): HOST}
    for code, _ in Counter(codes.tolist()).most_common():
        names.setdefault(_spelling(code), code)
    names |= {_spelling(str(code)): name or "" for code, name in (rocks or {}).items()}
    return np.array([names[_spelling(code)] for code in codes])
