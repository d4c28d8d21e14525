"""Derivatives of the Newtonian potential of prisms of unit density, in SI without G.

The `closed_forms` are evaluated once at each mesh node, and a cell is the triple difference of its
corners. That module also says what a kernel's `weights` are.
"""

import math
from itertools import pairwise

import numpy as np

from geoinv.kernels.closed_forms import EAST, NORTH, ONES, UP, Terms, fill_nodes, terms_of
from geoinv.kernels.far_columns import REACH, fill_columns, moments
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled
from geoinv.runtime.threads import spans

# A station on a node plane is moved off it by these amounts (east, north, up). Their order makes
# the value the limit from above, and their squares do not underflow.
_NUDGES = (1e-80, 1e-60, 1e-40)
# Beyond this many cell sizes the closed form has lost half its digits.
_FAR = 250.0
# The points of Gauss's rule lie this share of a cell's side from its centre.
_GAUSS = 0.5 / math.sqrt(3.0)
# The series for far columns is used if the near ones are at most this share of all.
_NEAR_SHARE = 0.4
# Rows are filled in pieces of so many values, which keeps their temporary arrays small.
_VALUES_AT_ONCE = 2_000_000
# Fewer stations at one height gain nothing from sharing their nodes.
_FEWEST_SHARING = 4
# Shared nodes number at most so many times those of one station, to stay in the processor's cache.
_MOST_SHARED_NODES = 16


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
def _take_differences(plane: Array, width: int, columns: Array, lines: Array, out: Array) -> None:
    """Write a layer's cells from the differences, top minus bottom, at their corners."""
    # Unsigned indices spare the test for negative ones, which would stop vectorization.
    one = np.uint64(1)
    nx = np.uint64(len(columns) - 1)
    first = np.uint64(columns[0])
    even = columns[-1] - columns[0] == len(columns) - 1
    for j in range(len(lines) - 1):
        south = np.uint64(lines[j] * width)
        north = np.uint64(lines[j + 1] * width)
        start = np.uint64(j) * nx
        if even:
            for i in range(nx):
                a = south + first + i
                b = north + first + i
                out[start + i] = plane[b + one] - plane[b] - plane[a + one] + plane[a]
        else:
            for i in range(nx):
                a = np.uint64(columns[i])
                b = np.uint64(columns[i + one])
                out[start + i] = (
                    plane[north + b] - plane[north + a] - plane[south + b] + plane[south + a]
                )


@compiled
def _fill_closed(
    x: Array, y: Array, z: Array, columns: Array, lines: Array, terms: Terms, out: Array
) -> None:
    """Fill ``(groups, stations, cells)`` by the closed form. The arguments are `_fill_groups`'."""
    width = x.shape[1]
    count = width * y.shape[1]
    layer = (columns.shape[1] - 1) * (lines.shape[1] - 1)
    nodes = np.empty((ONES + 1, count))
    planes = np.empty((2, count))
    for group in range(len(out)):
        for j in range(y.shape[1]):
            for i in range(width):
                nodes[EAST, j * width + i] = x[group, i]
                nodes[NORTH, j * width + i] = y[group, j]
                nodes[ONES, j * width + i] = 1.0
        for k in range(z.shape[1]):
            upper = planes[k % 2]
            lower = planes[1 - k % 2]
            for node in range(count):
                nodes[UP, node] = z[group, k]
            fill_nodes(nodes, terms, upper)
            if k == 0:
                continue
            for node in range(count):
                lower[node] = upper[node] - lower[node]
            for station in range(out.shape[1]):
                cells = out[group, station, (k - 1) * layer :]
                _take_differences(lower, width, columns[station], lines[station], cells)


