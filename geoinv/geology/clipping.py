"""The exact share of each cell that a closed surface of triangles holds.

By the divergence theorem it is the volume under the triangles that face up, less that under those
that face down. Each triangle is cut at the cells' sides, and its pieces are summed.
"""

from collections.abc import Callable

import numpy as np

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_heights, ground_volumes
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

# Weights of a triangle's corners, for a point in it that lies on no edge of any regular pattern.
_INNER = np.array([0.3183099, 0.2718282, 0.4098619])
# Each of a cell's six sides adds at most one corner to a triangle.
_MOST_CORNERS = 9
# The columns of a table of pieces. The last three weigh the corners to give a piece's middle.
_TRIANGLE, _CELL, _PART, _WEIGHTS = range(4)
# Room is first made for so many pieces.
_USUAL_PIECES = 16_384
# A share under this is what rounding leaves of a roof and a floor that cancel.
_ROUNDING = 1e-5
# Faces within so many metres of each other coincide.
_TOUCHING = 1e-6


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
                over = height - points[index, 2]
                # Of two faces that coincide, as where parts touch, the later counts as the upper.
                counts[index] += number > owners[index] if abs(over) < _TOUCHING else over > 0
    return counts


def facing_outward(triangles: Array) -> Array:
    """Return a closed surface's ``(n, 3, 3)`` triangles, each anticlockwise from outside."""
    points = _INNER @ triangles
    order = np.argsort(points[:, 0])
    is_roof = np.empty(len(triangles), bool)
    # The solid lies under a triangle that has an even count of others over it.
    is_roof[order] = _crossings_over(triangles, points[order], order) % 2 == 0
    faces_up = area_vectors(triangles)[:, 2] > 0
    return np.where((is_roof == faces_up)[:, None, None], triangles, triangles[:, ::-1])


def area_vectors(triangles: Array) -> Array:
    """Return the normals of ``(..., 3, 3)`` triangles, each as long as its area."""
    first, second, third = np.moveaxis(triangles, -2, 0)
    return np.cross(second - first, third - first) / 2


@compiled(inline="always")
def _coordinate(corners: Array, polygon: Array, index: int, axis: int) -> float:
    """Return a coordinate of a polygon's corner, given as steps along a triangle's two sides."""
    first = corners[0, axis]
    along_one = polygon[index, 0] * (corners[1, axis] - first)
    return first + along_one + polygon[index, 1] * (corners[2, axis] - first)


@compiled
def _cut(
    corners: Array, polygon: Array, count: int, axis: int, limit: float, is_over: bool, kept: Array
) -> int:
    """Keep the part of a convex polygon over a limit, or at and under it; count its corners."""
    found = 0
    start = count - 1
    before = _coordinate(corners, polygon, start, axis)
    for end in range(count):
        after = _coordinate(corners, polygon, end, axis)
        if (before > limit) != (after > limit) and found < _MOST_CORNERS:
            share = (limit - before) / (after - before)
            kept[found, 0] = polygon[start, 0] + share * (polygon[end, 0] - polygon[start, 0])
            kept[found, 1] = polygon[start, 1] + share * (polygon[end, 1] - polygon[start, 1])
            found += 1
        if (after > limit) == is_over and found < _MOST_CORNERS:
            kept[found, 0] = polygon[end, 0]
            kept[found, 1] = polygon[end, 1]
            found += 1
        start = end
        before = after
    return found


@compiled
def _slabs(corners: Array, polygon: Array, count: int, axis: int, edges: Array) -> tuple[int, int]:
    """Return the range of the slabs between some edges that a polygon reaches."""
    low = np.inf
    high = -np.inf
    for index in range(count):
        coordinate = _coordinate(corners, polygon, index, axis)
        low = min(low, coordinate)
        high = max(high, coordinate)
    first = max(int(np.searchsorted(edges, low)) - 1, 0)
    return first, min(int(np.searchsorted(edges, high)), len(edges) - 1)


@compiled(inline="always")
def _measure(polygon: Array, count: int, piece: Array) -> None:
    """Fill in the part of its triangle that a polygon covers, and the weights of its middle."""
    part = along_one = along_other = 0.0
    for index in range(2, count):
        of_fan = _doubled_area(polygon[0], polygon[index - 1], polygon[index])
        part += of_fan
        along_one += of_fan * (polygon[0, 0] + polygon[index - 1, 0] + polygon[index, 0])
        along_other += of_fan * (polygon[0, 1] + polygon[index - 1, 1] + polygon[index, 1])
    # A sliver's middle is lost in rounding.
    piece[_PART] = part if part > 1e-14 else 0.0
    piece[_WEIGHTS + 1] = along_one / (3 * max(part, 1e-14))
    piece[_WEIGHTS + 2] = along_other / (3 * max(part, 1e-14))
    piece[_WEIGHTS] = 1 - piece[_WEIGHTS + 1] - piece[_WEIGHTS + 2]


