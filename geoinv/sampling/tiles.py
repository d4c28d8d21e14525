"""Bodies over a whole survey: each tile is sampled alone, and the tiles are then joined.

The whole is first inverted as Gaussian ground. That model is wrong in its details, but its field
is right, and so it can stand for the ground outside a tile, and for the regional part of the ground
inside. The joined bodies then get one regional field and one host, which are conditioned on all
readings and mend what the joins leave.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoinv.cokriging import Conditional, Problem, conditional_of
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.iterative import ROUGH
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.covariance import Prior
from geoinv.errors import InputError
from geoinv.fitting.subsets import within_box
from geoinv.geology.levels import Levels
from geoinv.geology.prior import Priors
from geoinv.geology.stack import Stack
from geoinv.geology.states import States
from geoinv.geology.strata import StrataPrior
from geoinv.kernels import forward
from geoinv.mcmc import Settings
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.streams import ChainRun, Stream, generator
from geoinv.observations import Observations, Survey
from geoinv.observations.collection import without_field
from geoinv.observations.surveys import as_if_induced, surveys_in
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import reproducible, spans
from geoinv.sampling.account import Account, SamplerAccount
from geoinv.sampling.diagnostics import (
    body_summaries,
    diagnosed,
    figures_by_quantity,
    summary_columns,
)
from geoinv.sampling.host import MATRIX_FREE, Host, LearnedHost
from geoinv.sampling.inversion import STYLE, Sampled, run_key, sample, with_logs_judged
from geoinv.sampling.log_points import LogPoints
from geoinv.sampling.priors import levelled_layers
from geoinv.sampling.readings import draw_regional, scaled_data, whitening_of
from geoinv.sampling.regional import RegionalPatterns
from geoinv.sampling.remanence import Remanence
from geoinv.sampling.tiling import Box, Tiling, without_regional

# Readings keep this share of a tile's width from its inner sides.
_MARGIN = 0.025
# A tile with fewer readings takes its bodies from their prior.
_FEWEST_READINGS = 30
# The host of the whole is fitted beside so many states.
_FITTED_STATES = 4
# The readings of the states are computed for so many values at once, to bound their memory.
_BATCH_VALUES = 25_000_000
# The regional field of the whole is drawn only once, and so has so many times the usual patterns.
_REGIONAL_DETAIL = 4
# Each state costs a solve over the whole survey, so a mesh that is wide enough for tiles keeps few.
TILE_SCHEDULE = Settings(
    groups=2, chains_in_group=8, tempering=380, warm_up=520, draws=4, thinning=40
)


@dataclass
class _Tile:
    """One tile. `mean` is the whole's Gaussian model here, and `left` are that model's misfits."""

    number: int
    mesh: Mesh
    sets: list[Observations]
    left: list[Array]
    mean: dict[str, Array]
    host: Prior
    bounds: Bounds
    points: LogPoints | None


@dataclass
class _TileStates:
    """What a tile gives: its ground as in `States`, and the rocks at its logged points.

    The `figures` of its chains, the `variances` and `stands_out` are None if it has no readings.
    """

    models: Array
    rocks: Array
    directions: Array | None = None
    logged: Array | None = None
    figures: Array | None = None
    variances: Array | None = None
    stands_out: Array | None = None

    def arrays(self) -> dict[str, Array]:
        """Return what it has, by the names of its fields."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def take_ground(self) -> dict[str, Array]:
        """Return the ground and let go of it, since memory could not hold it twice."""
        ground = {"models": self.models, "rocks": self.rocks, "directions": self.directions}
        self.models = self.rocks = np.empty(0)
        self.directions = None
        return {name: values for name, values in ground.items() if values is not None}


@dataclass
class _Shared:
    """What all tiles have in common. `surveyed` are the properties that any survey sees."""

    priors: Priors
    surveyed: list[str]
    learned: bool
    schedule: Settings
    seed: int
    resources: Resources


