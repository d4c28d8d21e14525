"""The coordinate columns of a table."""

import re

import numpy as np

from geoinv.errors import InputError, warn
from geoinv.io.dummies import lost_fixes
from geoinv.io.frames.frame import Frame, metres_in
from geoinv.io.frames.units import conversion, is_degrees
from geoinv.io.tables.names import stem_key
from geoinv.io.tables.table import Columns, Table
from geoinv.numerics.arrays import Array

# Along a meridian, which is near enough for comparing sizes.
_METRES_IN_DEGREE = 111_200
# x and y are doubted if they span so many times more or less than the degrees beside them.
_DOUBTED = 1.5
# From this factor on, they are taken for something else.
_UNRELATED = 5.0
# Degrees that span fewer metres may be the jitter of a receiver that stood still.
_LEAST_SPAN = 10
# So many rows stand for all when spans are compared.
_SAMPLED = 2000
# Heights that are no elevations, and have no datum that could be looked up.
_NO_ELEVATION = re.compile(r"(?i)depth|take.?off|relative|rel.?alt|(?<![a-z])ato(?![a-z])")
_UNDER_GROUND = re.compile(r"(?i)(bg[ls]|bls)(?![a-z])")


def _variants(*stems: str) -> set[str]:
    tags = ["", "utm", "mga", "amg", "collar", "coord", "location", "point", "user", "gps", "wgs84"]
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
    named = any(stem_key(name) in names for names in _GEOGRAPHIC.values())
    return named or is_degrees(table.units[name])


