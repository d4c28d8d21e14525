"""Whether a magnetic survey asks for remanence: a short run with bodies of any direction.

It is made on coarse cells around the strongest anomalies, so that it takes seconds on any survey.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from geoinv.bodies.chains import Chains, Target
from geoinv.bodies.description import Bodies
from geoinv.bodies.host import LearnedHost, host_template
from geoinv.bodies.priors import COMPACT, BodyPriors, typical_length
from geoinv.bodies.sampling import (
    FIRST_WARM_UP,
    GROUPS,
    STRIDE,
    noise_of_bodies,
    responses_of,
    spreads_of,
)
from geoinv.fitting.starting import detrended
from geoinv.mesh import Mesh
from geoinv.mesh.design import station_spacing
from geoinv.numerics.arrays import Array
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import reproducible, thread_map
from geoinv.observations import Magnetic
from geoinv.observations.collection import inside_rectangle
from geoinv.observations.surveys import direction

# The widest part that is looked at, in the cells of the job, and the coarse cells across it.
_WIDEST, _ACROSS, _LAYERS = 48, 24, 10
_FEWEST_READINGS = 40
_SETTLING, _JUDGED = 2, 3
# Groups of chains are numbered from here, past those of inversion and validation.
_FIRST_GROUP = 200
# Directions are averaged over this many columns, and judged on this share of the anomalies.
_SMOOTHING, _SHARE = 2.0, 0.3
# Induced bodies may seem turned by the first of these degrees, plus the second times the share of
# the map that they cover: turned bodies can mimic ground that is no set of bodies at all.
_LEAST_TURN, _TURN_OF_SPREAD = 10.0, 75.0


class Verdict(NamedTuple):
    """The degrees by which the bodies `turn` from the field, and the `strength` of that evidence.

    Induced ground seldom passes a strength of one, and remanent ore mostly passes two.
    """

    turn: float
    strength: float


def _part(mesh: Mesh, survey: Magnetic) -> tuple[Mesh, Magnetic]:
    """Return a small mesh under the strongest anomalies, and the mean readings over its cells."""
    cell = max(
        *(np.diff(edges).min() for edges in mesh.edges[:2]), station_spacing(survey.stations)
    )
    places, half = survey.stations[:, :2], _WIDEST * cell / 2
    if np.ptp(places, axis=0).max() > 2 * half:
        peak = places[np.abs(survey.values - np.median(survey.values)).argmax()]
        centre = np.minimum(np.maximum(peak, places.min(axis=0) + half), places.max(axis=0) - half)
        survey = survey.subset(inside_rectangle(survey, centre - half, centre + half))._with_plane()
    size = np.ptp(survey.stations[:, :2], axis=0).max() / _ACROSS
    survey = survey.thinned(size)
    depth = min(_LAYERS * size, float(mesh.depths.max()))
    return Mesh.around(survey, cell=size, depth=depth, topography=mesh.column_tops()), survey


def _moments(chains: Chains, target: Target, mesh: Mesh) -> Array:
    """Return the ``(chains, states, 3, ny, nx)`` directions of bodies, times how well they show."""
    chains.run(target, FIRST_WARM_UP, True)
    found = []
    for stride in range(_SETTLING + _JUDGED):
        if stride in (0, _SETTLING):
            chains.revive(target, 0.3)
        chains.run(target, STRIDE, True)
        if stride >= _SETTLING:
            painted = chains.models() * mesh.active.ravel()
            slopes = target.responses.adjoint(target.responses.apply(painted))
            seen = np.abs((slopes * painted).sum(axis=1, keepdims=True))
            ways = painted[:, 1:] * seen / painted[:, :1].clip(1e-30)
            found.append(ways.reshape(len(ways), 3, *mesh.shape).sum(axis=2))
    return np.stack(found, axis=1)


def _verdict(moments: Array, inducing: Array) -> Verdict:
    """Judge the part of the map whose direction departs the most clearly from the field's."""
    moments = gaussian_filter(moments.astype(float), (0, 0, _SMOOTHING, _SMOOTHING))
    ways = moments / np.linalg.norm(moments, axis=1, keepdims=True).clip(1e-300)
    weights = np.linalg.norm(moments, axis=1).mean(axis=0).ravel()
    mean = (total := ways.mean(axis=0)) / np.linalg.norm(total, axis=0).clip(1e-300)
    turns = np.degrees(np.arccos(np.tensordot(inducing, mean, 1).clip(-1, 1))).ravel()
    apart = np.degrees(np.arccos((ways * mean).sum(axis=1).clip(-1, 1)))
    scatters = np.median(apart, axis=0).ravel()
    order = np.argsort(scatters - turns)
    at = order[np.searchsorted(np.cumsum(weights[order]), _SHARE * weights.sum())]
    chance = _LEAST_TURN + _TURN_OF_SPREAD * weights.mean() ** 2 / (weights**2).mean()
    return Verdict(float(turns[at]), float((turns[at] - scatters[at]) / chance))


def judge(mesh: Mesh, survey: Magnetic, seed: int, resources: Resources) -> Verdict | None:
    """Sample the bodies' directions, or return None if there are too few readings for it."""
    if len(survey) < _FEWEST_READINGS or not np.ptp(survey.stations[:, :2], axis=0).max():
        return None
    mesh, survey = _part(mesh, survey)
    if (
        len(survey) - survey.trend_columns().shape[1] < _FEWEST_READINGS
        or not detrended(survey).any()
    ):
        return None
    with reproducible(), task("Testing for remanence", None):
        length = typical_length(mesh, [survey])
        template = host_template(mesh, [survey], {}, length)
        host = LearnedHost(mesh, [survey], template, length, resources.local(), False)
        priors = BodyPriors(mesh, Bodies(), length, host.deviations, {}, survey.angles())
        noise = noise_of_bodies(host.problem, priors, spreads_of(host.problem))
        responses, likelihood = (
            responses_of(host.problem, priors, noise, False),
            host.likelihood(noise, noise),
        )
        target = Target(responses, [likelihood], host.level_law, likelihood.level_without_bodies())
        numbers = range(_FIRST_GROUP, _FIRST_GROUP + GROUPS)
        groups = [Chains(COMPACT, priors.sampled_style(COMPACT), (seed, n)) for n in numbers]
        moments = np.concatenate(thread_map(lambda own: _moments(own, target, mesh), groups))
    # So short a run leaves some chains astray.
    better = np.argsort(np.concatenate([group.costs for group in groups]))[: len(moments) // 2]
    return _verdict(np.concatenate(moments[better]), direction(*survey.angles()))
