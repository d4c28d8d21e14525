"""Where the priors meet the data: their sizes come from the survey, and their contrasts in part."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geoinv.geology.contrasts import Contrasts
from geoinv.geology.default_stack import Extent, default_stack
from geoinv.geology.description import Bodies, Interval
from geoinv.geology.prior import Priors
from geoinv.geology.stated_stack import stated_stack
from geoinv.geology.stated_units import StatedUnit
from geoinv.mesh import Mesh
from geoinv.mesh.design import station_spacing
from geoinv.mesh.layout import in_borehole
from geoinv.observations import Observations, Survey
from geoinv.observations.surveys import surveys_in
from geoinv.sampling.host import Host
from geoinv.sampling.remanence import inducing_angles

# The bodies' length is this share of the surveyed width.
_LENGTH_IN_WIDTHS = 0.05
# A survey that is wide for its detail looks for smaller bodies. Its detail is the station spacing,
# or the height above the ground if that is greater.
_LENGTH_IN_DETAILS = 2.0
# Cells cannot draw a field whose shortest wave, of three lengths, is under two cells.
_LEAST_LENGTH_IN_CELLS = 2 / 3
# A profile or a narrow strip sees about this share of its length to the side.
_NARROWEST = 0.25
# The deviation of the ground outside the mesh, over that of a host which explains the data alone.
_OUTSIDE = 0.5
# A mesh that reaches so many cells beyond the stations holds their surroundings.
_LEAST_PADDING = 2


def extent_of(mesh: Mesh, sets: list[Observations]) -> Extent:
    """Return the sizes of the priors. With no stations over the ground, they are the mesh's."""
    low = np.array([edges[0] for edges in mesh.edges[:2]])
    high = np.array([edges[-1] for edges in mesh.edges[:2]])
    sides = high - low
    detail = np.inf
    ground = float(np.median(mesh.ground[mesh.active.any(axis=0)]))
    surveys = []
    for survey in surveys_in(sets):
        stations = survey.stations[~in_borehole(survey.stations)]
        if len(stations) and np.ptp(stations[:, :2], axis=0).any():
            surveys.append(stations)
    if surveys:
        spacing = min(station_spacing(stations) for stations in surveys)
        detail = min(
            max(station_spacing(stations), np.median(stations[:, 2]) - ground)
            for stations in surveys
        )
        places = np.clip(np.vstack(surveys)[:, :2], low, high)
        low = places.min(axis=0)
        high = places.max(axis=0)
        sides = np.minimum(high - low + spacing, sides)
    width = float(np.sqrt(np.maximum(sides, _NARROWEST * sides.max()).prod()))
    length = min(_LENGTH_IN_WIDTHS * width, _LENGTH_IN_DETAILS * detail)
    cell = max(np.diff(edges).min() for edges in mesh.edges[:2])
    x, y = ((low + high) / 2).tolist()
    return Extent(float(max(length, _LEAST_LENGTH_IN_CELLS * cell)), width, (x, y, ground))


def _has_padding(mesh: Mesh, sets: list[Observations]) -> bool:
    places = np.vstack([item.locations for item in sets])
    for edges, along in zip(mesh.edges[:2], places.T, strict=False):
        padding = min(along.min() - edges[0], edges[-1] - along.max())
        if padding < _LEAST_PADDING * np.diff(edges).min():
            return False
    return True


def levelled_layers(mesh: Mesh, sets: list[Observations]) -> dict[str, tuple[int, ...]]:
    """Return by property the layers of cells whose level no datum sees.

    Core sees that of its own layer. Stations at the side of a mesh see where its layers end.
    """
    if not _has_padding(mesh, sets):
        return {}
    layers = {survey.property: np.arange(mesh.shape[0]) for survey in surveys_in(sets)}
    for item in sets:
        if not isinstance(item, Survey) and item.property in layers:
            cored = mesh.holding(item.locations) // mesh.active[0].size
            layers[item.property] = np.setdiff1d(layers[item.property], cored)
    return {name: tuple(free.tolist()) for name, free in layers.items()}


def default_priors(
    host: Host,
    extent: Extent,
    stated: Bodies | tuple[StatedUnit, ...],
    room: Mapping[str, Interval],
) -> Priors:
    """Return the priors of the default or the listed units, within the `room` of the bounds."""
    deviations = host.deviations
    inducing = inducing_angles(host.sets)
    if isinstance(stated, Bodies):
        contrasts = Contrasts(stated.contrast, deviations, room)
        stack = default_stack(stated, extent, contrasts, inducing)
        sizes = {name: contrasts.median_size(name) for name in deviations}
    else:
        contrasts = Contrasts({}, deviations, room)
        stack = stated_stack(stated, host.problem.mesh, extent, contrasts, inducing)
        each = [Contrasts(unit.contrast, deviations, room) for unit in stated]
        sizes = {
            name: max(candidate.median_size(name) for candidate in each) for name in deviations
        }
    stack = replace(stack, levelled=levelled_layers(host.problem.mesh, host.sets))
    surveys = surveys_in(host.sets)
    slopes = {}
    for survey in surveys:
        if survey.trend in ("constant", "lines"):
            # Such a slope would make about a third of the survey's spread.
            slopes[survey.name] = float(survey.detrended().std() / extent.width)
    outside = {survey.property: _OUTSIDE * deviations[survey.property] for survey in surveys}
    return Priors(extent, stack, sizes, host.host_scale, host.error_scale, outside, slopes)
