"""Wireframes and surfaces from the files of geological modelling programs."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from geoinv.errors import InputError, listing, note, suggestion
from geoinv.io.frames.frame import Frame
from geoinv.io.text import FilePath, existing_file
from geoinv.io.wireframes import plain, projects
from geoinv.io.wireframes.part import Part, joined, triangles_of
from geoinv.observations.names import matched

if TYPE_CHECKING:
    import pyvista

_READERS: dict[str, Callable[[Path], list[Part]]] = {
    ".stl": plain.read_stl,
    ".obj": plain.read_obj,
    ".dxf": projects.read_dxf,
    ".ts": plain.read_tsurf,
    ".tsurf": plain.read_tsurf,
    ".omf": projects.read_omf,
    ".geoh5": projects.read_geoh5,
}
_SIGNS_OF_DAMAGE = (
    LookupError,
    ValueError,
    TypeError,
    OverflowError,
    OSError,
    struct.error,
    zlib.error,
)


def is_wireframe(path: Path) -> bool:
    """Tell whether a file is named as a wireframe."""
    return path.suffix.lower() in _READERS


def _chosen(path: Path, name: str | None) -> Part:
    if not is_wireframe(path):
        raise InputError(f"{path} is no wireframe: its name must end in {listing(_READERS)}.")
    try:
        parts = [part for part in _READERS[path.suffix.lower()](path) if len(part.faces)]
    except InputError:
        raise
    except _SIGNS_OF_DAMAGE:
        raise InputError(f"{path} is damaged or cut short. Copy or export it again.") from None
    if not parts:
        raise InputError(f"{path} holds no faces. Export the object as a triangulated surface.")
    wholes = list(dict.fromkeys(part.within or part.name for part in parts))
    if name is None and len(wholes) > 1:
        raise InputError(
            f"{path} holds the objects {listing(map(repr, wholes), 30)}. Choose one with name in "
            "read_wireframe, or with object in a job."
        )
    names = list(dict.fromkeys([*wholes, *(part.name for part in parts)]))
    found = wholes[0] if name is None else matched(name, names)
    if found is None:
        raise InputError(f"Unknown object in {path}: {name!r}. {suggestion(name, names)}")
    chosen = [part for part in parts if found in (part.name, part.within or part.name)]
    if len(chosen) > 1:
        note(f"{path.name}: the {len(chosen)} parts of {found!r} are taken together.")
    return joined(chosen)


def read_wireframe(
    path: FilePath,
    *,
    name: str | None = None,
    length_units: str | None = None,
    crs: str | None = None,
) -> pyvista.PolyData:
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
    indices = [index for face in part.faces if len(face) > 2 for index in face]
    are_known = indices and min(indices) >= 0 and max(indices) < len(corners)
    if not are_known or not np.isfinite(corners).all():
        raise InputError(f"{path} has faces whose corners it lacks. Export it again.")
    triangles = triangles_of(corners, part.faces)
    frame = Frame.beside(path, corners)
    if part.system:
        frame.declare(part.system, path)
    if any(metres != 1 for metres in part.metres):
        frame.units = ["m"] * 3
        if not length_units:
            corners = corners * part.metres
    corners, _ = frame.placed(corners, path, length_units, crs)
    used, triangles = np.unique(triangles, return_inverse=True)
    return pyvista.PolyData.from_regular_faces(corners[used], triangles.reshape(-1, 3))
