"""Logs of rock codes."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, warn
from geoinv.io.dummies import Missing
from geoinv.io.readers.hole_faults import DROP_ADVICE, report_faults, rows_by_hole
from geoinv.io.readers.holes import PLACE_ROLES, Holes
from geoinv.io.readers.rock_codes import codes_of, open_rock_table, rocks_of_codes
from geoinv.io.tables.coordinates import coordinate_columns, in_metres, length_factors
from geoinv.io.tables.names import ENDS, HOLES, STARTS
from geoinv.io.tables.table import Table, check_roles
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.observations import Logs

# A long interval follows a curved hole in straight pieces of at most so many metres.
_LONGEST_PIECE = 25.0
# No hole is long enough for more pieces, so a slip in a depth cannot fill the memory.
_MOST_PIECES = 1000


def _in_pieces(starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Return the row, the start and the end of each piece of some intervals."""
    counts = np.ceil((ends - starts) / _LONGEST_PIECE).clip(1, _MOST_PIECES).astype(int)
    rows = np.repeat(np.arange(len(starts)), counts)
    first_pieces = np.cumsum(counts) - counts
    places = np.arange(len(rows)) - first_pieces[rows]
    lengths = ((ends - starts) / counts)[rows]
    return rows, starts[rows] + places * lengths, starts[rows] + (places + 1) * lengths


def _holds_its_collars(table: Table, columns: Mapping[str, str]) -> bool:
    """Tell whether a table of places has intervals, all of a hole at one place: its collar."""
    depths = table.candidates("from", STARTS, columns) + table.candidates("to", ENDS, columns)
    if len(depths) < 2:
        return False
    hole = table.find("hole", HOLES, columns)
    places = table.frame[coordinate_columns(table, columns)]
    groups = rows_by_hole(table.labels(hole)).values() if hole else []
    is_one_place = [(places.iloc[rows].nunique() <= 1).all() for rows in groups if len(rows) > 1]
    if is_one_place and all(is_one_place):
        return True
    warn(
        f"{table.path}: {' and '.join(depths)} are not used, so each row is one point at its x, y "
        "and z. For intervals along holes, give collars."
    )
    return False


def read_logs(
    path: FilePath,
    *,
    collars: FilePath | ArrayLike | None,
    surveys: FilePath | None = None,
    rocks: Mapping[str, str | None] | None = None,
    dip: str | None = None,
    columns: Mapping[str, str] | None = None,
    length_units: str | None = None,
    error: float = 0.02,
    drop_invalid: bool = False,
    decimal: str | None = None,
    missing: Missing = None,
    crs: str | None = None,
) -> Logs:
    """Read intervals of rock codes along holes, or points of outcrop.

    Parameters
    ----------
    path : path
        A table of hole, from, to and rock. With ``collars=None``, one of x, y, z and rock; or
        of intervals that each repeat their collar.
    collars, surveys, dip
        As for `read_samples`.
    rocks : dict, optional
        Maps the file's codes to the names of units or to "host". A code takes the key that is
        spelt just so, or else in any case. One that is mapped to None or to "" is left out, as
        for lost core. Other codes stay as they are.
    columns : dict, optional
        As for `read_samples`, with ``rock`` in place of ``value``.
    error : float
        As for `Logs`.
    length_units, drop_invalid, decimal, missing, crs
        As for `read_samples`. A blank code counts as invalid.
    """
    columns = dict(columns or {})
    check_roles(columns, (*PLACE_ROLES, "rock", "object"))
    table = open_rock_table(path, columns, decimal, missing)
    codes = codes_of(table, columns, rocks)
    columns.pop("rock", None)
    paths = None
    if collars is None and _holds_its_collars(table, columns):
        collars = path
    if collars is None:
        if surveys is not None or dip is not None:
            raise InputError(
                f"{path}: surveys and dip are for holes. Give collars, or leave them out."
            )
        places = coordinate_columns(table, columns)
    else:
        paths = Holes(table, collars, surveys, dip, columns, length_units, decimal, missing, crs)
        columns = paths.columns_of_intervals(table)
        places = [table.need("from", STARTS, columns), table.need("to", ENDS, columns)]
    numbers, kept = table.complete_rows(places)
    lines = table.lines[kept]
    hole = table.find("hole", HOLES, columns)
    holes = table.labels(hole)[kept] if hole else np.full(len(lines), "")
    names = rocks_of_codes(codes[kept], rocks, path)
    if str(collars) != str(path):
        table.note_unused()
    faults = {"a blank code": codes[kept] == ""}
    if paths:
        starts, ends = (numbers * length_factors(table, places, length_units)).T
        faults |= paths.faults_of(path, holes, lines, starts, ends)
    valid = report_faults(path, faults, holes, lines, drop_invalid, DROP_ADVICE)
    used = valid & (names != "")
    if not used.any():
        raise InputError(f"{path}: rocks leaves out all of its codes. Map some to units.")
    if not paths:
        points = in_metres(table, places, numbers, length_units, crs)[used]
        labels = holes[used] if hole else [f"the point on line {line}" for line in lines[used]]
        return Logs(points, points, names[used], holes=labels, error=error)
    order = np.flatnonzero(used)[np.lexsort((starts[used], holes[used]))]
    rows, tops, bottoms = _in_pieces(starts[order], ends[order])
    holes = holes[order[rows]]
    # Both ends are located in one call, which warns once.
    located = paths.locate(np.tile(holes, 2), np.concatenate([tops, bottoms]))
    upper, lower = np.split(located, 2)
    return Logs(upper, lower, names[order[rows]], holes=holes, error=error)
