"""The trace of a vertical section, and the cells that it crosses."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from numpy.typing import ArrayLike

from geoinv.errors import InputError
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh
from geoinv.numerics.arrays import Array, as_finite
from geoinv.plot.style import Colours

# A hole is vertical if its end is off its collar by less than this share of its depth.
_VERTICAL = 1e-3


def distances_along(path: Array) -> Array:
    """Return the metres from the first of some ``(n, 3)`` points to each, along their path."""
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    return np.append(0, np.cumsum(steps))


def middles(distances: Array) -> Array:
    """Return the points halfway between neighbours."""
    return (distances[1:] + distances[:-1]) / 2


@dataclass(frozen=True)
class Line:
    """A section's trace: from `low` to `high` metres along `direction` from `origin`."""

    origin: Array
    direction: Array
    low: float
    high: float

    @classmethod
    def between(cls, start: ArrayLike | None, end: ArrayLike | None) -> Self:
        """Return the line from one ``(x, y)`` to another."""
        if start is None or end is None:
            raise InputError("An oblique section needs both start and end, each as (x, y).")
        start = as_finite("start", start)
        end = as_finite("end", end)
        if start.shape != (2,) or end.shape != (2,) or (start == end).all():
            raise InputError(
                f"start and end must be two different (x, y), not {start.tolist()} and "
                f"{end.tolist()}."
            )
        length = float(np.linalg.norm(end - start))
        return cls(start, (end - start) / length, 0.0, length)

    @classmethod
    def through(cls, path: Array, reach: float) -> Self:
        """Return the line of a hole, to `reach` each side of its middle.

        A vertical one's runs east.
        """
        offset = path[-1, :2] - path[0, :2]
        length = float(np.linalg.norm(offset))
        is_vertical = length <= _VERTICAL * np.ptp(path[:, 2])
        direction = np.array([1.0, 0.0]) if is_vertical else offset / length
        return cls(path[0, :2], direction, length / 2 - reach, length / 2 + reach)

    @property
    def azimuth(self) -> float:
        """In degrees east of north."""
        return float(np.degrees(np.arctan2(*self.direction)) % 360)

    def along(self, points: Array) -> Array:
        """Return the distances along the line of ``(n, 3)`` points."""
        return (points[:, :2] - self.origin) @ self.direction

    def aside(self, points: Array) -> Array:
        """Return their distances from it."""
        east, north = self.direction
        return np.abs((points[:, :2] - self.origin) @ [north, -east])

    def places(self, distances: Array) -> Array:
        """Return the ``(n, 2)`` places at some distances."""
        return self.origin + np.outer(distances, self.direction)

    def crossings(self, mesh: Mesh) -> tuple[Array, Array]:
        """Return the distances at which it crosses faces, and the columns between; -1 outside."""
        cuts = [np.array([self.low, self.high])]
        origin = in_mesh(mesh, self.origin[None])[0]
        direction = in_mesh(mesh, self.places(np.ones(1)))[0] - origin
        for axis in np.flatnonzero(np.abs(direction) > 1e-8):
            cuts.append((mesh.edges[axis] - origin[axis]) / direction[axis])
        distances = np.unique(np.concatenate(cuts).clip(self.low, self.high).round(6))
        return distances, mesh.locate_columns(self.places(middles(distances)))

    def cut(self, mesh: Mesh, values: Array) -> tuple[Array, Array]:
        """Return the crossings, and between them ``(..., ny, nx)`` values as ``(..., k)``."""
        distances, columns = self.crossings(mesh)
        found = values.reshape(*values.shape[:-2], -1)[..., columns]
        return distances, np.where(columns < 0, np.nan, found)

    def draw_cells(self, axes: Axes, mesh: Mesh, values: Array, colours: Colours) -> QuadMesh:
        """Draw the cells of ``(nz, ny, nx)`` values that it crosses."""
        distances, found = self.cut(mesh, values)
        return axes.pcolormesh(distances, mesh.z_edges, found, **colours)
