"""Mapped polygons of outcrop, from a GeoPackage, a shapefile or GeoJSON."""

import struct
from collections.abc import Mapping
from io import BytesIO

import numpy as np
import pandas as pd

from geoinv.errors import InputError, listing, require, suggestion, warn
from geoinv.io.frames.frame import Frame
from geoinv.io.readers.rock_codes import ROCKS, rocks_of_codes
from geoinv.io.tables.table import Table
from geoinv.io.text import FilePath, existing_file
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Logs
from geoinv.observations.logs import outcrop_places
from geoinv.observations.names import matched

# The codes of a polygon, and of the two collections that may hold some, in well-known binary.
_POLYGON = 3
_COLLECTIONS = (6, 7)


def _polygons(stream: BytesIO) -> list[list[Array]]:
    """Return the ``(n, 2)`` rings of each polygon of a geometry. Any other kind has none."""
    order = "<" if stream.read(1) == b"\x01" else ">"

    def count() -> int:
        return struct.unpack(f"{order}I", stream.read(4))[0]

    kind = count()
    if kind in _COLLECTIONS:
        return [polygon for _ in range(count()) for polygon in _polygons(stream)]
    if kind != _POLYGON:
        stream.seek(0, 2)
        return []
    rings = [np.frombuffer(stream.read(16 * count()), f"{order}f8") for _ in range(count())]
    return [[ring.reshape(-1, 2) for ring in rings]] if rings else []


def _features(path: FilePath, layer: str | None) -> tuple[Table, list[list[list[Array]]]]:
    """Return the attributes of a layer's features, and the polygons of each."""
    pyogrio = require("pyogrio", "formats", "Reading mapped polygons")
    try:
        layers = [str(name) for name, geometry in pyogrio.list_layers(path) if geometry]
        chosen = matched(layer, layers) if layer else next(iter(layers), None)
        if chosen is None or (layer is None and len(layers) > 1):
            raise InputError(
                f"{path}: name one of its layers, with layer. {suggestion(layer or '', layers)}"
            )
        about, _, shapes, fields = pyogrio.raw.read(path, layer=chosen, force_2d=True)
        polygons = [_polygons(BytesIO(shape)) if shape else [] for shape in shapes]
    except (RuntimeError, struct.error) as error:
        raise InputError(
            f"{path} cannot be read as polygons: {error} Give a GeoPackage, a shapefile or GeoJSON."
        ) from None
    frame = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)), range(len(shapes)))
    units = dict.fromkeys(frame.columns, "")
    return Table(path, frame, units, system=about["crs"] or ""), polygons


def _in_metres(table: Table, rings: list[Array], crs: str | None) -> list[Array]:
    corners = np.vstack(rings)
    frame = Frame()
    frame.heed(Frame.of_system(table.system, table.path), corners)
    if frame.degrees and not crs:
        raise InputError(f"{table.path} is in degrees. Set crs to the projection of the surveys.")
    points, _ = frame.placed(np.pad(corners, [(0, 0), (0, 1)]), table.path, None, crs)
    return np.split(points[:, :2], np.cumsum([len(ring) for ring in rings])[:-1])


def read_outcrop(
    path: FilePath,
    mesh: Mesh,
    *,
    rock: str | None = None,
    rocks: Mapping[str, str | None] | None = None,
    columns: Mapping[str, str] | None = None,
    layer: str | None = None,
    error: float = 0.02,
    crs: str | None = None,
) -> Logs:
    """Read mapped polygons as outcrop: a point on each column of a mesh that lies inside one.

    Parameters
    ----------
    path : path
        A GeoPackage, a shapefile or GeoJSON. This needs the 'formats' extra.
    mesh : Mesh
    rock : str, optional
        The rock of all polygons. By default each has its own, in an attribute.
    rocks, columns : dict, optional
        As for `read_logs`. `columns` names the attribute, as in ``{"rock": "LITHNAME"}``.
    layer : str, optional
        If the file has several.
    error : float
        As for `Logs`.
    crs : str, optional
        The projection of the surveys. Degrees are taken to it, and another projection is refused.
    """
    if rock and (rocks or columns):
        raise InputError(f"{path}: give one rock for all polygons, or rocks and columns, not both.")
    table, features = _features(existing_file(path), layer)
    if rock:
        names = np.full(len(features), rock)
    else:
        column = table.need("rock", ROCKS, columns or {}, " Or give all polygons one rock.")
        names = rocks_of_codes(table.labels(column), rocks, path)
        if blank := np.flatnonzero(table.labels(column) == "").tolist():
            warn(f"{path}: the features {listing(blank)} have no {column}, and are not used.")
    table.note_unused()
    rings = [ring for feature in features for polygon in feature for ring in polygon]
    if not rings:
        raise InputError(f"{path} holds no polygons. For points, give a table as [[logs]].")
    if others := [number for number, feature in enumerate(features) if not feature]:
        warn(f"{path}: the features {listing(others)} are no polygons, and are not used.")
    placed = iter(_in_metres(table, rings, crs))
    places = []
    found = []
    for name, feature in zip(names, features, strict=True):
        for polygon in feature:
            inside = outcrop_places(mesh, [next(placed) for _ in polygon])
            if name:
                places.append(inside)
                found += [str(name)] * len(inside)
    if not found:
        raise InputError(f"{path}: no polygon of a rock lies over the mesh. Check rocks, and crs.")
    points = np.vstack(places)
    holes = [f"the outcrop of {name}" for name in found]
    return Logs(points, points, found, holes=holes, error=error)
