"""Compiled derivatives of the Newtonian potential of prisms of unit density, in SI without G.

The closed forms (Haáz for first derivatives, Rao and Babu for second ones) are evaluated once
at each mesh node, and a cell is the triple difference of its corners. A kernel is given by its
weights: three, of the first derivatives along east, north and up, of which one is not zero; or
six, of the second derivatives ee, nn, uu, en, eu and nu.
"""

import math

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.elementary import arctan_ratio, log
from geoinv.numerics.threads import compiled

# A station on a node plane is moved off it by these amounts (east, north, up). Their order makes
# the value the limit from above, and their squares do not underflow.
_NUDGES = (1e-80, 1e-60, 1e-40)
_ON_LINE = 1e-70
# On a cell's edge a second derivative is infinite. It is taken this share of a cell away.
_EDGE_OFFSET = 0.1
_GAUSS = 0.5 / math.sqrt(3.0)


@compiled(inline="always")
def _log_sum(along: float, across_squared: float, radius: float, offset: float) -> float:
    """Return log(along + radius), without the cancellation at negative `along`."""
    across_squared = offset * offset if across_squared < _ON_LINE else across_squared
    total = abs(along) + (offset if radius * radius < _ON_LINE else radius)
    return log(total if along > 0.0 else across_squared / total)


@compiled
def _first_derivative(a: Array, b: Array, c: Array, weight: float, out: Array) -> None:
    """Fill in the nodes of the derivative along the axis of `c`."""
    for node in range(len(out)):
        x, y, z = a[node], b[node], c[node]
        radius = math.sqrt(x * x + y * y + z * z)
        out[node] = weight * (
            z * arctan_ratio(x * y, z * radius)
            - x * _log_sum(y, x * x + z * z, radius, 1.0)
            - y * _log_sum(x, y * y + z * z, radius, 1.0)
        )


@compiled
def _second_derivative(
    east: Array, north: Array, z: float, weights: Array, offset: float, out: Array
) -> None:
    """Fill in the nodes of a sum of second derivatives; Laplace's equation stands in for uu."""
    ee, nn = weights[2] - weights[0], weights[2] - weights[1]
    en, eu, nu = weights[3], weights[4], weights[5]
    for node in range(len(out)):
        x, y = east[node], north[node]
        radius = math.sqrt(x * x + y * y + z * z)
        out[node] = (
            ee * arctan_ratio(y * z, x * radius)
            + nn * arctan_ratio(x * z, y * radius)
            + en * _log_sum(z, x * x + y * y, radius, offset)
            + eu * _log_sum(y, x * x + z * z, radius, offset)
            + nu * _log_sum(x, y * y + z * z, radius, offset)
        )


@compiled(inline="always")
def _point_source(x: float, y: float, z: float, weights: Array) -> float:
    inverse = 1.0 / (x * x + y * y + z * z)
    cube = inverse * math.sqrt(inverse)
    if len(weights) == 3:
        return (weights[0] * x + weights[1] * y + weights[2] * z) * cube
    form = x * (weights[0] * x + weights[3] * y + weights[4] * z)
    form += y * (weights[1] * y + weights[5] * z) + weights[2] * z * z
    return (3.0 * form * inverse - weights[0] - weights[1] - weights[2]) * cube


@compiled
def _replace_far_cells(x: Array, y: Array, z: Array, weights: Array, row: Array) -> None:
    """Use Gauss's rule where a cell is so far that its corners cancel to rounding."""
    cell = 0
    for k in range(len(z) - 1):
        height, up = z[k + 1] - z[k], (z[k + 1] + z[k]) / 2
        for j in range(len(y) - 1):
            length, north = y[j + 1] - y[j], (y[j + 1] + y[j]) / 2
            for i in range(len(x) - 1):
                width, east = x[i + 1] - x[i], (x[i + 1] + x[i]) / 2
                volume, squared = width * length * height, east**2 + north**2 + up**2
                longest = max(width, length, height)
                if squared > (40 * longest) ** 2 and squared**3 > (250.0**3 * volume) ** 2:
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
def _offsets(edges: Array, position: float, nudge: float, out: Array) -> int:
    """Fill in edges minus position, and return the cell that holds it (or -1, or the count)."""
    rounding = 1e-15 * max(abs(edges[0]), abs(edges[-1]))
    holder = -1
    for node in range(len(edges)):
        offset = edges[node] - position
        out[node] = -nudge if abs(offset) <= rounding else offset
        holder += out[node] < 0.0
    return holder


@compiled
def _smallest_step(edges: Array) -> float:
    step = edges[1] - edges[0]
    for node in range(2, len(edges)):
        step = min(step, edges[node] - edges[node - 1])
    return step


@compiled
def fill_rows(
    x_edges: Array, y_edges: Array, z_edges: Array, stations: Array, weights: Array, out: Array
) -> None:
    """Fill ``(stations, cells)`` with the kernel of each cell, x running fastest."""
    nx, ny, nz = len(x_edges) - 1, len(y_edges) - 1, len(z_edges) - 1
    x, y, z = np.empty(nx + 1), np.empty(ny + 1), np.empty(nz + 1)
    count = (nx + 1) * (ny + 1)
    east, north, up = np.empty(count), np.empty(count), np.empty(count)
    upper, lower = np.empty(count), np.empty(count)
    width, length = _smallest_step(x_edges), _smallest_step(y_edges)
    height = _smallest_step(z_edges)
    offset = _EDGE_OFFSET * min(width, length, height)
    near = 250.0 * (width * length * height) ** (1 / 3)
    for station in range(len(stations)):
        row = out[station]
        at_x = _offsets(x_edges, stations[station, 0], _NUDGES[0], x)
        at_y = _offsets(y_edges, stations[station, 1], _NUDGES[1], y)
        at_z = _offsets(z_edges, stations[station, 2], _NUDGES[2], z)
        for j in range(ny + 1):
            for i in range(nx + 1):
                east[j * (nx + 1) + i] = x[i]
                north[j * (nx + 1) + i] = y[j]
        for k in range(nz + 1):
            upper, lower = lower, upper
            if len(weights) == 6:
                _second_derivative(east, north, z[k], weights, offset, upper)
            else:
                up.fill(z[k])
                if weights[0] != 0.0:
                    _first_derivative(north, up, east, weights[0], upper)
                elif weights[1] != 0.0:
                    _first_derivative(east, up, north, weights[1], upper)
                else:
                    _first_derivative(east, north, up, weights[2], upper)
            if k == 0:
                continue
            for node in range(count):
                lower[node] = upper[node] - lower[node]
            for j in range(ny):
                south_line, north_line = lower[j * (nx + 1) :], lower[(j + 1) * (nx + 1) :]
                cells = row[((k - 1) * ny + j) * nx :]
                for i in range(nx):
                    cells[i] = north_line[i + 1] - north_line[i] - south_line[i + 1] + south_line[i]
        if len(weights) == 6 and 0 <= at_x < nx and 0 <= at_y < ny and 0 <= at_z < nz:
            # Inside the source, Poisson's equation replaces Laplace's.
            row[(at_z * ny + at_y) * nx + at_x] -= 4 * math.pi * weights[2]
        farthest = max(-x[0], x[nx]) ** 2 + max(-y[0], y[ny]) ** 2 + max(-z[0], z[nz]) ** 2
        if farthest > near * near:
            _replace_far_cells(x, y, z, weights, row)
