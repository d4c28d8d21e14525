"""Heights between known ones: bilinear on a grid, and linear on triangles among other points."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, Delaunay, KDTree, QhullError

from geoinv.numerics.arrays import Array

# Points are a grid if they fill this share of its nodes.
_LEAST_FILLED = 0.3
# Files round their coordinates, so a point may be this share of a step off its node.
_OFF_NODE = 0.01
# More points than this take long to triangulate whole.
_MANY_POINTS = 100_000
# The search for a place's triangle then starts among so many of its nearest points.
_NEIGHBOURS = 12
# Each round of that search about halves a triangle, so no survey needs more rounds than this.
_MOST_ROUNDS = 40
# The corners of a grid's cell lie on one circle, so a point must lie this share inside to count.
_INSIDE_CIRCLE = 1e-6


class HeightGrid(NamedTuple):
    """Even `x` and `y`, and ``(ny, nx)`` `heights` without gaps."""

    x: Array
    y: Array
    heights: Array

    def at(self, places: Array) -> Array:
        """Return the heights at ``(n, 2)`` places. Beyond the grid they are those of its edge."""
        columns = np.interp(places[:, 0], self.x, np.arange(len(self.x)))
        rows = np.interp(places[:, 1], self.y, np.arange(len(self.y)))
        return ndimage.map_coordinates(self.heights, [rows, columns], order=1, mode="nearest")


def _circumcircles(corners: Array) -> tuple[Array, Array]:
    """Return the centres and the radii of the circles through ``(n, 3, 2)`` corners."""
    first = corners[:, 1] - corners[:, 0]
    second = corners[:, 2] - corners[:, 0]
    determinant = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    combined = (first**2).sum(axis=1)[:, None] * second - (second**2).sum(axis=1)[:, None] * first
    offsets = np.column_stack([combined[:, 1], -combined[:, 0]]) / (2 * determinant[:, None])
    return corners[:, 0] + offsets, np.linalg.norm(offsets, axis=1)


class Triangles:
    """Linear on the Delaunay triangles of ``(n, 3)`` points, and as the nearest one beyond."""

    def __init__(self, points: Array) -> None:
        # Map coordinates are so large that triangles of them would lose digits.
        self._origin = points[0, :2]
        self._places = points[:, :2] - self._origin
        self._heights = points[:, 2]
        self._tree = KDTree(self._places, balanced_tree=False)

    @cached_property
    def _whole(self) -> LinearNDInterpolator | None:
        try:
            return LinearNDInterpolator(self._places, self._heights)
        except QhullError:  # Points along one line make no triangles.
            return None

    @cached_property
    def _hull(self) -> Array | None:
        try:
            return ConvexHull(self._places).vertices
        except QhullError:
            return None

    def _neighbours(self, places: Array) -> Array:
        """Return a mask of the points that are among the nearest to any of some places."""
        near = np.zeros(len(self._places), bool)
        for part in np.array_split(places, len(places) // _MANY_POINTS + 1):
            near[self._tree.query(part, _NEIGHBOURS)[1]] = True
        return near

    def _among_many(self, wanted: Array) -> Array:
        """Return the heights that all the triangles would give, from those that hold the places.

        A triangle among some of the points is one among all if its circumcircle holds no other.
        Where it does, the points nearest to its centre join those of the next round.
        """
        heights = np.full(len(wanted), np.nan)
        if self._hull is None:
            return heights
        pending = np.arange(len(wanted))
        used = self._neighbours(wanted)
        for _ in range(_MOST_ROUNDS):
            used[self._hull] = True
            rows = np.flatnonzero(used)
            triangles = Delaunay(self._places[rows])
            linear = LinearNDInterpolator(triangles, self._heights[rows])
            heights[pending] = linear(wanted[pending])
            holders = triangles.find_simplex(wanted[pending])
            distinct = np.unique(holders[holders >= 0])
            corners = rows[triangles.simplices[distinct]]
            centres, radii = _circumcircles(self._places[corners])
            too_large = self._tree.query(centres)[0] < (1 - _INSIDE_CIRCLE) * radii
            if not too_large.any():
                break
            pending = pending[np.isin(holders, distinct[too_large])]
            used = self._neighbours(centres[too_large])
            used[corners[too_large]] = True
        return heights

    def at(self, places: Array) -> Array:
        """Return the heights at ``(n, 2)`` places."""
        wanted = places - self._origin
        if len(self._places) > _MANY_POINTS and len(wanted):
            heights = self._among_many(wanted)
        elif len(wanted) and self._whole:
            heights = self._whole(wanted)
        else:
            heights = np.full(len(wanted), np.nan)
        beyond = np.isnan(heights)
        _, nearest = self._tree.query(wanted[beyond])
        heights[beyond] = self._heights[nearest]
        return heights


def _even_nodes(coordinates: Array) -> tuple[Array, Array] | None:
    """Return the even nodes that some coordinates lie on, and the index of each; or None."""
    distinct = np.unique(coordinates)
    if len(distinct) < 2:
        return None
    span = distinct[-1] - distinct[0]
    count = round(span / np.median(np.diff(distinct))) + 1
    steps = (coordinates - distinct[0]) * (count - 1) / span
    if count > len(coordinates) or np.abs(steps - steps.round()).max() > _OFF_NODE:
        return None
    return np.linspace(distinct[0], distinct[-1], count), steps.round().astype(int)


def grid_of(points: Array) -> HeightGrid | None:
    """Return the grid whose nodes ``(n, 3)`` points are, if any.

    Gaps are filled from their rims.
    """
    along_x = _even_nodes(points[:, 0])
    along_y = _even_nodes(points[:, 1])
    if along_x is None or along_y is None:
        return None
    x, columns = along_x
    y, rows = along_y
    if len(points) < _LEAST_FILLED * len(x) * len(y):
        return None
    heights = np.full((len(y), len(x)), np.nan)
    heights[rows, columns] = points[:, 2]
    gaps = np.isnan(heights)
    if gaps.any():
        beside_gaps = ndimage.maximum_filter(gaps, 3) & ~gaps
        rows, columns = np.nonzero(beside_gaps)
        rim = Triangles(np.column_stack([x[columns], y[rows], heights[rows, columns]]))
        rows, columns = np.nonzero(gaps)
        heights[gaps] = rim.at(np.column_stack([x[columns], y[rows]]))
    return HeightGrid(x, y, heights)
