"""The part of a result file that only a sampled posterior has."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import TypeAdapter

from geoinv.cokriging.bounds import Bounds
from geoinv.geology.magnetic_rocks import MagneticRocks
from geoinv.geology.prior import Priors
from geoinv.geology.states import Regional, States
from geoinv.io.stored import version_2
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import with_cells
from geoinv.observations import Logs

GROUP = "bodies"
_CELLS = ("z", "y", "x")
_SIDES = ("lower", "upper")
_GEOLOGY = {
    "rocks": ("state", "cell"),
    "bases": ("state", "cover", "column"),
    "unexplained": ("reading",),
    "shares": ("state", "sharp_rock", "cell"),
}
# The dimensions of the parts of `MagneticRocks`, after those of the state and the rock.
_MAGNETIC = {
    "magnetic_planes": ("cell",),
    "magnetic_turns": ("axis",),
    "magnetic_susceptibilities": (),
    "magnetic_factors": ("axis", "other_axis"),
}


def bound_variables(mesh: Mesh, bounds: Bounds) -> dict[str, tuple]:
    """Return the bounds as variables of a file's root."""
    return {
        f"{name}_{side}_bound": (_CELLS, values.reshape(mesh.shape))
        for name, ends in bounds.ends.items()
        for side, values in zip(_SIDES, ends, strict=True)
    }


def read_bounds(root: xr.Dataset, mesh: Mesh, names: tuple[str, ...]) -> Bounds:
    """Invert `bound_variables`."""
    bounded = [name for name in names if f"{name}_lower_bound" in root]
    stated = {name: [root[f"{name}_{side}_bound"].values for side in _SIDES] for name in bounded}
    return Bounds(mesh, stated, names)


def _regional_variables(regional: Regional) -> dict[str, tuple]:
    variables: dict[str, tuple] = {"outside": (("state", "property", "block"), regional.contrasts)}
    for axis, edges in zip("xyz", regional.blocks.edges, strict=True):
        variables[f"outside_{axis}_edges"] = (f"outside_{axis}_edge", edges)
    if regional.rim is not None and regional.rim_blocks:
        variables["rim"] = (("state", "rim_plane", "rim_block"), regional.rim)
        for axis, edges in zip("xyz", regional.rim_blocks.edges, strict=True):
            variables[f"rim_{axis}_edges"] = (f"rim_{axis}_edge", edges)
    for index, planes in enumerate(regional.planes.values()):
        variables[f"plane_{index}"] = (("state", "coefficient"), planes)
    return variables


def _read_regional(group: xr.Dataset, mesh: Mesh) -> Regional:
    def blocks(name: str) -> Mesh:
        return with_cells(mesh, [group[f"{name}_{axis}_edges"].values for axis in "xyz"])

    names = json.loads(group.attrs["planes"])
    planes = {name: group[f"plane_{index}"].values for index, name in enumerate(names)}
    rim = (group["rim"].values, blocks("rim")) if "rim" in group else ()
    return Regional(blocks("outside"), group["outside"].values, planes, *rim)


def write_states(path: Path, states: States) -> None:
    """Add the states to a file, as a group with a variable for each column of their table."""
    group = xr.Dataset({key: ("state", column.to_numpy()) for key, column in states.table.items()})
    group["bodies"] = (("state", "property", "cell"), states.models)
    group["variances"] = (("property", "layer"), states.variances)
    if states.directions is not None:
        group["directions"] = (("state", "axis", "column"), states.directions)
    for name, values in zip(_MAGNETIC, states.magnetic or (), strict=False):
        group[name] = (("state", "magnetic_rock", *_MAGNETIC[name]), values)
    group.attrs = {
        "priors": json.dumps(asdict(states.priors)),
        "columns": json.dumps(list(states.table)),
        "seed": str(states.seed),
        "migrated": int(states.migrated),
    }
    if states.regional:
        group.update(_regional_variables(states.regional))
        group.attrs["planes"] = json.dumps(list(states.regional.planes))
    for name, dimensions in _GEOLOGY.items():
        values = getattr(states, name)
        if values is not None and values.size:
            # netCDF has no half precision.
            group[name] = (dimensions, values.astype("f4") if values.dtype == "f2" else values)
    for index, logs in enumerate(states.logs):
        interval = f"interval_{index}"
        group[f"logs_{index}"] = ((interval, "ends"), np.hstack([logs.starts, logs.ends]))
        group[f"logs_{index}_rocks"] = (interval, logs.rocks)
        group[f"logs_{index}_holes"] = (interval, logs.holes)
    group.attrs["log_errors"] = json.dumps([logs.error for logs in states.logs])
    mostly_zero = [name for name in ("shares", "magnetic_planes") if name in group]
    encoding = {name: {"zlib": True, "complevel": 1} for name in mostly_zero}
    group.to_netcdf(path, mode="a", group=GROUP, engine="h5netcdf", encoding=encoding)


def _read_logs(group: xr.Dataset) -> tuple[Logs, ...]:
    found = []
    for index, error in enumerate(json.loads(group.attrs.get("log_errors", "[]"))):
        starts, ends = np.split(group[f"logs_{index}"].values, 2, axis=1)
        rocks = group[f"logs_{index}_rocks"].values
        holes = group[f"logs_{index}_holes"].values
        found.append(Logs(starts, ends, rocks, holes=holes, error=error))
    return tuple(found)


def read_states(path: Path, mesh: Mesh, version: int) -> States:
    """Invert `write_states`, for a file of some format version."""
    group = xr.load_dataset(path, group=GROUP, engine="h5netcdf")
    table = pd.DataFrame({key: group[key].values for key in json.loads(group.attrs["columns"])})
    if version == 2:
        priors = version_2.priors_of(group, mesh)
        variances = version_2.variances_of(group, table, mesh)
    else:
        priors = TypeAdapter(Priors).validate_python(json.loads(group.attrs["priors"]))
        variances = group["variances"].values
    magnetic = [group[name].values for name in _MAGNETIC if name in group]
    return States(
        group["bodies"].values,
        table,
        priors,
        int(group.attrs["seed"]),
        variances,
        directions=group["directions"].values if "directions" in group else None,
        regional=_read_regional(group, mesh) if "outside" in group else None,
        migrated=version == 2 or bool(group.attrs["migrated"]),
        rocks=group["rocks"].values if "rocks" in group else None,
        bases=group["bases"].values if "bases" in group else np.zeros((len(table), 0, 0)),
        logs=_read_logs(group),
        unexplained=group["unexplained"].values if "unexplained" in group else None,
        shares=group["shares"].values.astype(np.float16) if "shares" in group else None,
        magnetic=MagneticRocks(*magnetic) if magnetic else None,
    )
