"""The coordinate columns of a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoinv.errors import InputError, warn
from geoinv.io.frames.frame import Frame, metres_in
from geoinv.io.frames.units import conversion, is_degrees
from geoinv.io.tables.table import Table, key_of, split_unit
from geoinv.numerics.arrays import Array

_METRES_IN_DEGREE = 111_200
# The factors by which x and y may span more or less than the degrees beside them: before that is
# doubted, and before they are taken for something else.
_DOUBTED, _UNRELATED = 1.5, 5.0


def _variants(*stems: str) -> set[str]:
    tags = ["", "utm", "mga", "amg", "collar", "coord", "location", "user", "gps", "wgs84"]
    tags += ["gda94", "gda2020", "agd66", "agd84", "nad27", "nad83"]
    return {name for stem in stems for tag in tags for name in (stem + tag, tag + stem)}


ALIASES = {
    "x": _variants("x", "e", "east", "easting"),
    "y": _variants("y", "n", "north", "northing"),
    "z": _variants("z", "elev", "elevation", "rl", "height", "altitude", "alt")
    | {"heightorthometric", "gpsht", "zdown", "zup"},
}
_GEOGRAPHIC = {"x": _variants("lon", "long", "longitude"), "y": _variants("lat", "latitude")}


def _in_degrees(table: Table, name: str) -> bool:
    named = any(key_of(split_unit(name)[0]) in names for names in _GEOGRAPHIC.values())
    return named or is_degrees(table.units[name])


def _span(table: Table, names: list[str], degrees: bool) -> float:
    """Return how far most of some places reach, in metres; NaN if that cannot be told."""
    values = np.array([table._parsed(name)[0][:: len(table.frame) // 2000 + 1] for name in names])
    if (values := values[:, np.isfinite(values).all(axis=0)]).shape[1] < 2:
        return np.nan
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], axis=1)
    if degrees:
        return _METRES_IN_DEGREE * np.hypot(*(high - low) * [np.cos(np.radians(middle[1])), 1])
    return np.hypot(*(high - low)) * (metres_in(table.units[names[0]], str(table.path)) or 1)


def _agree(table: Table, plain: list[str], degrees: list[str]) -> bool:
    """Tell whether x and y are the places that the degrees beside them give, and doubt them."""
    own, true = _span(table, plain, False), _span(table, degrees, True)
    if not (true > 10 and np.isfinite(own)) or 1 / _DOUBTED < own / true < _DOUBTED:
        return True
    related = 1 / _UNRELATED < own / true < _UNRELATED
    warn(
        f"{table.path}: {' and '.join(plain)} span about {own:,.0f} m, and {' and '.join(degrees)} "
        f"{true:,.0f} m. "
        + (
            "The first are used. If they are not metres, set length_units."
            if related
            else "The stations are taken from the degrees. To use others, set columns."
        )
    )
    return related


def plan_columns(table: Table, columns: Mapping[str, Any], checked: bool = True) -> list[str]:
    """Return the x and y columns: those of lengths if there are any, and else those of degrees.

    If they are `checked`, lengths that do not agree with the degrees beside them are doubted.
    """
    found = [table.candidates(axis, ALIASES[axis] | _GEOGRAPHIC[axis], columns) for axis in "xy"]
    plain, degrees = (
        [[name for name in names if _in_degrees(table, name) == kind] for names in found]
        for kind in (False, True)
    )
    use_plain = all(plain) or not all(degrees)
    if checked and all(degrees) and [*map(len, plain)] == [1, 1]:
        use_plain = _agree(table, [own[0] for own in plain], [own[0] for own in degrees])
    return [
        table.only(axis, names) or table.need(axis, (), {})
        for axis, names in zip("xy", plain if use_plain else degrees, strict=True)
    ]


def frame_of_columns(table: Table, names: list[str]) -> Frame:
    """Return what a table declares of its x and y columns, and any z."""
    units = [table.units[name] for name in names]
    frame = Frame.of_axes(names, units, _in_degrees(table, names[0]))
    if names[2:] and "depth" in names[2].lower() and not frame.down:
        warn(f"{table.path}: {names[2]} is taken as an elevation, which is positive upward.")
    # A file may hold both kinds of coordinate, and its projection then belongs to only one.
    declared = Frame()
    if table.system:
        declared.declare(table.system, table.path)
    else:
        declared.declare_beside(table.path)
    if declared.degrees == frame.degrees:
        frame.crs = declared.crs or frame.crs
        frame.units = [own or other for own, other in zip(frame.units, declared.units, strict=True)]
    return frame


def coordinate_columns(
    table: Table, columns: Mapping[str, Any], elevation: bool = True
) -> list[str]:
    """Return the names of the x and y columns and, with `elevation`, of z. All must be lengths."""
    if _in_degrees(table, (names := plan_columns(table, columns, checked=False))[0]):
        raise InputError(
            f"{table.path}: the columns {', '.join(names)} are degrees. Project them to metres "
            "first, for example to UTM."
        )
    return [*names, table.need("z", ALIASES["z"], columns)] if elevation else names


def in_metres(table: Table, names: list[str], values: Array, length_units: str | None) -> Array:
    """Return the ``(n, 3 k)`` values of some x, y and z columns in metres, with z upward."""
    triples = (names[first : first + 3] for first in range(0, len(names), 3))
    frames = (frame_of_columns(table, triple) for triple in triples)
    return values * np.concatenate([frame.scales(table.path, length_units) for frame in frames])


def length_factors(table: Table, names: list[str], length_units: str | None) -> Array:
    """Return the factor to metres of each of some distances along holes."""
    if length_units:
        return np.full(len(names), conversion("m", length_units, str(table.path), "length_units"))
    return np.array([metres_in(table.units[n], f"{table.path}, column {n}") or 1.0 for n in names])
