"""What the stored netCDF files share: a format with its version, and sets of observations."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from geoinv.errors import InputError
from geoinv.io.stored.checksums import check_seal
from geoinv.numerics.arrays import Array
from geoinv.observations import (
    CellValues,
    Differences,
    Field,
    Gravity,
    Magnetic,
    Observations,
    Samples,
)
from geoinv.runtime.memory import check_fits
from geoinv.version import __version__

RESULT = "geoinv result"
LAYER = "geoinv layer"
FORMAT_VERSIONS = {RESULT: 4, LAYER: 2}
# HDF5's own records for one group take less than this.
_GROUP_BYTES = 100_000
# A row of observations has at most fifteen doubles.
_ROW_BYTES = 120


class _Kind(NamedTuple):
    """How a class of observations is stored and made again, by the names of its arguments."""

    make: type[Observations]
    points: tuple[str, ...]
    arguments: tuple[str, ...]
    labels: str = ""


_KINDS = {
    "gravity": _Kind(Gravity, ("stations",), ("component", "trend"), "lines"),
    "magnetic": _Kind(
        Magnetic, ("stations",), ("component", "trend", "field", "magnetization"), "lines"
    ),
    "samples": _Kind(Samples, ("points",), ("property", "background"), "holes"),
    "cell_values": _Kind(CellValues, ("points",), ("property",)),
    "differences": _Kind(Differences, ("first", "second"), ("property",)),
}
_LIBRARIES = ("numpy", "scipy", "numba", "gstools")


def provenance(kind: str) -> dict[str, str | int]:
    """Return the attributes that head a stored file."""
    return {
        "format": kind,
        "format_version": FORMAT_VERSIONS[kind],
        "geoinv_version": __version__,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "libraries": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
    }


def stored_size(root: xr.Dataset, *sets: Observations) -> int:
    """Return a bound on the bytes of a file, from its root group and its observations."""
    return root.nbytes + sum(_GROUP_BYTES + _ROW_BYTES * len(item) for item in sets)


def stored_path(path: str | PathLike[str]) -> Path:
    """Return a stored file's path; for the folder of a run, that of its result."""
    path = Path(path)
    if path.is_dir():
        # A run that was killed while it moved its files in has left them here.
        waiting = path / ".finished" / "result.nc"
        path = path / "result.nc"
        if waiting.is_file() and not path.exists():
            path = waiting
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give a result.nc, or the folder of a run.")
    return path


def stored_kind(path: Path) -> str | None:
    """Return the format of a file that geoinv stored, and None for any other file."""
    try:
        with xr.open_dataset(path, engine="h5netcdf", decode_cf=False, phony_dims="sort") as root:
            kind = str(root.attrs.get("format"))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        return None
    return kind if kind in FORMAT_VERSIONS else None


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """Yield a stored file's root group, and turn any sign of damage into a refusal."""
    try:
        with xr.open_dataset(path, engine="h5netcdf") as root:
            kind = str(root.attrs.get("format"))
            if kind not in FORMAT_VERSIONS:
                raise InputError(f"{path} is a netCDF file, but no {RESULT}. Give one.")
            found = int(root.attrs["format_version"])
            if found > FORMAT_VERSIONS[kind]:
                raise InputError(
                    f"{path} has format version {found}, and this geoinv reads up to "
                    f"{FORMAT_VERSIONS[kind]}. Upgrade geoinv."
                )
            # Realizations are read one at a time.
            size = sum(array.nbytes for array in root.values() if "realization" not in array.dims)
            check_fits(size, str(path), "Open it on a larger machine.")
            check_seal(path)
            yield root
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged or is no {RESULT} ({error}). Copy it again, or rerun its job."
        ) from error


def write_observations(path: Path, group: str, item: Observations, **columns: Array | None) -> None:
    """Add a set of observations to a file, with some more ``(n,)`` columns in its unit."""
    kind = next(key for key, entry in _KINDS.items() if isinstance(item, entry.make))
    _, points, arguments, _ = _KINDS[kind]
    columns = {"values": item.values, "error": item.error, "wild": item.wild, **columns}
    columns["removed"] = item.removed
    dataset = xr.Dataset(
        {
            name: ("row", values, {"units": item.units})
            for name, values in columns.items()
            if values is not None
        }
    )
    for name in points:
        dataset[name] = (("row", "axis"), getattr(item, name), {"units": "m"})
    if item.labels is not None:
        dataset["labels"] = ("row", item.labels.astype(object))
    for name, nodes in zip(("grid_x", "grid_y"), getattr(item, "nodes", None) or (), strict=False):
        dataset.coords[name] = nodes
    record = {name: getattr(item, name) for name in (*arguments, "name")}
    dataset.attrs = {"kind": kind, "arguments": json.dumps(record, default=asdict)}
    dataset.attrs |= {
        "crs": getattr(item, "crs", None) or "",
        "noise_model": list(item.noise_model),
    }
    dataset.to_netcdf(path, mode="a", group=group, engine="h5netcdf")


def read_observations(path: Path, group: str) -> tuple[Any, xr.Dataset]:
    """Return a stored set of observations, and its whole group."""
    dataset = xr.load_dataset(path, group=group, engine="h5netcdf")
    kind, points, _, labels = _KINDS[dataset.attrs["kind"]]
    arguments = json.loads(dataset.attrs["arguments"])
    arguments |= {
        name: dataset[name].values for name in (*points, "values", "error") if name in dataset
    }
    if "field" in arguments:
        arguments["field"] = Field(**arguments["field"])
    if "labels" in dataset:
        arguments[labels] = dataset["labels"].values
    return kind(**arguments).replace(
        noise_model=tuple(map(float, dataset.attrs["noise_model"])),
        wild=dataset["wild"].values if "wild" in dataset else None,
        removed=dataset["removed"].values if "removed" in dataset else None,
        crs=dataset.attrs["crs"] or None,
        nodes=(dataset["grid_x"].values, dataset["grid_y"].values) if "grid_x" in dataset else None,
    ), dataset
