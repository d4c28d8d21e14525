"""The points, lines, grids and drillholes of a Geoscience ANALYST workspace, as tables."""

import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from geoinv.errors import InputError, listing, require, suggestion
from geoinv.io.frames.systems import parsed_system
from geoinv.io.frames.units import FOOT, US_FOOT, factor_to
from geoinv.io.tables.names import LINES, key_of, split_unit
from geoinv.io.tables.table import TERRAIN, Table
from geoinv.numerics.arrays import Array
from geoinv.observations.names import matched

# geoh5py is optional, and builds the classes of its objects while it reads a file.
Entity = Any

# What may stand for an object's name: the three tables that all drillholes make together.
COLLARS = "collars"
SURVEYS = "surveys"
INTERVALS = "intervals"
# What a workspace writes where no unit or projection was set.
_UNSTATED = ("", "none", "unknown", "unitless")
_LENGTHS = ("x", "y", "z", "from", "to", "depth")
# HDF5 can crash or hang on damaged texts and attributes, so another process reads them first.
_TRIAL = """
import sys, h5py
def read(name, item):
    dict(item.attrs)
    if isinstance(item, h5py.Dataset) and item.dtype.hasobject:
        item[()]
with h5py.File(sys.argv[1], "r") as file:
    file.visititems(read)
"""
_TRIAL_SECONDS = 120


def is_geoh5(path: Path) -> bool:
    """Tell whether a file is a workspace."""
    try:
        with h5py.File(path, "r") as file:
            return any(f"{name}/Objects" in file for name in file)
    except (OSError, KeyError, RuntimeError, ValueError):
        return False


