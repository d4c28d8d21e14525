"""One part of a survey on finer cells, with the field of the ground around it taken off."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoinv.api.request import Request
from geoinv.api.solving import solve
from geoinv.errors import GeoinvWarning, InputError
from geoinv.kernels import forward
from geoinv.mesh import Mesh
from geoinv.mesh.design import round_size, station_spacing
from geoinv.numerics.arrays import Array, as_finite
from geoinv.numerics.progress import showing, task
from geoinv.numerics.resources import Resources
from geoinv.observations import Magnetic, Observations, Survey, gather
from geoinv.observations.collection import inside_rectangle
from geoinv.observations.surveys import is_remanent

# The window's cells number at most about so many across.
_ACROSS = 50
# So do the coarser ones around it.
_AROUND_ACROSS = 64
# Only the field of the ground around is used, which short chains fit as well as long ones.
_AROUND_EFFORT = 0.25
_FEWEST_READINGS = 10
_TOLERANCE = 2e-4


def _covered(edges: Array, low: float, high: float) -> Array:
    return np.diff(np.clip(edges, low, high)) / np.diff(edges)


def corners_of(box: Any) -> tuple[Array, Array]:
    """Return the south-west and the north-east corner of west, east, south and north."""
    edges = as_finite("The window", box)
    if edges.shape != (4,) or (edges[::2] >= edges[1::2]).any():
        raise InputError(
            f"The window is {edges.tolist()}. Give WEST EAST SOUTH NORTH, with west under east "
            "and south under north."
        )
    return edges[::2], edges[1::2]


def reaching_into(sets: list[Observations], box: Any) -> list[bool]:
    """Tell which sets have enough readings in a window, and refuse one that no survey has."""
    counts = [int(inside_rectangle(item, *corners_of(box)).sum()) for item in sets]
    of_surveys = [
        count for count, item in zip(counts, sets, strict=True) if isinstance(item, Survey)
    ]
    if max(of_surveys, default=0) < _FEWEST_READINGS:
        places = np.vstack([item.locations[:, :2] for item in sets])
        west, south = places.min(axis=0)
        east, north = places.max(axis=0)
        raise InputError(
            f"The window holds {sum(of_surveys)} readings of surveys, and needs "
            f"{_FEWEST_READINGS} of one. The data span {west:.0f} to {east:.0f} in x and "
            f"{south:.0f} to {north:.0f} in y. Give WEST EAST SOUTH NORTH in those metres."
        )
    least = [_FEWEST_READINGS if isinstance(item, Survey) else 1 for item in sets]
    return [count >= needed for count, needed in zip(counts, least, strict=True)]


@dataclass(frozen=True)
class Window:
    """A rectangle with its `mesh`, whose smallest cells are `cell`. `window` makes one.

    `low` and `high` are its south-west and north-east corners, and `ground` is its topography.
    """

    low: Array
    high: Array
    mesh: Mesh
    cell: Any
    ground: Any

    def inside(self, data: Any) -> list[Observations]:
        """Return the readings in the window as they are. Sets that hardly reach it are left out."""
        sets = gather(data)
        enough = reaching_into(sets, np.transpose([self.low, self.high]).ravel())
        kept = [item for item, reaches in zip(sets, enough, strict=True) if reaches]
        parts = [item.subset(inside_rectangle(item, self.low, self.high)) for item in kept]
        # A plane stands for the ground that is far away.
        return [
            part._with_plane() if isinstance(part, Survey) and part.trend else part
            for part in parts
        ]

    def _outside(self, surveys: list[Survey], resources: Resources) -> tuple[Mesh, list[Array]]:
        """Return a coarse model of one property, to a window's width away, without the window.

        With remanence there is one for each axis of the magnetization.
        """
        reach = (self.high - self.low).max()
        near = [s.subset(inside_rectangle(s, self.low - reach, self.high + reach)) for s in surveys]
        width = np.ptp(np.vstack([s.stations[:, :2] for s in near]), axis=0).max()
        size = max(width / _AROUND_ACROSS, np.diff(self.mesh.x_edges).min())
        near = [survey.thinned(size) for survey in near]
        mesh = Mesh.around(near, cell=(size, size, size / 2), topography=self.ground)
        with warnings.catch_warnings():
            # Only this model's field is used, on which even chains that disagree agree.
            warnings.simplefilter("ignore", GeoinvWarning)
            posterior = solve(mesh, near, Request(effort=_AROUND_EFFORT), resources)
        first = surveys[0]
        means = [posterior.mean[first.property].values]
        if isinstance(first, Magnetic) and is_remanent(first):
            means = [
                part.values / first.field.strength for part in posterior.magnetization.values()
            ]
        across = _covered(mesh.x_edges, *self.mesh.x_edges[[0, -1]])
        along = _covered(mesh.y_edges, *self.mesh.y_edges[[0, -1]])
        return mesh, [mean * (1 - np.outer(along, across)) for mean in means]

    def readings(self, data: Any, resources: Resources | None = None) -> list[Observations]:
        """Return the readings in the window, less the field of the ground around it.

        That ground is inverted on coarse cells first. Each survey keeps its field as ``removed``.
        """
        resources = resources or Resources.of()
        wholes = {item.name: item for item in gather(data)}
        parts = self.inside(data)
        surveys = [wholes[part.name] for part in parts]
        models: dict[str, tuple[Mesh, list[Array]]] = {}
        for index, part in enumerate(parts):
            if not isinstance(part, Survey) or len(part) == len(wholes[part.name]):
                continue
            if part.property not in models:
                alike = [
                    s for s in surveys if isinstance(s, Survey) and s.property == part.property
                ]
                with showing(resources.progress), task("Inverting the ground around the window"):
                    models[part.property] = self._outside(alike, resources)
            mesh, means = models[part.property]
            ways = part.along_axes() if isinstance(part, Magnetic) and means[1:] else [part]
            fields = [
                forward(mesh, mean, way, tolerance=_TOLERANCE)
                for mean, way in zip(means, ways, strict=True)
            ]
            parts[index] = part._without(np.sum(fields, axis=0))
        return parts


def window(
    mesh: Mesh,
    data: Any,
    box: Any,
    *,
    cell: Any = None,
    depth: float | None = None,
    topography: Any = None,
) -> Window:
    """Design finer cells for one part of a survey.

    Invert it with ``invert(part.mesh, part.readings(data))``.

    Parameters
    ----------
    mesh : Mesh
        That of the whole survey.
    data : observations or a list of them
    box : array_like
        West, east, south and north, in metres.
    cell, depth : optional
        As for `Mesh.around`. By default cells are at most half as wide as the whole's, unless
        that makes over 50 across. The depth is half the window's width.
    topography : optional
        As for `Mesh.below`. By default it is the whole's `surface`.
    """
    low, high = corners_of(box)
    sets = gather(data)
    enough = reaching_into(sets, box)
    inside = [
        item.subset(inside_rectangle(item, low, high))
        for item, kept in zip(sets, enough, strict=True)
        if kept
    ]
    width = max(np.ptp(item.locations[:, :2], axis=0).max() for item in inside)
    coarse = np.array([np.diff(edges).min() for edges in mesh.edges])
    if cell is None:
        spacing = min(station_spacing(s.stations) for s in inside if isinstance(s, Survey))
        whole = coarse[:2].min()
        size = min(whole / 2, round_size(max(spacing, width / _ACROSS)))
        size = max(size, min(whole, round_size(width / _ACROSS)))
        cell = [float(size), float(size), float(min(size, coarse[2]) / 2)]
    if topography is None:
        topography = mesh.column_tops()
        topography[:, 2] = mesh.surface[mesh.active.any(axis=0)]
    depth = depth or min(width / 2, float(mesh.depths.max()))
    finer = Mesh.around(inside, cell=cell, depth=depth, topography=topography)
    return Window(low, high, finer, cell, topography)
