"""One part of a survey on finer cells, with the field of the ground around it taken off."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoinv.api.solving import Request, solve
from geoinv.errors import GeoinvWarning, InputError
from geoinv.job.inputs import mesh_of, topography_of
from geoinv.job.schema import DATA_KEYS, Job
from geoinv.kernels import forward
from geoinv.mesh import Mesh
from geoinv.mesh.design import round_size, station_spacing
from geoinv.mesh.ground import assumed_ground
from geoinv.numerics.arrays import Array
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.observations import Magnetic, Observations, Survey
from geoinv.observations.collection import inside_rectangle
from geoinv.observations.surveys import is_remanent

# The window's cells, and the coarser ones around it, number at most about so many across.
_ACROSS, _AROUND_ACROSS = 80, 64
_FEWEST_READINGS = 10
_TOLERANCE = 2e-4


def _covered(edges: Array, low: float, high: float) -> Array:
    return np.diff(np.clip(edges, low, high)) / np.diff(edges)


def _with_readings(
    job: Job, sets: list[Observations], low: Array, high: Array, say: Callable[[str], None]
) -> list[Observations]:
    """Return the sets that reach into a rectangle, and take the others out of the job."""
    sections = [(key, section) for key in DATA_KEYS for section in getattr(job, key)]
    counts = [inside_rectangle(item, low, high).sum() for item in sets]
    enough = [
        n >= (_FEWEST_READINGS if key == "survey" else 1)
        for n, (key, _) in zip(counts, sections, strict=True)
    ]
    if not any(enough[: len(job.survey)]):
        places = np.vstack([item.locations[:, :2] for item in sets])
        (west, south), (east, north) = places.min(axis=0), places.max(axis=0)
        raise InputError(
            f"The window holds {sum(counts[: len(job.survey)])} readings of surveys, and needs "
            f"{_FEWEST_READINGS} of one. The data span {west:.0f} to {east:.0f} in x and "
            f"{south:.0f} to {north:.0f} in y. Give WEST EAST SOUTH NORTH in those metres."
        )
    for item, count, kept, (key, section) in zip(sets, counts, enough, sections, strict=True):
        if not kept:
            say(f"{item.name} is left out: it has {count} readings in the window.")
            getattr(job, key).remove(section)
    return [item for item, kept in zip(sets, enough, strict=True) if kept]


@dataclass
class Window:
    """A rectangle from `low` to `high`, with its `mesh`, and the mesh and data of the `whole`."""

    low: Array
    high: Array
    mesh: Mesh
    whole: Mesh
    sets: list[Observations]
    ground: Any

    @classmethod
    def of(cls, job: Job, sets: list[Observations], say: Callable[[str], None]) -> "Window":
        """Design the window of a job, and resolve its cell size there."""
        section = job.mesh
        low, high = np.reshape(section.window or [], (2, 2)).T
        if (low >= high).any():
            raise InputError(
                f"The window is {section.window}. Give WEST EAST SOUTH NORTH, with west under east "
                "and south under north."
            )
        sets = _with_readings(job, sets, low, high, say)
        whole = mesh_of(section, sets, job.crs)
        inside = [item.subset(inside_rectangle(item, low, high)) for item in sets]
        width = max(np.ptp(item.locations[:, :2], axis=0).max() for item in inside)
        coarse = np.array([np.diff(edges).min() for edges in whole.edges])
        if section.window_cell is None:
            spacing = min(station_spacing(s.stations) for s in inside if isinstance(s, Survey))
            size = min(coarse[:2].min() / 2, round_size(max(spacing, width / _ACROSS)))
            section.window_cell = [float(size), float(size), float(min(size, coarse[2]) / 2)]
        # The ground is that of the whole, so that depths in the two can be compared.
        ground, notes = topography_of(section, sets, job.crs), []
        if ground is None and section.clearance is None and section.states_cells:
            ground = whole.column_tops()
        elif ground is None:
            surface, note = assumed_ground(sets, section.clearance, coarse[0])
            ground, notes = surface.points, [note]
        depth = section.depth or min(width / 2, float(whole.depths.max()))
        mesh = Mesh.around(inside, cell=section.window_cell, depth=depth, topography=ground)
        mesh._set(notes=(*notes, *mesh.notes))
        return cls(low, high, mesh, whole, sets, ground)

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
            posterior = solve(mesh, near, Request(), resources)
        means = [posterior.mean[(first := surveys[0]).property].values]
        if isinstance(first, Magnetic) and is_remanent(first):
            means = [v.values / first.field.strength for v in posterior.magnetization.values()]
        x, y = (_covered(mesh.edges[a], *self.mesh.edges[a][[0, -1]]) for a in (0, 1))
        return mesh, [mean * (1 - np.outer(y, x)) for mean in means]

    def readings(
        self, resources: Resources | None, say: Callable[[str], None]
    ) -> list[Observations]:
        """Return the data in the window. Without `resources` the field from outside stays in."""
        sets, models = [], {}
        for item in self.sets:
            own = item.subset(inside_rectangle(item, self.low, self.high))
            if isinstance(own, Survey) and resources and len(own) < len(item):
                if own.property not in models:
                    alike = [
                        s for s in self.sets if isinstance(s, Survey) and s.property == own.property
                    ]
                    with task("The ground around the window", None):
                        models[own.property] = self._outside(alike, resources)
                mesh, means = models[own.property]
                ways = own.along_axes() if isinstance(own, Magnetic) and means[1:] else [own]
                pairs = zip(means, ways, strict=True)
                field = np.sum([forward(mesh, *pair, tolerance=_TOLERANCE) for pair in pairs], 0)
                own = own._with(values=own.values - field)
                size = f"{field.std():.3g} {own.units} RMS"
                say(f"{own.name}: the field of the ground around the window, {size}, is taken off.")
            # A plane stands for the ground that is farther still.
            sets.append(own._with_plane() if isinstance(own, Survey) and own.trend else own)
            say(f"{own.name}: {len(own):,} of {len(item):,} readings lie in the window.")
        return sets
