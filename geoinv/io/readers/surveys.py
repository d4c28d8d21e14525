"""Surveys from files of any supported format, told apart by their content."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, warn
from geoinv.io.dummies import Missing, lost_fixes
from geoinv.io.frames.frame import Frame
from geoinv.io.frames.main_field import main_field
from geoinv.io.frames.systems import grid_convergence
from geoinv.io.frames.units import conversion
from geoinv.io.grids.formats import grid_format, live_nodes, located_grid
from geoinv.io.readers.components import (
    SeveralComponents,
    check_axes,
    component_of,
    kind_of_component,
)
from geoinv.io.readers.survey_columns import readings_of_table, survey_table
from geoinv.io.readers.tomofast import is_tomofast, read_tomofast
from geoinv.io.readers.value_column import kind_of_unit
from geoinv.io.readings import FileReadings, SurveyOptions
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath, read_text, text_head
from geoinv.io.ubc.surveys import parse_ubc_observations, ubc_kind
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import Field, Gravity, Magnetic, Survey

# Heights of zero are doubted if all the others lie at least so many metres over it.
_HIGH_GROUND = 100.0


def _readings_of_grid(path: FilePath, options: SurveyOptions) -> FileReadings:
    if options.elevation is None:
        raise InputError(
            f"{path} is a grid, without heights. Set elevation (--elevation), in metres."
        )
    found = located_grid(path, options.extent, options.named_columns.get("value"), options.missing)
    grid = found.grid
    nodes = live_nodes(grid)
    unit = grid.attrs.get("units", "")
    component = component_of(found.name)
    if found.name and not options.component:
        check_axes(path, found.name, options.units or unit)
    return FileReadings(
        kind=None if options.units else kind_of_unit(unit),
        component=options.component or component,
        stations=nodes * [1, 1, 0],
        values=nodes[:, 2],
        unit=unit,
        frame=replace(found.frame, units=[*found.frame.units[:2], ""]),
        nodes=(grid["x"].values, grid["y"].values) if min(grid.shape) > 1 else None,
    )


def _magnetic(
    found: FileReadings, options: SurveyOptions, stations: Array, crs: str | None, **arguments: Any
) -> Magnetic:
    """Return a survey with its field and magnetization, at declinations from grid north."""
    field = options.field or found.field
    if options.date is not None:
        if options.field or crs is None:
            raise InputError("date gives the field from the IGRF. It needs a crs, and no field.")
        field = main_field(stations, crs, options.date)
    if field is None:
        raise InputError(
            "it does not state the inducing field. Set field to its intensity, inclination and "
            "declination (--field 50000 60 10), or date to that of the survey (--date 2020-05-01)."
        )
    survey = Magnetic(stations, field=field, magnetization=options.magnetization, **arguments)
    if not crs or not (found.frame.degrees or options.date is not None):
        return survey
    convergence = grid_convergence(stations, crs)
    if isinstance(survey.magnetization, tuple) and found.frame.degrees:
        inclination, declination = survey.magnetization
        survey = survey.replace(magnetization=(inclination, declination - convergence))
    return survey.replace(field=replace(field, declination=field.declination - convergence))


def _checked_kind(path: FilePath, found: FileReadings, kind: str | None) -> str:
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
    return kind


def _nodes_in_metres(
    found: FileReadings, scales: Array, stations: Array
) -> tuple[Array, Array] | None:
    """Return the nodes of a grid, unless it was reprojected and thus is a grid no more."""
    first = scales * found.stations[0]
    if found.nodes is None or not np.array_equal(stations[0, :2], first[:2]):
        return None
    x, y = found.nodes
    return scales[0] * x, scales[1] * y


def _with_readings(survey: Survey, found: FileReadings, options: SurveyOptions) -> Survey:
    """Give a survey the file's values and errors, in its own unit."""
    factor = conversion(survey.units, options.units or found.unit, "the values")
    values = None if found.values is None else found.values * factor
    if options.error is not None or found.error is None or not found.error.any():
        return survey.with_values(values, options.error)
    if found.error_unit == "%" and found.values is not None:
        error = found.error / 100 * np.abs(found.values) * factor
    elif found.error_unit and not options.units:
        error = found.error * conversion(survey.units, found.error_unit, "the errors")
    else:
        error = found.error * factor
    return survey.with_values(values, error)


