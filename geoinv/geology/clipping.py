"""The exact volume that a closed surface of triangles holds in each cell.

By the divergence theorem it is the volume under the triangles that face up, less that under those
that face down. Each triangle is cut at the cells' sides, and its pieces are summed.
"""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import compiled

# Weights of a triangle's corners, for a point in it that lies on no edge of any regular pattern.
_INNER = np.array([0.3183099, 0.2718282, 0.4098619])
# Each of a cell's six sides adds at most one corner to a triangle.
_MOST_CORNERS = 9


@compiled(inline="always")
def _doubled_area(first: Array, second: Array, third: Array) -> float:
    """Return twice a triangle's area in plan, positive if it runs anticlockwise."""
    ahead = (second[0] - first[0]) * (third[1] - first[1])
    return ahead - (second[1] - first[1]) * (third[0] - first[0])


@compiled
def _crossings_over(triangles: Array, points: Array, owners: Array) -> Array:
    """Count the triangles over some points, ascending in x, but for the one that `owners` names."""
    counts = np.zeros(len(points), np.int64)
    eastings = points[:, 0].copy()
    for number, (first, second, third) in enumerate(triangles):
        area = _doubled_area(first, second, third)
        start = np.searchsorted(eastings, min(first[0], second[0], third[0]))
        stop = np.searchsorted(eastings, max(first[0], second[0], third[0]))
        for index in range(start, stop if area else start):
            of_first = _doubled_area(points[index], second, third) / area
            of_second = _doubled_area(first, points[index], third) / area
            of_third = 1 - of_first - of_second
            if min(of_first, of_second, of_third) > 0 and owners[index] != number:
                height = of_first * first[2] + of_second * second[2] + of_third * third[2]
                counts[index] += height > points[index, 2]
    return counts


@compiled
def _cut(polygon: Array, axis: int, limit: float, side: int) -> Array:
    """Return the part of a convex polygon over a limit (`side` of 1), or at and under it (-1)."""
    kept = np.empty((_MOST_CORNERS + 1, 3))
    count = 0
    for index in range(len(polygon)):
        start = polygon[index - 1]
        end = polygon[index]
        if (start[axis] > limit) != (end[axis] > limit):
            share = (limit - start[axis]) / (end[axis] - start[axis])
            for along in range(3):
                kept[count, along] = start[along] + share * (end[along] - start[along])
            kept[count, axis] = limit
            count += 1
        if (end[axis] > limit) == (side > 0) and count < _MOST_CORNERS:
            for along in range(3):
                kept[count, along] = end[along]
            count += 1
    return kept[:count]


@compiled
def _slabs(polygon: Array, axis: int, edges: Array) -> list[tuple[int, Array]]:
    """Return the pieces of a polygon between some edges, each with the number of its slab."""
    pieces = [(0, polygon)][:0]
    rest = _cut(polygon, axis, edges[0], 1)
    for slab in range(len(edges) - 1):
        if len(rest) and rest[:, axis].min() <= edges[slab + 1]:
            pieces.append((slab, _cut(rest, axis, edges[slab + 1], -1)))
            rest = _cut(rest, axis, edges[slab + 1], 1)
    return pieces


@compiled
def _add_pieces(
    triangles: Array, signs: Array, x: Array, y: Array, z: Array, areas: Array, volumes: Array
) -> None:
    """Add to each cell the area in plan of its pieces, and their volume down to its floor."""
    for number in range(len(triangles)):
        for i, strip in _slabs(triangles[number], 0, x):
            for j, in_column in _slabs(strip, 1, y):
                for k, piece in _slabs(in_column, 2, z[j, i]):
                    for corner in range(2, len(piece)):
                        doubled = _doubled_area(piece[0], piece[corner - 1], piece[corner])
                        area = signs[number] * abs(doubled) / 2
                        height = (piece[0, 2] + piece[corner - 1, 2] + piece[corner, 2]) / 3
                        areas[k, j, i] += area
                        volumes[k, j, i] += area * (height - z[j, i, k])


def enclosed_volumes(triangles: Array, x: Array, y: Array, z: Array) -> Array:
    """Return the ``(nz, ny, nx)`` volumes inside ``(n, 3, 3)`` triangles, which may face any way.

    `x` and `y` are the cells' edges, and `z` the ``(nz + 1, ny, nx)`` ones of each column.
    """
    points = _INNER @ triangles
    order = np.argsort(points[:, 0])
    signs = np.empty(len(triangles))
    # The solid lies under a triangle that has an even count of others over it.
    signs[order] = (-1.0) ** _crossings_over(triangles, points[order], order)
    with_sky = np.concatenate([z, np.full_like(z[:1], np.inf)])
    areas = np.zeros(z.shape)
    volumes = np.zeros(z.shape)
    by_column = np.ascontiguousarray(with_sky.transpose(1, 2, 0))
    _add_pieces(triangles, signs, np.array(x), np.array(y), by_column, areas, volumes)
    roofed = np.cumsum(areas[:0:-1], axis=0)[::-1]
    return volumes[:-1] + roofed * np.diff(z, axis=0)
