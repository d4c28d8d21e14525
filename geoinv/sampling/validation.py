"""Cross-validation that is not flattered: the bodies are sampled again without the readings.

The stored bodies have seen every reading, and would predict each one too well. So the readings are
dealt into folds, and each fold is predicted by chains that start afresh without it. The host is
still conditioned on all but the reading itself, or its group.
"""

import warnings

import numpy as np
from scipy.special import ndtr, ndtri

from geoinv.cokriging import Conditional
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.leaving_out import left_out
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.errors import GeoinvWarning
from geoinv.geology.states import States
from geoinv.numerics.arrays import Array
from geoinv.numerics.threads import reproducible, thread_map
from geoinv.sampling.alone import fit_alone
from geoinv.sampling.density import LogDensity
from geoinv.sampling.driver import Run, Schedule, run_chains
from geoinv.sampling.log_points import log_points
from geoinv.sampling.logs import with_logs
from geoinv.sampling.plan import SamplingPlan
from geoinv.sampling.readings import HostCovariances, Readings, sampled_errors, whitening_of

FOLDS = 4
_SCHEDULE = Schedule(FOLDS, starts=4, width=3, cooling=140, selection=170, warm_up=200, kept=8)
_STREAM = 2


def _folds(conditional: Conditional, groups: Array | None) -> Array:
    """Deal the readings into folds. Groups stay together, and so do repeats at one place."""
    if groups is None:
        places = np.vstack([item.locations for item in conditional.problem.sets])
        groups = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    return (np.random.default_rng(0).permutation(groups.max() + 1) % FOLDS)[groups]


def _readings(conditional: Conditional, states: States, bounds: Bounds, folds: Array) -> Array:
    """Return the ``(folds x states, n)`` readings of ground that was sampled without each fold."""
    problem = conditional.problem
    priors = states.priors
    budget = conditional.resources.budget
    host: HostCovariances
    if SamplingPlan.of(problem.mesh, problem.sets, budget, "auto", bool(bounds)).matrix_free:
        host = NeighbourCovariances(problem)
    else:
        host = conditional.solver.system.matrix() - np.diag(problem.error**2)
    error = sampled_errors(problem, priors.contrasts)
    masks = [folds != fold for fold in range(FOLDS)]
    whitenings = thread_map(lambda kept: whitening_of(problem, host, error, kept), masks)
    alone = fit_alone(problem, whitenings[0], error, priors.error_scale, masks[0])
    first = Readings.of(problem, priors, whitenings[0], error, alone)
    terms = [first.rewhitened(problem, priors, own, error, alone) for own in whitenings]
    with warnings.catch_warnings():
        # The inversion has said all that there is to say of the logs.
        warnings.simplefilter("ignore", GeoinvWarning)
        points = log_points(states.logs, problem.mesh, priors)
    stack, log_terms = with_logs(priors, problem.mesh, bounds.on_contrasts(problem), points)
    densities = [LogDensity(stack, [term, *log_terms]) for term in terms]
    return run_chains(densities, _SCHEDULE, Run("Validation", states.seed, _STREAM))["readings"]


def leave_out(
    conditional: Conditional, states: States, bounds: Bounds, groups: Array | None
) -> tuple[Array, Array, Array]:
    """Return each reading's predicted mean and variance, without noise, and its normal score."""
    problem = conditional.problem
    system = conditional.solver.system
    folds = _folds(conditional, groups)
    with reproducible():
        readings = _readings(conditional, states, bounds, folds)
    weights = system.solve((problem.residual - readings).T)[0]
    misses, total = left_out(system, weights, groups)
    misses = misses.reshape(problem.count, FOLDS, -1)[np.arange(problem.count), folds]
    variance = np.maximum(total - problem.error**2, 0) + misses.var(axis=1, ddof=1)
    # The lower tail is the accurate one, so each reading is turned to lie in it.
    side = np.where(misses.mean(axis=1) > 0, -1, 1)
    scores = side[:, None] * misses / np.sqrt(np.where(total > 0, total, np.nan))[:, None]
    chance = np.clip(ndtr(scores).mean(axis=1), 1e-300, 1 - 1e-16)
    return problem.observed - misses.mean(axis=1), variance, side * ndtri(chance)