def _build(path: FilePath, found: FileReadings, options: SurveyOptions) -> Survey:
    component = options.component or found.component
    stated_kind = options.kind or kind_of_component(component) or found.kind
    assumed = stated_kind is None
    kind = _checked_kind(path, found, stated_kind or options.implied_kind)
    component = component or ("g_z" if kind == "gravity" else "tmi")
    arguments: dict[str, Any] = {
        "component": component,
        "trend": options.trend,
        "name": options.name,
    }
    frame = found.frame
    stations, crs = frame.placed(
        found.stations, path, options.length_units, options.crs, found.file_lines
    )
    nodes = _nodes_in_metres(found, frame.scales(path, options.length_units), stations)
    if options.elevation is not None:
        stations[:, 2] = as_number("elevation", options.elevation)
    over_ground = frame.over_ground and options.elevation is None
    if over_ground and not options.will_be_draped:
        warn(
            f"{path}: z is the height over the ground, which is thus taken to be flat and at zero. "
            "To follow the terrain, pass --above-ground with --topography, or use processing.drape."
        )
    try:
        if kind == "gravity":
            survey: Survey = Gravity(stations, lines=found.lines, **arguments)
        else:
            survey = _magnetic(found, options, stations, crs, lines=found.lines, **arguments)
        survey = survey.replace(crs=crs, nodes=nodes, kind_assumed=assumed, over_ground=over_ground)
        survey = survey.replace(file_lines=found.file_lines, file_columns=found.columns)
        return _with_readings(survey, found, options)
    except InputError as refusal:
        raise InputError(f"{path}: {refusal}") from None


def read_survey(
    path: FilePath,
    *,
    kind: str | None = None,
    columns: Mapping[str, str] | None = None,
    component: str | None = None,
    field: Field | None = None,
    magnetization: ArrayLike | None = None,
    error: ArrayLike | None = None,
    trend: str | None = "constant",
    name: str | None = None,
    units: str | None = None,
    length_units: str | None = None,
    decimal: str | None = None,
    missing: Missing = None,
    elevation: float | None = None,
    extent: ArrayLike | None = None,
    crs: str | None = None,
    date: str | datetime.date | None = None,
    file_format: str | None = None,
) -> Survey:
    """Read a UBC or Tomofast-x observation file, a table or a grid.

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
    file_format : {"ubc", "tomofast"}, optional
        Of a file of a count and four columns, which both programs write.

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
    options = SurveyOptions(
        kind=kind,
        columns=columns,
        component=component,
        field=field,
        magnetization=magnetization,
        error=error,
        trend=trend,
        name=name,
        units=units,
        length_units=length_units,
        decimal=decimal,
        missing=missing,
        elevation=elevation,
        extent=extent,
        crs=crs,
        date=date,
        file_format=file_format,
    )
    survey = survey_from(path, options)
    if isinstance(survey, Gravity) and not kind and (field or date or magnetization is not None):
        warn(f"{path} is read as gravity, so field, date and magnetization are not used.")
    return survey


def _chosen_component(
    path: FilePath, parts: list[FileReadings], component: str | None
) -> FileReadings:
    chosen = [part for part in parts if component is None or part.component in (None, component)]
    if len(chosen) > 1:
        raise SeveralComponents(path, [str(part.component) for part in chosen])
    if not chosen:
        held = ", ".join(str(part.component) for part in parts)
        raise InputError(f"{path} holds {held}. Choose one with component (--component).")
    return chosen[0]


def survey_from(path: FilePath, options: SurveyOptions, table: Table | None = None) -> Survey:
    """Read a survey from a file of any format, or from the `table` that it was opened as."""
    options.check()
    is_grid = grid_format(path)
    head = "" if is_grid else text_head(path)
    if options.file_format and not ubc_kind(head):
        raise InputError(f"{path} does not start with a count of rows. Leave file_format out.")
    if is_grid:
        return _build(path, _readings_of_grid(path, options), options)
    if options.extent is not None:
        raise InputError(f"{path} is not a grid, so it takes no extent.")
    if ubc_kind(head):
        if options.columns or options.elevation is not None:
            raise InputError(
                f"{path} is a UBC file, whose columns are fixed. Leave columns and elevation out."
            )
        if is_tomofast(head, options.file_format):
            parts = [read_tomofast(path, options)]
        else:
            parts = parse_ubc_observations(path, read_text(path), options.missing)
        parts = [replace(part, frame=Frame.beside(path, part.stations)) for part in parts]
    else:
        parts = [readings_of_table(table or survey_table(path, options), options)]
    found = _chosen_component(path, parts, options.component)
    zeros = np.sum(found.error == 0)
    if options.error is None and 0 < zeros < len(found.stations):
        warn(f"{path}: {zeros:,} readings have an error of 0, and are taken as exact.")
    survey = _without_lost_fixes(path, _build(path, found, options))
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
