"""Where the priors meet the data: their sizes come from the survey, and their contrasts in part."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from geoinv.geology.continuation import ContinuationPrior
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.default_stack import Extent, default_stack
from geoinv.geology.description import Bodies, Interval
from geoinv.geology.parameters import ParameterPrior, fixed
from geoinv.geology.prior import Priors
from geoinv.geology.stated_stack import stated_stack
from geoinv.geology.stated_units import StatedUnit, Strata
from geoinv.mesh import Mesh
from geoinv.mesh.design import station_spacing
from geoinv.mesh.layout import in_borehole
from geoinv.mesh.tensor import in_mesh, metric_edges, on_map, plan_axes
from geoinv.observations import Observations, Survey
from geoinv.observations.surveys import surveys_in
from geoinv.sampling.host import Host
from geoinv.sampling.remanence import inducing_angles, is_stated_strong, with_magnetic_rocks
from geoinv.sampling.starting_places import starting_places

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
# The share of the default strata and bed that goes on is nothing in 5 draws of 6. They may well be
# absent, and with an open rim the stations near it would let them grow unseen. For listed units,
# a trial run sets that share to none or to all.
_MOSTLY_NOTHING = ParameterPrior(0.0067, 0.033, 0.0, 1.0)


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
        places = np.clip(in_mesh(mesh, np.vstack(surveys)[:, :2]), low, high)
        low = places.min(axis=0)
        high = places.max(axis=0)
        sides = np.minimum(high - low + spacing, sides)
    width = float(np.sqrt(np.maximum(sides, _NARROWEST * sides.max()).prod()))
    cell = max(np.diff(edges).min() for edges in metric_edges(mesh)[:2])
    if mesh._profile:
        width = float(sides[mesh._profile.axis] * mesh._profile.stretch)
    length = min(_LENGTH_IN_WIDTHS * width, _LENGTH_IN_DETAILS * detail)
    x, y = on_map(mesh, (low + high)[None] / 2)[0].tolist()
    return Extent(float(max(length, _LEAST_LENGTH_IN_CELLS * cell)), width, (x, y, ground))


def _continuation(mesh: Mesh, sets: list[Observations]) -> ContinuationPrior:
    """Return how far the rim goes on. Only stations near the sides can tell that it does not."""
    places = in_mesh(mesh, np.vstack([item.locations for item in sets]))
    for axis in plan_axes(mesh):
        edges = mesh.edges[axis]
        padding = min(places[:, axis].min() - edges[0], edges[-1] - places[:, axis].max())
        if padding < _LEAST_PADDING * np.diff(edges).min():
            return ContinuationPrior(_MOSTLY_NOTHING)
    return ContinuationPrior(fixed(1))


def levelled_layers(
    mesh: Mesh, sets: list[Observations], elsewhere: Iterable[str] = ()
) -> dict[str, tuple[int, ...]]:
    """Return by property the layers of cells whose level no datum sees. Core sees its own.

    The properties are those that are surveyed here, or `elsewhere` if the mesh is a tile.
    """
    names = [*(survey.property for survey in surveys_in(sets)), *elsewhere]
    layers = dict.fromkeys(names, np.arange(mesh.shape[0]))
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
        # Only the user's word makes the default bodies strong.
        if is_stated_strong(stated):
            stack = with_magnetic_rocks(stack, [stated] * len(stack.units), host.sets)
        sizes = {name: contrasts.median_size(name) for name in deviations}
    else:
        contrasts = Contrasts({}, deviations, room)
        places = starting_places(stated, host.sets, extent)
        stack = stated_stack(stated, host.problem.mesh, extent, contrasts, inducing, places)
        stack = with_magnetic_rocks(stack, stated, host.sets)
        each = [Contrasts(unit.contrast, deviations, room) for unit in stated]
        sizes = {
            name: max(candidate.median_size(name) for candidate in each) for name in deviations
        }
    surveys = surveys_in(host.sets)
    if surveys and any(stack.fills_map()):
        mesh = host.problem.mesh
        stack = replace(stack, continuation=_continuation(mesh, host.sets))
        stack = replace(stack, levelled=levelled_layers(mesh, host.sets))
    slopes = {}
    for survey in surveys:
        if survey.trend in ("constant", "lines"):
            # Such a slope would make about a third of the survey's spread.
            slopes[survey.name] = float(survey.detrended().std() / extent.width)
    outside = {survey.property: _OUTSIDE * deviations[survey.property] for survey in surveys}
    unseen: dict[str, dict[str, Interval]] = {}
    for unit in () if isinstance(stated, Bodies) else stated:
        rocks = unit.rocks if isinstance(unit, Strata) else {unit.name: unit.contrast}
        for rock, contrast in rocks.items():
            for name in contrast.keys() - deviations.keys():
                unseen.setdefault(name, {})[rock] = contrast[name]
    scales = host.host_scale, host.error_scale
    return Priors(extent, stack, sizes, *scales, outside, slopes, unseen=unseen)
