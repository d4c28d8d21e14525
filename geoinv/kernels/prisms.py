"""Compiled derivatives of the Newtonian potential of prisms of unit density, in SI without G.

The closed forms (Haáz for first derivatives, Rao and Babu for second ones) are evaluated once
at each mesh node, and a cell is the triple difference of its corners. A kernel is given by its
weights: three, of the first derivatives along east, north and up, of which one is not zero;
six, of the second derivatives ee, nn, uu, en, eu and nu; or seven, of the third derivatives een,
eeu, nne, nnu, uue, uun and enu.
"""

import math
from itertools import pairwise

import numpy as np

from geoinv.kernels.far_columns import REACH, fill_columns, moments
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.compilation import compiled
from geoinv.numerics.elementary import arctan_ratio, log_ratio

# A station on a node plane is moved off it by these amounts (east, north, up). Their order makes
# the value the limit from above, and their squares do not underflow.
_NUDGES = (1e-80, 1e-60, 1e-40)
_ON_LINE = 1e-70
_AT_NODE = 1e-35
# On a cell's edge a second derivative is infinite. It is taken this share of a cell away.
_EDGE_OFFSET = 0.1
# Within this share of that distance, the infinite part of a third derivative is left out.
_ON_EDGE = 1e-4
# Beyond this many cell sizes the closed form has lost half its digits.
_FAR = 250.0
_GAUSS = 0.5 / math.sqrt(3.0)
# The series for far columns is used if the near ones are at most this share of all.
_NEAR_SHARE = 0.4
_VALUES_AT_ONCE = 2_000_000


# Each term has its own loop: one loop over all of them runs out of registers.


@compiled
def _add_logarithm(
    along: Array,
    a: Array,
    b: Array,
    radius: Array,
    offset: float,
    factors: Array,
    weight: float,
    out: Array,
) -> None:
    """Add ``weight * factors * log(along + radius)``, stably for negative `along` too."""
    for node in range(len(out)):
        across = a[node] * a[node] + b[node] * b[node]
        across = offset * offset if across < _ON_LINE else across
        total = abs(along[node]) + radius[node]
        total = offset if total < _AT_NODE else total
        ahead = along[node] > 0.0
        value = log_ratio(total if ahead else across, 1.0 if ahead else total)
        out[node] += weight * factors[node] * value


@compiled
def _add_arctangent(
    along: Array, a: Array, b: Array, radius: Array, factors: Array, weight: float, out: Array
) -> None:
    for node in range(len(out)):
        value = arctan_ratio(a[node] * b[node], along[node] * radius[node])
        out[node] += weight * factors[node] * value


@compiled
def _add_slope(
    along: Array, a: Array, b: Array, radius: Array, offset: float, weight: float, out: Array
) -> None:
    """Add `weight` times the derivative of ``log(along + radius)`` with respect to `a`."""
    for node in range(len(out)):
        across = a[node] * a[node] + b[node] * b[node]
        size = radius[node]
        value = 0.0 if size < _ON_EDGE * offset else a[node] / (size * (size + abs(along[node])))
        if along[node] <= 0.0:
            # On the line itself this term is the same at all its nodes, and would drown the rest.
            value = (0.0 if across < (_ON_EDGE * offset) ** 2 else 2 * a[node] / across) - value
        out[node] += weight * value


