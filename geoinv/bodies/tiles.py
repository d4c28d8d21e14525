"""Bodies over a whole survey: each tile is sampled alone, and the tiles are then joined.

The whole is first inverted as Gaussian ground. That model is wrong in its details, but its field
is right, and so it can stand for the ground outside a tile, and for the regional part of the ground
inside. The joined bodies then get one host, which is conditioned on all readings and mends what the
joins leave.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoinv.bodies.bounds import Bounds
from geoinv.bodies.chains import CHAINS
from geoinv.bodies.convergence import QUANTITIES, summaries
from geoinv.bodies.host import LearnedHost, StatedHost
from geoinv.bodies.moments import layer_variances
from geoinv.bodies.priors import COMPACT, BodyPriors
from geoinv.bodies.remanence import Remanence
from geoinv.bodies.sampling import KEPT, Sampler, noise_of_bodies, run_key, spreads_of
from geoinv.bodies.states import States
from geoinv.bodies.tiling import Box, Tiling, without_regional
from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.iterative import ROUGH
from geoinv.covariance import Prior
from geoinv.errors import InputError
from geoinv.fitting import Fit
from geoinv.fitting.starting import detrended
from geoinv.fitting.subsets import within_box
from geoinv.kernels import forward
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import reproducible
from geoinv.observations import Observations, Survey
from geoinv.observations.surveys import is_remanent

# Readings keep this share of a tile's width from its inner sides.
_MARGIN = 0.025
# A tile with fewer readings takes its bodies from their prior.
_FEWEST_READINGS = 30
# Tiles number their chains' group from here, past those of inversion and validation.
_FIRST_GROUP = 1000
_FITTED_STATES = 4
# Each state costs a solve over the whole survey, and those that follow each other are much alike.
_THINNING = 2
_KEPT = KEPT // _THINNING
STATES = _KEPT * CHAINS


@dataclass
class _Tile:
    """All that a worker needs. `mean` is the whole's Gaussian model here, `left` its misfits."""

    number: int
    sets: list[Observations]
    left: list[Array]
    mean: dict[str, Array]
    host: Prior
    priors: BodyPriors
    spreads: dict[str, float]


def _tile(
    number: int,
    box: Box,
    whole: Conditional,
    mean: dict[str, Array],
    sets: list,
    priors: BodyPriors,
) -> _Tile:
    problem, field, mesh = whole.problem, whole.covariance, whole.problem.mesh
    misfits = problem.observed - whole.predicted
    marked = [
        item._with(values=misfits[t.rows]) for item, t in zip(sets, problem.terms, strict=True)
    ]
    kept, left = within_box(mesh, sets, box, _MARGIN), within_box(mesh, marked, box, _MARGIN)

    def cut(fields: dict[str, Array]) -> dict[str, Array]:
        return {name: values.reshape(mesh.shape)[box].copy() for name, values in fields.items()}

    host = problem.prior.replace(depth_weighting=0.0, mean=cut(field.mean), scale=cut(field.scale))
    own = replace(priors, mesh=mesh.window(box))
    values = [item.values for item in left.values()]
    return _Tile(number, [*kept.values()], values, cut(mean), host, own, spreads_of(problem))


def _from_prior(priors: BodyPriors, key: tuple[int, int]) -> dict[str, Array]:
    style, random = priors.sampled_style(COMPACT), np.random.default_rng(key)
    values = style.laws.values(random.standard_normal((_KEPT * CHAINS, style.laws.count)))[0]
    noise = (random.standard_normal((CHAINS, style.size), np.float32) for _ in range(_KEPT))
    models = np.concatenate([*map(style.paint, noise, np.split(values, _KEPT))])
    return priors.parted(models)


def _field(mesh: Mesh, model: Array, survey: Survey) -> Array:
    """Return the readings of a Gaussian model, which is never remanent."""
    known = survey._with(magnetization=None) if is_remanent(survey) else survey
    return forward(mesh, model, known, tolerance=2e-3)


