"""Tables of holes that are yet to be drilled, or of the places where a rig can stand."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from geoinv.errors import InputError
from geoinv.io.readers.holes import AZIMUTHS, DIPS, LENGTHS, open_hole_table
from geoinv.io.tables.coordinates import (
    ALIASES,
    coordinate_columns,
    frame_of_columns,
    length_factors,
)
from geoinv.io.tables.formats import HOLES
from geoinv.io.text import FilePath


def read_holes(
    path: FilePath,
    *,
    columns: Mapping[str, str] | None = None,
    length_units: str | None = None,
    decimal: str | None = None,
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

    Returns
    -------
    pandas.DataFrame
        ``x`` and ``y`` in metres, and those of the other columns that the file has.
    """
    columns = columns or {}
    table = open_hole_table(path, columns, decimal)
    has_z = table.candidates("z", ALIASES["z"], columns)
    places = coordinate_columns(table, columns, elevation=bool(has_z))
    roles = {"azimuth": AZIMUTHS, "dip": DIPS, "length": LENGTHS}
    roles |= {f"{axis}_end": (f"{axis}end", f"end{axis}") for axis in "xyz"}
    found = {role: name for role in roles if (name := table.find(role, roles[role], columns))}
    values = np.column_stack([table.numbers(name) for name in (*places, *found.values())])
    holes = pd.DataFrame(values, columns=[*"xyz"[: len(places)], *found])
    if {"azimuth", "dip"} <= found.keys():
        holes.loc[holes["azimuth"].isna() & (holes["dip"].abs() == 90), "azimuth"] = 0.0
    if (blank := holes.isna().to_numpy()).any():
        row, column = np.argwhere(blank)[0]
        raise InputError(
            f"{path}, line {table.frame.index[row]}: {holes.columns[column]} is blank. Fill it in, "
            "or remove the row."
        )
    scales = frame_of_columns(table, places).scales(path, length_units)
    holes.iloc[:, : len(places)] *= scales[: len(places)]
    for end, scale in zip(("x_end", "y_end", "z_end"), scales, strict=True):
        if end in found:
            holes[end] *= (
                length_factors(table, [found[end]], None)
                if table.units[found[end]] and not length_units
                else scale
            )
    if "length" in found:
        holes["length"] *= length_factors(table, [found["length"]], length_units)
    name = table.find("hole", HOLES, columns)
    return holes.assign(hole=table.labels(name)) if name else holes
