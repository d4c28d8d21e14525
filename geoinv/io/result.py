"""``result.nc``: a posterior with all that it was computed from. It holds no code."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from geoinv.covariance import Covariance, Prior
from geoinv.covariance.labelled import cell_dataset
from geoinv.errors import InputError
from geoinv.io.atomic import replacing
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import (
    CellValues,
    Differences,
    Field,
    Gravity,
    Magnetic,
    Observations,
    Samples,
    property_units,
)
from geoinv.version import __version__

FORMAT_VERSION = 1
_CELLS = ("z", "y", "x")
# For each kind: its class, the arguments that are arrays of points, the other arguments, and the
# keyword that takes labels.
_KINDS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...], str]] = {
    "gravity": (Gravity, ("stations",), ("component", "trend"), "lines"),
    "magnetic": (
        Magnetic,
        ("stations",),
        ("component", "trend", "field", "magnetization"),
        "lines",
    ),
    "samples": (Samples, ("points",), ("property", "background"), "holes"),
    "cell_values": (CellValues, ("points",), ("property",), ""),
    "differences": (Differences, ("first", "second"), ("property",), ""),
}


@dataclass
class StoredResult:
    """The contents of a result file, without its realizations."""

    mesh: Mesh
    sets: list[Observations]
    prior: Prior
    mean: xr.Dataset
    std: xr.Dataset
    predicted: Array
    info: dict[str, Any]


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


def _root_dataset(result: StoredResult) -> xr.Dataset:
    mesh, prior = result.mesh, result.prior
    root = xr.Dataset(coords=result.mean.coords)
    for name in prior.properties:
        root[f"{name}_mean"], root[f"{name}_std"] = result.mean[name], result.std[name]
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
        "format": "geoinv result",
        "format_version": FORMAT_VERSION,
        "geoinv_version": __version__,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "libraries": ", ".join(f"{n} {version(n)}" for n in ("numpy", "scipy", "numba", "gstools")),
        "prior": json.dumps(record),
        "info": json.dumps(result.info),
        "mesh_notes": json.dumps(mesh.notes),
        "data_sets": len(result.sets),
    }
    if crs := next((found for item in result.sets if (found := getattr(item, "crs", None))), None):
        root.attrs["crs"] = crs
    return root


def _data_dataset(item: Observations, predicted: Array) -> xr.Dataset:
    kind = next(key for key, entry in _KINDS.items() if isinstance(item, entry[0]))
    _, points, arguments, _ = _KINDS[kind]
    columns = {"values": item.values, "error": item.error, "predicted": predicted}
    dataset = xr.Dataset({k: ("row", v, {"units": item.units}) for k, v in columns.items()})
    for name in points:
        dataset[name] = (("row", "axis"), getattr(item, name), {"units": "m"})
    if item.labels is not None:
        dataset["labels"] = ("row", item.labels.astype(object))
    record = {name: getattr(item, name) for name in (*arguments, "name")}
    dataset.attrs = {"kind": kind, "arguments": json.dumps(record, default=asdict)}
    dataset.attrs["crs"] = getattr(item, "crs", None) or ""
    dataset.attrs["noise_model"] = list(item.noise_model)
    return dataset


def write_result(
    path: str | PathLike[str],
    result: StoredResult,
    count: int = 0,
    seed: int = 0,
    batches: Iterable[tuple[slice, dict[str, Array]]] = (),
) -> None:
    """Write a result, and `count` realizations that arrive in batches."""
    mesh, first = result.mesh, 0
    with replacing(path) as temporary:
        root = _root_dataset(result)
        if count:
            root.coords["realization"] = np.arange(count)
            root.attrs["seed"] = str(seed)
        root.to_netcdf(temporary, engine="h5netcdf")
        for index, item in enumerate(result.sets):
            dataset = _data_dataset(item, result.predicted[first : (first := first + len(item))])
            dataset.to_netcdf(temporary, mode="a", group=f"data/{index}", engine="h5netcdf")
        if not count:
            return
        with h5netcdf.File(temporary, "a") as file:
            for name in result.prior.properties:
                variable = file.create_variable(
                    f"{name}_realizations", ("realization", *_CELLS), np.float32
                )
                variable.attrs["units"] = property_units(name)
            for rows, fields in batches:
                for name, values in fields.items():
                    grids = values.astype(np.float32).reshape(-1, *mesh.shape)
                    np.copyto(grids, np.nan, where=~mesh.active)
                    file[f"{name}_realizations"][rows] = grids


def _read_data(path: Path, index: int) -> tuple[Observations, Array]:
    with xr.open_dataset(path, group=f"data/{index}", engine="h5netcdf") as dataset:
        kind, points, _, labels = _KINDS[dataset.attrs["kind"]]
        arguments = json.loads(dataset.attrs["arguments"])
        arguments |= {name: dataset[name].values for name in (*points, "values", "error")}
        if "field" in arguments:
            arguments["field"] = Field(**arguments["field"])
        if "labels" in dataset:
            arguments[labels] = dataset["labels"].values
        noise_model = tuple(map(float, dataset.attrs["noise_model"]))
        return kind(**arguments)._with(
            noise_model=noise_model, crs=dataset.attrs.get("crs") or None
        ), dataset["predicted"].values


def _read(path: Path, root: xr.Dataset) -> StoredResult:
    if root.attrs.get("format") != "geoinv result":
        raise InputError(f"{path} is a netCDF file, but no geoinv result. Give a result.nc.")
    if (found := int(root.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this geoinv reads up to {FORMAT_VERSION}. "
            "Upgrade geoinv."
        )
    mesh = Mesh(*(root[name].values for name in ("x_edges", "y_edges", "z_edges", "active")))
    mesh._set(notes=tuple(json.loads(root.attrs["mesh_notes"])))
    record = json.loads(root.attrs["prior"])
    record["covariances"] = [structure_from_record(part) for part in record["covariances"]]
    for key in ("mean", "scale"):
        record[key] = {
            k: root[v].values if isinstance(v, str) else v for k, v in record[key].items()
        }
    prior = Prior(**record)
    mean, std = (
        cell_dataset(
            mesh, {name: root[f"{name}_{key}"].values.ravel() for name in prior.properties}
        )
        for key in ("mean", "std")
    )
    data = [_read_data(path, index) for index in range(int(root.attrs["data_sets"]))]
    predicted, info = np.concatenate([part for _, part in data]), json.loads(root.attrs["info"])
    return StoredResult(mesh, [item for item, _ in data], prior, mean, std, predicted, info)


def read_result(path: str | PathLike[str]) -> StoredResult:
    """Read a result file, or the one in a run's folder."""
    path = Path(path) / "result.nc" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give a result.nc, or the folder of a run.")
    try:
        with xr.open_dataset(path, engine="h5netcdf") as root:
            return _read(path, root)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is damaged or is no geoinv result ({error}). Copy it again, or rerun its job."
        ) from error
