"""Heights between known ones: bilinear on a grid, and linear on triangles among other points."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from geoinv.numerics.arrays import Array

# Points are a grid if they fill this share of its nodes.
_LEAST_FILLED = 0.3
# Files round their coordinates, so a point may be this share of a step off its node.
_OFF_NODE = 0.01
# More points than this take long to triangulate whole.
_MANY_POINTS = 100_000
# Only the so many nearest to each wanted place are then used.
_NEIGHBOURS = 12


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


class Triangles:
    """Linear among ``(n, 3)`` points, and the nearest one's height beyond them."""

    def __init__(self, points: Array) -> None:
        # Map coordinates are so large that triangles of them would lose digits.
        self._origin = points[0, :2]
        self._places = points[:, :2] - self._origin
        self._heights = points[:, 2]
        self._tree = KDTree(self._places, balanced_tree=False)
        self._whole = None if len(points) > _MANY_POINTS else self._among(slice(None))

    def _among(self, rows: Array | slice) -> LinearNDInterpolator | None:
        try:
            return LinearNDInterpolator(self._places[rows], self._heights[rows])
        except QhullError:  # Points along one line make no triangles.
            return None

    def at(self, places: Array) -> Array:
        """Return the heights at ``(n, 2)`` places."""
        wanted = places - self._origin
        linear = self._whole
        if len(self._places) > _MANY_POINTS and len(wanted):
            near = np.zeros(len(self._places), bool)
            for part in np.array_split(wanted, len(wanted) // _MANY_POINTS + 1):
                near[self._tree.query(part, _NEIGHBOURS)[1]] = True
            linear = self._among(near)
        heights = linear(wanted) if linear else np.full(len(wanted), np.nan)
        beyond = np.isnan(heights)
        heights[beyond] = self._heights[self._tree.query(wanted[beyond])[1]]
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
        rows, columns = np.nonzero(ndimage.maximum_filter(gaps, 3) & ~gaps)
        rim = Triangles(np.column_stack([x[columns], y[rows], heights[rows, columns]]))
        rows, columns = np.nonzero(gaps)
        heights[gaps] = rim.at(np.column_stack([x[columns], y[rows]]))
    return HeightGrid(x, y, heights)