@lru_cache
def _survives(path: Path, stamp: tuple[int, int]) -> bool:
    """Tell whether HDF5 gets through a file. An error of Python, which ends in 1, is no crash."""
    line = [sys.executable, "-c", _TRIAL, str(path)]
    try:
        trial = subprocess.run(line, capture_output=True, timeout=_TRIAL_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return trial.returncode in (0, 1)


@contextmanager
def opened_workspace(path: Path) -> Iterator[Entity]:
    """Yield a workspace, and turn whatever goes wrong with it into a refusal."""
    geoh5py = require("geoh5py", "geoh5", "Reading geoh5")
    if not _survives(path, (path.stat().st_mtime_ns, path.stat().st_size)):
        raise InputError(f"{path} is damaged. Copy or save it again.")
    try:
        with geoh5py.Workspace(path, mode="r") as workspace:
            yield workspace
    except InputError:
        raise
    except Exception as error:  # geoh5py raises many kinds.
        raise InputError(f"{path} cannot be read as geoh5: {error}. Save it again.") from None


def _stated(text: object) -> str:
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    return "" if str(text).lower() in _UNSTATED else str(text)


def system_of_entity(entity: Entity) -> str:
    """Return the code of an object's projection, which is empty if it has none."""
    return _stated((entity.coordinate_reference_system or {}).get("Code"))


def length_unit_of(entity: Entity) -> str:
    """Return the unit of an object's workspace, which is empty for the default of metres."""
    unit = _stated(entity.workspace.distance_unit)
    metres = factor_to("m", unit)
    code = system_of_entity(entity)
    system = parsed_system(code) if code and metres == FOOT else None
    # A workspace knows one foot, and its projection says which.
    if system and np.isclose(system.axis_info[0].unit_conversion_factor, US_FOOT, 1e-7, 0):
        return "ftUS"
    return "" if metres == 1 else unit


def _units_of(path: Path, entities: list[Entity]) -> dict[str, str]:
    """Return the unit that each of some objects' data states, which geoh5py passes over."""
    type_keys = {
        name: f"{{{data.entity_type.uid}}}"
        for entity in entities
        for name in entity.get_data_list()
        for data in entity.get_data(name)
    }
    with h5py.File(path, "r") as file:
        (project,) = (name for name in file if f"{name}/Objects" in file)
        types = file[project].get("Types/Data types", {})
        return {
            name: _stated(types[key].attrs.get("Units"))
            for name, key in type_keys.items()
            if key in types
        }


def _columns(entity: Entity, names: list[str], count: int) -> dict[str, Array]:
    """Return the data that have so many values, with names in place of their codes."""
    columns = {}
    for name in names:
        for data in entity.get_data(name):
            values = getattr(data, "values", None)
            if not isinstance(values, np.ndarray) or len(values) != count:
                continue
            if legend := getattr(data, "value_map", None):
                # The key 0, which is called Unknown, stands for no data.
                known = {key: text for key, text in legend().items() if key or _stated(text)}
                values = pd.Series(values).map(known).to_numpy()
            columns[name] = values
    return columns


def _of_object(entity: Entity) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return a row for each vertex or node, and the columns whose role the object fixes."""
    is_grid = getattr(entity, "vertices", None) is None
    places = entity.centroids if is_grid else entity.vertices
    frame = pd.DataFrame(places, columns=["x", "y", "z"])
    data = _columns(entity, entity.get_data_list(), len(frame))
    roles = {"x": "x", "y": "y"}
    if is_grid and len(data) == 1:
        (roles[TERRAIN],) = data
    if is_grid and not frame["z"].any():
        # A grid lies at zero unless it was placed, and that is not where it was flown.
        del frame["z"]
    has_line_numbers = any(key_of(name) in LINES for name in data)
    if getattr(entity, "parts", None) is not None and not has_line_numbers:
        frame["line"] = entity.parts.astype(str)
    return frame.assign(**data), roles


def _groups_of(hole: Entity) -> list[list[str]]:
    """Return the names of a hole's data, in groups that share their depths."""
    if hole.property_groups:
        return [
            [hole.get_data(key)[0].name for key in group.properties or ()]
            for group in hole.property_groups
        ]
    # A hole outside a group of holes keeps points on its vertices, and intervals on its cells.
    groups: dict[str, list[str]] = {}
    for name in hole.get_data_list():
        groups.setdefault(hole.get_data(name)[0].association.name, []).append(name)
    return [groups[place] for place in ("VERTEX", "CELL") if place in groups]


def _logs_of(hole: Entity) -> list[pd.DataFrame]:
    """Return a table for each group of a hole's data, with its depths and places."""
    tables = []
    for names in _groups_of(hole):
        count = len(hole.get_data(names[0])[0].values)
        table = pd.DataFrame(_columns(hole, names, count))
        for name in names:
            # Each further group of a hole numbers its depths, as in FROM(1).
            role = name.partition("(")[0].lower()
            if role in ("from", "to", "depth"):
                table = table.rename(columns={name: role})
        if "depth" in table:
            table = table.dropna(subset="depth")
            table["from"] = table["to"] = table.pop("depth")
        middles = (table["from"] + table["to"]).to_numpy() / 2
        table[["x", "y", "z"]] = hole.desurvey(middles)
        tables.append(table.assign(hole=hole.name))
    return tables


def _of_holes(path: Path, holes: list[Entity], part: str, wanted: str | None) -> pd.DataFrame:
    if part == COLLARS:
        rows = [(hole.name, *np.asarray(hole.collar).tolist()) for hole in holes]
        return pd.DataFrame(rows, columns=["hole", "x", "y", "z"])
    if part == SURVEYS:
        rows = [(hole.name, *station[:3]) for hole in holes for station in hole.surveys]
        return pd.DataFrame(rows, columns=["hole", "depth", "azimuth", "dip"])
    tables = [table for hole in holes for table in _logs_of(hole)]
    if not tables:
        raise InputError(f"{path}: its drillholes hold no data. Import their intervals into it.")
    with_column = [table for table in tables if wanted in table]
    return pd.concat(with_column or tables, ignore_index=True)


def _chosen(path: Path, objects: list[Entity], name: str | None, wanted: str | None) -> Entity:
    if name is not None:
        names = [entity.name for entity in objects]
        chosen = matched(name, names)
        if chosen is None:
            raise InputError(f"Unknown object in {path}: {name!r}. {suggestion(name, names)}")
        if names.count(chosen) > 1:
            raise InputError(
                f"{path} has {names.count(chosen)} objects named {name!r}. Rename one."
            )
        return objects[names.index(chosen)]
    with_column = [entity for entity in objects if wanted in entity.get_data_list()]
    with_data = [entity for entity in objects if entity.get_data_list()]
    objects = with_column or with_data or objects
    if len(objects) != 1:
        found = listing(repr(entity.name) for entity in objects) or "no points, lines or grids"
        raise InputError(
            f"{path} is a geoh5 workspace with {found}. Choose an object with columns "
            "(--column object=NAME)."
        )
    return objects[0]


def _table_of(path: Path, objects: list[Entity], columns: Mapping[str, str]) -> Table:
    from geoh5py.objects import Drillhole, Grid2D, Points, Surface

    name = columns.get("object")
    wanted = columns.get("value") or columns.get("rock") or columns.get("z")
    holes = [entity for entity in objects if isinstance(entity, Drillhole)]
    others = [
        entity
        for entity in objects
        if isinstance(entity, Points | Grid2D) and not isinstance(entity, Drillhole | Surface)
    ]
    roles: dict[str, str] = {}
    if holes and (name in (COLLARS, SURVEYS, INTERVALS) or not (name or others)):
        entities: list[Entity] = holes
        frame = _of_holes(path, holes, name or INTERVALS, wanted)
    else:
        is_part = name in (COLLARS, INTERVALS)
        entities = [_chosen(path, others, None if is_part else name, wanted)]
        frame, roles = _of_object(entities[0])
    frame.index += 1
    stated = _units_of(path, entities)
    if unit := length_unit_of(entities[0]):
        stated |= dict.fromkeys(_LENGTHS, unit)
    units = {column: split_unit(column)[1] or stated.get(column, "") for column in frame.columns}
    system = system_of_entity(entities[0])
    return Table(path, frame, units, texts=["line", "hole"], system=system, roles=roles)


def read_geoh5(path: Path, columns: Mapping[str, str]) -> Table:
    """Return the ``object`` that `columns` names, or else the one that has the wanted data."""
    with opened_workspace(path) as workspace:
        return _table_of(path, workspace.objects, columns)
