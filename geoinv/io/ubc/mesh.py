"""UBC-GIF tensor mesh and model files."""

import re
from decimal import Decimal
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError
from geoinv.io.text import (
    FilePath,
    Lines,
    all_numbers,
    content_lines,
    number_at,
    read_text,
    to_number,
)
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import check_cell_count
from geoinv.numerics.arrays import Array
from geoinv.runtime.atomic import write_text

# What UBC's programs write in cells above the ground.
AIR = -100.0
# Each width along an axis is spelt out in memory, so a damaged count must not pass.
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
    return len(lines) == 5 or any(len(words) != 3 or "*" in words[0][1:] for words in lines[2:-1])


def is_model(text: str) -> bool:
    """Tell whether a text starts with one number on each line."""
    lines = content_lines(text[:2000])[:20]
    return bool(lines) and all(
        len(words) == 1 and to_number(words[0]) is not None for _, words in lines
    )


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


class _Run(NamedTuple):
    """Equal widths as a line lists them, such as 4*25."""

    repeats: int
    width: Decimal
    line: int


def _runs(path: FilePath, lines: Lines) -> list[_Run]:
    runs = []
    for number, words in lines:
        for word in " ".join(words).replace(" *", "*").replace("* ", "*").split():
            times, _, width = word.rpartition("*")
            repeats = number_at(path, number, times or "1")
            size = _decimal(path, number, width)
            if not (repeats >= 1 and repeats % 1 == 0 and size > 0):
                raise InputError(f"{path}, line {number}: {word!r} is not a positive cell width.")
            runs.append(_Run(int(repeats), size, number))
    return runs


def _check_runs(path: FilePath, runs: list[_Run], counts: list[int], counts_line: int) -> None:
    """Refuse widths that are not as many as the counts declare."""
    found = sum(run.repeats for run in runs)
    if found != sum(counts):
        raise InputError(
            f"{path} declares {' + '.join(map(str, counts))} = {sum(counts):,} cell widths, and "
            f"lists {found:,}. Correct line {counts_line} or the widths."
        )
    lines = groupby(runs, lambda run: run.line)
    by_line = [sum(run.repeats for run in of_line) for _, of_line in lines]
    if len(by_line) != 3 or by_line == counts:
        return
    # Three lines may also be one list that is wrapped at a fixed length.
    is_wrapped = by_line[0] == by_line[1] <= min(counts)
    if not is_wrapped:
        raise InputError(
            f"{path} declares {counts} cells east, north and down, and its three lines of widths "
            f"list {by_line}. Correct line {counts_line} or the widths."
        )


def read_edges(path: FilePath) -> list[Array]:
    """Read a UBC tensor mesh's ascending edges along x, y and z."""
    lines = content_lines(read_text(path))
    _check_not_octree(path, [words for _, words in lines])
    if len(lines) < 3 or len(lines[0][1]) != 3 or len(lines[1][1]) != 3:
        raise InputError(
            f"{path} is not a UBC mesh, which starts with a line of three cell counts and a line "
            "with the top south-west corner."
        )
    counts_line, count_words = lines[0]
    corner_line, corner_words = lines[1]
    stated = [number_at(path, counts_line, word) for word in count_words]
    if not all(1 <= count <= _LONGEST_AXIS and count % 1 == 0 for count in stated):
        raise InputError(
            f"{path}, line {counts_line}: cell counts must be whole numbers from 1 to "
            f"{_LONGEST_AXIS:,}, not {' '.join(count_words)}."
        )
    check_cell_count(str(path), stated)
    counts = [int(count) for count in stated]
    runs = _runs(path, lines[2:])
    _check_runs(path, runs, counts, counts_line)
    widths = [run.width for run in runs for _ in range(run.repeats)]
    edges = []
    for count, word, sign in zip(counts, corner_words, (1, 1, -1), strict=True):
        # Decimal sums put each edge where the file means it, so a station on a face stays there.
        start = _decimal(path, corner_line, word)
        steps = [sign * width for width in widths[:count]]
        widths = widths[count:]
        along_axis = np.array(list(accumulate(steps, initial=start)), float)
        edges.append(along_axis[::sign])
    return edges


def write_mesh(path: FilePath, mesh: Mesh) -> None:
    """Write a UBC tensor mesh. The format has no place for active cells."""
    axes = [[Decimal(repr(edge)) for edge in edges.tolist()] for edges in mesh.edges]
    axes[2].reverse()
    counts = " ".join(map(str, mesh.shape[::-1]))
    corner = " ".join(f"{axis[0]:f}" for axis in axes)
    lines = [counts, corner]
    for axis in axes:
        lines.append(" ".join(f"{abs(end - start):f}" for start, end in pairwise(axis)))
    write_text(path, "\n".join(lines) + "\n")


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
    model[~mesh.active] = np.nan
    if property == "susceptibility":
        # Older magnetic models mark air by -1, which no rock has.
        model[model == -1] = np.nan
    return model * _FILE_UNITS.get(property or "", 1.0)


def write_model(
    path: FilePath, mesh: Mesh, model: ArrayLike, *, property: str | None = None
) -> None:
    """Write an ``(nz, ny, nx)`` model for UBC programs, with -100 in air.

    With ``property="density"``, kg/m³ are written as g/cm³.
    """
    values = mesh.flatten("model", model).reshape(mesh.shape) / _FILE_UNITS.get(property or "", 1)
    # A true value must not be read back as the mark of air.
    values[values == AIR] = np.nextafter(AIR, 0)
    ordered = np.where(mesh.active, values, AIR)[::-1].transpose(1, 2, 0).ravel()
    write_text(path, "\n".join(map(repr, ordered.tolist())) + "\n")
