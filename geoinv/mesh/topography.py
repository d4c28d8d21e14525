"""The ground surface, and which cells lie under it."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from geoinv.errors import InputError, warn
from geoinv.numerics.arrays import Array, as_number, as_points

_MOST_CORNERS = 100_000


def check_grid_metres(grid: Any, reader: str) -> None:
    """Object to a grid whose file declared other coordinates than metres."""
    if (metres := grid.attrs.get("metres_per_unit", 1)) != 1:
        warn(
            f"The grid's x and y are taken as metres, but its file has them in "
            f"{f'units of {metres:g} m' if metres else 'degrees'}. geoinv.io.{reader} heeds that."
        )


def _grid_points(grid: Any) -> Array:
    check_grid_metres(grid, "read_topography")
    if set(grid.dims) != {"y", "x"} or not {"y", "x"} <= set(grid.coords):
        raise InputError(
            f"A topography grid needs coordinates named y and x, not {grid.dims}. Rename them."
        )
    x, y = np.meshgrid(grid["x"].values, grid["y"].values)
    points = np.column_stack([x.ravel(), y.ravel(), grid.transpose("y", "x").values.ravel()])
    return points[~np.isnan(points[:, 2])]


class Surface:
    """Elevation as a function of x and y: linear on triangles, the nearest point beyond them."""

    def __init__(self, topography: Any) -> None:
        if hasattr(topography, "stations"):
            topography = topography.stations
        elif getattr(topography, "dims", None):
            topography = _grid_points(topography)
        self.level = np.isscalar(topography)
        if self.level:
            topography = [0.0, 0.0, as_number("topography", topography)]
        self.points = as_points("topography", topography)

    def check_overlaps(self, x_edges: Array, y_edges: Array) -> None:
        """Refuse a surface that lies wholly away from the mesh."""
        low, high = self.points[:, :2].min(axis=0), self.points[:, :2].max(axis=0)
        first, last = np.array([x_edges[0], y_edges[0]]), np.array([x_edges[-1], y_edges[-1]])
        if not self.level and ((low > last) | (high < first)).any():
            raise InputError(
                f"The topography (x {low[0]:.8g} to {high[0]:.8g}, y {low[1]:.8g} to "
                f"{high[1]:.8g}) does not overlap the mesh (x {first[0]:.8g} to {last[0]:.8g}, "
                f"y {first[1]:.8g} to {last[1]:.8g}). Give both in the same projected coordinates."
            )

    def beyond(self, points: Array) -> Array:
        """Tell which points lie outside the rectangle that the surface covers."""
        low, high = self.points[:, :2].min(axis=0), self.points[:, :2].max(axis=0)
        return ((points[:, :2] < low) | (points[:, :2] > high)).any(axis=1) & (not self.level)

    @cached_property
    def _triangles(self) -> tuple[Array, Array, Any]:
        # Triangles are dear, and `lowest_in_columns` still looks at every point.
        points = self.points
        if len(points) > _MOST_CORNERS:
            points = points[np.random.default_rng(0).permutation(len(points))[:_MOST_CORNERS]]
        known, heights = points[:, :2] - self.points[0, :2], points[:, 2]
        try:
            return known, heights, LinearNDInterpolator(known, heights)
        except QhullError:  # Points along one line make no triangles.
            return known, heights, None

    def elevation(self, x: Array, y: Array) -> Array:
        """Return the ground's elevation at points given by two arrays of one shape."""
        heights = self.points[:, 2]
        if np.ptp(heights) == 0:
            return np.full(x.shape, heights[0])
        known, heights, linear = self._triangles
        wanted = np.stack([x, y], axis=-1) - self.points[0, :2]
        result = linear(wanted) if linear else np.full(x.shape, np.nan)
        beyond = np.isnan(result)
        result[beyond] = heights[KDTree(known).query(wanted[beyond])[1]]
        return result

    def gridded(self) -> tuple[Array, Array, Array]:
        """Return even x and y, and ``(ny, nx)`` heights: the points' own if they fill a grid."""
        (x, i), (y, j) = (np.unique(axis, return_inverse=True) for axis in self.points.T[:2])
        if min(len(x), len(y)) < 2:
            raise InputError("The topography lies along one line. Give one that covers an area.")
        even = all(np.ptp(steps := np.diff(axis)) < 1e-3 * steps.min() for axis in (x, y))
        if even and len(x) * len(y) == len(self.points):
            heights = np.full((len(y), len(x)), np.nan)
            heights[j, i] = self.points[:, 2]
            if np.isfinite(heights).all():
                return x, y, heights
        step = np.sqrt(np.ptp(x) * np.ptp(y) / min(len(self.points), _MOST_CORNERS)) / 2
        x, y = (np.linspace(a[0], a[-1], int(np.ptp(a) / step) + 2) for a in (x, y))
        return x, y, self.elevation(*np.meshgrid(x, y))

    def lowest_in_columns(self, x_edges: Array, y_edges: Array) -> Array:
        """Return the ``(ny, nx)`` lowest elevation of the ground in each column."""
        nx, ny = len(x_edges) - 1, len(y_edges) - 1
        x, y = (
            np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
            for edges in (x_edges, y_edges)
        )
        heights = self.elevation(*np.meshgrid(x, y))
        lowest = np.min(
            [heights[j : j + 2 * ny : 2, i : i + 2 * nx : 2] for j in range(3) for i in range(3)],
            axis=0,
        )
        # A station in a hollow between those nodes must not end up inside a cell either.
        for x_side in ("left", "right"):
            for y_side in ("left", "right"):
                i = np.searchsorted(x_edges, self.points[:, 0], x_side) - 1
                j = np.searchsorted(y_edges, self.points[:, 1], y_side) - 1
                inside = (i >= 0) & (i < nx) & (j >= 0) & (j < ny)
                np.minimum.at(lowest, (j[inside], i[inside]), self.points[inside, 2])
        return lowest

    def cells_under(self, x_edges: Array, y_edges: Array, z_edges: Array) -> Array:
        """Return ``(nz, ny, nx)``, True where the ground is nowhere under a cell's top."""
        rounding = 2 * np.spacing(np.abs(z_edges).max())
        return z_edges[1:, None, None] <= self.lowest_in_columns(x_edges, y_edges) + rounding
