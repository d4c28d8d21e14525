"""Targets, holes and stations as layers of a GeoPackage."""

import shutil
import struct
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from geoinv.errors import require
from geoinv.io.writers.contents import Contents
from geoinv.numerics.arrays import Array
from geoinv.uncertainty.findings import target_table
from geoinv.uncertainty.planning.paths import drilled_lines, planned_paths

# Codes of well-known binary geometry, in its little-endian form.
_POINT = struct.pack("<BI", 1, 1001)
_LINE = struct.pack("<BI", 1, 1002)


def _points(points: Array) -> list[bytes]:
    return [_POINT + point.tobytes() for point in points.astype("<f8")]


def _line(path: Array) -> bytes:
    return _LINE + struct.pack("<I", len(path)) + path.astype("<f8").tobytes()


def _write_layer(
    path: Path, name: str, kind: str, shapes: list[bytes], table: pd.DataFrame, crs: str | None
) -> None:
    pyogrio = require("pyogrio.raw", "formats", "Writing a GeoPackage")
    columns = [table[key].to_numpy() for key in table]
    with warnings.catch_warnings():
        # A survey in local coordinates has no projection to give.
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write(
            str(path),
            np.array(shapes, object),
            columns,
            list(table),
            layer=name,
            driver="GPKG",
            geometry_type=kind,
            crs=crs,
        )


def _write_layers(path: Path, contents: Contents) -> None:
    posterior = contents.posterior
    crs = posterior.crs
    targets = target_table(contents.findings)
    centres = _points(targets[["x", "y", "z"]].to_numpy())
    _write_layer(path, "targets", "Point Z", centres, targets, crs)

    programme = contents.programme()
    planned = [_line(ends) for _, ends in planned_paths(programme.holes)]
    _write_layer(path, "planned_holes", "LineString Z", planned, programme.table(), crs)

    drilled = drilled_lines(posterior)
    if drilled:
        lines = [_line(points) for points in drilled.values()]
        names = pd.DataFrame({"hole": list(drilled)})
        _write_layer(path, "drilled_holes", "LineString Z", lines, names, crs)

    if surveys := contents.surveys:
        readings = pd.concat(
            pd.DataFrame({"survey": survey.name, **survey.values, "unit": survey.units})
            for survey in surveys
        )
        stations = _points(np.vstack([survey.points for survey in surveys]))
        _write_layer(path, "stations", "Point Z", stations, readings, crs)


def write_geopackage(path: Path, contents: Contents) -> None:
    """Write the layers ``targets``, ``planned_holes``, ``drilled_holes`` and ``stations``."""
    # GDAL reads a meaning into some signs of a path, and does not say when a disk is full.
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "draft.gpkg")
        try:
            _write_layers(draft, contents)
        except RuntimeError as error:
            raise OSError(f"{path.name} could not be made in {folder}: {error}") from error
        shutil.copyfile(draft, path)