def _sample(shared: tuple[int, bool, Resources], tile: _Tile) -> dict[str, Array]:
    """Return a tile's bodies and, if it has readings, how its chains agree."""
    (seed, learned, resources), mesh, number = shared, tile.priors.mesh, _FIRST_GROUP + tile.number
    with reproducible():
        sets = [
            item._with(values=left + _field(mesh, tile.mean[item.property], item))
            if isinstance(item, Survey)
            else item
            for item, left in zip(tile.sets, tile.left, strict=True)
            if not isinstance(item, Survey) or detrended(item).std() > 1e-9 * abs(item.values).max()
        ]
        if sum(len(item) for item in sets if isinstance(item, Survey)) < _FEWEST_READINGS:
            return _from_prior(tile.priors, (seed, number))
        if learned:
            host: StatedHost = LearnedHost(
                mesh, sets, tile.host, tile.priors.length, resources, True
            )
        else:
            host = StatedHost(Problem.on_mesh(mesh, sets, tile.host), resources, True)
        unbounded = Bounds(mesh, None, ())
        sampler = Sampler(host, tile.priors, unbounded, seed, resources, number, tile.spreads)
        states, _, _, account = sampler.sample()
        parts = {"models": states.models, "directions": states.directions}
        return {
            **{k: v[_THINNING - 1 :: _THINNING] for k, v in parts.items() if v is not None},
            "variances": layer_variances(states),
            "r_hat": np.array([*account["r_hat"].values()]),
            "effective_size": np.array([*account["effective_size"].values()]),
            "converged": np.array(account["converged"]),
            "steps": np.array(account["steps"]),
        }


def _account(sampled: list[dict[str, Array]], names: tuple[str, ...]) -> dict[str, Any]:
    """Return the worst of each figure over the tiles."""
    columns = [f"{name}_{quantity}" for name in names for quantity in QUANTITIES]
    account = {
        "chains": CHAINS,
        "tiles": len(sampled),
        "steps": max(int(t["steps"]) for t in sampled),
    }
    account["converged"] = all(tile["converged"] for tile in sampled)
    return account | {
        key: dict(
            zip(columns, worst([tile[key] for tile in sampled], axis=0).tolist(), strict=True)
        )
        for key, worst in (("r_hat", np.max), ("effective_size", np.min))
    }


def sample_tiles(
    host: StatedHost, priors: BodyPriors, tiling: Tiling, seed: int, resources: Resources
) -> tuple[States, Problem, Fit | None, dict[str, Any]]:
    """Do as `Sampler.sample`, tile by tile. With checkpoints, finished tiles are kept."""
    mesh, names, kept = tiling.mesh, host.problem.prior.properties, resources.checkpoints
    if not host.level_law[1]:
        noise = noise_of_bodies(host.problem, priors, spreads_of(host.problem))
        priors = priors.scaled(host.likelihood(noise, noise).level_without_bodies())
    with task("The whole as Gaussian", None):
        whole = Conditional(host.problem, resources.local(), tolerance=ROUGH)
        prior_mean = host.problem.covariance.mean
        mean = {
            name: prior_mean[name] + without_regional(mesh, own - prior_mean[name], priors.length)
            for name, own in whole.mean().items()
        }
    key = hashlib.sha256(f"{run_key(host, priors, seed)}{tiling}".encode()).hexdigest()[:16]
    found = {
        number: kept.read(f"{key}-{number}")
        for number in range(len(tiling.boxes))
        if kept and f"{key}-{number}" in kept
    }
    tiles = [
        _tile(number, box, whole, mean, host.sets, priors)
        for number, box in enumerate(tiling.boxes)
        if number not in found
    ]
    with task("Tiles", len(tiles)) as advance:

        def finished(tile: _Tile, arrays: dict[str, Array]) -> None:
            found[tile.number] = arrays
            if kept:
                kept.write(f"{key}-{tile.number}", arrays)
            advance(1)

        shared = (seed, isinstance(host, LearnedHost), resources.local())
        resources.workers.each(_sample, shared, tiles, finished)
    results = [found[number] for number in sorted(found)]
    if not (sampled := [tile for tile in results if "steps" in tile]):
        raise InputError(
            f"The mesh is so wide that bodies are sampled in tiles, and no tile has the "
            f"{_FEWEST_READINGS} readings that this takes. Use a mesh that ends near the stations."
        )
    with task("Joining the tiles", None):
        contrasts = np.array([priors.typical_contrast(name) for name in names])
        models, directions = tiling.joined(iter(results), contrasts, seed)
        order = np.arange(len(models))
        table = pd.DataFrame({"chain": order // _KEPT, "step": order % _KEPT, "style": COMPACT})
        table = table.assign(**summaries(mesh, models, names), host_level=1.0)
        variances = np.mean([tile["variances"] for tile in sampled], axis=0)
        deviation = float(host.level_law[1])
        states = States(
            models, np.empty((len(order), 0)), table, priors, seed, deviation, variances, directions
        )
        chosen = order[:: len(models) // _FITTED_STATES]
        some = models[chosen].swapaxes(0, 1).astype(float)
        readings = whole.readings_of(dict(zip(names, some, strict=True))).T
        if directions is not None:
            readings += np.vstack([Remanence(states).excess(s, chosen, False) for s in host.sets]).T
        if isinstance(host, LearnedHost):
            host.vary(readings, priors.length)
        return states, *host.finished(readings), _account(sampled, names)