def _fill_groups(
    offsets: list[Array], columns: Array, lines: Array, weights: Array, cell: Array, out: Array
) -> None:
    """Fill ``(groups, stations, cells)``. The stations of a group share the kernel's nodes.

    `offsets` are the ascending ``(groups, nodes)`` ones from the stations along x, y and z. Station
    ``s`` of a group sees the mesh's edges at ``x[columns[s]]`` and ``y[lines[s]]``. `cell` holds
    the smallest cell sizes.
    """
    x, y, z = (np.ascontiguousarray(along) for along in offsets)
    _fill_closed(x, y, z, columns, lines, terms_of(weights, cell.min()), out)
    rows = out.reshape(-1, out.shape[2])
    seen = [
        x[:, columns].reshape(len(rows), -1),
        y[:, lines].reshape(len(rows), -1),
        z.repeat(len(columns), axis=0),
    ]
    if len(weights) == 6:
        # Inside the source, Poisson's equation replaces Laplace's.
        holders = np.array([(edges < 0).sum(axis=1) - 1 for edges in seen[::-1]])
        shape = [edges.shape[1] - 1 for edges in seen[::-1]]
        inside = np.flatnonzero(((holders.T >= 0) & (shape > holders.T)).all(axis=1))
        rows[inside, np.ravel_multi_index(holders[:, inside], shape)] -= 4 * math.pi * weights[2]
    squared_reach = sum(np.maximum(-edges[:, 0], edges[:, -1]) ** 2 for edges in seen)
    for row in np.flatnonzero(squared_reach**3 > (_FAR**3 * cell.prod()) ** 2):
        _replace_far_cells(*(np.array(edges[row]) for edges in seen), weights, rows[row])


def _fill_each(offsets: list[Array], weights: Array, cell: Array, out: Array) -> None:
    """Do as `_fill_groups` for stations that share nothing: the offsets have a row for each."""
    columns, lines = (np.arange(along.shape[1])[None] for along in offsets[:2])
    _fill_groups(offsets, columns, lines, weights, cell, out.reshape(len(out), 1, -1))


def _rounding(magnitude: float) -> float:
    """Return the error of a difference between coordinates of some size."""
    return 1e-15 * magnitude


def _snapped(offsets: Array, magnitude: float, nudge: float) -> Array:
    return np.where(np.abs(offsets) <= _rounding(magnitude), -nudge, offsets)


def _distinct(offsets: Array, magnitude: float) -> tuple[Array, Array]:
    """Return the offsets that differ by more than rounding, and where each one went."""
    values, places = np.unique(offsets, return_inverse=True)
    apart = np.diff(values) > _rounding(magnitude)
    changes_sign = values[1:] * values[:-1] < 0
    first = np.append(True, apart | changes_sign)
    return values[first], (np.cumsum(first) - 1)[places.reshape(offsets.shape)]


def fill_boxes(offsets: list[Array], weights: Array, cell: Array, magnitudes: Array) -> Array:
    """Return ``(stations, nz, ny, nx)`` kernels of a box of cells for each station.

    `offsets` holds each box's edges minus its station, along x, y and z. `magnitudes` are the
    sizes of the coordinates that they came from, for their rounding.
    """
    x, y, z = map(_snapped, offsets, magnitudes, _NUDGES)
    out = np.empty((len(x), *(axis.shape[1] - 1 for axis in (z, y, x))))
    _fill_each([x, y, z], weights, cell, out)
    return out


def single_prisms(corners: Array, weights: Array, cell: Array, magnitudes: Array) -> Array:
    """Return the kernels of prisms that share nothing, each at the origin.

    `corners` are their ``(2, 3, prisms)`` lowest and highest x, y and z. The other arguments are
    those of `fill_boxes`, so that a cell of the mesh gets the same value here.
    """
    sizes = corners[1] - corners[0]
    is_solid = (sizes > 0).all(axis=0)
    kernels = np.zeros(len(is_solid))
    if not is_solid.any():
        return kernels
    x, y, z = map(_snapped, corners[:, :, is_solid].swapaxes(0, 1), magnitudes, _NUDGES)
    nodes = np.ones((ONES + 1, 2, 2, 2, x.shape[1]))
    nodes[EAST] = x
    nodes[NORTH] = y[:, None]
    nodes[UP] = z[:, None, None]
    values = np.empty(nodes.shape[1:])
    fill_nodes(nodes.reshape(ONES + 1, -1), terms_of(weights, cell.min()), values.ravel())
    for _ in range(3):
        values = values[1] - values[0]
    if len(weights) == 6:
        values -= (
            4 * math.pi * weights[2] * np.all([ends.prod(axis=0) < 0 for ends in (x, y, z)], 0)
        )
    kernels[is_solid] = values
    return kernels


