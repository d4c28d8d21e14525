"""Tables of holes that are yet to be drilled, or of the places where a rig can stand."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from geoinv.errors import InputError
from geoinv.io.frames.units import factor_to
from geoinv.io.readers.holes import AZIMUTHS, DIPS, LENGTHS, open_hole_table
from geoinv.io.tables.coordinates import ALIASES, coordinate_columns, in_metres, length_factors
from geoinv.io.tables.geoh5 import COLLARS
from geoinv.io.tables.names import HOLES
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath

_ENDS = ["x_end", "y_end", "z_end"]
_ALIASES = {
    "azimuth": AZIMUTHS,
    "dip": DIPS,
    "length": LENGTHS,
    "x_end": ("xend", "endx"),
    "y_end": ("yend", "endy"),
    "z_end": ("zend", "endz"),
}


def _check_filled(table: Table, holes: pd.DataFrame) -> None:
    blank = holes.isna().to_numpy()
    if blank.any():
        row, column = np.argwhere(blank)[0]
        raise InputError(
            f"{table.path}, line {table.frame.index[row]}: {holes.columns[column]} is blank. Fill "
            "it in, or remove the row."
        )


def read_holes(
    path: FilePath,
    *,
    columns: Mapping[str, str] | None = None,
    length_units: str | None = None,
    decimal: str | None = None,
    crs: str | None = None,
) -> pd.DataFrame:
    """Read a collar table of straight holes, for `geoinv.uncertainty.next_holes`.

    Parameters
    ----------
    path : path
        A table with x and y, and perhaps the hole's name, z, azimuth, dip and length, or its end as
        ``x_end``, ``y_end`` and ``z_end``. Dips are in degrees, negative down.
    columns : dict, optional
        The names of the columns that are not recognized, by the keys of the result.
    length_units : str, optional
        Of coordinates and lengths, if the file does not state it. By default metres.
    decimal : str, optional
        The decimal mark, if it is in doubt.
    crs : str, optional
        The projection of the surveys. Degrees are taken to it, and another projection is refused.

    Returns
    -------
    pandas.DataFrame
        ``x`` and ``y`` in metres, and those of the other columns that the file has.
    """
    columns = columns or {}
    table = open_hole_table(path, columns, decimal, None, COLLARS)
    has_z = table.candidates("z", ALIASES["z"], columns)
    places = coordinate_columns(table, columns, elevation=bool(has_z))
    found = {}
    for role, aliases in _ALIASES.items():
        if name := table.find(role, aliases, columns):
            found[role] = name
    values = np.column_stack([table.numbers(name) for name in (*places, *found.values())])
    holes = pd.DataFrame(values, columns=[*"xyz"[: len(places)], *found])
    if {"azimuth", "dip"} <= found.keys():
        is_vertical = holes["dip"].abs() == 90
        holes.loc[is_vertical & holes["azimuth"].isna(), "azimuth"] = 0.0
    _check_filled(table, holes)
    starts = holes.reindex(columns=[*"xyz"], fill_value=0.0).to_numpy()
    placed = in_metres(table, places, starts, length_units, crs)
    holes.iloc[:, : len(places)] = placed[:, : len(places)]
    has_end = [end in found for end in _ENDS]
    if any(has_end):
        # An end is in the unit and the system of its collar, unless it states a unit of its own.
        stated = np.where(has_end, holes.reindex(columns=_ENDS), starts)
        placed = in_metres(table, places, stated, length_units, crs)
        for end, values in zip(_ENDS, placed.T, strict=True):
            if end not in found:
                continue
            if factor_to("m", table.units[found[end]]) and not length_units:
                holes[end] *= length_factors(table, [found[end]], None)
            else:
                holes[end] = values
    if "length" in found:
        holes["length"] *= length_factors(table, [found["length"]], length_units)
    name = table.find("hole", HOLES, columns)
    return holes.assign(hole=table.labels(name)) if name else holes
