"""``result.nc``: a posterior with all that it was computed from. It holds no code."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from pydantic import TypeAdapter

from geoinv.cokriging import Problem
from geoinv.cokriging.realizations import Batch
from geoinv.covariance import Covariance, Prior
from geoinv.covariance.labelled import cell_dataset
from geoinv.io.stored.checksums import seal
from geoinv.io.stored.container import (
    RESULT,
    provenance,
    read_observations,
    stored_size,
    write_observations,
)
from geoinv.io.stored.states import bound_variables, read_bounds, read_states, write_states
from geoinv.io.writers.grids import georeferenced
from geoinv.mesh import Mesh
from geoinv.mesh.profile import Profile
from geoinv.mesh.tensor import described
from geoinv.observations import property_units
from geoinv.observations.collection import projection_of
from geoinv.observations.surveys import VECTOR_AXES
from geoinv.result import Result
from geoinv.result.record import StoredRealizations
from geoinv.runtime.atomic import replacing
from geoinv.sampling.account import GAUSSIAN, Account, Brief

_CELLS = ("z", "y", "x")


def structure_record(structure: Covariance) -> dict[str, Any]:
    """Return a structure's arguments as plain values, with correlations as a list of triples."""
    record = {key: value for key, value in structure.arguments().items() if value is not None}
    if isinstance(structure.correlation, dict):
        record["correlation"] = [[*pair, value] for pair, value in structure.correlation.items()]
    return record


def structure_from_record(record: dict[str, Any]) -> Covariance:
    """Invert `structure_record`."""
    correlation = record.get("correlation", 0.0)
    if isinstance(correlation, list):
        correlation = {(first, second): value for first, second, value in correlation}
    return Covariance(**{**record, "correlation": correlation})


def _root_dataset(result: Result) -> xr.Dataset:
    mesh = result.problem.mesh
    prior = result.problem.prior
    assert result.std is not None
    root = xr.Dataset(coords=result.mean.coords)
    for name in prior.properties:
        root[f"{name}_mean"] = result.mean[name]
        root[f"{name}_std"] = result.std[name]
        if result.resolved is not None:
            root[f"{name}_resolved"] = result.resolved[name]
    for axis, values in (result.magnetization or {}).items():
        root[f"magnetization_{axis}"] = values
    if result.bounds is not None:
        root.update(bound_variables(mesh, result.bounds))
    if result.left_out is not None:
        root["left_out"] = (("mean_variance_score_shape", "reading"), result.left_out)
    root["surface"] = (_CELLS[1:], mesh.surface, {"units": "m"})
    root["active"] = (_CELLS, mesh.active.astype(np.int8))
    for axis, edges in zip("xyz", mesh.edges, strict=True):
        root.coords[f"{axis}_edges"] = (f"{axis}_edges", edges, {"units": "m"})
    record: dict[str, Any] = {
        "covariances": [structure_record(part) for part in prior.covariances],
        "depth_weighting": prior.depth_weighting,
        "support": prior.support,
    }
    for key in ("mean", "scale"):
        record[key] = {}
        for name, value in getattr(prior, key).items():
            record[key][name] = f"prior_{key}_of_{name}" if np.ndim(value) else value
            if np.ndim(value):
                root[record[key][name]] = (_CELLS, value)
    root.attrs = {
        **provenance(RESULT),
        "prior": json.dumps(record),
        "info": json.dumps(result.account.as_dict()),
        "brief": json.dumps(result.brief.as_dict()),
        "mesh_notes": json.dumps(mesh.notes),
        "data_sets": len(result.problem.sets),
    }
    root.attrs["skin"] = int(mesh._has_skin)
    if mesh._profile:
        root.attrs["profile"] = json.dumps(asdict(mesh._profile))
    if crs := projection_of(result.problem.sets):
        root.attrs["crs"] = crs
    return georeferenced(root, crs)