def _span(table: Table, names: list[str], degrees: bool) -> float:
    """Return how far most of some places reach, in metres; NaN if that cannot be told."""
    places = _places(table, names)[:: len(table.frame) // _SAMPLED + 1]
    places = places[np.isfinite(places).all(axis=1) & places.any(axis=1)]
    if len(places) < 2:
        return np.nan
    low, middle, high = np.quantile(places, [0.1, 0.5, 0.9], axis=0)
    width, height = high - low
    if degrees:
        return _METRES_IN_DEGREE * np.hypot(width * np.cos(np.radians(middle[1])), height)
    metres = metres_in(table.units[names[0]], str(table.path)) or 1
    return metres * np.hypot(width, height)


def _agree(table: Table, lengths: list[str], degrees: list[str]) -> bool:
    """Tell whether x and y are the places that the degrees beside them give, and doubt them."""
    length_span = _span(table, lengths, degrees=False)
    degree_span = _span(table, degrees, degrees=True)
    if not (degree_span > _LEAST_SPAN and np.isfinite(length_span)):
        return True
    ratio = length_span / degree_span
    if 1 / _DOUBTED < ratio < _DOUBTED:
        return True
    related = 1 / _UNRELATED < ratio < _UNRELATED
    if related:
        choice = "The first are used. If they are not metres, set length_units."
    else:
        choice = "The stations are taken from the degrees. To use others, set columns."
    warn(
        f"{table.path}: {' and '.join(lengths)} span about {length_span:,.0f} m, and "
        f"{' and '.join(degrees)} {degree_span:,.0f} m. {choice}"
    )
    return related


def _varying(table: Table, names: list[str]) -> list[str]:
    """Return some candidates without those that never change, as a typed position does not."""
    if len(names) < 2:
        return names
    return [name for name in names if table.frame[name].nunique() > 1] or names


def _axis_candidates(table: Table, axis: str, columns: Columns) -> list[str]:
    aliases = ALIASES[axis] | _GEOGRAPHIC[axis]
    if table.named("CorrGrav") and table.named("RawGrav"):
        # A CG-6 calls its tilts X and Y.
        aliases = aliases - {axis}
    return table.candidates(axis, aliases, columns)


def height_column(table: Table, columns: Columns, other_remedy: str = "") -> str:
    """Return the z column. The refusal of a table without one ends with `other_remedy`."""
    found = _varying(table, table.candidates("z", ALIASES["z"], columns))
    return table.only("z", found) or table.need("z", (), {}, other_remedy)


def _places(table: Table, names: list[str]) -> Array:
    return np.column_stack([table.parsed(name)[0] for name in names[:2]])


def _blank_lost_fixes(table: Table, names: list[str]) -> None:
    """Blank what a logger writes while it has no position, so that its rows are reported."""
    places = _places(table, names)
    degrees = _frame(table, names).degrees
    lost = lost_fixes(places * (_METRES_IN_DEGREE if degrees else 1))
    for name, blank in zip(names, lost.T, strict=True):
        if blank.any():
            table.frame[name] = table.frame[name].mask(blank)


def plan_columns(table: Table, columns: Columns, checked: bool = True) -> list[str]:
    """Return the x and y columns: those of lengths if there are any, and else those of degrees.

    If they are `checked`, lengths that do not agree with the degrees beside them are doubted.
    """
    lengths = {}
    degrees = {}
    for axis in "xy":
        found = _axis_candidates(table, axis, columns)
        lengths[axis] = _varying(table, [name for name in found if not _in_degrees(table, name)])
        degrees[axis] = _varying(table, [name for name in found if _in_degrees(table, name)])
    has_degrees = all(degrees.values())
    use_lengths = all(lengths.values()) or not has_degrees
    if checked and has_degrees and len(lengths["x"]) == len(lengths["y"]) == 1:
        use_lengths = _agree(table, lengths["x"] + lengths["y"], [degrees["x"][0], degrees["y"][0]])
    candidates = lengths if use_lengths else degrees
    chosen = [table.only(axis, candidates[axis]) or table.need(axis, (), {}) for axis in "xy"]
    _blank_lost_fixes(table, chosen)
    return chosen


def _frame(table: Table, names: list[str]) -> Frame:
    units = [table.units[name] for name in names]
    frame = Frame.of_axes(names, units, _in_degrees(table, names[0]))
    path = table.path
    declared = Frame.of_system(table.system, path) if table.system else Frame.of_prj(path)
    if declared != Frame():
        kinds = {_in_degrees(table, name) for name in _axis_candidates(table, "x", {})}
        frame.heed(declared, _places(table, names), has_both=len(kinds) > 1)
    return frame


def frame_of_columns(table: Table, names: list[str]) -> Frame:
    """Return what a table declares of its x and y columns, and any z."""
    frame = _frame(table, names)
    if len(names) < 3:
        return frame
    if _UNDER_GROUND.search(f"{names[2]} {table.units[names[2]]}"):
        raise InputError(
            f"{table.path}: {names[2]} is a depth under the ground, and z is an elevation. Add a "
            "column of elevations, or give the depths along holes with their collars."
        )
    if _NO_ELEVATION.search(names[2]) and not frame.down:
        warn(f"{table.path}: {names[2]} is taken as an elevation, which is positive upward.")
    return frame


def coordinate_columns(table: Table, columns: Columns, elevation: bool = True) -> list[str]:
    """Return the names of the x and y columns and, with `elevation`, of z."""
    names = plan_columns(table, columns, checked=False)
    return [*names, height_column(table, columns)] if elevation else names


def in_metres(
    table: Table, names: list[str], values: Array, length_units: str | None, crs: str | None
) -> Array:
    """Return the ``(n, 3 k)`` values of some x, y and z columns in metres, with z upward.

    They end in the projection `crs`, without which degrees are refused.
    """
    placed = []
    for first in range(0, len(names), 3):
        triple = names[first : first + 3]
        frame = frame_of_columns(table, triple)
        if frame.degrees and not crs:
            raise InputError(
                f"{table.path}: the columns {', '.join(triple[:2])} are degrees. Set crs to the "
                "projection of the surveys, or project them to metres first."
            )
        if frame.over_ground:
            warn(f"{table.path}: {triple[2]} is taken as an elevation, not a height over ground.")
        points = values[:, first : first + 3]
        placed.append(frame.placed(points, table.path, length_units, crs)[0])
    return np.hstack(placed)


def length_factors(table: Table, names: list[str], length_units: str | None) -> Array:
    """Return the factor to metres of each of some distances along holes."""
    if length_units:
        return np.full(len(names), conversion("m", length_units, str(table.path), "length_units"))
    factors = [metres_in(table.units[name], f"{table.path}, column {name}") for name in names]
    # An interval has one unit, even where only one of its ends states it.
    stated = next(filter(None, factors), 1.0)
    return np.array([factor or stated for factor in factors])
