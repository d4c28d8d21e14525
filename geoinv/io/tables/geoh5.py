"""The points, lines, grids and drillholes of a Geoscience ANALYST workspace, as tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from geoinv.errors import InputError, check_choice, listing, require
from geoinv.io.tables.names import split_unit
from geoinv.io.tables.table import Table

# What may stand for an object's name: the three tables that all drillholes make together.
COLLARS = "collars"
SURVEYS = "surveys"
INTERVALS = "intervals"


def is_geoh5(path: Path) -> bool:
    """Tell whether a file is a workspace."""
    try:
        with h5py.File(path, "r") as file:
            return any(f"{name}/Objects" in file for name in file)
    except (OSError, KeyError, RuntimeError, ValueError):
        return False


def _columns(entity: Any, names: list[str], count: int) -> dict[str, Any]:
    """Return the data that have so many values, with names in place of their codes."""
    columns = {}
    for name in names:
        for data in entity.get_data(name):
            values = getattr(data, "values", None)
            if not isinstance(values, np.ndarray) or len(values) != count:
                continue
            legend = getattr(data, "value_map", None)
            columns[name] = pd.Series(values).map(legend()).to_numpy() if legend else values
    return columns


def _of_object(entity: Any) -> pd.DataFrame:
    is_grid = getattr(entity, "vertices", None) is None
    places = entity.centroids if is_grid else entity.vertices
    frame = pd.DataFrame(places, columns=["x", "y", "z"])
    if is_grid and not frame["z"].any():
        # A grid lies at zero unless it was placed, and that is not where it was flown.
        del frame["z"]
    if getattr(entity, "parts", None) is not None:
        frame["line"] = entity.parts.astype(str)
    return frame.assign(**_columns(entity, entity.get_data_list(), len(frame)))


def _logs_of(hole: Any) -> list[pd.DataFrame]:
    """Return a table for each group of a hole's data, with its depths and places."""
    tables = []
    for group in hole.property_groups or ():
        names = [hole.get_data(key)[0].name for key in group.properties or ()]
        columns = _columns(hole, names, len(hole.get_data(names[0])[0].values))
        # Each further group of a hole numbers its depths, as in FROM(1).
        depths = {name: name.partition("(")[0].lower() for name in columns}
        depths = {name: role for name, role in depths.items() if role in ("from", "to", "depth")}
        table = pd.DataFrame(columns).rename(columns=depths)
        if "depth" in table:
            table["from"] = table["to"] = table.pop("depth")
        table[["x", "y", "z"]] = hole.desurvey((table["from"] + table["to"]).to_numpy() / 2)
        tables.append(table.assign(hole=hole.name))
    return tables


def _of_holes(holes: list[Any], part: str, wanted: str | None) -> pd.DataFrame:
    if part == COLLARS:
        rows = [(hole.name, *np.asarray(hole.collar).tolist()) for hole in holes]
        return pd.DataFrame(rows, columns=["hole", "x", "y", "z"])
    if part == SURVEYS:
        rows = [(hole.name, *station[:3]) for hole in holes for station in hole.surveys]
        return pd.DataFrame(rows, columns=["hole", "depth", "azimuth", "dip"])
    tables = [table for hole in holes for table in _logs_of(hole)]
    return pd.concat([table for table in tables if wanted in table] or tables, ignore_index=True)


def _chosen(path: Path, objects: list[Any], name: str | None, wanted: str | None) -> Any:
    if name is not None:
        names = [entity.name for entity in objects]
        check_choice(f"object in {path}:", name, names)
        return objects[names.index(name)]
    with_column = [entity for entity in objects if wanted in entity.get_data_list()]
    objects = with_column or [entity for entity in objects if entity.get_data_list()] or objects
    if len(objects) != 1:
        found = listing(repr(entity.name) for entity in objects) or "no points, lines or grids"
        raise InputError(
            f"{path} is a geoh5 workspace with {found}. Choose an object with columns "
            "(--column object=NAME)."
        )
    return objects[0]


def read_geoh5(path: Path, columns: Mapping[str, str]) -> Table:
    """Return the ``object`` that `columns` names, or else the one that has the wanted data."""
    geoh5py = require("geoh5py", "geoh5", "Reading geoh5")
    kinds = geoh5py.objects
    name = columns.get("object")
    wanted = columns.get("value") or columns.get("rock") or columns.get("z")
    try:
        with geoh5py.Workspace(path, mode="r") as workspace:
            found = workspace.objects
            holes = [entity for entity in found if isinstance(entity, kinds.Drillhole)]
            others = [
                entity
                for entity in found
                if isinstance(entity, (kinds.Points, kinds.Grid2D))
                and not isinstance(entity, (kinds.Drillhole, kinds.Surface))
            ]
            if holes and (name in (COLLARS, SURVEYS, INTERVALS) or not (name or others)):
                entity = holes[0]
                frame = _of_holes(holes, name or INTERVALS, wanted)
            else:
                entity = _chosen(path, others, None if name == INTERVALS else name, wanted)
                frame = _of_object(entity)
            system = str((entity.coordinate_reference_system or {}).get("Code", ""))
    except InputError:
        raise
    except Exception as error:  # geoh5py raises many kinds.
        raise InputError(f"{path} cannot be read as geoh5: {error}. Save it again.") from None
    frame.index += 1
    units = {column: split_unit(column)[1] for column in frame.columns}
    system = "" if system.lower() == "unknown" else system
    return Table(path, frame, units, texts=["line", "hole"], system=system)
