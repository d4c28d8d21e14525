"""The wireframes in files that hold other things too: DXF drawings, OMF and geoh5 projects."""

import json
import struct
import zlib
from collections.abc import Iterable, Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from geoinv.errors import InputError, listing, note, require, warn
from geoinv.io.frames.units import FOOT, US_FOOT, conversion, factor_to
from geoinv.io.tables.geoh5 import length_unit_of, opened_workspace, system_of_entity
from geoinv.io.wireframes.part import Part
from geoinv.numerics.arrays import Array

OMF_MAGIC = b"\x84\x83\x82\x81"
# After the magic number, the version and the project's identifier comes the place of the JSON.
_OMF_JSON_POINTER = 52
# By a DXF's $INSUNITS, the metres in its unit. Its default of millimetres is seldom meant.
_DXF_METRES = {2: FOOT, 21: US_FOOT, 7: 1000.0}
# These have faces in a closed format, which no free library turns into triangles.
_DXF_SOLIDS = {"3DSOLID", "BODY", "REGION", "SURFACE"}
# Blocks that lie deeper inside each other hold themselves.
_DEEPEST_BLOCK = 30


def _drawing(path: Path) -> Any:
    """Open a drawing. One that is whole and not well formed goes through the library's recovery."""
    ezdxf = require("ezdxf", "formats", "Reading DXF")
    from ezdxf import recover

    content = path.read_bytes()
    lines = content.splitlines()
    is_whole = content.rstrip(b"\x1a \t\r\n").endswith(b"EOF")
    is_padded = is_whole and any(line.rstrip() == b"SECTION" != line for line in lines)
    failures = (ezdxf.DXFError, OSError, StopIteration)
    refusal = InputError(f"{path} is not a whole DXF file. Copy or export it again.")
    try:
        if not is_padded:
            return ezdxf.readfile(path)
    except failures as error:
        if not is_whole:
            raise refusal from None
        warn(f"{path} is not well formed, and is read as far as it can be: {error}")
    try:
        document, _ = recover.read(BytesIO(b"\n".join(line.rstrip() for line in lines)))
    except failures:
        raise refusal from None
    return document


def _drawn(entities: Iterable[Any], outer: str, depth: int) -> Iterator[tuple[Any, str]]:
    """Yield each entity with its layer. On layer 0 of a block, that is the `outer` one."""
    if depth > _DEEPEST_BLOCK:
        raise ValueError("a block holds itself")
    for entity in entities:
        own = entity.dxf.layer.strip() if entity.dxf.is_supported("layer") else "0"
        layer = outer if own == "0" else own
        if entity.dxftype() != "INSERT":
            yield entity, layer
            continue
        for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
            yield from _drawn(copy.virtual_entities(), layer, depth + 1)


def read_dxf(path: Path) -> list[Part]:
    """Read the faces and the meshes of each layer."""
    document = _drawing(path)
    from ezdxf import decode_dxf_unicode
    from ezdxf.render import MeshBuilder

    layers: dict[str, MeshBuilder] = {}
    others = set()
    for entity, layer in _drawn(document.modelspace(), "0", 0):
        kind = entity.dxftype()
        builder = layers.setdefault(layer, MeshBuilder())
        if kind == "3DFACE":
            builder.add_face(entity.wcs_vertices())
        elif kind == "MESH":
            builder.add_mesh(mesh=MeshBuilder.from_mesh(entity))
        elif kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh):
            builder.add_mesh(mesh=MeshBuilder.from_polyface(entity))
        else:
            others.add(kind)
    if others:
        tell = warn if others & _DXF_SOLIDS else note
        tell(f"Not used: {listing(sorted(others))} in {path.name}. Only faces and meshes are read.")
    layers = {decode_dxf_unicode(name): builder for name, builder in layers.items()}
    metres = (_DXF_METRES.get(document.units, 1.0),) * 3
    return [
        Part(name, [corner.xyz for corner in builder.vertices], builder.faces, metres)
        for name, builder in layers.items()
    ]


def read_omf(path: Path) -> list[Part]:
    """Read the triangulated surfaces of a project of version 1."""
    content = path.read_bytes()
    if not content.startswith(OMF_MAGIC):
        raise InputError(f"{path} is not an OMF file of version 1. Export it as that, or as OBJ.")
    (json_start,) = struct.unpack_from("<Q", content, _OMF_JSON_POINTER)
    objects = json.loads(content[json_start:])

    def array(key: str) -> Array:
        place = objects[key]["array"]
        packed = content[place["start"] : place["start"] + place["length"]]
        return np.frombuffer(zlib.decompress(packed), place["dtype"]).reshape(-1, 3)

    (project,) = (entry for entry in objects.values() if entry["__class__"] == "Project")
    unit = str(project.get("units") or "m")
    metres = factor_to("m", unit)
    if metres is None:
        warn(f"{path}: its unit {unit!r} is not understood. If that is not m, set length_units.")
    parts = []
    for key in project["elements"]:
        element = objects[key]
        geometry = objects[element["geometry"]]
        if geometry["__class__"] == "SurfaceGeometry":
            origin = np.add(project.get("origin", 0), geometry.get("origin", 0))
            corners = array(geometry["vertices"]) + origin
            triangles = array(geometry["triangles"])
            parts.append(Part(element["name"], corners, triangles, (metres or 1.0,) * 3))
    return parts


def read_geoh5(path: Path) -> list[Part]:
    """Read the surfaces of a workspace."""
    with opened_workspace(path) as workspace:
        from geoh5py.objects import Surface

        parts = []
        for entity in workspace.objects:
            if isinstance(entity, Surface):
                metres = (conversion("m", length_unit_of(entity), str(path), "its unit"),) * 3
                system = system_of_entity(entity)
                parts.append(Part(entity.name, entity.vertices, entity.cells, metres, system))
        return parts
