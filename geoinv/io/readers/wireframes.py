"""Wireframes and surfaces from the files of geological modelling programs."""

import json
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geoinv.errors import InputError, check_choice, listing, require
from geoinv.io.frames.frame import Frame
from geoinv.io.frames.units import conversion
from geoinv.io.readers.topography import read_topography
from geoinv.io.text import FilePath, existing_file, number_at, read_text
from geoinv.numerics.arrays import Array

_STL_HEAD = 84
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
OMF_MAGIC = b"\x84\x83\x82\x81"
_OMF_JSON_START = 52
# By a DXF's $INSUNITS, the metres in its unit. Its default of millimetres is seldom meant.
_DXF_METRES = {2: 0.3048, 21: 1200 / 3937, 7: 1000.0}


class _Part(NamedTuple):
    """One named object of a file: ``(n, 3)`` corners, and faces as lists of their indices."""

    name: str
    corners: Any
    faces: Any
    metres: float = 1.0


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    lines = enumerate(read_text(path).splitlines(), 1)
    return [(number, words) for number, line in lines if (words := line.split())]


def _corner(path: Path, line: int, words: list[str]) -> list[float]:
    if len(words) < 3:
        raise InputError(f"{path}, line {line}: a corner needs x, y and z. Export the file again.")
    return [number_at(path, line, word) for word in words[:3]]


def _read_stl(path: Path) -> list[_Part]:
    content = path.read_bytes()
    count = int.from_bytes(content[_STL_HEAD - 4 : _STL_HEAD], "little")
    if len(content) == _STL_HEAD + count * _STL_FACET.itemsize:
        corners = np.frombuffer(content, _STL_FACET, count, _STL_HEAD)["corners"].reshape(-1, 3)
    elif b"endsolid" in content[-1000:].lower():
        rows = [(line, words) for line, words in _lines(path) if words[0].lower() == "vertex"]
        corners = np.array([_corner(path, line, words[1:]) for line, words in rows])
    else:
        raise InputError(f"{path} is not a whole STL file. Copy or export it again.")
    return [_Part("", corners, np.arange(len(corners)).reshape(-1, 3))]


def _read_obj(path: Path) -> list[_Part]:
    corners: list[list[float]] = []
    faces: dict[str, list[list[int]]] = {}
    name = ""
    for line, (key, *words) in _lines(path):
        if key == "v":
            corners.append(_corner(path, line, words))
        elif key in ("o", "g"):
            name = " ".join(words)
        elif key == "f":
            numbers = [int(number_at(path, line, word.split("/")[0])) for word in words]
            # A negative number counts back from the last corner so far.
            face = [number - 1 if number >= 0 else len(corners) + number for number in numbers]
            faces.setdefault(name, []).append(face)
    return [_Part(name, corners, of_object) for name, of_object in faces.items()]


def _read_tsurf(path: Path) -> list[_Part]:
    parts = []
    corners: list[list[float]] = []
    faces: list[list[int]] = []
    places: dict[str, int] = {}
    name = ""
    up = metres = 1.0
    for line, (key, *words) in _lines(path):
        key = key.upper()
        if key.startswith("NAME:") or (key == "HDR" and words[0].startswith("name:")):
            name = " ".join([key, *words]).partition(":")[2].strip() or name
        elif key == "ZPOSITIVE":
            up = -1.0 if words[0].lower() == "depth" else 1.0
        elif key == "AXIS_UNIT":
            if len({word.strip('"') for word in words}) > 1:
                raise InputError(f"{path}, line {line}: its axes differ in unit. Export in metres.")
            metres = conversion("m", words[0].strip('"'), f"{path}, line {line}")
        elif key in ("VRTX", "PVRTX"):
            places[words[0]] = len(corners)
            corners.append(_corner(path, line, words[1:]))
        elif key in ("ATOM", "PATOM"):
            places[words[0]] = places[words[1]]
        elif key == "TRGL":
            faces.append([places[word] for word in words[:3]])
        elif key == "END":
            parts.append(_Part(name, np.reshape(corners, (-1, 3)) * [1, 1, up], faces, metres))
            corners = []
            faces = []
            places = {}
    if corners:
        raise InputError(f"{path} stops before its END. Copy or export it again.")
    return parts


def _read_dxf(path: Path) -> list[_Part]:
    ezdxf = require("ezdxf", "formats", "Reading DXF")
    from ezdxf.render import MeshBuilder

    try:
        document = ezdxf.readfile(path)
    except (ezdxf.DXFError, OSError, StopIteration):
        raise InputError(f"{path} is not a whole DXF file. Copy or export it again.") from None
    layers: dict[str, Any] = {}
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
    metres = _DXF_METRES.get(document.units, 1.0)
    return [
        _Part(name, [corner.xyz for corner in builder.vertices], builder.faces, metres)
        for name, builder in layers.items()
    ]


