"""Cross-validation that is not flattered.

The stored bodies have seen every reading, and would predict each one too well. Given a state,
leaving a reading out of the host has a closed form. The states are then weighted as if they had not
seen it. Where that is not enough, as for whole lines, the readings are dealt into folds, and each
fold is predicted by chains that start afresh without it.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.factored_conditional import FactoredConditional
from geoinv.cokriging.leaving_out import LeftOut, left_out
from geoinv.errors import GeoinvWarning
from geoinv.geology.stack import Stack
from geoinv.geology.states import States
from geoinv.mcmc import Run, Settings, run_chains
from geoinv.mcmc.importance import smoothed_weights
from geoinv.mesh.tensor import map_at
from geoinv.numerics.arrays import Array
from geoinv.numerics.streams import ChainRun
from geoinv.runtime.threads import reproducible, thread_map
from geoinv.sampling.density import LogDensity
from geoinv.sampling.host import STORED
from geoinv.sampling.log_points import log_points
from geoinv.sampling.logs import LoggedRocks, with_logs
from geoinv.sampling.null_model import fit_null_model
from geoinv.sampling.plan import sampling_plan
from geoinv.sampling.readings import HostCovariances, ReadingsTerm, sampled_errors, whitening_of

# Each fold is one group of chains, and keeps three quarters of the readings.
FOLDS = 4
# Holes are left out in at most so many folds.
_HOLE_FOLDS = 6
# Predictions settle long before depths do, so these chains are few and short.
_SCHEDULE = Settings(
    groups=FOLDS, chains_in_group=3, tempering=140, warm_up=200, draws=8, thinning=10
)


def _folds(conditional: FactoredConditional, groups: Array | None) -> Array:
    """Deal the readings into folds. Groups stay together, and so do repeats at one place."""
    if groups is None:
        places = np.vstack([item.locations for item in conditional.problem.sets])
        groups = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    return (np.random.default_rng(0).permutation(groups.max() + 1) % FOLDS)[groups]


def _readings_terms(
    conditional: Conditional, states: States, masks: list[Array]
) -> list[ReadingsTerm]:
    """Return the term of the readings that each of some masks keeps."""
    problem = conditional.problem
    priors = states.priors
    resources = conditional.resources
    storage = sampling_plan(problem.mesh, problem.sets).storage
    if storage is STORED and isinstance(conditional, FactoredConditional):
        # The factor gives the whole matrix back far sooner than it could be assembled.
        host: HostCovariances = conditional.noise_free_matrix()
    else:
        host = storage.covariances(problem, resources)
    error = sampled_errors(problem, priors.contrasts)
    whitenings = thread_map(lambda kept: whitening_of(problem, host, error, kept), masks)
    null_model = fit_null_model(problem, whitenings[0], error, priors.error_scale, masks[0])
    first = ReadingsTerm.of(
        problem, priors, whitenings[0], error, null_model, storage.survey_operators
    )
    return [
        first.rewhitened(problem, priors, whitening, error, null_model) for whitening in whitenings
    ]


def _logs_again(
    problem: Problem, states: States, bounds: Bounds
) -> tuple[Stack, list[LoggedRocks]]:
    with warnings.catch_warnings():
        # The inversion has said all that there is to say of the logs.
        warnings.simplefilter("ignore", GeoinvWarning)
        points = log_points(states.logs, problem.mesh, states.priors)
    return with_logs(states.priors, problem.mesh, bounds.on_contrasts(problem), points)


def _sampled(densities: list[LogDensity], seed: int) -> dict[str, Array]:
    """Return the records of a group of short chains for each density."""
    return run_chains(
        densities, densities[0].suited(_SCHEDULE), Run("Validation", seed, ChainRun.VALIDATION)
    )


def _readings(
    conditional: FactoredConditional, states: States, bounds: Bounds, folds: Array
) -> Array:
    """Return the ``(folds x states, n)`` readings of ground that was sampled without each fold."""
    terms = _readings_terms(conditional, states, [folds != fold for fold in range(FOLDS)])
    stack, log_terms = _logs_again(conditional.problem, states, bounds)
    densities = [LogDensity(stack, [term, *log_terms]) for term in terms]
    return _sampled(densities, states.seed)["readings"]


def holes_left_out(
    conditional: Conditional, states: States, bounds: Bounds, wells: pd.DataFrame
) -> pd.DataFrame:
    """Sample without each fold of the holes, with the readings and without them.

    `wells` have the ``x``, ``y``, ``z`` and ``depth`` at which holes reach the oldest cover's base.
    """
    problem = conditional.problem
    stack, (logged,) = _logs_again(problem, states, bounds)
    points = logged.points
    owners, names = pd.factorize(points.holes)
    count = min(len(names), _HOLE_FOLDS)
    folds = owners % count
    _, at_wells = KDTree(points.points).query(wells[[*"xyz"]].to_numpy(float))
    table = pd.DataFrame({"depth": np.nan}, pd.Index(names, name="hole"))
    table.iloc[owners[at_wells], 0] = wells["depth"]
    with reproducible():
        (term,) = _readings_terms(conditional, states, [np.ones(problem.count, bool)])
        for case, others in (("with_survey", [term]), ("without_survey", [])):
            kept = [logged.without(folds == fold) for fold in range(count)]
            densities = [LogDensity(stack, [*others, logs]) for logs in kept]
            records = _sampled(densities, states.seed)
            bases = (
                records["bases"].max(axis=1, initial=0).reshape(count, -1, *problem.mesh.shape[1:])
            )
            depths = np.full(len(names), np.nan)
            for point in at_wells:
                base = bases[folds[point]].mean(axis=0)
                (depths[owners[point]],) = map_at(problem.mesh, base, points.points[[point]])
            table[f"depth_{case}"] = depths
            right = points.allowed[np.arange(len(folds)), records["logged"]]
            shares = right.reshape(count, -1, len(folds)).mean(axis=1)[folds, np.arange(len(folds))]
            table[f"share_{case}"] = np.bincount(owners, shares) / np.bincount(owners)
    return table


def _prediction(
    problem: Problem, misses: Array, total: Array, weights: Array, shapes: Array
) -> LeftOut:
    """Mix the ``(n, k)`` misses of some states, whose variances are `total`, by some weights."""
    miss = (weights * misses).sum(axis=1)
    between_states = (weights * (misses - miss[:, None]) ** 2).sum(axis=1)
    variance = np.maximum(total - problem.error**2, 0) + between_states
    # The lower tail is the accurate one, so each reading is turned to lie in it.
    side = np.where(miss > 0, -1, 1)
    scores = side[:, None] * misses / np.sqrt(np.where(total > 0, total, np.nan))[:, None]
    chance = np.clip((weights * ndtr(scores)).sum(axis=1), 1e-300, 1 - 1e-16)
    return LeftOut(problem.observed - miss, variance, side * ndtri(chance), shapes)


def by_reweighting(conditional: FactoredConditional, dual_weights: Array) -> LeftOut:
    """Leave out each reading, given the ``(n, states)`` dual weights of the host."""
    misses, total = left_out(conditional.solver.system, dual_weights, None)
    # A state's weight is the inverse of the density with which it predicts the reading.
    log_ratios = np.nan_to_num(misses**2 / (2 * np.where(total > 0, total, np.nan))[:, None])
    return _prediction(conditional.problem, misses, total, *smoothed_weights(log_ratios))


def by_resampling(
    conditional: FactoredConditional, states: States, bounds: Bounds, groups: Array | None
) -> LeftOut:
    """Leave out each reading or group, and sample the ground again without its fold."""
    problem = conditional.problem
    system = conditional.solver.system
    folds = _folds(conditional, groups)
    with reproducible():
        readings = _readings(conditional, states, bounds, folds)
    dual_weights = system.solve((problem.residual - readings).T)[0]
    misses, total = left_out(system, dual_weights, groups)
    misses = misses.reshape(problem.count, FOLDS, -1)[np.arange(problem.count), folds]
    weights = np.full(misses.shape, 1 / misses.shape[1])
    return _prediction(problem, misses, total, weights, np.zeros(problem.count))
