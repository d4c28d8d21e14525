"""Version 1 of the Open Mining Format: packed arrays, and then one JSON record of all objects.

The format's own library has had no release since 2019, and its fork holds NumPy back.
"""

import datetime
import json
import struct
import uuid
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from geoinv.io.wireframes.projects import OMF_MAGIC
from geoinv.io.writers.contents import Contents, HoleTraces, Stations
from geoinv.io.writers.fields import CellField
from geoinv.io.writers.wireframes import frame_in_words
from geoinv.numerics.arrays import Array
from geoinv.uncertainty.shells import Wireframe

_VERSION = b"OMF-v0.9.0".ljust(32, b"\0")
# The magic number, the version, the project's key, and the place at which the JSON starts.
_HEAD_BYTES = 60
_ORIGIN = [0.0, 0.0, 0.0]
_GOLD = [232, 162, 0]
_GREY = [90, 90, 90]


class _Objects:
    """The objects of a file, which refer to each other by the keys that `add` returns."""

    def __init__(self) -> None:
        self.records: dict[str, dict[str, Any]] = {}
        self.packed = bytearray()
        self._now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

    def add(self, kind: str, **items: Any) -> str:
        key = str(uuid.uuid4())
        dates = {"date_created": self._now, "date_modified": self._now}
        self.records[key] = {"__class__": kind, **dates, **items}
        return key

    def array(self, kind: str, values: Array) -> str:
        dtype = "<i8" if values.dtype.kind == "i" else "<f8"
        content = zlib.compress(values.astype(dtype).tobytes(), 1)
        place = {"start": _HEAD_BYTES + len(self.packed), "dtype": dtype, "length": len(content)}
        self.packed += content
        return self.add(kind, array=place)

    def data(
        self, name: str, description: str, values: Array, location: str, legend: Sequence[str] = ()
    ) -> str:
        items = {"name": name, "description": description, "location": location}
        if not legend:
            return self.add("ScalarData", array=self.array("ScalarArray", values), **items)
        names = self.add("StringArray", array=list(legend))
        legends = [self.add("Legend", name=name, description="", values=names)]
        labels = self.array("ScalarArray", np.nan_to_num(values, nan=-1).astype(int))
        return self.add("MappedData", array=labels, legends=legends, **items)

    def element(self, kind: str, name: str, geometry: str, data: list[str], **items: Any) -> str:
        items = {"description": "", "color": _GREY} | items
        return self.add(kind, name=name, geometry=geometry, data=data, **items)


def _blocks(objects: _Objects, contents: Contents) -> str:
    mesh, fields = contents.blocks()
    geometry: dict[str, Any] = {"origin": [float(edges[0]) for edges in mesh.edges]}
    for axis, edges, direction in zip("uvw", mesh.edges, np.eye(3), strict=True):
        geometry[f"tensor_{axis}"] = np.diff(edges).round(6).tolist()
        geometry[f"axis_{axis}"] = direction.tolist()
    # Programs disagree on the order of the cells. This field shows whether one has read it rightly.
    elevations = np.broadcast_to(mesh.centres[2][:, None, None], mesh.shape)
    fields.append(CellField("elevation", elevations, "elevation of the centre", "m"))
    # The cells run through z, then y, then x.
    data = [
        objects.data(field.name, field.in_words(), field.values.T.ravel(), "cells", field.legend)
        for field in fields
    ]
    grid = objects.add("VolumeGridGeometry", **geometry)
    return objects.element("VolumeElement", "blocks", grid, data, subtype="volume")


def _surface(objects: _Objects, wireframe: Wireframe) -> str:
    corners = objects.array("Vector3Array", wireframe.corners)
    triangles = objects.array("Int3Array", wireframe.triangles.astype(int))
    geometry = objects.add("SurfaceGeometry", origin=_ORIGIN, vertices=corners, triangles=triangles)
    return objects.element(
        "SurfaceElement",
        wireframe.name,
        geometry,
        data=[],
        subtype="surface",
        textures=[],
        color=_GOLD,
        description=wireframe.description,
    )


def _point_set(objects: _Objects, stations: Stations) -> str:
    places = objects.array("Vector3Array", stations.points)
    geometry = objects.add("PointSetGeometry", origin=_ORIGIN, vertices=places)
    data = [
        objects.data(key, stations.units, values, "vertices")
        for key, values in stations.values.items()
    ]
    name = f"{stations.name}_stations"
    return objects.element("PointSetElement", name, geometry, data, subtype="point", textures=[])


def _line_set(objects: _Objects, holes: HoleTraces) -> str:
    segments = holes.segments()
    points = objects.array("Vector3Array", segments.points)
    pairs = objects.array("Int2Array", segments.pairs)
    geometry = objects.add("LineSetGeometry", origin=_ORIGIN, vertices=points, segments=pairs)
    data = [objects.data("hole", "", segments.holes, "segments", list(holes.paths))]
    return objects.element("LineSetElement", holes.name, geometry, data, subtype="borehole")


def _elements(objects: _Objects, contents: Contents) -> list[str]:
    return [
        _blocks(objects, contents),
        *(_surface(objects, wireframe) for wireframe in contents.wireframes()),
        *(_point_set(objects, stations) for stations in contents.surveys),
        *(_line_set(objects, holes) for holes in contents.traces()),
    ]


def write_omf(path: Path, contents: Contents) -> None:
    """Write a project."""
    objects = _Objects()
    key = objects.add(
        "Project",
        name=path.stem,
        description=frame_in_words(contents.posterior.crs),
        units="m",
        author="",
        revision="",
        origin=_ORIGIN,
        elements=_elements(objects, contents),
    )
    start = struct.pack("<Q", _HEAD_BYTES + len(objects.packed))
    with path.open("wb") as file:
        file.write(OMF_MAGIC + _VERSION + uuid.UUID(key).bytes + start)
        file.write(objects.packed)
        file.write(json.dumps(objects.records).encode())