def _tile(
    number: int,
    box: Box,
    whole: Conditional,
    mean: dict[str, Array],
    sets: list[Observations],
    bounds: Bounds,
    points: LogPoints | None,
) -> _Tile:
    problem = whole.problem
    mesh = problem.mesh
    misfits = problem.observed - whole.predicted
    pairs = zip(sets, problem.terms, strict=True)
    marked = [item.replace(values=misfits[term.rows]) for item, term in pairs]
    kept = list(within_box(mesh, sets, box, _MARGIN).values())
    left = [item.values for item in within_box(mesh, marked, box, _MARGIN).values()]

    def cut(fields: dict[str, Array]) -> dict[str, Array]:
        return {name: values.reshape(mesh.shape)[box].copy() for name, values in fields.items()}

    field = whole.covariance
    host = problem.prior.replace(depth_weighting=0.0, mean=cut(field.mean), scale=cut(field.scale))
    return _Tile(
        number, mesh.window(box), kept, left, cut(mean), host, bounds.window(mesh, box), points
    )


def _from_prior(shared: _Shared, tile: _Tile) -> _TileStates:
    stack = Stack(shared.priors.stack, tile.mesh)
    random = np.random.default_rng((shared.seed, ChainRun.FIRST_TILE + tile.number))
    schedule = shared.schedule
    latents = [stack.draw(random, schedule.draws) for _ in range(schedule.chains)]
    grounds = [stack(latent)[0] for latent in latents]
    models = np.concatenate([ground.contrasts for ground in grounds])
    rocks = np.vstack([stack.geology(latent).labels for latent in latents])
    directions = None
    if shared.priors.stack.magnetization:
        directions = np.vstack([np.asarray(ground.directions) for ground in grounds])
    return _TileStates(_levelled(shared, tile, models), rocks, directions)


def _field(mesh: Mesh, model: Array, survey: Survey) -> Array:
    """Return the readings of a Gaussian model, which is never remanent."""
    known = as_if_induced(survey)
    return forward(mesh, model, known, tolerance=2e-3)


def _tile_readings(tile: _Tile) -> list[Observations]:
    """Return a tile's data without the field of the ground around it. Flat surveys say nothing."""
    sets = []
    for item, left in zip(tile.sets, tile.left, strict=True):
        if not isinstance(item, Survey):
            sets.append(item)
        elif item.detrended().std() > 1e-9 * abs(item.values).max():
            of_whole = item.values - left
            of_tile = _field(tile.mesh, tile.mean[item.property], item)
            sets.append(without_field(item, of_whole - of_tile))
    return sets


def _levelled(shared: _Shared, tile: _Tile, models: Array) -> Array:
    """Return a tile's models without the levels that no reading sees, and that a join would."""
    names = shared.priors.stack.properties
    unseen = levelled_layers(tile.mesh, tile.sets, shared.surveyed)
    levels, _ = Levels(tile.mesh, names, unseen, as_median=True)(models)
    layers = models.reshape(*levels.shape, -1) - levels[..., None]
    return layers.reshape(models.shape) * tile.mesh.active.ravel()


def _sample(shared: _Shared, tile: _Tile) -> _TileStates:
    """Return a tile's ground and, if it has readings, the figures of its chains."""
    length = shared.priors.extent.length
    resources = shared.resources
    with reproducible():
        sets = _tile_readings(tile)
        if sum(map(len, surveys_in(sets))) < _FEWEST_READINGS:
            return _from_prior(shared, tile)
        host: Host
        if shared.learned:
            host = LearnedHost(tile.mesh, sets, tile.host, length, resources, MATRIX_FREE)
        else:
            problem = Problem.on_mesh(tile.mesh, sets, tile.host)
            host = Host(problem, length, resources, MATRIX_FREE)
        stream = ChainRun.FIRST_TILE + tile.number
        found = sample(
            host,
            shared.priors,
            tile.bounds,
            tile.points,
            shared.schedule,
            shared.seed,
            resources,
            stream,
        )
    states = found.states
    assert states.rocks is not None
    return _TileStates(
        _levelled(shared, tile, states.models),
        states.rocks,
        states.directions,
        found.logged,
        figures_by_quantity(states.table, shared.priors.stack.properties),
        states.variances,
        np.array(found.account.stands_out),
    )