def _read_omf(path: Path) -> list[_Part]:
    content = path.read_bytes()
    if not content.startswith(OMF_MAGIC):
        raise InputError(f"{path} is not an OMF file of version 1. Export it as that, or as OBJ.")
    (start,) = struct.unpack_from("<Q", content, _OMF_JSON_START)
    objects = json.loads(content[start:])

    def array(key: str) -> Array:
        place = objects[key]["array"]
        packed = content[place["start"] : place["start"] + place["length"]]
        return np.frombuffer(zlib.decompress(packed), place["dtype"]).reshape(-1, 3)

    (project,) = (entry for entry in objects.values() if entry["__class__"] == "Project")
    parts = []
    for element in (objects[key] for key in project["elements"]):
        geometry = objects[element["geometry"]]
        if geometry["__class__"] == "SurfaceGeometry":
            origin = np.add(project.get("origin", 0), geometry.get("origin", 0))
            corners = array(geometry["vertices"]) + origin
            parts.append(_Part(element["name"], corners, array(geometry["triangles"])))
    return parts


def _read_geoh5(path: Path) -> list[_Part]:
    geoh5py = require("geoh5py", "geoh5", "Reading geoh5")
    with geoh5py.Workspace(path, mode="r") as workspace:
        surfaces = [
            entity for entity in workspace.objects if isinstance(entity, geoh5py.objects.Surface)
        ]
        return [_Part(surface.name, surface.vertices, surface.cells) for surface in surfaces]


_READERS: dict[str, Callable[[Path], list[_Part]]] = {
    ".stl": _read_stl,
    ".obj": _read_obj,
    ".dxf": _read_dxf,
    ".ts": _read_tsurf,
    ".tsurf": _read_tsurf,
    ".omf": _read_omf,
    ".geoh5": _read_geoh5,
}


def _chosen(path: Path, name: str | None) -> _Part:
    if path.suffix.lower() not in _READERS:
        raise InputError(f"{path} is no wireframe: its name must end in {listing(_READERS)}.")
    try:
        parts = [part for part in _READERS[path.suffix.lower()](path) if len(part.faces)]
    except InputError:
        raise
    except (KeyError, IndexError, ValueError, TypeError, OSError, struct.error, zlib.error):
        raise InputError(f"{path} is damaged or cut short. Copy or export it again.") from None
    if not parts:
        raise InputError(f"{path} holds no faces. Export the object as a triangulated surface.")
    names = [part.name for part in parts]
    if name is not None:
        check_choice(f"object in {path}:", name, names)
        return parts[names.index(name)]
    if len(parts) > 1:
        raise InputError(
            f"{path} holds the objects {listing(map(repr, names), 30)}. Choose one with name in "
            "read_wireframe, or with object in a job."
        )
    return parts[0]


def read_wireframe(
    path: FilePath,
    *,
    name: str | None = None,
    length_units: str | None = None,
    crs: str | None = None,
) -> Any:
    """Read a triangulated solid or surface from STL, OBJ, DXF, GOCAD TSurf, OMF or geoh5.

    Parameters
    ----------
    path : path
    name : str, optional
        The object, or the layer of a DXF, if the file has several.
    length_units : str, optional
        Of its coordinates, such as ``"ft"``. By default the file's, or else metres.
    crs : str, optional
        The projection of the surveys. Degrees are taken to it, and another projection is refused.

    Returns
    -------
    pyvista.PolyData
        In metres, with z up.
    """
    import pyvista

    path = existing_file(path)
    part = _chosen(path, name)
    corners = np.reshape(np.asarray(part.corners, float), (-1, 3))
    fans = [(face[0], *face[k : k + 2]) for face in part.faces for k in range(1, len(face) - 1)]
    triangles = np.array(fans, np.int64).reshape(-1, 3)
    known = len(triangles) and 0 <= triangles.min() <= triangles.max() < len(corners)
    if not known or not np.isfinite(corners).all():
        raise InputError(f"{path} has faces whose corners it lacks. Export it again.")
    frame = Frame.beside(path, corners)
    if part.metres != 1:
        corners = corners if length_units else part.metres * corners
        frame.units = ["m"] * 3
    corners = frame.placed(corners, path, length_units, crs)[0]
    used, triangles = np.unique(triangles, return_inverse=True)
    return pyvista.PolyData.from_regular_faces(corners[used], triangles.reshape(-1, 3))


def read_surface(path: FilePath, name: str | None = None, crs: str | None = None) -> Array:
    """Read the ``(n, 3)`` points of a surface from a wireframe, a grid or a table."""
    if Path(path).suffix.lower() in _READERS:
        return np.asarray(read_wireframe(path, name=name, crs=crs).points)
    return read_topography(path, crs=crs)
