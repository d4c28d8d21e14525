"""What a file holds, as it is read."""

import warnings
from dataclasses import asdict
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.errors import GeoinvWarning, InputError
from geoinv.io.grids.formats import grid_format, read_grid
from geoinv.io.readers.surveys import read_survey, survey_from, survey_table
from geoinv.io.stored.container import opened, stored_kind, stored_path
from geoinv.io.tables.aseg import aseg_pair
from geoinv.io.tables.formats import frame_of, is_workbook
from geoinv.io.tables.names import HOLES
from geoinv.io.text import FilePath, existing_file, read_text, text_head
from geoinv.io.ubc.mesh import is_mesh, is_model, model_values, read_edges
from geoinv.io.ubc.surveys import parse_ubc_observations, ubc_kind
from geoinv.observations import Magnetic


def _range(values: Any) -> list[float] | None:
    values = np.asarray(values, float)
    finite = values[np.isfinite(values)]
    return [float(finite.min()), float(finite.max())] if finite.size else None


def _column(values: Any, unit: str = "") -> dict[str, Any]:
    values = np.ravel(values)
    found: dict[str, Any] = {"units": unit, "missing": int(pd.isna(values).sum())}
    if values.dtype.kind in "fiub":
        return found | {"range": _range(values)}
    return found | {"distinct": int(pd.Series(values).nunique())}


def _extent(*axes: Any) -> dict[str, Any]:
    return {name: _range(axis) for name, axis in zip("xyz", axes, strict=False)}


def _stored(root: xr.Dataset) -> dict[str, Any]:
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


def _grid(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    variable = (options["columns"] or {}).get("value")
    grid = read_grid(path, extent=options["extent"], variable=variable)
    grid = grid.where(~grid.isin(np.ravel(options["missing"] or [])))
    return {
        "format": grid_format(path),
        "shape": {str(name): size for name, size in grid.sizes.items()},
        "live_nodes": int(grid.count()),
        "spacing": {a: float(np.ptp(grid[a].values) / max(grid.sizes[a] - 1, 1)) for a in "xy"},
        "extent": _extent(grid["x"], grid["y"]),
        "crs": grid.attrs.get("crs"),
        "columns": {"value": _column(grid, grid.attrs.get("units", ""))},
    }


def _ubc_survey(path: Path, kind: str, options: dict[str, Any]) -> dict[str, Any]:
    parts = parse_ubc_observations(path, read_text(path), options["missing"])
    found = {
        "format": f"UBC {kind} observations",
        "rows": len(parts[0].stations),
        "extent": _extent(*parts[0].stations.T),
        "columns": {p.component or "g_z": _column(p.values) for p in parts if p.values is not None},
    }
    return found | _as_survey(path, len(parts[0].stations), options, parts)


def _table(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    table = survey_table(path, options, HOLES)
    frame = frame_of(table)
    columns = {name: _column(frame[name], table.units.get(name, "")) for name in frame}
    found = {"format": table.format, "rows": len(frame), "columns": columns}
    return found | _as_survey(path, len(frame), options, table)


def _as_survey(path: Path, rows: int, options: dict[str, Any], parsed: Any) -> dict[str, Any]:
    try:
        survey = survey_from(path, options, parsed)
    except InputError as refusal:
        return {"not_a_survey": str(refusal)}
    found = {"component": survey.component, "units": survey.units, "readings": len(survey)}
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


def _contents(path: Path, options: dict[str, Any]) -> dict[str, Any]:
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
    stated = signature(read_survey).bind(path, **options)
    stated.apply_defaults()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeoinvWarning)
        found = _contents(path, stated.arguments)
    said = dict.fromkeys(str(w.message) for w in caught if w.category is GeoinvWarning)
    return {"file": str(path), **found, "warnings": list(said)}