def _account(tiles: list[_TileStates], shared: _Shared) -> Account:
    schedule = shared.schedule
    figures = [tile.figures for tile in tiles if tile.figures is not None]
    verdict = diagnosed(figures, shared.priors.stack.properties)
    sampler = SamplerAccount(
        chains=schedule.chains, tiles=len(figures), steps=schedule.steps, **verdict
    )
    return Account(sampler=sampler, stands_out=any(tile.stands_out for tile in tiles))


def _sample_each(
    host: Host,
    whole: Conditional,
    bounds: Bounds,
    points: LogPoints | None,
    tiling: Tiling,
    shared: _Shared,
    resources: Resources,
) -> list[_TileStates]:
    """Return what each tile gives. With checkpoints, finished tiles are kept."""
    prior_mean = host.problem.covariance.mean
    length = shared.priors.extent.length
    mean = {
        name: prior_mean[name] + without_regional(tiling.mesh, model - prior_mean[name], length)
        for name, model in whole.mean().items()
    }
    key = run_key(host, shared.priors, bounds, points, shared.schedule, shared.seed, str(tiling))
    checkpoint = resources.checkpoint(key)
    within = tiling.depths_inside(points.points if points else np.empty((0, 3))) > 0
    found = {}
    tiles = []
    for number, box in enumerate(tiling.boxes):
        if number in checkpoint:
            found[number] = _TileStates(**checkpoint.read(number))
        else:
            own = points.subset(within[number]) if points and within[number].any() else None
            tiles.append(_tile(number, box, whole, mean, host.sets, bounds, own))
    with task("Tiles", len(tiles)) as advance:

        def finished(tile: _Tile, states: _TileStates) -> None:
            found[tile.number] = states
            checkpoint.write(tile.number, states.arrays())
            advance(1)

        resources.workers.each(_sample, shared, tiles, finished)
    return [found[number] for number in sorted(found)]


def _joined(tiling: Tiling, tiles: list[_TileStates], shared: _Shared) -> States:
    priors = shared.priors
    names = priors.stack.properties
    variances = np.mean([tile.variances for tile in tiles if tile.variances is not None], axis=0)
    contrasts = np.array([priors.contrasts[name] or np.inf for name in names])
    joined = tiling.joined((tile.take_ground() for tile in tiles), contrasts, shared.seed)
    models = joined["models"]
    rocks = joined["rocks"]
    chain, step = np.divmod(np.arange(len(models)), shared.schedule.draws)
    bodies = (model[None] * (labels > 0) for model, labels in zip(models, rocks, strict=True))
    columns = summary_columns(
        np.vstack([body_summaries(tiling.mesh, part) for part in bodies]), names
    )
    table = pd.DataFrame({"chain": chain, "step": step, "style": STYLE, **columns})
    table = table.assign(host_level=1.0, error_scale=1.0)
    bases = np.zeros((len(models), 0, tiling.mesh.active[0].size), np.float32)
    return States(
        models,
        table,
        priors,
        shared.seed,
        variances,
        joined.get("directions"),
        rocks=rocks,
        bases=bases,
    )


def _logged(tiling: Tiling, tiles: list[_TileStates], points: LogPoints, rocks: Array) -> Array:
    """Return the states' rocks at some points, each from the tile that it lies farthest within."""
    depths = tiling.depths_inside(points.points)
    # A tile without readings has not seen its logs.
    logged = rocks[:, tiling.mesh.locate(points.points)]
    for number, tile in enumerate(tiles):
        within = np.flatnonzero(depths[number] > 0)
        is_own = depths[:, within].argmax(axis=0) == number
        if tile.logged is not None:
            logged[:, within[is_own]] = tile.logged[:, is_own]
    return logged