@compiled
def _fill_layer(nodes: Array, weights: Array, offset: float, out: Array) -> None:
    """Evaluate a kernel at nodes given as rows of east, north, up, radius and ones."""
    east = nodes[0]
    north = nodes[1]
    up = nodes[2]
    radius = nodes[3]
    ones = nodes[4]
    for node in range(len(out)):
        radius[node] = math.sqrt(
            east[node] * east[node] + north[node] * north[node] + up[node] * up[node]
        )
        out[node] = 0.0
    if len(weights) == 7:
        for term in range(6):
            twice = term // 2
            third = 3 - twice - (term % 2 + (term % 2 >= twice))
            along = nodes[third]
            a = nodes[twice]
            b = nodes[3 - twice - third]
            _add_slope(along, a, b, radius, offset, weights[term], out)
        for node in range(len(out)):
            out[node] += weights[6] / (offset if radius[node] < _ON_EDGE * offset else radius[node])
        return
    if len(weights) == 6:
        # Laplace's equation has put uu into the first two terms.
        _add_arctangent(east, north, up, radius, ones, weights[2] - weights[0], out)
        _add_arctangent(north, east, up, radius, ones, weights[2] - weights[1], out)
        for term in range(2, 5):
            if weights[term + 1] != 0.0:
                along = nodes[4 - term]
                a = nodes[(5 - term) % 3]
                b = nodes[(6 - term) % 3]
                _add_logarithm(along, a, b, radius, offset, ones, weights[term + 1], out)
        return
    axis = 0 if weights[0] != 0.0 else 1 if weights[1] != 0.0 else 2
    along = nodes[axis]
    a = nodes[(axis + 1) % 3]
    b = nodes[(axis + 2) % 3]
    _add_logarithm(a, b, along, radius, 1.0, b, -weights[axis], out)
    _add_logarithm(b, a, along, radius, 1.0, a, -weights[axis], out)
    _add_arctangent(along, a, b, radius, along, weights[axis], out)


@compiled(inline="always")
def _point_source(x: float, y: float, z: float, weights: Array) -> float:
    inverse = 1.0 / (x * x + y * y + z * z)
    cube = inverse * math.sqrt(inverse)
    if len(weights) == 3:
        return (weights[0] * x + weights[1] * y + weights[2] * z) * cube
    if len(weights) == 7:
        east = 3 - 15 * x * x * inverse
        north = 3 - 15 * y * y * inverse
        up = 3 - 15 * z * z * inverse
        form = east * (weights[0] * y + weights[1] * z) + north * (weights[2] * x + weights[3] * z)
        form += up * (weights[4] * x + weights[5] * y) - 15 * weights[6] * x * y * z * inverse
        return form * inverse * cube
    form = x * (weights[0] * x + weights[3] * y + weights[4] * z)
    form += y * (weights[1] * y + weights[5] * z) + weights[2] * z * z
    return (3.0 * form * inverse - weights[0] - weights[1] - weights[2]) * cube


