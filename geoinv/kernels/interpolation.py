"""Lagrange interpolation from lattice nodes to stations, and the correction of it nearby."""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled


def stencils(positions: Array, order: int) -> tuple[Array, Array]:
    """Return each position's first node and ``(n, nodes)`` weights; nodes are at the integers.

    If all the positions are on nodes, the stencil is that one node.
    """
    if np.abs(positions - positions.round()).max() < 1e-8:
        return positions.round().astype(np.int64), np.ones((len(positions), 1))
    first = np.floor(positions).astype(np.int64) - (order // 2 - 1)
    weights = np.ones((len(positions), order))
    for node in range(order):
        for other in set(range(order)) - {node}:
            weights[:, node] *= (positions - first - other) / (node - other)
    return first, weights


@compiled
def gather(planes: Array, first: Array, wx: Array, wy: Array, wz: Array, out: Array) -> None:
    """Interpolate ``(z, y, x)`` node values to the stations."""
    for s in range(len(out)):
        total = 0.0
        for k in range(wz.shape[1]):
            for j in range(wy.shape[1]):
                line = 0.0
                for i in range(wx.shape[1]):
                    line += wx[s, i] * planes[first[s, 2] + k, first[s, 1] + j, first[s, 0] + i]
                total += wz[s, k] * wy[s, j] * line
        out[s] = total


@compiled
def scatter(values: Array, first: Array, wx: Array, wy: Array, wz: Array, planes: Array) -> None:
    """Add the transpose of `gather` to the planes."""
    for s in range(len(values)):
        for k in range(wz.shape[1]):
            for j in range(wy.shape[1]):
                line = values[s] * wz[s, k] * wy[s, j]
                for i in range(wx.shape[1]):
                    planes[first[s, 2] + k, first[s, 1] + j, first[s, 0] + i] += line * wx[s, i]


@compiled
def subtract_interpolated(
    table: Array, corners: Array, wx: Array, wy: Array, wz: Array, boxes: Array
) -> None:
    """Take the interpolated kernel off each station's exact ``(z, y, x)`` box of cells.

    ``table[corner + cell - node]`` is the kernel of a cell of the box at a node of the stencil.
    """
    nz, ny, nx = boxes.shape[1:]
    mx = wx.shape[1] - 1
    my = wy.shape[1] - 1
    mz = wz.shape[1] - 1
    plane = np.empty((ny + my, nx + mx))
    lines = np.empty(nx + mx)
    for s in range(len(boxes)):
        west = corners[s, 0] - mx
        south = corners[s, 1] - my
        for k in range(nz):
            plane.fill(0.0)
            for node in range(mz + 1):
                for j in range(ny + my):
                    source = table[corners[s, 2] + k - node, south + j, west:]
                    target = plane[j]
                    for i in range(nx + mx):
                        target[i] += wz[s, node] * source[i]
            for j in range(ny):
                lines.fill(0.0)
                for node in range(my + 1):
                    for i in range(nx + mx):
                        lines[i] += wy[s, node] * plane[j + my - node, i]
                for node in range(mx + 1):
                    for i in range(nx):
                        boxes[s, k, j, i] -= wx[s, node] * lines[i + mx - node]
