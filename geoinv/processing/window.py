"""One part of a survey on finer cells, with the field of the ground around it taken off."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoinv.api.request import Request
from geoinv.api.solving import solve
from geoinv.errors import GeoinvWarning, InputError
from geoinv.kernels import forward
from geoinv.mesh import Mesh
from geoinv.mesh.design import round_size, station_spacing
from geoinv.mesh.tensor import smallest_cell, strike_of
from geoinv.numerics.arrays import Array, as_finite
from geoinv.observations import Magnetic, Observations, Survey, gather
from geoinv.observations.collection import inside_rectangle, with_plane, without_field
from geoinv.observations.surveys import is_remanent, surveys_in
from geoinv.runtime.progress import showing, task
from geoinv.runtime.resources import Resources

# The window's cells number at most about so many across.
_ACROSS = 50
# So do the coarser ones around it.
_AROUND_ACROSS = 64
# Only the field of the ground around is used, which short chains fit as well as long ones.
_AROUND_EFFORT = 0.25
# A survey with fewer readings in the window cannot fix its own plane, and is left out.
_FEWEST_READINGS = 10
# The relative error of the field of the ground around, which is far under that of its model.
_TOLERANCE = 2e-4


class _Surroundings(NamedTuple):
    """A coarse model of one property: one array, or with remanence one for each axis."""

    mesh: Mesh
    models: list[Array]


def _covered(edges: Array, low: float, high: float) -> Array:
    """Return the share of each cell of an axis that lies between two coordinates."""
    return np.diff(np.clip(edges, low, high)) / np.diff(edges)


def corners_of(box: ArrayLike) -> tuple[Array, Array]:
    """Return the south-west and the north-east corner of west, east, south and north."""
    edges = as_finite("The window", box)
    if edges.shape != (4,) or (edges[::2] >= edges[1::2]).any():
        raise InputError(
            f"The window is {edges.tolist()}. Give WEST EAST SOUTH NORTH, with west under east "
            "and south under north."
        )
    return edges[::2], edges[1::2]


def reaching_into(sets: list[Observations], box: ArrayLike) -> list[bool]:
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


def _parts_inside(sets: list[Observations], box: ArrayLike) -> list[Observations]:
    low, high = corners_of(box)
    return [
        item.subset(inside_rectangle(item, low, high))
        for item, reaches in zip(sets, reaching_into(sets, box), strict=True)
        if reaches
    ]


@dataclass(frozen=True)
class Window:
    """A rectangle with its `mesh`, whose smallest cells are `cell`. `window` makes one.

    `low` and `high` are its south-west and north-east corners, and `ground` is its topography.
    """

    low: Array
    high: Array
    mesh: Mesh
    cell: ArrayLike
    ground: ArrayLike | Survey

    def inside(self, data: Observations | Sequence[Observations]) -> list[Observations]:
        """Return the readings in the window as they are. Sets that hardly reach it are left out."""
        box = np.transpose([self.low, self.high]).ravel()
        parts = _parts_inside(gather(data), box)
        # A plane stands for the ground that is far away.
        return [
            with_plane(part) if isinstance(part, Survey) and part.trend else part for part in parts
        ]

    def _outside(self, surveys: list[Survey], resources: Resources) -> _Surroundings:
        """Return a coarse model of one property, to a window's width away, without the window.

        With remanence there is one for each axis of the magnetization.
        """
        reach = (self.high - self.low).max()
        low = self.low - reach
        high = self.high + reach
        near = [survey.subset(inside_rectangle(survey, low, high)) for survey in surveys]
        places = np.vstack([survey.stations[:, :2] for survey in near])
        width = np.ptp(places, axis=0).max()
        size = max(width / _AROUND_ACROSS, np.diff(self.mesh.x_edges).min())
        near = [survey.thinned(size) for survey in near]
        cell = (size, size, size / 2)
        mesh = Mesh.around(near, cell=cell, topography=self.ground, strike=strike_of(self.mesh))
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
        outside = 1 - np.outer(along, across)
        return _Surroundings(mesh, [mean * outside for mean in means])

    def readings(
        self, data: Observations | Sequence[Observations], resources: Resources | None = None
    ) -> list[Observations]:
        """Return the readings in the window, less the field of the ground around it.

        That ground is inverted on coarse cells first. Each survey keeps its field as ``removed``.
        """
        resources = resources or Resources.of()
        wholes = {item.name: item for item in gather(data)}
        parts = self.inside(data)
        surveys = [wholes[part.name] for part in parts]
        models: dict[str, _Surroundings] = {}
        for index, part in enumerate(parts):
            if not isinstance(part, Survey) or len(part) == len(wholes[part.name]):
                continue
            if part.property not in models:
                alike = [whole for whole in surveys_in(surveys) if whole.property == part.property]
                with showing(resources.progress), task("Inverting the ground around the window"):
                    models[part.property] = self._outside(alike, resources)
            mesh, means = models[part.property]
            components = part.along_axes() if isinstance(part, Magnetic) and means[1:] else [part]
            fields = [
                forward(mesh, mean, component, tolerance=_TOLERANCE)
                for mean, component in zip(means, components, strict=True)
            ]
            parts[index] = without_field(part, np.sum(fields, axis=0))
        return parts


def _finer_cell(mesh: Mesh, inside: list[Observations], width: float) -> list[float]:
    """Return the default size of a window's cells along x, y and z."""
    x, y, z = smallest_cell(mesh)
    coarse = min(x, y)
    spacing = min(station_spacing(s.stations) for s in surveys_in(inside))
    affordable = width / _ACROSS
    wanted = min(coarse / 2, round_size(max(spacing, affordable)))
    least = min(coarse, round_size(affordable))
    size = float(max(wanted, least))
    return [size, size, float(min(size, z) / 2)]


def window(
    mesh: Mesh,
    data: Observations | Sequence[Observations],
    box: ArrayLike,
    *,
    cell: ArrayLike | None = None,
    depth: float | None = None,
    topography: ArrayLike | Survey | None = None,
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
        that makes over 50 across.
    topography : optional
        As for `Mesh.below`. By default it is the whole's `surface`.
    """
    low, high = corners_of(box)
    inside = _parts_inside(gather(data), box)
    width = max(np.ptp(item.locations[:, :2], axis=0).max() for item in inside)
    if cell is None:
        cell = _finer_cell(mesh, inside, width)
    if topography is None:
        topography = mesh.column_tops()
        topography[:, 2] = mesh.surface[mesh.active.any(axis=0)]
    finer = Mesh.around(
        inside, cell=cell, depth=depth, topography=topography, strike=strike_of(mesh)
    )
    return Window(low, high, finer, cell, topography)
