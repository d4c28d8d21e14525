"""The ground surface, and which cells lie under it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, warn
from geoinv.mesh.interpolation import HeightGrid, Triangles, grid_of
from geoinv.mesh.layout import Layout, Surveyed, is_survey
from geoinv.mesh.profile import Profile
from geoinv.numerics.arrays import Array, as_number, as_points

if TYPE_CHECKING:
    import xarray as xr

# One elevation, ``(n, 3)`` points, a labelled grid, or a survey whose stations are on the ground.
Topography = ArrayLike | Surveyed


def check_grid_metres(grid: xr.DataArray, reader: str) -> None:
    """Object to a grid whose file declared other coordinates than metres."""
    metres = grid.attrs.get("metres_per_unit", 1)
    if metres != 1:
        unit = f"units of {metres:g} m" if metres else "degrees"
        warn(
            f"The grid's x and y are taken as metres, but its file has them in {unit}. "
            f"geoinv.io.{reader} heeds that."
        )


def _grid_points(grid: xr.DataArray) -> Array:
    check_grid_metres(grid, "read_topography")
    if set(grid.dims) != {"y", "x"} or not {"y", "x"} <= set(grid.coords):
        raise InputError(
            f"A topography grid needs coordinates named y and x, not {grid.dims}. Rename them."
        )
    x, y = np.meshgrid(grid["x"].values, grid["y"].values)
    heights = grid.transpose("y", "x").values
    points = np.column_stack([x.ravel(), y.ravel(), heights.ravel()])
    return points[~np.isnan(points[:, 2])]


def _with_midpoints(edges: Array) -> Array:
    halves = np.arange(2 * len(edges) - 1) / 2
    return np.interp(halves, np.arange(len(edges)), edges)


class Surface:
    """Elevation as a function of x and y: that of a grid, or of triangles among other points."""

    def __init__(self, topography: Topography) -> None:
        if is_survey(topography):
            topography = cast(Surveyed, topography).stations
        elif getattr(topography, "dims", None):
            topography = _grid_points(cast("xr.DataArray", topography))
        self.level = np.isscalar(topography)
        if self.level:
            topography = [0.0, 0.0, as_number("topography", topography)]
        self.points = as_points("topography", topography)
        self._lowest: dict[tuple[bytes, bytes], Array] = {}

    @cached_property
    def corners(self) -> Array:
        """``(2, 2)``: the lowest x and y of the points, and the highest."""
        places = self.points[:, :2]
        return np.array([places.min(axis=0), places.max(axis=0)])

    def check_overlaps(self, x_edges: Array, y_edges: Array) -> None:
        """Refuse a surface that lies wholly away from the mesh."""
        low, high = self.corners
        first = np.array([x_edges[0], y_edges[0]])
        last = np.array([x_edges[-1], y_edges[-1]])
        if not self.level and ((low > last) | (high < first)).any():
            raise InputError(
                f"The topography (x {low[0]:.8g} to {high[0]:.8g}, y {low[1]:.8g} to "
                f"{high[1]:.8g}) does not overlap the mesh (x {first[0]:.8g} to {last[0]:.8g}, "
                f"y {first[1]:.8g} to {last[1]:.8g}). Give both in the same projected coordinates."
            )

    def beyond(self, points: Array) -> Array:
        """Tell which points lie outside the rectangle that the surface covers."""
        if self.level:
            return np.zeros(len(points), bool)
        low, high = self.corners
        return ((points[:, :2] < low) | (points[:, :2] > high)).any(axis=1)

    @cached_property
    def _interpolator(self) -> HeightGrid | Triangles:
        return grid_of(self.points) or Triangles(self.points)

    def elevation(self, x: Array, y: Array) -> Array:
        """Return the ground's elevation at points given by two arrays of one shape."""
        heights = self.points[:, 2]
        if np.ptp(heights) == 0:
            return np.full(x.shape, heights[0])
        places = np.column_stack([x.ravel(), y.ravel()])
        return self._interpolator.at(places).reshape(x.shape)

    def along(self, profile: Profile | None, edges: Sequence[Array]) -> Surface:
        """Return the ground under a profile's line, as that mesh's edges measure it."""
        if profile is None or self.level:
            return self
        axis = profile.axis
        nodes = [np.array(along) for along in edges[:2]]
        nodes[axis] = _with_midpoints(_with_midpoints(nodes[axis]))
        places = np.reshape(np.meshgrid(*nodes), (2, -1)).T
        if Layout.of(self.points).line:
            # Triangles among points that are nearly in line are slivers, which join distant ones.
            coordinates = profile.in_mesh(self.points)[:, axis]
            order = np.argsort(coordinates)
            heights = np.interp(places[:, axis], coordinates[order], self.points[order, 2])
        else:
            on_line = places.copy()
            on_line[:, 1 - axis] = profile.origin[1 - axis]
            on_line = profile.on_map(on_line)
            self.check_overlaps(*np.sort(on_line, axis=0).T)
            heights = self.elevation(*on_line.T)
        return Surface(np.column_stack([places, heights]))

    def gridded(self) -> HeightGrid:
        """Return the points' own grid, or else one that is at least as fine as they are."""
        low, high = self.corners
        if (low == high).any():
            raise InputError("The topography lies along one line. Give one that covers an area.")
        if isinstance(self._interpolator, HeightGrid):
            return self._interpolator
        # A step that is a power of two, on its own multiples, does not move with a single point.
        spacing = np.sqrt(np.prod(high - low) / len(self.points))
        step = 2.0 ** np.round(np.log2(spacing / 2))
        first = np.floor(low / step)
        last = np.ceil(high / step)
        x = step * np.arange(first[0], last[0] + 1)
        y = step * np.arange(first[1], last[1] + 1)
        return HeightGrid(x, y, self.elevation(*np.meshgrid(x, y)))

    def lowest_in_columns(self, x_edges: Array, y_edges: Array) -> Array:
        """Return the ``(ny, nx)`` lowest elevation of the ground in each column."""
        # A mesh asks for its top and then for its air, and a million points are slow to join.
        key = (x_edges.tobytes(), y_edges.tobytes())
        if key not in self._lowest:
            self._lowest = {key: self._lowest_in(x_edges, y_edges)}
        return self._lowest[key]

    def _lowest_in(self, x_edges: Array, y_edges: Array) -> Array:
        nx = len(x_edges) - 1
        ny = len(y_edges) - 1
        heights = self.elevation(*np.meshgrid(_with_midpoints(x_edges), _with_midpoints(y_edges)))
        # Each column has nine of those nodes: its corners, the middles of its sides, its centre.
        of_nodes = [
            heights[row : row + 2 * ny : 2, column : column + 2 * nx : 2]
            for row in range(3)
            for column in range(3)
        ]
        lowest = np.min(of_nodes, axis=0)
        # A station in a hollow between those nodes must not end up inside a cell either.
        for x_side in ("left", "right"):
            for y_side in ("left", "right"):
                columns = np.searchsorted(x_edges, self.points[:, 0], x_side) - 1
                rows = np.searchsorted(y_edges, self.points[:, 1], y_side) - 1
                inside = (columns >= 0) & (columns < nx) & (rows >= 0) & (rows < ny)
                np.minimum.at(lowest, (rows[inside], columns[inside]), self.points[inside, 2])
        return lowest

    def cells_under(self, x_edges: Array, y_edges: Array, z_edges: Array) -> Array:
        """Return ``(nz, ny, nx)``, True where the ground is nowhere under a cell's top."""
        rounding = 2 * np.spacing(np.abs(z_edges).max())
        return z_edges[1:, None, None] <= self.lowest_in_columns(x_edges, y_edges) + rounding
