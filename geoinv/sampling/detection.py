"""Whether a magnetic survey asks for remanence: a short run with bodies of any direction.

It is made on coarse cells around the strongest anomalies, so that it takes seconds on any survey.
Listed units are tested as they stand, each with a remanence that is learned.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from geoinv.geology import Bodies, Cover, Strata
from geoinv.geology.magnetic_rocks import MagneticRocks
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.prior import Priors
from geoinv.geology.stack import Ground, Stack
from geoinv.geology.stated_units import StatedUnit, with_remanence
from geoinv.mcmc import Run, Settings, run_chains
from geoinv.mesh import Mesh
from geoinv.mesh.design import station_spacing
from geoinv.mesh.tensor import smallest_cell
from geoinv.numerics.arrays import Array
from geoinv.numerics.streams import ChainRun
from geoinv.observations import Magnetic
from geoinv.observations.collection import inside_rectangle, with_plane
from geoinv.observations.surveys import UNKNOWN, direction
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import reproducible
from geoinv.sampling.density import LogDensity
from geoinv.sampling.host import MATRIX_FREE, LearnedHost, Storage, host_template
from geoinv.sampling.plan import FEW_PARAMETERS, sampling_plan
from geoinv.sampling.priors import default_priors, extent_of
from geoinv.sampling.readings import ReadingsTerm

# The widest part that is looked at, in the cells of the job.
_WIDEST = 48
# The coarse cells across that part.
_ACROSS = 24
# The most layers of those cells.
_LAYERS = 10
# Fewer readings cannot tell a direction from a shape.
_FEWEST_READINGS = 40
# With listed units, more readings than this are averaged over two cells each way.
_MOST_READINGS = 1000
# The chains are few and short, since a direction is found long before a shape is.
_SCHEDULE = Settings(groups=2, chains_in_group=4, tempering=160, warm_up=250, draws=3, thinning=20)
# Directions are averaged over this many columns.
_SMOOTHING = 2.0
# They are judged on this share of the anomalies.
_JUDGED_SHARE = 0.3
# Induced bodies may seem turned by so many degrees.
_LEAST_TURN = 10.0
# Turned bodies can mimic any ground, so add this times the share of the map that they cover.
_TURN_OF_SPREAD = 75.0
# From this strength on, a verdict hints at remanence.
_HINT = 0.6
# From this strength on, its random seed no longer changes the answer.
_CLEAR = 1.6


class Verdict(NamedTuple):
    """The degrees by which the bodies `turn` from the field, and the `strength` of that evidence.

    Induced ground seldom passes a strength of one, and remanent ore mostly passes two.
    """

    turn: float
    strength: float

    @property
    def hinted(self) -> bool:
        """Whether there is any sign of remanence."""
        return self.strength >= _HINT

    @property
    def remanent(self) -> bool:
        """Whether the evidence is clear."""
        return self.strength >= _CLEAR


def _part(mesh: Mesh, survey: Magnetic) -> tuple[Mesh, Magnetic]:
    """Return a small mesh under the strongest anomalies, and the mean readings over its cells."""
    sides = smallest_cell(mesh)[:2]
    cell = max(*sides, station_spacing(survey.stations))
    places = survey.stations[:, :2]
    half = _WIDEST * cell / 2
    if np.ptp(places, axis=0).max() > 2 * half:
        peak = places[np.abs(survey.values - np.median(survey.values)).argmax()]
        centre = np.minimum(np.maximum(peak, places.min(axis=0) + half), places.max(axis=0) - half)
        survey = with_plane(survey.subset(inside_rectangle(survey, centre - half, centre + half)))
    size = np.ptp(survey.stations[:, :2], axis=0).max() / _ACROSS
    survey = survey.thinned(size)
    depth = min(_LAYERS * size, float(mesh.depths.max()))
    ground = mesh.column_tops()
    part = Mesh.around(survey, cell=size, depth=depth, topography=ground, strike="none")
    return part, survey


def _moments(term: ReadingsTerm, ground: Ground, mesh: Mesh) -> Array:
    """Return the ``(states, 3, ny, nx)`` directions of bodies, times how well they show."""
    assert ground.directions is not None
    sources = term.sources(ground)
    back = term.responses.adjoint(term.responses.apply(sources))
    seen = np.abs((back * sources).sum(axis=1)).reshape(-1, *mesh.shape).sum(axis=1)
    return ground.directions.reshape(len(seen), 3, *mesh.shape[1:]) * seen[:, None]


def _verdict(moments: Array, inducing: Array) -> Verdict:
    """Judge the part of the map whose direction departs the most clearly from the field's."""
    moments = gaussian_filter(moments.astype(float), (0, 0, _SMOOTHING, _SMOOTHING))
    directions = moments / np.linalg.norm(moments, axis=1, keepdims=True).clip(1e-300)
    weights = np.linalg.norm(moments, axis=1).mean(axis=0).ravel()
    total = directions.mean(axis=0)
    mean = total / np.linalg.norm(total, axis=0).clip(1e-300)
    turns = np.degrees(np.arccos(np.tensordot(inducing, mean, 1).clip(-1, 1))).ravel()
    apart = np.degrees(np.arccos((directions * mean).sum(axis=1).clip(-1, 1)))
    scatters = np.median(apart, axis=0).ravel()
    order = np.argsort(scatters - turns)
    at = order[np.searchsorted(np.cumsum(weights[order]), _JUDGED_SHARE * weights.sum())]
    chance = _LEAST_TURN + _TURN_OF_SPREAD * weights.mean() ** 2 / (weights**2).mean()
    return Verdict(float(turns[at]), float((turns[at] - scatters[at]) / chance))


