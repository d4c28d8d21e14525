"""Cross-validation that is not flattered: the bodies are sampled again without the readings.

The stored bodies have seen every reading, and would predict each one too well. So the readings are
dealt into folds, and each fold is predicted by chains that start afresh without it. The host is
still conditioned on all but the reading itself, or its group.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from geoinv.bodies.bounds import Bounds
from geoinv.bodies.chains import CHAINS, Chains, Target
from geoinv.bodies.likelihood import BodyLikelihood, DenseLikelihood
from geoinv.bodies.sampling import FIRST_WARM_UP, STRIDE, noise_of_bodies, responses_of, spreads_of
from geoinv.bodies.sampling_plan import SamplingPlan
from geoinv.bodies.sparse_likelihood import SparseLikelihood
from geoinv.bodies.states import States
from geoinv.cokriging import Conditional
from geoinv.cokriging.leaving_out import left_out
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.numerics.arrays import Array
from geoinv.numerics.progress import task
from geoinv.numerics.threads import reproducible, thread_map

FOLDS, _FOLDS_IN_GROUP = 4, 2
_STATES = 8
# Groups of chains are numbered from here, past those of the inversion.
_FIRST_GROUP = 100


def _folds(conditional: Conditional, groups: Array | None) -> Array:
    """Deal the readings into folds. Groups stay together, and so do repeats at one place."""
    if groups is None:
        places = np.vstack([item.locations for item in conditional.problem.sets])
        groups = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    return (np.random.default_rng(0).permutation(groups.max() + 1) % FOLDS)[groups]


def _readings(conditional: Conditional, states: States, bounds: Bounds, folds: Array) -> Array:
    """Return the ``(folds, states, n)`` readings of bodies that were sampled without each fold."""
    problem, priors = conditional.problem, states.priors
    budget = conditional.resources.budget
    matrix_free = SamplingPlan.of(
        problem.mesh, problem.sets, budget, "auto", bool(bounds)
    ).matrix_free
    noise = noise_of_bodies(problem, priors, spreads_of(problem))
    responses = responses_of(problem, priors, noise, matrix_free)
    if matrix_free:
        kind: Any = partial(SparseLikelihood, NeighbourCovariances(problem))
    else:
        kind = partial(
            DenseLikelihood, conditional.solver.system.matrix() - np.diag(problem.error**2)
        )
    # Where the posterior has two styles, each predicts half of the folds.
    styles = states.table["style"].iloc[[0, -1]]

    def without(fold: int) -> BodyLikelihood:
        return kind(noise, problem.design, problem.residual, noise, folds != fold)

    likelihood = thread_map(without, range(FOLDS))
    law, alone = np.array([0, states.level_deviation]), likelihood[0].level_without_bodies()
    whole, limits = Target(responses, likelihood, law, alone), bounds.on_contrasts(problem)
    pairs = [
        (
            Chains(style, priors.sampled_style(style, limits), (states.seed, _FIRST_GROUP + first)),
            replace(whole, likelihood=likelihood[first : first + _FOLDS_IN_GROUP]),
        )
        for first, style in zip(range(0, FOLDS, _FOLDS_IN_GROUP), styles, strict=True)
    ]
    found = []
    with task("Validation", FIRST_WARM_UP + _STATES * STRIDE) as advance:
        for _ in range(FIRST_WARM_UP // STRIDE + _STATES):
            thread_map(lambda pair: pair[0].run(pair[1], STRIDE, True), pairs)
            if pairs[0][0].taken == FIRST_WARM_UP:
                for chains, target in pairs:
                    chains.revive(target)
            elif pairs[0][0].taken > FIRST_WARM_UP:
                found.append([responses.apply(chains.models()) * noise for chains, _ in pairs])
            advance(STRIDE)
    by_fold = np.reshape(found, (len(found), FOLDS, CHAINS // _FOLDS_IN_GROUP, problem.count))
    return by_fold.swapaxes(0, 1).reshape(FOLDS, -1, problem.count)


def leave_out(
    conditional: Conditional, states: States, bounds: Bounds, groups: Array | None
) -> tuple[Array, Array, Array]:
    """Return each reading's predicted mean and variance, without noise, and its normal score."""
    problem, system, folds = (
        conditional.problem,
        conditional.solver.system,
        _folds(conditional, groups),
    )
    with reproducible():
        readings = _readings(conditional, states, bounds, folds)
    weights = system.solve((problem.residual - readings.reshape(-1, problem.count)).T)[0]
    misses, total = left_out(system, weights, groups)
    misses = misses.reshape(problem.count, FOLDS, -1)[np.arange(problem.count), folds]
    variance = np.maximum(total - problem.error**2, 0) + misses.var(axis=1, ddof=1)
    # The lower tail is the accurate one, so each reading is turned to lie in it.
    side = np.where(misses.mean(axis=1) > 0, -1, 1)
    scores = side[:, None] * misses / np.sqrt(np.where(total > 0, total, np.nan))[:, None]
    chance = np.clip(ndtr(scores).mean(axis=1), 1e-300, 1 - 1e-16)
    return problem.observed - misses.mean(axis=1), variance, side * ndtri(chance)
