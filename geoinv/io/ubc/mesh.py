"""UBC-GIF tensor mesh and model files."""

import re
from decimal import Decimal
from itertools import accumulate, groupby, pairwise
from typing import Any

import numpy as np

from geoinv.errors import InputError
from geoinv.io.text import FilePath, all_numbers, content_lines, number_at, read_text, to_number
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import check_cell_count
from geoinv.numerics.arrays import Array
from geoinv.numerics.atomic import replacing

AIR = -100.0
_LONGEST_AXIS = 1_000_000
# UBC models hold density in g/cm³.
_FILE_UNITS = {"density": 1000.0}


def _decimal(path: FilePath, line: int, word: str) -> Decimal:
    if not np.isfinite(number_at(path, line, word)) or re.search(r"[eEdD].?\d{4}", word):
        raise InputError(f"{path}, line {line}: {word!r} is not a finite number.")
    return Decimal(word.lower().replace("d", "e"))


def is_mesh(text: str) -> bool:
    """Tell whether a text starts as a UBC mesh does, and not as a table of three columns."""
    lines = [words for _, words in content_lines(text[:20_000])]
    if len(lines) < 3 or len(lines[0]) != 3 or not all(map(str.isdigit, lines[0])):
        return False
    return len(lines) == 5 or any(len(w) != 3 or "*" in w[0][1:] for w in lines[2:-1])


def is_model(text: str) -> bool:
    """Tell whether a text starts with one number on each line."""
    lines = content_lines(text[:2000])[:20]
    return bool(lines) and all(len(w) == 1 and to_number(w[0]) is not None for _, w in lines)


def model_values(path: FilePath, text: str) -> Array:
    """Return a model's values as they are listed, with NaN for the marks of air."""
    values = all_numbers(path, text)
    values[(values == AIR) | (values <= -99999)] = np.nan
    return values


def _check_not_octree(path: FilePath, lines: list[list[str]]) -> None:
    """An octree has the smallest cell's size, a count of cells, and four whole numbers for each."""
    widths = [len(words) for words in lines[:5]]
    if widths == [3, 3, 3, 1, 4] and lines[3][0] == str(len(lines) - 4) and len(lines[-1]) == 4:
        counts = [to_number(word) for word in lines[0]]
        if counts != [3, 1, 4]:
            raise InputError(
                f"{path} is a UBC octree mesh, which geoinv does not support. Export a tensor "
                "mesh, or leave the mesh out to have one designed."
            )


def read_mesh(path: FilePath) -> Mesh:
    """Read a UBC tensor mesh. All its cells are active."""
    return Mesh(*read_edges(path))