def _says_too_little(survey: Magnetic) -> bool:
    freedom = len(survey) - survey.trend_columns().shape[1]
    return freedom < _FEWEST_READINGS or not survey.detrended().any()


def _host_and_priors(
    mesh: Mesh,
    survey: Magnetic,
    ground: Bodies | tuple[StatedUnit, ...],
    storage: Storage,
    resources: Resources,
) -> tuple[LearnedHost, Priors]:
    """Fit a host to one survey, and return it with the priors of some ground in it."""
    extent = extent_of(mesh, [survey])
    template = host_template(mesh, [survey], {}, extent.length)
    host = LearnedHost(mesh, [survey], template, extent.length, resources.local(), storage)
    return host, default_priors(host, extent, ground, {})


def judge(mesh: Mesh, survey: Magnetic, seed: int, resources: Resources) -> Verdict | None:
    """Sample the bodies' directions, or return None if there are too few readings for it."""
    if len(survey) < _FEWEST_READINGS or not np.ptp(survey.stations[:, :2], axis=0).max():
        return None
    mesh, survey = _part(mesh, survey)
    if _says_too_little(survey):
        return None
    survey = survey.replace(magnetization=UNKNOWN)
    with reproducible():
        host, priors = _host_and_priors(mesh, survey, Bodies(), MATRIX_FREE, resources)
        term = host.readings(priors)
        densities = [LogDensity(Stack(priors.stack, mesh), [term])] * _SCHEDULE.groups

        def moments_at(own_seed: int) -> Array:
            run = Run("Testing for remanence", own_seed, ChainRun.REMANENCE)
            records = run_chains(densities, _SCHEDULE, run)
            return _moments(term, Ground(records["models"], records["directions"]), mesh)

        inducing = direction(*survey.angles())
        moments = moments_at(seed)
        verdict = _verdict(moments, inducing)
        if verdict.remanent or not verdict.hinted:
            return verdict
        # Among so few chains, some that found other directions can blur a clear case.
        return _verdict(np.concatenate([moments, moments_at(seed + 1)]), inducing)


def _may_be_magnetic(unit: StatedUnit, are_all_covers: bool) -> bool:
    if MAGNETIC_PROPERTY in unit.contrast:
        return any(unit.contrast[MAGNETIC_PROPERTY])
    # Unless it is stated, a cover over other units is barren.
    return are_all_covers or not isinstance(unit, Cover)


def may_be_remanent(units: Sequence[StatedUnit]) -> list[str]:
    """Return the listed units that are tested: those that could be ore, or else any magnetic."""
    are_all_covers = all(isinstance(unit, Cover) for unit in units)
    magnetic = [unit for unit in units if _may_be_magnetic(unit, are_all_covers)]
    ores = [unit for unit in magnetic if not isinstance(unit, Strata | Cover)]
    return [unit.name for unit in ores or magnetic]


def _driving_moments(rocks: MagneticRocks, inducing: Array, mesh: Mesh) -> Array:
    """Return the ``(states, 3, ny, nx)`` moments that the rocks have before they demagnetize."""
    vectors = (inducing + rocks.turns)[..., None]
    driving = vectors + rocks.susceptibilities[..., None, None] * rocks.factors @ vectors
    # A body's anomaly falls about as the square of its depth.
    seen = (mesh.active / (mesh.depths.clip(0) + np.diff(mesh.x_edges).min()) ** 2).ravel()
    by_column = (
        np.abs(rocks.planes * seen).reshape(*rocks.planes.shape[:2], *mesh.shape).sum(axis=2)
    )
    return np.einsum("sra,sryx->sayx", driving[..., 0], by_column)


def judge_units(
    mesh: Mesh, survey: Magnetic, units: Sequence[StatedUnit], seed: int, resources: Resources
) -> Verdict | None:
    """Sample the remanence of listed units, or return None if there are too few readings for it."""
    if len(survey) > _MOST_READINGS:
        survey = survey.thinned(2 * np.diff(mesh.x_edges).min())
    if _says_too_little(survey):
        return None
    survey = survey.replace(magnetization=None)
    tested = may_be_remanent(units)
    if not tested:
        return Verdict(0.0, 0.0)
    turned = tuple(with_remanence(unit) if unit.name in tested else unit for unit in units)
    storage = sampling_plan(mesh, [survey], may_tile=False).storage
    with reproducible():
        host, priors = _host_and_priors(mesh, survey, turned, storage, resources)
        density = LogDensity(Stack(priors.stack, mesh), [host.readings(priors)])
        schedule = (
            density.suited(_SCHEDULE) if density.stack.size else replace(FEW_PARAMETERS, draws=2)
        )
        records = run_chains(
            density, schedule, Run("Testing for remanence", seed, ChainRun.REMANENCE)
        )
    rocks = MagneticRocks(*(records[part] for part in MagneticRocks._fields))
    inducing = direction(*survey.angles())
    return _verdict(_driving_moments(rocks, inducing, mesh), inducing)