def write_result(
    path: str | PathLike[str],
    result: Result,
    count: int = 0,
    seed: int = 0,
    batches: Iterable[Batch] = (),
) -> None:
    """Write a result, and `count` realizations that arrive in batches."""
    mesh = result.problem.mesh
    first = 0
    root = _root_dataset(result)
    draws = 4 * count * mesh.size * len(result.problem.prior.properties)
    if result.states:
        # The rocks and the bases take less than half as much as the contrasts.
        draws += result.states.models.nbytes * 3 // 2 + 1_000_000
        draws += result.states.regional.contrasts.nbytes if result.states.regional else 0
    with replacing(path, stored_size(root, *result.problem.sets) + draws) as temporary:
        if count:
            root.coords["realization"] = np.arange(count)
            root.attrs["seed"] = str(seed)
        root.to_netcdf(temporary, engine="h5netcdf")
        for index, item in enumerate(result.problem.sets):
            predicted = result.predicted[first : first + len(item)]
            first += len(item)
            write_observations(temporary, f"data/{index}", item, predicted=predicted)
        if result.states:
            write_states(temporary, result.states)
        if count:
            _write_realizations(temporary, result, batches)
        seal(temporary)


def _write_realizations(path: Path, result: Result, batches: Iterable[Batch]) -> None:
    mesh = result.problem.mesh
    with h5netcdf.File(path, "a") as file:
        for name in result.problem.prior.properties:
            dimensions = ("realization", *_CELLS)
            variable = file.create_variable(f"{name}_realizations", dimensions, np.float32)
            variable.attrs["units"] = property_units(name)
        for batch in batches:
            for name, values in batch.fields.items():
                grids = values.astype(np.float32).reshape(-1, *mesh.shape)
                np.copyto(grids, np.nan, where=~mesh.active)
                file[f"{name}_realizations"][batch.rows] = grids


def read_result(path: Path, root: xr.Dataset) -> Result:
    """Read a result file, given its `opened` root."""
    mesh = Mesh(*(root[name].values for name in ("x_edges", "y_edges", "z_edges", "active")))
    mesh._set(_has_skin=bool(root.attrs.get("skin", 0)))
    if "profile" in root.attrs:
        mesh._set(_profile=TypeAdapter(Profile).validate_json(root.attrs["profile"]))
    mesh = described(mesh, notes=json.loads(root.attrs["mesh_notes"]))
    if "surface" in root and (root["surface"].values > mesh.ground).any():
        mesh = described(mesh, ground=root["surface"].values)
    record = json.loads(root.attrs["prior"])
    record["covariances"] = [structure_from_record(part) for part in record["covariances"]]
    for key in ("mean", "scale"):
        for name, stated in record[key].items():
            # A text names the variable that holds a value for each cell.
            if isinstance(stated, str):
                record[key][name] = root[stated].values
    prior = Prior(**record)
    data = [read_observations(path, f"data/{i}") for i in range(int(root.attrs["data_sets"]))]
    sets = [item for item, _ in data]
    predicted = np.concatenate([group["predicted"].values for _, group in data])

    def cells(kind: str) -> xr.Dataset:
        fields = {name: root[f"{name}_{kind}"].values.ravel() for name in prior.properties}
        return cell_dataset(mesh, fields, projection_of(sets))

    # Version 1 knew only Gaussian ground, and did not say so.
    account = Account.model_validate({"ground": GAUSSIAN} | json.loads(root.attrs["info"]))
    brief = Brief.model_validate_json(root.attrs.get("brief", "{}"))
    names = prior.properties
    states = bounds = resolved = magnetization = realizations = None
    if account.ensemble:
        bounds = read_bounds(root, mesh, names)
        resolved = xr.Dataset({name: root[f"{name}_resolved"].load() for name in names})
    if "magnetization_up" in root:
        parts = {axis: root[f"magnetization_{axis}"].load() for axis in VECTOR_AXES}
        magnetization = xr.Dataset(parts)
    if account.sampler:
        states = read_states(path, mesh, int(root.attrs["format_version"]))
    if "seed" in root.attrs:
        realizations = StoredRealizations(path, int(root.attrs["seed"]), names)
    return Result(
        Problem.on_mesh(mesh, sets, prior, account.solver),
        cells("mean"),
        predicted,
        account,
        brief,
        states,
        bounds,
        std=cells("std"),
        resolved=resolved,
        magnetization=magnetization,
        left_out=root["left_out"].values if "left_out" in root else None,
        realizations=realizations,
    )