def read_edges(path: FilePath) -> list[Array]:
    """Read a UBC tensor mesh's ascending edges along x, y and z."""
    lines = content_lines(read_text(path))
    _check_not_octree(path, [words for _, words in lines])
    if len(lines) < 3 or len(lines[0][1]) != 3 or len(lines[1][1]) != 3:
        raise InputError(
            f"{path} is not a UBC mesh, which starts with a line of three cell counts and a line "
            "with the top south-west corner."
        )
    stated = [number_at(path, lines[0][0], word) for word in lines[0][1]]
    if not all(1 <= count <= _LONGEST_AXIS and count % 1 == 0 for count in stated):
        raise InputError(
            f"{path}, line {lines[0][0]}: cell counts must be whole numbers from 1 to "
            f"{_LONGEST_AXIS:,}, not {' '.join(lines[0][1])}."
        )
    check_cell_count(str(path), stated)
    counts = [int(count) for count in stated]
    runs = []
    for number, words in lines[2:]:
        for word in " ".join(words).replace(" *", "*").replace("* ", "*").split():
            times, _, width = word.rpartition("*")
            repeats = number_at(path, number, times or "1")
            size = _decimal(path, number, width)
            if not (repeats >= 1 and repeats % 1 == 0 and size > 0):
                raise InputError(f"{path}, line {number}: {word!r} is not a positive cell width.")
            runs.append((int(repeats), size, number))
    found = sum(run[0] for run in runs)
    if found != sum(counts):
        raise InputError(
            f"{path} declares {' + '.join(map(str, counts))} = {sum(counts):,} cell widths, and "
            f"lists {found:,}. Correct line {lines[0][0]} or the widths."
        )
    by_line = [sum(run[0] for run in group) for _, group in groupby(runs, lambda run: run[2])]
    if len(by_line) == 3 and by_line != counts and max(by_line[:2]) > min(by_line[:2] + counts):
        raise InputError(
            f"{path} declares {counts} cells east, north and down, and its three lines of widths "
            f"list {by_line}. Correct line {lines[0][0]} or the widths."
        )
    widths = [size for repeats, size, _ in runs for _ in range(repeats)]
    edges = []
    for count, word, sign in zip(counts, lines[1][1], (1, 1, -1), strict=True):
        # Decimal sums put each edge where the file means it, so a station on a face stays there.
        start = _decimal(path, lines[1][0], word)
        steps = [sign * width for width in widths[:count]]
        widths = widths[count:]
        edges.append(np.array(list(accumulate(steps, initial=start)), float)[::sign])
    return edges


def write_mesh(path: FilePath, mesh: Mesh) -> None:
    """Write a UBC tensor mesh. The format has no place for active cells."""
    axes = [[Decimal(repr(edge)) for edge in edges.tolist()] for edges in mesh.edges]
    axes[2].reverse()
    lines = [" ".join(map(str, mesh.shape[::-1])), " ".join(f"{axis[0]:f}" for axis in axes)]
    lines += [" ".join(f"{abs(b - a):f}" for a, b in pairwise(axis)) for axis in axes]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n")


def read_model(path: FilePath, mesh: Mesh, *, property: str | None = None) -> Array:
    """Read a UBC model.

    Parameters
    ----------
    path : path
    mesh : Mesh
    property : str, optional
        With ``"density"``, the file's g/cm³ become kg/m³. Otherwise values are as written.

    Returns
    -------
    numpy.ndarray
        ``(nz, ny, nx)``, NaN where the file marks air (-100 or nan) or the mesh is inactive.
    """
    text = read_text(path)
    values = model_values(path, text)
    if len(values) == 3 * mesh.size and len(content_lines(text[:2000])[0][1]) == 3:
        raise InputError(
            f"{path} has 3 values for each cell: it is a vector model, which geoinv does not read. "
            "Give a model of one value for each cell, such as the vectors' amplitude."
        )
    if len(values) != mesh.size:
        raise InputError(
            f"{path} holds {len(values):,} values, and the mesh has {mesh.size:,} cells. "
            "Check that they belong together, with one value for each cell."
        )
    nz, ny, nx = mesh.shape
    model = values.reshape(ny, nx, nz).transpose(2, 0, 1)[::-1].copy()
    # Older magnetic models mark air by -1, which no rock has.
    model[~mesh.active | ((model == -1) & (property == "susceptibility"))] = np.nan
    return model * _FILE_UNITS.get(property or "", 1.0)


def write_model(path: FilePath, mesh: Mesh, model: Any, *, property: str | None = None) -> None:
    """Write an ``(nz, ny, nx)`` model for UBC programs, with -100 in air.

    With ``property="density"``, kg/m³ are written as g/cm³.
    """
    values = mesh.flatten("model", model).reshape(mesh.shape) / _FILE_UNITS.get(property or "", 1)
    # A true value must not be read back as the mark of air.
    values[values == AIR] = np.nextafter(AIR, 0)
    ordered = np.where(mesh.active, values, AIR)[::-1].transpose(1, 2, 0).ravel()
    with replacing(path) as temporary:
        temporary.write_text("\n".join(map(repr, ordered.tolist())) + "\n")
