"""What every reader of wireframes ends with: named objects of corners and faces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoinv.numerics.arrays import Array

Faces = Sequence[Sequence[int]] | Array


class Part(NamedTuple):
    """One object of a file: ``(n, 3)`` corners, and faces as lists of their indices.

    `metres` are those in the unit of x, y and z, and `system` is the projection if one is stated.
    A group lies `within` the object of that name.
    """

    name: str
    corners: ArrayLike
    faces: Faces
    metres: tuple[float, ...] = (1.0, 1.0, 1.0)
    system: str = ""
    within: str = ""


def joined(parts: Sequence[Part]) -> Part:
    """Return some objects as one, in the units of the first."""
    if len(parts) == 1:
        return parts[0]
    corners: list[Array] = []
    faces = []
    for part in parts:
        start = sum(map(len, corners))
        own = np.reshape(part.corners, (-1, 3)) * np.divide(part.metres, parts[0].metres)
        corners.append(own)
        # An index that its own object lacks must not find a corner in another.
        for face in part.faces:
            faces.append([start + index if 0 <= index < len(own) else -1 for index in face])
    return parts[0]._replace(corners=np.vstack(corners), faces=faces)


def _polygon_triangles(corners: Array, face: Sequence[int]) -> list[Sequence[int]]:
    """Cut a polygon into a fan, or if it is concave into triangles that stay inside it."""
    fan: list[Sequence[int]] = [(face[0], *face[k : k + 2]) for k in range(1, len(face) - 1)]
    if len(face) <= 3:
        return fan
    spokes = corners[list(face)] - corners[face[0]]
    normals = np.cross(spokes[1:-1], spokes[2:])
    if (normals @ normals.sum(axis=0) >= 0).all():
        return fan
    import pyvista

    polygon = pyvista.PolyData(spokes, [len(face), *range(len(face))])
    return np.take(face, polygon.triangulate().regular_faces).tolist()


def triangles_of(corners: Array, faces: Faces) -> Array:
    """Return the ``(n, 3)`` indices of the triangles that make up some faces."""
    triangles = [triangle for face in faces for triangle in _polygon_triangles(corners, face)]
    return np.array(triangles, np.int64).reshape(-1, 3)
