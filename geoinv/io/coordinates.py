"""The coordinate columns of a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoinv.errors import InputError
from geoinv.io.tables import Table, key_of, split_unit
from geoinv.io.units import conversion, factor_to
from geoinv.numerics.arrays import Array


def _variants(*stems: str) -> set[str]:
    tags = ("", "utm", "mga", "collar", "coord", "location", "wgs84", "gda94", "gda2020", "nad83")
    return {name for stem in stems for tag in tags for name in (stem + tag, tag + stem)}


ALIASES = {
    "x": _variants("x", "e", "east", "easting"),
    "y": _variants("y", "n", "north", "northing"),
    "z": _variants("z", "elev", "elevation", "rl", "height", "altitude", "alt")
    | {"heightorthometric", "gpsalt", "gpsheight", "gpsht", "gpsz"},
}
_LONGITUDES, _LATITUDES = _variants("lon", "long", "longitude"), _variants("lat", "latitude")
_GEOGRAPHIC = {*_LONGITUDES, *_LATITUDES}


def geographic_columns(table: Table, columns: Mapping[str, Any]) -> list[str] | None:
    """Return the longitude and latitude columns, if the table has no x and y in metres."""
    x = table.find("x", ALIASES["x"], columns)
    if x and key_of(split_unit(x)[0]) not in _LONGITUDES:
        return None
    if not (longitude := x or table.find("x", _LONGITUDES, columns)):
        return None
    return [longitude, table.need("y", _LATITUDES, columns)]


def coordinate_columns(table: Table, columns: Mapping[str, Any], axes: str = "xyz") -> list[str]:
    """Return the names of the x, y and z columns."""
    names = [table.find(axis, ALIASES[axis], columns) for axis in "xy"]
    candidates = [name for name in names if name] or list(table.frame.columns)
    if found := [name for name in candidates if key_of(split_unit(name)[0]) in _GEOGRAPHIC]:
        raise InputError(
            f"{table.path}: the columns {', '.join(found)} are degrees. Project them to metres "
            "first, for example to UTM."
        )
    return [table.need(axis, ALIASES[axis], columns) for axis in axes]


def length_factors(table: Table, names: list[str], length_units: str | None) -> Array:
    """Return the factor to metres of each of some columns."""
    if length_units:
        return np.full(len(names), conversion("m", length_units, str(table.path)))
    # A bracket after a coordinate often holds a datum, such as (UTM) or (ft AHD), too.
    words = ([unit, *unit.split()] for unit in (table.units[name] for name in names))
    return np.array([next(filter(None, (factor_to("m", w) for w in own)), 1.0) for own in words])