@compiled
def _replace_far_cells(x: Array, y: Array, z: Array, weights: Array, row: Array) -> None:
    """Use Gauss's rule where a cell is so far that its corners cancel to rounding."""
    cell = 0
    for k in range(len(z) - 1):
        height = z[k + 1] - z[k]
        up = (z[k + 1] + z[k]) / 2
        for j in range(len(y) - 1):
            length = y[j + 1] - y[j]
            north = (y[j + 1] + y[j]) / 2
            for i in range(len(x) - 1):
                width = x[i + 1] - x[i]
                east = (x[i + 1] + x[i]) / 2
                volume = width * length * height
                squared = east**2 + north**2 + up**2
                longest = max(width, length, height)
                if squared > (40 * longest) ** 2 and squared**3 > (_FAR**3 * volume) ** 2:
                    total = 0.0
                    for corner in range(8):
                        total += _point_source(
                            east + width * _GAUSS * (2 * (corner & 1) - 1),
                            north + length * _GAUSS * ((corner & 2) - 1),
                            up + height * _GAUSS * ((corner & 4) // 2 - 1),
                            weights,
                        )
                    row[cell] = total * volume / 8
                cell += 1


@compiled
def _pick(offsets: Array, places: Array, out: Array) -> int:
    """Fill in one station's offsets, and return the cell that holds it (or -1, or the count)."""
    holder = -1
    for node in range(len(out)):
        out[node] = offsets[places[node]]
        holder += out[node] < 0.0
    return holder


@compiled
def _take_differences(plane: Array, width: int, columns: Array, lines: Array, out: Array) -> None:
    """Write a layer's cells from the differences, top minus bottom, at their corners."""
    # Unsigned indices spare the test for negative ones, which would stop vectorization.
    one = np.uint64(1)
    nx = np.uint64(len(columns) - 1)
    first = np.uint64(columns[0])
    even = columns[-1] - columns[0] == len(columns) - 1
    for j in range(len(lines) - 1):
        south, north = np.uint64(lines[j] * width), np.uint64(lines[j + 1] * width)
        start = np.uint64(j) * nx
        if even:
            for i in range(nx):
                a = south + first + i
                b = north + first + i
                out[start + i] = plane[b + one] - plane[b] - plane[a + one] + plane[a]
        else:
            for i in range(nx):
                a, b = np.uint64(columns[i]), np.uint64(columns[i + one])
                out[start + i] = (
                    plane[north + b] - plane[north + a] - plane[south + b] + plane[south + a]
                )


@compiled
def fill_group(
    x: Array,
    y: Array,
    z: Array,
    columns: Array,
    lines: Array,
    weights: Array,
    cell: Array,
    out: Array,
) -> None:
    """Fill ``(stations, cells)`` for stations at one height, which share the kernel's nodes.

    `x`, `y` and `z` are ascending offsets of nodes from stations. Station ``s`` sees the mesh's
    edges at ``x[columns[s]]`` and ``y[lines[s]]``. `cell` holds the smallest cell sizes.
    """
    nx = columns.shape[1] - 1
    ny = lines.shape[1] - 1
    nz = len(z) - 1
    nodes = np.empty((5, len(x) * len(y)))
    upper, lower = np.empty(nodes.shape[1]), np.empty(nodes.shape[1])
    nodes[4].fill(1.0)
    for j in range(len(y)):
        for i in range(len(x)):
            nodes[0, j * len(x) + i] = x[i]
            nodes[1, j * len(x) + i] = y[j]
    for k in range(nz + 1):
        upper, lower = lower, upper
        nodes[2].fill(z[k])
        _fill_layer(nodes, weights, _EDGE_OFFSET * min(cell[0], cell[1], cell[2]), upper)
        if k > 0:
            for node in range(len(lower)):
                lower[node] = upper[node] - lower[node]
            for s in range(len(out)):
                _take_differences(lower, len(x), columns[s], lines[s], out[s, (k - 1) * ny * nx :])
    own_x = np.empty(nx + 1)
    own_y = np.empty(ny + 1)
    at_z = -1
    for k in range(nz + 1):
        at_z += z[k] < 0.0
    for s in range(len(out)):
        at_x, at_y = _pick(x, columns[s], own_x), _pick(y, lines[s], own_y)
        if len(weights) == 6 and 0 <= at_x < nx and 0 <= at_y < ny and 0 <= at_z < nz:
            # Inside the source, Poisson's equation replaces Laplace's.
            out[s, (at_z * ny + at_y) * nx + at_x] -= 4 * math.pi * weights[2]
        reach = max(-own_x[0], own_x[nx]) ** 2 + max(-own_y[0], own_y[ny]) ** 2
        if (reach + max(-z[0], z[nz]) ** 2) ** 3 > (_FAR**3 * cell[0] * cell[1] * cell[2]) ** 2:
            _replace_far_cells(own_x, own_y, z, weights, out[s])


@compiled
def fill_each(
    x: Array,
    y: Array,
    z: Array,
    columns: Array,
    lines: Array,
    weights: Array,
    cell: Array,
    out: Array,
) -> None:
    """Do as `fill_group` for stations that share nothing: the offsets have a row for each."""
    for s in range(len(out)):
        fill_group(x[s], y[s], z[s], columns, lines, weights, cell, out[s : s + 1])


def _snapped(offsets: Array, magnitude: float, nudge: float) -> tuple[Array, float]:
    rounding = 1e-15 * magnitude
    return np.where(np.abs(offsets) <= rounding, -nudge, offsets), rounding


def _distinct(offsets: Array, rounding: float) -> tuple[Array, Array]:
    """Return the offsets that differ by more than rounding, and where each one went."""
    values, places = np.unique(offsets, return_inverse=True)
    first = np.append(True, (np.diff(values) > rounding) | (values[1:] * values[:-1] < 0))
    return values[first], (np.cumsum(first) - 1)[places.reshape(offsets.shape)]


def fill_boxes(offsets: list[Array], weights: Array, cell: Array, magnitudes: Array) -> Array:
    """Return ``(stations, nz, ny, nx)`` kernels of a box of cells for each station.

    `offsets` holds each box's edges minus its station, along x, y and z. `magnitudes` are the
    sizes of the coordinates that they came from, for their rounding.
    """
    x, y, z = (_snapped(offsets[a], magnitudes[a], _NUDGES[a])[0] for a in range(3))
    out = np.empty((len(x), *(axis.shape[1] - 1 for axis in (z, y, x))))
    indices = [np.arange(axis.shape[1])[None] for axis in (x, y)]
    fill_each(x, y, z, indices[0], indices[1], weights, cell, out.reshape(len(x), -1))
    return out


def _near_boxes(x: Array, y: Array) -> list[Array]:
    """Return for x and y the ``(stations, n)`` edges of boxes of one size, around near columns."""
    boxes = []
    for axis_edges, other in ((x, y), (y, x)):
        widths, across = np.diff(axis_edges[0]), np.diff(other[0])
        gaps = np.abs(other[:, 1:] + other[:, :-1]) / 2
        widest = np.where(gaps < REACH * across, across, 0).max(axis=1, keepdims=True)
        near = np.abs(axis_edges[:, 1:] + axis_edges[:, :-1]) / 2 < REACH * np.maximum(
            widths, widest
        )
        first = near.argmax(axis=1)
        stop = len(widths) - near[:, ::-1].argmax(axis=1)
        size = int(np.where(near.any(axis=1), stop - first, 1).max())
        boxes.append(np.minimum(first, len(widths) - size)[:, None] + np.arange(size + 1))
    return boxes


def _fill_singly(x: Array, y: Array, z: Array, weights: Array, cell: Array, out: Array) -> None:
    """Fill ``(stations, cells)`` from each station's own offsets of the edges."""

    def closed(east: Array, north: Array, target: Array) -> Array:
        indices = (np.arange(axis.shape[1])[None] for axis in (east, north))
        fill_each(east, north, z, *indices, weights, cell, target.reshape(len(x), -1))
        return target

    columns, lines = _near_boxes(x, y) if len(weights) == 3 and weights[2] else (x, y)
    if columns.shape[1] * lines.shape[1] > _NEAR_SHARE * x.shape[1] * y.shape[1]:
        closed(x, y, out)
        return
    grids = out.reshape(len(x), -1, y.shape[1] - 1, x.shape[1] - 1)
    fill_columns(*moments(x), *moments(y), z, weights[2], out)
    near = np.empty((*grids.shape[:2], lines.shape[1] - 1, columns.shape[1] - 1))
    closed(np.take_along_axis(x, columns, 1), np.take_along_axis(y, lines, 1), near)
    for grid, box, own_x, own_y in zip(grids, near, columns, lines, strict=True):
        grid[:, own_y[0] : own_y[-1], own_x[0] : own_x[-1]] = box


def fill_rows(edges: tuple[Array, ...], stations: Array, weights: Array, out: Array) -> None:
    """Fill ``(stations, cells)`` with the kernel of each cell, x running fastest.

    Consecutive stations of a level grid see the same offsets again and again, and share them.
    """
    cell = np.array([np.diff(axis).min() for axis in edges])
    sizes = [np.abs(axis).max() for axis in edges]
    x, y, z = (_snapped(edges[a] - stations[:, a, None], sizes[a], _NUDGES[a]) for a in range(3))
    breaks = [0, *(np.flatnonzero(np.diff(stations[:, 2])) + 1), len(stations)]
    done = 0

    def singly(rows: slice) -> None:
        for part in spans(len(out[rows]), max(_VALUES_AT_ONCE // out.shape[1], 1)):
            east, north, up = (axis[0][rows][part] for axis in (x, y, z))
            _fill_singly(east, north, up, weights, cell, out[rows][part])

    for start, stop in pairwise(breaks):
        if stop - start < 4:
            continue
        (east, columns), (north, lines) = (_distinct(a[start:stop], r) for a, r in (x, y))
        if len(east) * len(north) < min((stop - start) / 2, 16) * len(edges[0]) * len(edges[1]):
            singly(slice(done, start))
            fill_group(east, north, z[0][start], columns, lines, weights, cell, out[start:stop])
            done = stop
    singly(slice(done, None))