@compiled
def _fill_pieces(triangles: Array, x: Array, y: Array, z: Array, pieces: Array) -> int:
    """Cut triangles at the cells' sides. Return the count of pieces, even if not all had room."""
    whole, strip, in_column, in_cell, half = np.zeros((5, _MOST_CORNERS, 2))
    whole[1, 0] = whole[2, 1] = 1
    found = 0
    for number, corners in enumerate(triangles):
        for i in range(*_slabs(corners, whole, 3, 0, x)):
            count = _cut(corners, whole, 3, 0, x[i], True, half)
            of_strip = _cut(corners, half, count, 0, x[i + 1], False, strip)
            for j in range(*_slabs(corners, strip, of_strip, 1, y)):
                count = _cut(corners, strip, of_strip, 1, y[j], True, half)
                of_column = _cut(corners, half, count, 1, y[j + 1], False, in_column)
                for k in range(*_slabs(corners, in_column, of_column, 2, z[j, i])):
                    count = _cut(corners, in_column, of_column, 2, z[j, i, k], True, half)
                    count = _cut(corners, half, count, 2, z[j, i, k + 1], False, in_cell)
                    if found < len(pieces):
                        pieces[found, _TRIANGLE] = number
                        pieces[found, _CELL] = (k * (len(y) - 1) + j) * (len(x) - 1) + i
                        _measure(in_cell, count, pieces[found])
                    found += 1
    return found


@compiled
def _shares(
    triangles: Array, pieces: Array, floors: Array, inverse_volumes: Array, surfaces: int
) -> Array:
    """Sum the volumes under some pieces. `floors` are ``(nz + 1, columns)``, with the sky's."""
    layers, columns = inverse_volumes.shape
    shares = np.zeros((surfaces, layers, columns), np.float32)
    of_surface = len(triangles) // surfaces
    for piece in pieces:
        corners = triangles[int(piece[_TRIANGLE])]
        surface = int(piece[_TRIANGLE]) // of_surface
        layer, column = divmod(int(piece[_CELL]), columns)
        area = piece[_PART] * _doubled_area(corners[0], corners[1], corners[2]) / 2
        height = 0.0
        for corner in range(3):
            height += piece[_WEIGHTS + corner] * corners[corner, 2]
        for under in range(min(layer + 1, layers)):
            filled = min(height, floors[under + 1, column]) - floors[under, column]
            shares[surface, under, column] += area * filled * inverse_volumes[under, column]
    return shares


@compiled
def _corner_weights(pieces: Array, by_share: Array, inverse_volumes: Array, count: int) -> Array:
    """Return for each corner of `count` triangles the gradient by the volume that it sweeps."""
    weights = np.zeros((count, 3))
    of_surface = count // len(by_share)
    for piece in pieces:
        number = int(piece[_TRIANGLE])
        cell = int(piece[_CELL])
        if cell < len(inverse_volumes):
            by_volume = by_share[number // of_surface, cell] * inverse_volumes[cell]
            for corner in range(3):
                weights[number, corner] += by_volume * piece[_PART] * piece[_WEIGHTS + corner]
    return weights


class CellShares:
    """The shares of a mesh's cells of ground that lie inside closed surfaces."""

    def __init__(self, mesh: Mesh) -> None:
        heights = np.pad(ground_heights(mesh), [(1, 0), (0, 0), (0, 0)])
        floors = mesh.z_edges[0] + np.cumsum(heights, axis=0)
        with_sky = np.concatenate([floors, np.full_like(floors[:1], np.inf)])
        by_column = np.ascontiguousarray(with_sky.transpose(1, 2, 0))
        self._edges = np.array(mesh.x_edges), np.array(mesh.y_edges), by_column
        self._floors = floors.reshape(len(floors), -1)
        self._inverse_volumes = (mesh.active / ground_volumes(mesh)).reshape(mesh.shape[0], -1)

    def _pieces(self, triangles: Array, room: int = _USUAL_PIECES) -> Array:
        pieces = np.empty((room, _WEIGHTS + 3))
        count = _fill_pieces(triangles, *self._edges, pieces)
        return pieces[:count] if count <= room else self._pieces(triangles, count)

    def __call__(self, surfaces: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the ``(k, cells)`` shares inside ``(k, n, 3, 3)`` triangles that face outward.

        With them comes a function that carries a gradient by the shares back to the triangles.
        """
        count = len(surfaces)
        triangles = np.ascontiguousarray(surfaces.reshape(-1, 3, 3))
        pieces = self._pieces(triangles)
        shares = _shares(triangles, pieces, self._floors, self._inverse_volumes, count)
        shares[shares < _ROUNDING] = 0

        def pullback(by_share: Array) -> Array:
            inverse_volumes = self._inverse_volumes.ravel()
            weights = _corner_weights(pieces, by_share, inverse_volumes, len(triangles))
            return weights.reshape(count, -1, 3, 1) * area_vectors(surfaces)[:, :, None]

        return shares.reshape(count, -1), pullback