def _near_edges(along: Array, across: Array) -> Array:
    """Return the ``(stations, n)`` edges along one axis of equal boxes around the near columns.

    The arguments are the offsets of the mesh's edges along that axis and across it.
    """
    widths = np.diff(along[0])
    breadths = np.diff(across[0])
    aside = np.abs(across[:, 1:] + across[:, :-1]) / 2
    broadest = np.where(aside < REACH * breadths, breadths, 0).max(axis=1, keepdims=True)
    distances = np.abs(along[:, 1:] + along[:, :-1]) / 2
    near = distances < REACH * np.maximum(widths, broadest)
    first = near.argmax(axis=1)
    stop = len(widths) - near[:, ::-1].argmax(axis=1)
    size = int(np.where(near.any(axis=1), stop - first, 1).max())
    return np.minimum(first, len(widths) - size)[:, None] + np.arange(size + 1)


def _fill_singly(x: Array, y: Array, z: Array, weights: Array, cell: Array, out: Array) -> None:
    """Fill ``(stations, cells)`` from the offsets of the edges from each station."""
    is_vertical_gravity = len(weights) == 3 and weights[2] != 0
    if not is_vertical_gravity:
        _fill_each([x, y, z], weights, cell, out)
        return
    columns = _near_edges(x, y)
    lines = _near_edges(y, x)
    if columns.shape[1] * lines.shape[1] > _NEAR_SHARE * x.shape[1] * y.shape[1]:
        _fill_each([x, y, z], weights, cell, out)
        return
    fill_columns(*moments(x), *moments(y), z, weights[2], out)
    grids = out.reshape(len(x), -1, y.shape[1] - 1, x.shape[1] - 1)
    near = np.empty((*grids.shape[:2], lines.shape[1] - 1, columns.shape[1] - 1))
    near_offsets = [np.take_along_axis(x, columns, 1), np.take_along_axis(y, lines, 1), z]
    _fill_each(near_offsets, weights, cell, near)
    for grid, box, along_x, along_y in zip(grids, near, columns, lines, strict=True):
        grid[:, along_y[0] : along_y[-1], along_x[0] : along_x[-1]] = box


def fill_rows(edges: tuple[Array, ...], stations: Array, weights: Array, out: Array) -> None:
    """Fill ``(stations, cells)`` with the kernel of each cell, x running fastest.

    Consecutive stations of a level grid see the same offsets again and again, and share them.
    """
    cell = np.array([np.diff(axis).min() for axis in edges])
    magnitudes = [np.abs(axis).max() for axis in edges]
    offsets = [edges[axis] - stations[:, axis, None] for axis in range(3)]
    x, y, z = map(_snapped, offsets, magnitudes, _NUDGES)
    breaks = [0, *(np.flatnonzero(np.diff(stations[:, 2])) + 1), len(stations)]
    done = 0

    def singly(rows: slice) -> None:
        for part in spans(len(out[rows]), max(_VALUES_AT_ONCE // out.shape[1], 1)):
            east, north, up = (axis[rows][part] for axis in (x, y, z))
            _fill_singly(east, north, up, weights, cell, out[rows][part])

    for start, stop in pairwise(breaks):
        if stop - start < _FEWEST_SHARING:
            continue
        east, columns = _distinct(x[start:stop], magnitudes[0])
        north, lines = _distinct(y[start:stop], magnitudes[1])
        shared_nodes = len(east) * len(north) / (len(edges[0]) * len(edges[1]))
        if shared_nodes < min((stop - start) / 2, _MOST_SHARED_NODES):
            singly(slice(done, start))
            shared = [east[None], north[None], z[start, None]]
            _fill_groups(shared, columns, lines, weights, cell, out[None, start:stop])
            done = stop
    singly(slice(done, None))
