"""From the columns of a table to the readings of a survey."""

from collections.abc import Iterable

import numpy as np

from geoinv.errors import InputError, listing, warn
from geoinv.io.readers.components import (
    COMPONENTS,
    SeveralComponents,
    check_axes,
    component_of,
    kind_of_component,
)
from geoinv.io.readers.value_column import kind_of_name, kind_of_unit, likely_kind, value_column
from geoinv.io.readings import ROLES, FileReadings, SurveyOptions
from geoinv.io.tables.coordinates import frame_of_columns, height_column, plan_columns
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.names import ERRORS, LINES, key_of, stem_key
from geoinv.io.tables.table import Columns, Table
from geoinv.io.text import FilePath

_STATE_ELEVATION = " If all stations lie at one height, set elevation (--elevation)."


def survey_table(path: FilePath, options: SurveyOptions, as_text: Iterable[str] = ()) -> Table:
    """Open a table as the options of `read_survey` ask."""
    line = key_of(options.named_columns.get("line", "line"))
    return open_table(path, options.decimal, [line, *as_text], options.missing, options.columns)


def _columns_by_position(table: Table, names: list[str], options: SurveyOptions) -> Columns:
    """Return the role of each column of a table that has no header."""
    if not 3 <= len(names) <= 5:
        raise InputError(
            f"{table.path} has no header and {len(names)} columns. Add a header, or name them "
            "with columns, as in --column x=column_1."
        )
    roles = [role for role in ROLES if role != "z" or options.elevation is None]
    columns = dict(zip(roles, names, strict=False))
    warn(f"{table.path} has no header: its columns are taken as {', '.join(columns)}.")
    return columns


def _check_one_component(table: Table, kind: str | None) -> None:
    keys = map(stem_key, table.frame.columns)
    named = dict.fromkeys(COMPONENTS[key] for key in keys if key in COMPONENTS)
    held = [component for component in named if kind in (None, kind_of_component(component))]
    if len(held) > 1:
        raise SeveralComponents(table.path, held)


def _kind_of_column(name: str, unit: str, options: SurveyOptions) -> str | None:
    kind = kind_of_component(component_of(name)) or kind_of_name(name) or kind_of_unit(unit)
    # A mere hint in the name must not contradict the user.
    is_stated = options.kind or options.component or options.implied_kind
    return kind if is_stated else kind or likely_kind(name)


def readings_of_table(table: Table, options: SurveyOptions) -> FileReadings:
    """Find the column for each role, and return the rows that have them all."""
    columns: Columns = options.named_columns
    names = list(table.frame.columns)
    if not table.has_header and not columns:
        names = [name for name in names if name != "line"]
        columns = _columns_by_position(table, names, options)
    axes = plan_columns(table, columns, checked=not options.length_units)
    if options.elevation is None:
        axes.append(height_column(table, columns, _STATE_ELEVATION))
    if not options.component and "value" not in columns:
        _check_one_component(table, options.kind)
    value = value_column(table, columns, options, axes)
    if value and not options.component:
        check_axes(table.path, value, options.units or table.units[value])
    value_key = stem_key(value or "")
    error_aliases = [*ERRORS, *(value_key + word for word in ERRORS)]
    error = table.error_column(error_aliases, columns, given=options.error is not None)
    line = table.find("line", LINES, columns)

    used = [*axes, *(name for name in (value, error) if name)]
    numbers, kept = table.complete_rows(used)
    stations = np.zeros((len(numbers), 3))
    stations[:, : len(axes)] = numbers[:, : len(axes)]
    taken = dict(zip("xyz", axes, strict=False)) | {"value": value, "error": error, "line": line}
    readings = FileReadings(
        kind=None,
        component=None,
        stations=stations,
        lines=table.labels(line)[kept] if line else None,
        unused=[name for name in names if name not in (*used, line)],
        frame=frame_of_columns(table, axes),
        file_lines=table.lines[kept],
        columns={role: name for role, name in taken.items() if name},
    )
    if error:
        readings.error = numbers[:, -1]
        readings.error_unit = table.units[error]
    if value:
        readings.values = numbers[:, len(axes)]
        readings.unit = table.units[value]
        # The user's own column is whatever component the user says.
        if not (options.component and "value" in options.named_columns):
            readings.component = component_of(value)
            readings.kind = _kind_of_column(value, readings.unit, options)
    elif readings.unused:
        warn(
            f"{table.path}: none of the columns {listing(readings.unused)} is recognized as the "
            "readings, so only stations were read. Name it with columns (--column value=NAME)."
        )
    table.note_unused()
    return readings
