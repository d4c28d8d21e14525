"""How stations are laid out in plan: on the nodes of a grid, or scattered."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree, QhullError

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array

# Coordinates in files are rounded, so a station this share of a spacing away is on its node.
_ON_NODE = 2e-4
# Stations that fill less than this share of a grid's nodes are cheaper to take as scattered.
_LEAST_FILLED = 0.1
# The spacing of a grid is read from so many of the first stations, and as many random ones.
_SAMPLE = 5000
# The spacing of scattered stations is measured from so many random places among them.
_PROBES = 2000
# It is a low quantile of their distances to a station, which is blind to bays and large gaps.
_QUANTILE = 0.3
# On a square grid, that quantile is so many spacings.
_QUANTILE_ON_GRID = 0.31


@dataclass
class Grid:
    """Even `x` and `y` axes, and each station's flat index; None if they fill it in order."""

    x: Array
    y: Array
    index: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """Nodes along y and x."""
        return len(self.y), len(self.x)

    @property
    def spacing(self) -> Array:
        """Metres between nodes along x and y."""
        return np.array([np.ptp(axis) / (len(axis) - 1) for axis in (self.x, self.y)])

    def points(self, heights: float | Array) -> Array:
        """Return the ``(nodes, 3)`` places, x running fastest."""
        points = np.empty((*self.shape, 3))
        points[..., 0] = self.x
        points[..., 1] = self.y[:, None]
        points[..., 2] = heights
        return points.reshape(-1, 3)

    def laid_out(self, values: Array) -> Array:
        """Return the stations' values on ``(y, x)``."""
        if self.index is None:
            return values.reshape(self.shape)
        grid = np.zeros(self.shape)
        grid.ravel()[self.index] = values
        return grid

    def picked(self, grid: Array) -> Array:
        """Return a copy of the stations' values from ``(y, x)``."""
        return grid.flatten() if self.index is None else grid.ravel()[self.index]

    def widened(self, margin: Array) -> "Grid":
        """Return the grid with some more nodes on both sides, along x and y."""
        extra_x, extra_y = margin
        step_x, step_y = self.spacing
        rows, columns = self.shape
        x = self.x[0] + step_x * np.arange(-extra_x, columns + extra_x)
        y = self.y[0] + step_y * np.arange(-extra_y, rows + extra_y)
        if not margin.any():
            return Grid(x, y, self.index)
        numbers = np.arange(len(y) * len(x)).reshape(len(y), len(x))
        inner = numbers[extra_y : extra_y + rows, extra_x : extra_x + columns]
        return Grid(x, y, self.picked(inner))

    def holding(self, stations: Array) -> "Grid | None":
        """Return this grid with the index of some stations, if each has a node to itself."""
        index = np.zeros(len(stations), np.int64)
        for axis, nodes in ((1, self.y), (0, self.x)):
            position = (stations[:, axis] - nodes[0]) / self.spacing[axis]
            whole = np.rint(position)
            position -= whole
            if np.abs(position).max() > _ON_NODE or whole.min() < 0 or whole.max() >= len(nodes):
                return None
            index *= len(nodes)
            index += whole.astype(np.int64)
        if (index[1:] > index[:-1]).all():
            return Grid(self.x, self.y, None if len(index) == np.prod(self.shape) else index)
        return Grid(self.x, self.y, index) if np.bincount(index).max() == 1 else None


def grid_of(stations: Array) -> Grid | None:
    """Return the grid on whose nodes the stations lie, gaps allowed, or None."""
    random_rows = np.random.default_rng(0).integers(len(stations), size=_SAMPLE)
    sample = np.vstack([stations[:_SAMPLE], stations[random_rows]])
    axes = []
    for axis in range(2):
        steps = np.diff(np.unique(sample[:, axis]))
        # The least steps are only rounding, and the long ones skip nodes.
        steps = steps[steps > 1e-3 * steps.max(initial=0)]
        if not len(steps):
            return None
        spacing = steps[steps < 1.5 * steps.min()].mean()
        low = stations[:, axis].min()
        high = stations[:, axis].max()
        count = round((high - low) / spacing) + 1
        if count > len(stations):
            return None
        axes.append(np.linspace(low, high, count))
    x, y = axes
    if _LEAST_FILLED * len(x) * len(y) > len(stations):
        return None
    return Grid(x, y).holding(stations)


def grid_over(stations: Array, spacing: float) -> Grid:
    """Return a grid at whole multiples of the spacing that covers the stations."""
    axes = []
    for coordinates in stations.T[:2]:
        first = np.floor(coordinates.min() / spacing)
        last = max(np.ceil(coordinates.max() / spacing), first + 1)
        axes.append(spacing * np.arange(first, last + 1))
    x, y = axes
    return Grid(x, y)


def scatter_spacing(stations: Array) -> float:
    """Return the spacing of the square grid that leaves ground as near to a station as these do.

    For flight lines that is half their separation.
    """
    places = stations[:, :2] - stations[0, :2]
    try:
        corners = places[ConvexHull(places).vertices]
        triangles = corners[Delaunay(corners).simplices]
    except (QhullError, ValueError):
        raise InputError(
            "The stations lie along one line, and a layer needs an area. Use geoinv.invert."
        ) from None
    areas = np.abs(np.linalg.det(np.diff(triangles, axis=1)))
    random = np.random.default_rng(0)
    chosen = triangles[random.choice(len(areas), _PROBES, p=areas / areas.sum())]
    probes = np.einsum("kc,kcd->kd", random.dirichlet(np.ones(3), _PROBES), chosen)
    distances, _ = KDTree(places, balanced_tree=False).query(probes)
    return float(np.quantile(distances, _QUANTILE) / _QUANTILE_ON_GRID)
