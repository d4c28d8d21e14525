"""Samples, known cells and known differences from files."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, warn
from geoinv.io.dummies import Missing
from geoinv.io.frames.units import conversion
from geoinv.io.readers.hole_faults import DROP_ADVICE, report_faults, rows_by_hole
from geoinv.io.readers.holes import PLACE_ROLES, Holes, open_hole_table
from geoinv.io.tables.coordinates import ALIASES, coordinate_columns, in_metres, length_factors
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.geoh5 import INTERVALS
from geoinv.io.tables.names import DEPTHS, ENDS, ERRORS, HOLES, STARTS, key_of
from geoinv.io.tables.table import Table, check_roles
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import CellValues, Differences, Samples, property_units
from geoinv.observations.drillholes import composite_weights

_PAIR_AXES = ("x1", "y1", "z1", "x2", "y2", "z2")
VALUES = {
    "density": ("dens", "rho", "rhob", "sg", "specificgravity", "bulkdensity"),
    "susceptibility": ("magsus", "sus", "susc", "magneticsusceptibility"),
}
# From empty space to osmium, and from beyond any diamagnet to beyond pure magnetite.
_POSSIBLE = {"density": (1e-9, 22_600.0), "susceptibility": (-1e-3, 30.0)}


@dataclass
class _Rows:
    """Samples as they are read. `starts` and `ends` are distances along the hole."""

    holes: Array
    lines: Array
    values: Array
    errors: Array
    starts: Array
    ends: Array
    points: Array

    def __getitem__(self, rows: Array) -> "_Rows":
        return _Rows(*(getattr(self, field.name)[rows] for field in fields(self)))


class _Measurements(NamedTuple):
    """A table's complete rows: places as they are written, and the others in geoinv's units."""

    places: Array
    values: Array
    errors: Array | None
    kept: Array
    columns: dict[str, str]


def _measurements(
    table: Table,
    name: str,
    places: list[str],
    columns: Mapping[str, str],
    units: str | None,
    errors_given: bool,
) -> _Measurements:
    value = table.need("value", (key_of(name), "value", *VALUES.get(name, ())), columns)
    error = table.error_column(ERRORS, columns, errors_given)
    numbers, kept = table.complete_rows([*places, value, *([error] if error else [])])
    target = property_units(name)
    where = f"{table.path}, column {value}"
    factor = conversion(target, units or table.units[value], where)
    errors = None
    if error:
        stated = None if units else table.units[error]
        errors = numbers[:, -1] * (conversion(target, stated, where) if stated else factor)
    taken = {"place": ", ".join(places), "value": value}
    if error:
        taken["error"] = error
    values = numbers[:, len(places)] * factor
    return _Measurements(numbers[:, : len(places)], values, errors, kept, taken)


def _impossible(path: FilePath, name: str, values: Array, background: float) -> Array:
    level = float(np.median(values))
    if name == "density" and 1 < level < 6 and np.percentile(np.abs(values), 90) < 8:
        raise InputError(
            f"{path}: densities near {level:.3g} look like g/cm³. Set units = 'g/cm3'."
        )
    if name == "susceptibility" and level > 5:
        raise InputError(
            f"{path}: susceptibilities near {level:.3g} cannot be SI. Set units, such as '1e-3 SI'."
        )
    low, high = _POSSIBLE.get(name, (-np.inf, np.inf))
    looks_like_contrasts = level < 1000 if name == "density" else np.mean(values < low) > 0.1
    if background == 0 and looks_like_contrasts:
        low = -high
    return (values < low) | (values > high)


def _composited_hole(hole: _Rows, length: float) -> _Rows:
    composite, source, share, middle = composite_weights(hole.starts, hole.ends, length)
    pieces = hole[source]

    def averaged(values: Array) -> Array:
        return np.bincount(composite, share * values)

    _, first = np.unique(composite, return_index=True)
    depths = averaged(middle)
    return _Rows(
        holes=pieces.holes[first],
        lines=pieces.lines[first],
        values=averaged(pieces.values),
        errors=averaged(share * pieces.errors**2) ** 0.5,
        starts=depths,
        ends=depths,
        points=np.column_stack([averaged(axis) for axis in pieces.points.T]),
    )


def _composited(rows: _Rows, length: float) -> _Rows:
    parts = [
        _composited_hole(rows[of_hole], length) for of_hole in rows_by_hole(rows.holes).values()
    ]
    names = [field.name for field in fields(_Rows)]
    return _Rows(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _place_columns(
    table: Table, columns: Mapping[str, str], has_collars: bool, has_surveys: bool
) -> list[str]:
    """Return the columns of depths along holes or, without collars, those of x, y and z."""
    start = table.find("from", STARTS, columns)
    if has_collars and start:
        return [start, table.need("to", ENDS, columns)]
    if has_collars:
        return [table.need("depth", DEPTHS, columns)]
    only_intervals = start and not table.find("x", ALIASES["x"], columns)
    if has_surveys or table.format == "LAS" or only_intervals:
        raise InputError(
            f"{table.path} gives depths along holes. Give collars, to say where they start."
        )
    return coordinate_columns(table, columns)


def _check_not_collars(path: FilePath, holes: Array, points: Array) -> None:
    for of_hole in rows_by_hole(holes).values():
        if len(of_hole) > 1 and not np.ptp(points[of_hole], axis=0).any():
            raise InputError(
                f"{path}: all intervals of hole {holes[of_hole[0]]} have one x, y and z, so "
                "those are its collar. Give this file as collars too."
            )


def _distances_from_tops(holes: Array, points: Array) -> Array:
    """Return how far each located sample is from the highest of its hole, which orders them."""
    distances = np.empty(len(points))
    for of_hole in rows_by_hole(holes).values():
        in_hole = points[of_hole]
        top = in_hole[in_hole[:, 2].argmax()]
        distances[of_hole] = np.linalg.norm(in_hole - top, axis=1)
    return distances


def read_samples(
    path: FilePath,
    property: str,
    *,
    collars: FilePath | ArrayLike | None = None,
    surveys: FilePath | None = None,
    dip: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: str | None = None,
    length_units: str | None = None,
    background: float = 0.0,
    error: float | None = None,
    composite: float | None = None,
    drop_invalid: bool = False,
    name: str | None = None,
    decimal: str | None = None,
    missing: Missing = None,
    crs: str | None = None,
) -> Samples:
    """Read located samples, drillhole intervals or a LAS log.

    Parameters
    ----------
    path : path
        A table with x, y, z; or, with `collars`, a table of hole, from and to (or one depth), or
        a LAS file. Each interval becomes a point at its middle.
    property : str
    collars : path or array_like, optional
        A table of hole, x, y, z; or the x, y, z in metres of a single hole.
    surveys : path, optional
        A table of hole, depth, azimuth, dip. Without it the holes follow the azimuth and dip of
        their collars, or else are vertical.
    dip : {"negative_down", "positive_down", "from_vertical"}, optional
        The convention of `surveys`, which must be stated.
    columns : dict, optional
        Maps ``hole``, ``x``, ``y``, ``z``, ``from``, ``to``, ``depth``, ``azimuth``, ``dip``,
        ``value`` and ``error`` to the files' names, where those are not usual ones. A name
        counts in each table that has such a column.
    units, length_units : str, optional
        Of the file's values (``"g/cm3"``, ``"1e-3 SI"``), and of all its lengths (``"ft"``).
        Collars and surveys that state their own unit keep it.
    background : float
        In kg/m³ or SI.
    error : float, optional
        Of each resulting sample, in kg/m³ or SI. By default the file's, or else 0.
    composite : float, optional
        Average by length over steps of this many metres along each hole.
    drop_invalid : bool
        Drop and list impossible values, faulty intervals and holes without a collar, which are
        otherwise refused.
    name : str, optional
    decimal, missing
        As for `read_table`.
    crs : str, optional
        The projection of the surveys. Degrees are taken to it, and another projection is refused.
    """
    columns = dict(columns or {})
    check_roles(columns, (*PLACE_ROLES, "value", "error", "object"))
    table = open_hole_table(path, columns, decimal, missing, INTERVALS)
    paths = None
    if collars is not None:
        paths = Holes(table, collars, surveys, dip, columns, length_units, decimal, missing, crs)
        columns = paths.columns_of_intervals(table)
    places = _place_columns(table, columns, collars is not None, surveys is not None)
    written, values, errors, kept, taken = _measurements(
        table, property, places, columns, units, error is not None
    )
    count = len(values)
    if errors is None:
        errors = np.zeros(count)
    hole = table.find("hole", HOLES, columns)
    holes = table.labels(hole)[kept] if hole else np.full(count, "")
    lines = table.lines[kept]
    faults = {f"an impossible {property}": _impossible(path, property, values, background)}
    if paths:
        depths = written * length_factors(table, places, length_units)
        starts = depths[:, 0]
        ends = depths[:, -1]
        # They are located once they are composited.
        points = np.zeros((count, 3))
        faults |= paths.faults_of(path, holes, lines, starts, ends)
    else:
        points = in_metres(table, places, written, length_units, crs)
        if hole and table.find("from", STARTS, columns):
            _check_not_collars(path, holes, points)
        starts = ends = _distances_from_tops(holes, points)
    valid = report_faults(path, faults, holes, lines, drop_invalid, DROP_ADVICE)
    rows = _Rows(holes, lines, values, errors, starts, ends, points)[valid]
    if composite is not None:
        if not hole and collars is None:
            raise InputError(f"{path}: compositing needs a hole column. Name it with columns.")
        rows = _composited(rows, as_number("composite", composite, positive=True))
    if paths:
        rows.points = paths.locate(rows.holes, (rows.starts + rows.ends) / 2)
    if str(collars) != str(path):
        table.note_unused()
    samples = Samples(
        property,
        rows.points,
        rows.values,
        rows.errors if error is None else error,
        background=background,
        name=name,
        holes=rows.holes if hole else None,
    )
    return samples.replace(file_lines=rows.lines, file_columns=taken)


def read_constraints(
    path: FilePath,
    property: str,
    *,
    differences: bool = False,
    columns: Mapping[str, str] | None = None,
    units: str | None = None,
    length_units: str | None = None,
    error: float | None = None,
    name: str | None = None,
    decimal: str | None = None,
    missing: Missing = None,
    crs: str | None = None,
) -> CellValues | Differences:
    """Read known cells (x, y, z, value), or known differences (x1, y1, z1, x2, y2, z2, value).

    The other arguments are as for `read_samples`.
    """
    columns = dict(columns or {})
    table = open_table(path, decimal, (), missing)
    axes = _PAIR_AXES if differences else ("x", "y", "z")
    check_roles(columns, [*axes, "value", "error"])
    if differences:
        places = [table.need(axis, [axis], columns) for axis in _PAIR_AXES]
    else:
        places = coordinate_columns(table, columns)
    points, values, errors, kept, taken = _measurements(
        table, property, places, columns, units, error is not None
    )
    points = in_metres(table, places, points, length_units, crs)
    if property == "density" and not units and 0 < np.abs(values).max() < 8:
        warn(
            f"{path}: densities of at most {np.abs(values).max():.3g} are taken as contrasts in "
            "kg/m³. If they are g/cm³, set units = 'g/cm3'."
        )
    # The file's errors are read only where the user gives none.
    stated = errors if error is None else error
    if stated is None:
        stated = 0.0
    table.note_unused()
    item: CellValues | Differences
    if differences:
        item = Differences(property, points[:, :3], points[:, 3:], values, stated, name=name)
    else:
        item = CellValues(property, points, values, stated, name=name)
    return item.replace(file_lines=table.lines[kept], file_columns=taken)
