"""The wireframes in files that hold other things too: DXF drawings, OMF and geoh5 projects."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np

from geoinv.errors import InputError, require
from geoinv.io.frames.units import FOOT, US_FOOT
from geoinv.io.tables.geoh5 import system_of_entity
from geoinv.io.wireframes.part import Part
from geoinv.numerics.arrays import Array

OMF_MAGIC = b"\x84\x83\x82\x81"
# After the magic number, the version and the project's identifier comes the place of the JSON.
_OMF_JSON_POINTER = 52
# By a DXF's $INSUNITS, the metres in its unit. Its default of millimetres is seldom meant.
_DXF_METRES = {2: FOOT, 21: US_FOOT, 7: 1000.0}


def read_dxf(path: Path) -> list[Part]:
    """Read the faces and the meshes of each layer."""
    ezdxf = require("ezdxf", "formats", "Reading DXF")
    from ezdxf.render import MeshBuilder

    try:
        document = ezdxf.readfile(path)
    except (ezdxf.DXFError, OSError, StopIteration):
        raise InputError(f"{path} is not a whole DXF file. Copy or export it again.") from None
    layers: dict[str, MeshBuilder] = {}
    waiting = list(document.modelspace())
    for entity in waiting:
        kind = entity.dxftype()
        builder = layers.setdefault(entity.dxf.layer, MeshBuilder())
        if kind == "INSERT":
            waiting += entity.virtual_entities()
        elif kind == "3DFACE":
            builder.add_face(entity.wcs_vertices())
        elif kind == "MESH":
            builder.add_mesh(mesh=MeshBuilder.from_mesh(entity))
        elif kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh):
            builder.add_mesh(mesh=MeshBuilder.from_polyface(entity))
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
    parts = []
    for key in project["elements"]:
        element = objects[key]
        geometry = objects[element["geometry"]]
        if geometry["__class__"] == "SurfaceGeometry":
            origin = np.add(project.get("origin", 0), geometry.get("origin", 0))
            corners = array(geometry["vertices"]) + origin
            parts.append(Part(element["name"], corners, array(geometry["triangles"])))
    return parts


def read_geoh5(path: Path) -> list[Part]:
    """Read the surfaces of a workspace."""
    geoh5py = require("geoh5py", "geoh5", "Reading geoh5")
    try:
        with geoh5py.Workspace(path, mode="r") as workspace:
            return [
                Part(entity.name, entity.vertices, entity.cells, system=system_of_entity(entity))
                for entity in workspace.objects
                if isinstance(entity, geoh5py.objects.Surface)
            ]
    except Exception as error:  # geoh5py raises many kinds.
        raise InputError(f"{path} cannot be read as geoh5: {error}. Save it again.") from None
