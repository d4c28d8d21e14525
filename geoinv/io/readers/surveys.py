"""Surveys from files of any supported format, told apart by their content."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.io.dummies import lost_fixes
from geoinv.io.frames.frame import Frame
from geoinv.io.frames.main_field import main_field
from geoinv.io.frames.systems import grid_convergence
from geoinv.io.frames.units import conversion
from geoinv.io.grids.formats import grid_format, live_nodes, located_grid
from geoinv.io.readers.components import (
    COMPONENTS,
    SeveralComponents,
    check_axes,
    component_of,
)
from geoinv.io.readers.value_column import kind_of_name, kind_of_unit, likely_kind, value_column
from geoinv.io.tables.coordinates import frame_of_columns, height_column, plan_columns
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.names import LINES, key_of, split_unit
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath, read_text, text_head
from geoinv.io.ubc.surveys import Readings, parse_ubc_observations, ubc_kind
from geoinv.numerics.arrays import as_finite, as_number
from geoinv.observations import Field, Gravity, Magnetic, Survey
from geoinv.observations.surveys import GRAVITY_COMPONENTS, MAGNETIC_COMPONENTS

_ROLES = ("x", "y", "z", "value", "error", "line")
_KEYS = (*_ROLES, "object")
_STATE_ELEVATION = " If all stations lie at one height, set elevation (--elevation)."
# Heights of zero are doubted if all the others lie at least so many metres over it.
_HIGH_GROUND = 100.0
ERRORS = ("error", "err", "errors", "std", "sd", "stdev", "stddev", "sigma", "uncertainty", "unc")


def _kind_of(component: str | None) -> str | None:
    if component is None:
        return None
    if component.startswith("tmi"):
        return "magnetic"
    check_choice("component", component, (*GRAVITY_COMPONENTS, *MAGNETIC_COMPONENTS))
    return "gravity" if component in GRAVITY_COMPONENTS else "magnetic"


def _plainly_named(column: str) -> bool:
    return key_of(split_unit(column)[0]) in COMPONENTS


def _from_table(table: Table, columns: dict[str, Any], options: dict[str, Any]) -> Readings:
    component, elevation = options["component"], options["elevation"]
    names = list(table.frame.columns)
    if not table.has_header and not columns:
        names = [name for name in names if name != "line"]
        roles = [role for role in _ROLES if role != "z" or elevation is None]
        if not 3 <= len(names) <= 5:
            raise InputError(
                f"{table.path} has no header and {len(names)} columns. Add a header, or name them "
                "with columns, as in --column x=column_1."
            )
        columns = dict(zip(roles, names, strict=False))
        warn(f"{table.path} has no header: its columns are taken as {', '.join(columns)}.")
    axes = plan_columns(table, columns, checked=not options["length_units"])
    if elevation is None:
        axes = [*axes, height_column(table, columns, _STATE_ELEVATION)]
    held = [c for c in map(component_of, filter(_plainly_named, names)) if c]
    held = [c for c in dict.fromkeys(held) if options["kind"] in (None, _kind_of(c))]
    if len(held) > 1 and not component and "value" not in columns:
        raise SeveralComponents(table.path, held)
    value = value_column(table, columns, options, axes)
    word = key_of(split_unit(value)[0]) if value else ""
    if value and not component:
        check_axes(table.path, value, options["units"] or table.units[value])
    error = table.error_column(
        [*ERRORS, *(word + name for name in ERRORS)], columns, options["error"] is not None
    )
    line = table.find("line", LINES, columns)
    used = [*axes, *(name for name in (value, error) if name)]
    numbers, kept = table.complete_rows(used)
    stations = np.zeros((len(numbers), 3))
    stations[:, : len(axes)] = numbers[:, : len(axes)]
    readings = Readings(None, component_of(value or ""), stations)
    readings.frame = frame_of_columns(table, axes)
    readings.file_lines = table.frame.index.values[kept]
    taken = dict(zip("xyz", axes, strict=False)) | {"value": value, "error": error, "line": line}
    readings.columns = {role: name for role, name in taken.items() if name}
    readings.lines = table.labels(line)[kept] if line else None
    readings.error = numbers[:, -1] if error else None
    readings.unused = [name for name in names if name not in (*used, line)]
    if value:
        readings.values = numbers[:, len(axes)]
        readings.unit = table.units[value]
        readings.kind = (
            _kind_of(readings.component) or kind_of_name(value) or kind_of_unit(readings.unit)
        )
        if not any(options[key] for key in ("kind", "component", "field", "date")):
            readings.kind = readings.kind or likely_kind(value)
        readings.error_unit = table.units[error] if error else ""
    return readings


def _from_grid(path: FilePath, options: dict[str, Any]) -> Readings:
    if options["elevation"] is None:
        raise InputError(
            f"{path} is a grid, without heights. Set elevation (--elevation), in metres."
        )
    found = located_grid(
        path, options["extent"], (options["columns"] or {}).get("value"), options["missing"]
    )
    grid = found.grid
    nodes = live_nodes(found.grid)
    readings = Readings(
        None, None, nodes * [1, 1, 0], nodes[:, 2], unit=grid.attrs.get("units", "")
    )
    if not options["units"]:
        readings.kind = kind_of_unit(readings.unit)
    readings.frame = replace(found.frame, units=[*found.frame.units[:2], ""])
    readings.nodes = (grid["x"].values, grid["y"].values) if min(grid.shape) > 1 else None
    return readings


def _directions(
    found: Readings, options: dict[str, Any], stations: Any, crs: str | None
) -> dict[str, Any]:
    """Return the inducing field and the magnetization, with declinations from grid north."""
    field = options["field"] or found.field
    magnetization = options["magnetization"]
    date = options["date"]
    if date is not None:
        if options["field"] or crs is None:
            raise InputError("date gives the field from the IGRF. It needs a crs, and no field.")
        field = main_field(stations, crs, date)
    if field is None:
        raise InputError(
            "it does not state the inducing field. Set field to its intensity, inclination and "
            "declination (--field 50000 60 10), or date to that of the survey (--date 2020-05-01)."
        )
    magnetization = Magnetic(stations[:1], field=field, magnetization=magnetization).magnetization
    if crs and (found.frame.degrees or date is not None):
        turn = grid_convergence(stations, crs)
        field = replace(field, declination=field.declination - turn)
        if isinstance(magnetization, tuple) and found.frame.degrees:
            magnetization = as_finite("magnetization", magnetization)
            magnetization[-1] -= turn
    return {"field": field, "magnetization": magnetization}


def _build(path: FilePath, found: Readings, options: dict[str, Any]) -> Survey:
    component = options["component"] or found.component
    kind = options["kind"] or _kind_of(component) or found.kind
    assumed = kind is None
    kind = kind or ("magnetic" if options["field"] or options["date"] else None)
    if kind is None and found.values is None and not found.unused:
        raise InputError(
            f"{path}: all its columns are coordinates, and none holds readings. Add their column. "
            "If only the stations are wanted, set kind (--kind gravity) or the field (--field)."
        )
    if kind is None:
        raise InputError(
            f"{path} does not say whether it holds gravity or magnetics. Set kind (--kind "
            "gravity), or for magnetics the field (--field) or the date (--date)."
        )
    if found.kind not in (None, kind):
        raise InputError(f"{path} holds {found.kind} data, and {kind} was asked for. Check kind.")
    component = component or ("g_z" if kind == "gravity" else "tmi")
    arguments = {"component": component, "trend": options["trend"], "name": options["name"]}
    make: Any = Gravity if kind == "gravity" else Magnetic
    frame = found.frame
    length_units = options["length_units"]
    nodes = found.nodes
    stations, crs = frame.placed(
        found.stations, path, length_units, options["crs"], found.file_lines
    )
    if nodes:
        scales = frame.scales(path, length_units)
        in_place = np.array_equal(stations[0, :2], (scales * found.stations[0])[:2])
        nodes = (scales[0] * nodes[0], scales[1] * nodes[1]) if in_place else None
    if options["elevation"] is not None:
        stations[:, 2] = as_number("elevation", options["elevation"])
    over_ground = frame.over_ground and options["elevation"] is None
    if over_ground and not options.get("draped"):
        warn(
            f"{path}: z is the height over the ground, which is thus taken to be flat and at zero. "
            "To follow the terrain, pass --above-ground with --topography, or use processing.drape."
        )
    try:
        if kind == "magnetic":
            arguments |= _directions(found, options, stations, crs)
        survey = make(stations, lines=found.lines, **arguments)._with(
            crs=crs, nodes=nodes, file_lines=found.file_lines, _kind_assumed=assumed
        )
        survey = survey._with(file_columns=found.columns, over_ground=over_ground)
        unit = options["units"] or found.unit
        factor = conversion(survey.units, unit, "the values")
        error = options["error"]
        if error is None and found.error is not None and found.error.any():
            if found.error_unit == "%":
                error = found.error / 100 * np.abs(found.values) * factor
            elif found.error_unit and not options["units"]:
                error = found.error * conversion(survey.units, found.error_unit, "the errors")
            else:
                error = found.error * factor
        return survey.with_values(None if found.values is None else found.values * factor, error)
    except InputError as refusal:
        raise InputError(f"{path}: {refusal}") from None


def read_survey(
    path: FilePath,
    *,
    kind: str | None = None,
    columns: Mapping[str, str] | None = None,
    component: str | None = None,
    field: Field | None = None,
    magnetization: Any = None,
    error: Any = None,
    trend: str | None = "constant",
    name: str | None = None,
    units: str | None = None,
    length_units: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
    elevation: float | None = None,
    extent: Any = None,
    crs: str | None = None,
    date: Any = None,
) -> Survey:
    """Read a UBC observation file, a table or a grid.

    Parameters
    ----------
    path : path
    kind : {"gravity", "magnetic"}, optional
        Needed where neither the format nor the name of the value column tells.
    columns : dict, optional
        Maps ``x``, ``y``, ``z``, ``value``, ``error`` and ``line`` to the file's names, where
        those are not usual ones. ``object`` chooses one in a geoh5 workspace.
    component : str, optional
        What the values are, or which to take from a file that holds several.
    field : Field, optional
        The inducing field, in place of the file's.
    magnetization, trend, name
        As for `Magnetic`.
    error : float or array_like, optional
        In mGal, Eötvös, nT or nT/m, in place of the file's. A column of zeros states no errors.
    units, length_units : str, optional
        Units of the file's values and coordinates, such as ``"µm/s²"`` and ``"ft"``.
    decimal, missing
        As for `read_table`.
    elevation : float, optional
        In metres: of a grid's nodes, or in place of a table's column.
    extent : array_like, optional
        As for `read_grid`.
    crs : str, optional
        The projection of x and y, or the one to take longitude and latitude to; by default their
        UTM zone. Declinations of such a file are from true north, and are turned to grid north.
    date : str or datetime.date, optional
        Takes the inducing field from the IGRF at the middle of the survey.

    Returns
    -------
    Gravity or Magnetic
        Its values are None if the file lists only stations.

    Examples
    --------
    Units that a file states are converted.

    >>> import geoinv as gi
    >>> with open("survey.csv", "w") as file:
    ...     print("Easting,Northing,Elevation (ft),Bouguer (um/s2)", file=file)
    ...     print("451000,7512000,1000,25", file=file)
    >>> survey = gi.io.read_survey("survey.csv")
    >>> survey.values.tolist(), survey.units, float(survey.stations[0, 2])
    ([2.5], 'mGal', 304.8)
    """
    return survey_from(path, dict(locals()))


def survey_table(path: FilePath, options: dict[str, Any], as_text: Iterable[str] = ()) -> Table:
    """Open a table as the options of `read_survey` ask."""
    line = key_of((options["columns"] or {}).get("line", "line"))
    return open_table(
        path, options["decimal"], [line, *as_text], options["missing"], options["columns"]
    )


def survey_from(
    path: FilePath, options: dict[str, Any], parsed: Table | list[Readings] | None = None
) -> Survey:
    """Do as `read_survey` with all its options, for a file that may be `parsed` already."""
    columns = dict(options["columns"] or {})
    component = options["component"]
    if options["kind"] is not None:
        check_choice("kind", options["kind"], ("gravity", "magnetic"))
    for role in columns:
        check_choice("key in columns", role, _KEYS)
    if grid_format(path):
        return _build(path, _from_grid(path, options), options)
    if options["extent"] is not None:
        raise InputError(f"{path} is not a grid, so it takes no extent.")
    if ubc_kind(text_head(path)):
        if columns or options["elevation"] is not None:
            raise InputError(
                f"{path} is a UBC file, whose columns are fixed. Leave columns and elevation out."
            )
        parts = parsed if isinstance(parsed, list) else []
        parts = parts or parse_ubc_observations(path, read_text(path), options["missing"])
        parts = [replace(part, frame=Frame.beside(path, part.stations)) for part in parts]
    else:
        table = parsed if isinstance(parsed, Table) else survey_table(path, options)
        parts = [_from_table(table, columns, options)]
        if parts[0].values is None and parts[0].unused:
            warn(
                f"{path}: none of the columns {listing(parts[0].unused)} is recognized as the "
                "readings, so only stations were read. Name it with columns (--column value=NAME)."
            )
        if "value" in columns and component:
            parts[0].component = parts[0].kind = None
    chosen = [part for part in parts if component is None or part.component in (None, component)]
    if len(chosen) > 1:
        raise SeveralComponents(path, [str(part.component) for part in chosen])
    if not chosen:
        held = ", ".join(str(part.component) for part in parts)
        raise InputError(f"{path} holds {held}. Choose one with component (--component).")
    zeros = np.sum(chosen[0].error == 0)
    if options["error"] is None and 0 < zeros < len(chosen[0].stations):
        warn(f"{path}: {zeros:,} readings have an error of 0, and are taken as exact.")
    survey = _without_lost_fixes(path, _build(path, chosen[0], options))
    _check_zero_heights(path, survey)
    return survey


def _check_zero_heights(path: FilePath, survey: Survey) -> None:
    """Object to the heights of zero that a receiver writes while it sees too few satellites."""
    heights = survey.stations[:, 2]
    zeros = heights == 0
    if zeros.all() or not zeros.any():
        return
    others = heights[~zeros]
    # Readings on two flat levels are made so, and no receiver wrote them.
    if np.ptp(others) and others.min() > max(_HIGH_GROUND, np.ptp(others)):
        warn(
            f"{path}: z is 0 on {survey.name_rows(np.flatnonzero(zeros))}, and at least "
            f"{others.min():,.0f} m elsewhere. If that stands for no height, blank those cells."
        )


def _without_lost_fixes(path: FilePath, survey: Survey) -> Survey:
    lost = lost_fixes(survey.stations[:, :2]).any(axis=1)
    if not lost.any():
        return survey
    rows = survey.name_rows(np.flatnonzero(lost))
    warn(f"{path}: dropped {lost.sum():,} rows with zeros in place of a position: {rows}.")
    return survey.subset(~lost)
