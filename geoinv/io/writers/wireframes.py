"""Wireframes as OBJ, STL and DXF. All are text, as binary STL would round map coordinates."""

import re
from pathlib import Path
from typing import TextIO

import numpy as np

from geoinv.io.writers.fields import in_ascii
from geoinv.uncertainty.shells import Wireframe

# Twelve digits keep a northing to a hundredth of a millimetre.
_POINT = "%.12g %.12g %.12g"
# The code of metres in a DXF file's header.
_DXF_METRES = 6
# A DXF comment may be at most 255 characters long, and so may a layer's name.
_DXF_LINE = 250


def frame_in_words(crs: str | None) -> str:
    """Say what a file's coordinates are."""
    projection = f"Projection: {in_ascii(crs)}." if crs else "The projection is not known."
    return f"Units: metres, with x east, y north and z up. {projection}"


def _word(name: str) -> str:
    """Return a name as one word, in ASCII as far as its letters have such a form."""
    return re.sub(r"[^\w-]", "_", "".join(in_ascii(sign) or sign for sign in name))


def _dxf_layer(name: str) -> str:
    signs = [sign if sign.isascii() else f"\\U+{ord(sign):04X}" for sign in _word(name)]
    # The end of a name says what the surface is, so a long one loses its middle.
    while sum(map(len, signs)) > _DXF_LINE:
        del signs[len(signs) // 2]
    return "".join(signs)


def _obj(file: TextIO, wireframes: list[Wireframe], crs: str | None) -> None:
    file.write(f"# {frame_in_words(crs)}\n")
    first = 1
    for wireframe in wireframes:
        file.write(f"# {in_ascii(wireframe.description)}\no {_word(wireframe.name)}\n")
        np.savetxt(file, wireframe.corners, f"v {_POINT}")
        np.savetxt(file, wireframe.triangles + first, "f %d %d %d")
        first += len(wireframe.corners)


def _stl(file: TextIO, wireframes: list[Wireframe], crs: str | None) -> None:
    # Many programs read only the first solid of a file, so all shells go into one.
    file.write(f"solid geoinv. {frame_in_words(crs)}\n")
    facet = f"facet normal {_POINT}\nouter loop\n" + 3 * f"vertex {_POINT}\n" + "endloop\nendfacet"
    for wireframe in wireframes:
        corners = wireframe.corners[wireframe.triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        np.savetxt(file, np.hstack([normals.round(6), corners.reshape(-1, 9)]), facet)
    file.write("endsolid geoinv\n")


def _dxf(file: TextIO, wireframes: list[Wireframe], crs: str | None) -> None:
    file.write(f"999\n{frame_in_words(crs)[:_DXF_LINE]}\n")
    file.write(
        f"0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1009\n9\n$INSUNITS\n70\n{_DXF_METRES}\n0\nENDSEC\n"
    )
    file.write("0\nSECTION\n2\nENTITIES\n")
    # A 3DFACE has four corners, and a triangle repeats its last.
    points = "".join(f"\n{axis}{corner}\n%.12g" for corner in range(4) for axis in (1, 2, 3))
    for wireframe in wireframes:
        corners = wireframe.corners[wireframe.triangles[:, [0, 1, 2, 2]]]
        layer = _dxf_layer(wireframe.name)
        np.savetxt(file, corners.reshape(-1, 12), f"0\n3DFACE\n8\n{layer}{points}")
    file.write("0\nENDSEC\n0\nEOF\n")


_WRITERS = {".obj": _obj, ".stl": _stl, ".dxf": _dxf}


def write_wireframes(path: Path, wireframes: list[Wireframe], crs: str | None) -> None:
    """Write some wireframes in the format of the suffix."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        _WRITERS[path.suffix.lower()](file, wireframes, crs)
