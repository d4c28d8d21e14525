"""The part of a result file that only a posterior with bodies or bounds has."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.bodies import Bodies
from geoinv.bodies.bounds import Bounds
from geoinv.bodies.priors import BodyPriors
from geoinv.bodies.states import States
from geoinv.mesh import Mesh

GROUP = "bodies"
_CELLS = ("z", "y", "x")
_SIDES = ("lower", "upper")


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


def write_states(path: Path, states: States) -> None:
    """Add the states to a file, as a group with a variable for each column of their table."""
    priors = states.priors
    group = xr.Dataset({key: ("state", column.to_numpy()) for key, column in states.table.items()})
    group["bodies"] = (("state", "property", "cell"), states.models)
    if states.variances is None:
        group["values"] = (("state", "parameter"), states.values)
    else:
        group["variances"] = (("property", "layer"), states.variances)
    record = {"stated": priors.stated.arguments(), "length": priors.length}
    if states.directions is not None:
        group["directions"] = (("state", "axis", "column"), states.directions)
        record["inducing"] = priors.inducing
    group.attrs = {
        "priors": json.dumps(record | {"deviations": priors.deviations, "room": priors.room}),
        "columns": json.dumps(list(states.table)),
        "seed": str(states.seed),
        "level_deviation": states.level_deviation,
    }
    group.to_netcdf(path, mode="a", group=GROUP, engine="h5netcdf")


def read_states(path: Path, mesh: Mesh) -> States:
    """Invert `write_states`."""
    group = xr.load_dataset(path, group=GROUP, engine="h5netcdf")
    record = json.loads(group.attrs["priors"])
    priors = BodyPriors(mesh, **record | {"stated": Bodies(**record["stated"])})
    table = pd.DataFrame({key: group[key].values for key in json.loads(group.attrs["columns"])})
    seed, deviation = int(group.attrs["seed"]), float(group.attrs["level_deviation"])
    values = group["values"].values if "values" in group else np.empty((len(table), 0))
    optional = (group[k].values if k in group else None for k in ("variances", "directions"))
    return States(group["bodies"].values, values, table, priors, seed, deviation, *optional)
