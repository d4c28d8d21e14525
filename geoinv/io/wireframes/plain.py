"""The wireframes that need no library: STL, OBJ and GOCAD's TSurf."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from geoinv.errors import InputError
from geoinv.io.frames.units import conversion
from geoinv.io.text import number_at, read_text
from geoinv.io.wireframes.part import Part

# A binary STL file has a title of 80 bytes, and then its count of facets.
_STL_TITLE = 80
_STL_HEAD = 84
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
_TSURF_NAME = re.compile(r"(?i)(?:HDR |HEADER ?\{ ?)?name ?:([^}]*)")


def _numbered_words(text: str) -> list[tuple[int, list[str]]]:
    lines = enumerate(text.splitlines(), 1)
    return [(number, words) for number, line in lines if (words := line.split())]


def _corner(path: Path, line: int, words: list[str]) -> list[float]:
    if len(words) < 3:
        raise InputError(f"{path}, line {line}: a corner needs x, y and z. Export the file again.")
    return [number_at(path, line, word) for word in words[:3]]


def read_stl(path: Path) -> list[Part]:
    """Read the facets of a binary or a text file, as one object."""
    content = path.read_bytes()
    count = int.from_bytes(content[_STL_TITLE:_STL_HEAD], "little")
    if len(content) == _STL_HEAD + count * _STL_FACET.itemsize:
        facets = np.frombuffer(content, _STL_FACET, count, _STL_HEAD)
        corners = facets["corners"].reshape(-1, 3)
    elif b"endsolid" in content[-1000:].lower():
        lines = _numbered_words(read_text(path))
        vertices = [(line, words) for line, (key, *words) in lines if key.lower() == "vertex"]
        corners = np.array([_corner(path, line, words) for line, words in vertices])
    else:
        raise InputError(f"{path} is not a whole STL file. Copy or export it again.")
    return [Part("", corners, np.arange(len(corners)).reshape(-1, 3))]


def _obj_statements(text: str) -> list[tuple[int, list[str]]]:
    """Return each statement's first line and its words. A backslash continues a line."""
    statements: list[tuple[int, list[str]]] = []
    for line, words in _numbered_words(text):
        if statements and statements[-1][1][-1] == "\\":
            statements[-1][1][-1:] = words
        else:
            statements.append((line, words))
    return statements


def read_obj(path: Path) -> list[Part]:
    """Read each object or group. They share one list of corners."""
    corners: list[list[float]] = []
    faces: dict[tuple[str, str], list[list[int]]] = {}
    whole = group = ""
    for line, (key, *words) in _obj_statements(read_text(path)):
        if key == "v":
            corners.append(_corner(path, line, words))
        elif key == "o":
            whole = group = " ".join(words)
        elif key == "g":
            group = " ".join(words)
        elif key == "f":
            references = " ".join(words).partition("#")[0].split()
            numbers = [int(number_at(path, line, word.split("/")[0])) for word in references]
            # A negative number counts back from the last corner so far.
            face = [number - 1 if number >= 0 else len(corners) + number for number in numbers]
            faces.setdefault((whole, group), []).append(face)
    return [Part(group, corners, own, within=whole) for (whole, group), own in faces.items()]


@dataclass
class _TSurf:
    """One object while it is read. Each states its own name, units and direction of z."""

    name: str = ""
    upward: float = 1.0
    metres: tuple[float, ...] = (1.0, 1.0, 1.0)
    corners: list[list[float]] = field(default_factory=list)
    faces: list[list[int]] = field(default_factory=list)
    indices: dict[str, int] = field(default_factory=dict)

    def take(self, path: Path, line: int, written: str, words: list[str]) -> None:
        key = written.upper()
        if key in ("VRTX", "PVRTX"):
            self.indices[words[0]] = len(self.corners)
            self.corners.append(_corner(path, line, words[1:]))
        elif key in ("ATOM", "PATOM"):
            self.indices[words[0]] = self.indices[words[1]]
        elif key == "TRGL":
            self.faces.append([self.indices[word] for word in words[:3]])
        elif key == "ZPOSITIVE":
            self.upward = -1.0 if words[0].lower() == "depth" else 1.0
        elif key == "AXIS_UNIT":
            units = [word.strip('"') for word in words]
            x, y, z = (conversion("m", unit, f"{path}, line {line}") for unit in (units * 3)[:3])
            self.metres = (x, y, z)
        elif named := _TSURF_NAME.match(" ".join([written, *words])):
            # The headers of its properties come later, and have names too.
            self.name = self.name or named[1].strip()

    def finished(self) -> Part:
        corners = np.reshape(self.corners, (-1, 3)) * [1, 1, self.upward]
        return Part(self.name, corners, self.faces, self.metres)


def read_tsurf(path: Path) -> list[Part]:
    """Read each object of a GOCAD file."""
    parts = []
    surface = _TSurf()
    for line, (key, *words) in _numbered_words(read_text(path)):
        if key.upper() == "END":
            parts.append(surface.finished())
            surface = _TSurf()
        else:
            surface.take(path, line, key, words)
    if surface.corners:
        raise InputError(f"{path} stops before its END. Copy or export it again.")
    return parts