def _readings_of(states: States, whole: Conditional, sets: list[Observations]) -> Array:
    """Return the ``(states, n)`` readings of the joined units."""
    names = states.priors.stack.properties
    at_once = max(_BATCH_VALUES // states.models[0].size, 1)
    parts = []
    for batch in spans(len(states.models), at_once):
        by_property = states.models[batch].swapaxes(0, 1)
        parts.append(whole.readings_of(dict(zip(names, by_property, strict=True))))
    readings = np.hstack(parts).T
    if states.directions is not None:
        remanence = Remanence(states, whole.problem.mesh)
        every = np.arange(len(readings))
        excess = [remanence.excess(item, every, whole.solver.readings) for item in sets]
        readings += np.vstack(excess).T
    return readings


def _with_regional(found: Sampled, host: Host, readings: Array) -> tuple[Sampled, Array]:
    """Draw for each state the ground under and beside the mesh, and add to its ``(k, n)`` readings.

    Without it, the host would have to make the regional field, as broad and shallow false bodies.
    """
    states = found.states
    problem = host.problem
    error = host.errors()
    regional = RegionalPatterns(problem, states.priors, error, _REGIONAL_DETAIL)
    if not regional.parts:
        return found, readings
    whitening = whitening_of(problem, NeighbourCovariances(problem), error)
    left = scaled_data(problem, error, readings)
    random = generator(states.seed, 0, Stream.REGIONAL)
    coefficients = draw_regional(regional, states.priors, whitening, error, left, random)
    found = found._replace(
        states=replace(states, regional=regional.sources(coefficients)),
        account=found.account.replace(regional=regional.account(coefficients)),
    )
    return found, readings + coefficients @ regional.readings


def tile_priors(priors: Priors) -> Priors:
    """Return the priors of tiles: those of one piece, but for what tiles cannot share.

    Each tile would have strata of its own, whose joins would be walls that no reading has seen.
    The Gaussian model of the whole stands for the units that go on beyond a tile. And a unit that
    demagnetizes itself has one direction.
    """
    units = tuple(unit for unit in priors.stack.units if not isinstance(unit, StrataPrior))
    stack = replace(priors.stack, units=units, levelled={}, continuation=None, magnetic=())
    return replace(priors, stack=stack)


def sample_tiles(
    host: Host,
    priors: Priors,
    bounds: Bounds,
    points: LogPoints | None,
    tiling: Tiling,
    schedule: Settings,
    seed: int,
    resources: Resources,
) -> Sampled:
    """Sample the units tile by tile, under `tile_priors`, and fit one host beside them."""
    surveyed = [survey.property for survey in surveys_in(host.sets)]
    is_learned = isinstance(host, LearnedHost)
    shared = _Shared(priors, surveyed, is_learned, schedule, seed, resources.local())
    with task("The whole as Gaussian", None):
        whole = conditional_of(host.problem, resources.local(), tolerance=ROUGH)
    tiles = _sample_each(host, whole, bounds, points, tiling, shared, resources)
    if all(tile.figures is None for tile in tiles):
        raise InputError(
            f"The mesh is so wide that bodies are sampled in tiles, and no tile has the "
            f"{_FEWEST_READINGS} readings that this takes. Use a mesh that ends near the stations."
        )
    with task("Joining the tiles", None):
        states = _joined(tiling, tiles, shared)
        found = Sampled(states, host.problem, None, _account(tiles, shared))
        found, readings = _with_regional(found, host, _readings_of(states, whole, host.sets))
        some = readings[:: len(readings) // _FITTED_STATES]
        if isinstance(host, LearnedHost):
            host.vary_with_place(some)
            host.refit(some)
        problem, fit = host.finished(1.0, 1.0, some)
    states = replace(found.states, priors=host.scaled(priors))
    found = found._replace(states=states, problem=problem, fit=fit)
    assert states.rocks is not None
    logged = _logged(tiling, tiles, points, states.rocks) if points else None
    return with_logs_judged(found, readings, points, logged)
