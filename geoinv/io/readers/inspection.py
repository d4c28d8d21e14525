"""What a file holds, as it is read."""

import warnings
from dataclasses import asdict
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.errors import GeoinvWarning, InputError
from geoinv.io.dummies import stated_dummies
from geoinv.io.grids.formats import grid_format, read_grid
from geoinv.io.readers.survey_columns import survey_table
from geoinv.io.readers.surveys import read_survey, survey_from
from geoinv.io.readers.tomofast import is_tomofast
from geoinv.io.readings import SurveyOptions
from geoinv.io.stored.container import opened, stored_kind, stored_path
from geoinv.io.tables.aseg import aseg_pair
from geoinv.io.tables.excel import is_workbook
from geoinv.io.tables.formats import as_dataframe
from geoinv.io.tables.names import HOLES
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath, existing_file, read_text, text_head
from geoinv.io.ubc.mesh import is_mesh, is_model, model_values, read_edges
from geoinv.io.ubc.surveys import parse_ubc_observations, ubc_kind
from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic

# Plain values by their names, as JSON can hold them.
Description = dict[str, object]


def _range(values: ArrayLike) -> list[float] | None:
    values = np.asarray(values, float)
    finite = values[np.isfinite(values)]
    return [float(finite.min()), float(finite.max())] if finite.size else None


def _column(values: ArrayLike, unit: str = "") -> Description:
    values = np.ravel(values)
    found: Description = {"units": unit, "missing": int(pd.isna(values).sum())}
    if values.dtype.kind in "fiub":
        return found | {"range": _range(values)}
    return found | {"distinct": int(pd.Series(values).nunique())}


def _extent(*axes: ArrayLike) -> Description:
    return {name: _range(axis) for name, axis in zip("xyz", axes, strict=False)}


def _spacing(nodes: Array) -> float:
    return float(np.ptp(nodes) / max(len(nodes) - 1, 1))


def _stored(root: xr.Dataset) -> Description:
    return {
        **{key: root.attrs[key] for key in ("format", "created", "crs") if key in root.attrs},
        "format_version": int(root.attrs["format_version"]),
        "shape": {str(name): size for name, size in root.sizes.items() if "edges" not in str(name)},
        "extent": _extent(*(root[axis] for axis in "xyz" if axis in root)),
        "columns": {
            name: _column(item, item.attrs.get("units", ""))
            for name, item in root.items()
            if item.dims and "realization" not in item.dims
        },
    }


def _grid(path: Path, options: SurveyOptions) -> Description:
    variable = options.named_columns.get("value")
    grid = read_grid(path, extent=options.extent, variable=variable)
    grid = grid.where(~grid.isin(stated_dummies(options.missing)))
    return {
        "format": grid_format(path),
        "shape": {str(name): size for name, size in grid.sizes.items()},
        "live_nodes": int(grid.count()),
        "spacing": {axis: _spacing(grid[axis].values) for axis in "xy"},
        "extent": _extent(grid["x"], grid["y"]),
        "crs": grid.attrs.get("crs"),
        "columns": {"value": _column(grid, grid.attrs.get("units", ""))},
    }


def _ubc_survey(path: Path, kind: str, options: SurveyOptions) -> Description:
    parts = parse_ubc_observations(path, read_text(path), options.missing)
    found: Description = {
        "format": f"UBC {kind} observations",
        "rows": len(parts[0].stations),
        "extent": _extent(*parts[0].stations.T),
        "columns": {
            part.component or "g_z": _column(part.values)
            for part in parts
            if part.values is not None
        },
    }
    if is_tomofast(text_head(path), options.file_format):
        found = {"format": "Tomofast-x observations", "rows": found["rows"]}
    return found | _as_survey(path, len(parts[0].stations), options)


def _table(path: Path, options: SurveyOptions) -> Description:
    table = survey_table(path, options, HOLES)
    frame = as_dataframe(table)
    columns = {name: _column(frame[name], table.units.get(name, "")) for name in frame}
    found: Description = {"format": table.format, "rows": len(frame), "columns": columns}
    return found | _as_survey(path, len(frame), options, table)


def _as_survey(
    path: Path, rows: int, options: SurveyOptions, table: Table | None = None
) -> Description:
    try:
        survey = survey_from(path, options, table)
    except InputError as refusal:
        return {"not_a_survey": str(refusal)}
    found: Description = {
        "component": survey.component,
        "units": survey.units,
        "readings": len(survey),
    }
    if survey.values is not None:
        found["range"] = _range(survey.values)
    found["error"] = None if survey.error is None else _range(survey.error)
    if isinstance(survey, Magnetic):
        found |= asdict(survey.field)
    extent = _extent(*survey.stations.T)
    return {
        "taken": survey.file_columns,
        "survey": found,
        "extent": extent,
        "crs": survey.crs,
        "rows_dropped": rows - len(survey),
    }


def _contents(path: Path, options: SurveyOptions) -> Description:
    if stored_kind(path):
        with opened(path) as root:
            return _stored(root)
    if grid_format(path):
        return _grid(path, options)
    head = "" if aseg_pair(path) or is_workbook(path) else text_head(path)
    if kind := ubc_kind(head):
        return _ubc_survey(path, kind, options)
    if is_mesh(head):
        edges = read_edges(path)
        shape = {
            axis: len(along_axis) - 1 for axis, along_axis in zip("zyx", edges[::-1], strict=True)
        }
        return {"format": "UBC mesh", "shape": shape, "extent": _extent(*edges)}
    if is_model(head):
        values = model_values(path, read_text(path))
        return {"format": "UBC model", "rows": len(values), "columns": {"value": _column(values)}}
    return _table(path, options)


def inspect(path: FilePath, **options: Any) -> dict[str, Any]:
    """Describe any file that geoinv reads. `options` are those of `read_survey`.

    Returns
    -------
    dict
        Plain values: ``format`` and ``warnings``; and as they apply ``rows`` or ``shape``,
        ``columns`` with their units and ranges, ``extent``, ``crs``, ``rows_dropped``, and either
        ``survey``, with the column ``taken`` for each role, or the reason why it is
        ``not_a_survey``.
    """
    path = stored_path(path) if Path(path).is_dir() else existing_file(path)
    # This refuses an option that is not one of read_survey's.
    signature(read_survey).bind(path, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeoinvWarning)
        found = _contents(path, SurveyOptions(**options))
    messages = [str(warning.message) for warning in caught if warning.category is GeoinvWarning]
    return {"file": str(path), **found, "warnings": list(dict.fromkeys(messages))}
