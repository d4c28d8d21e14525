"""What is expected of ground with bodies before the data, and how much of it the data can see."""

from copy import copy

import numpy as np
from scipy.ndimage import gaussian_filter

from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.direct import DirectSolver
from geoinv.cokriging.functionals import Fields
from geoinv.cokriging.gridded import GriddedSolver
from geoinv.cokriging.iterative import ROUGH
from geoinv.cokriging.realizations import drawn_weights
from geoinv.cokriging.system import System
from geoinv.geology.states import States

_DRAWS = 8
# Without a factor, the share comes from solves that are this rough.
_TOLERANCE = 0.5
# It is then smoothed over this many cells in plan.
_SMOOTHING = 3.0


def prior_variance(problem: Problem, states: States | None) -> Fields:
    """Return the ``(size,)`` variances of host and bodies before the data, without bounds."""
    names = problem.prior.properties
    columns = problem.mesh.active[0].size
    bodies = np.repeat(states.variances, columns, axis=1) if states else [0] * len(names)
    return {
        n: problem.covariance.variance(n) + of_bodies
        for n, of_bodies in zip(names, bodies, strict=True)
    }


def _removed(conditional: Conditional, error_ratio: float) -> Fields:
    """Return the variance that the data remove, from the estimates of a few drawn grounds."""
    problem = conditional.problem
    mesh = conditional.problem.mesh
    total = {name: np.zeros(mesh.size) for name in problem.prior.properties}
    conditional.loosen(_TOLERANCE)
    drawn = drawn_weights(conditional.solver, problem, _DRAWS, error_ratio)
    conditional.loosen(ROUGH)
    for weights in drawn.T:
        for name, values in conditional.spread(weights[:, None]).items():
            total[name] += values[0] ** 2 / _DRAWS
    ground, *sums = (
        gaussian_filter(np.reshape(part, mesh.shape), (0, _SMOOTHING, _SMOOTHING))
        for part in (mesh.active.astype(float), *total.values())
    )
    return {n: (summed / ground.clip(1e-9)).ravel() for n, summed in zip(total, sums, strict=True)}


def _strengthening(problem: Problem, states: States | None, before: Fields) -> float:
    """Return the factor that gives the host the variance of the whole ground, bodies included."""
    if not states:
        return 1.0
    ground = problem.mesh.active.ravel()
    ratios = []
    for name, variance in before.items():
        of_host = problem.covariance.variance(name)[ground].mean()
        if of_host > 0:
            ratios.append(variance[ground].mean() / of_host)
    return float(np.exp(np.mean(np.log(ratios))))


def seen_share(host: Conditional, states: States | None, before: Fields) -> Fields:
    """Return the share of variance that the data would remove from a host as strong as the ground.

    The posterior's own variance cannot tell it: that is greatest at the edge of a body, where the
    data say the most. `before` is the `prior_variance`.
    """
    problem = host.problem
    # A stronger host is seen as well as this one is under smaller errors, which needs no new B.
    error_ratio = _strengthening(problem, states, before) ** -0.5
    variances = {name: problem.covariance.variance(name) for name in before}
    if isinstance(host.solver, DirectSolver | GriddedSolver):
        solver = copy(host.solver)
        matrix = solver.system.matrix()
        matrix[np.diag_indices(problem.count)] -= (1 - error_ratio**2) * problem.error**2
        solver.system = System(matrix, problem.design)
        removed = {name: solver.variance_reduction(name) for name in before}
    elif host.solver.factored:
        removed = {name: variances[name] - left for name, left in host.variance().items()}
    else:
        removed = _removed(host, error_ratio)
    shares = {}
    for name, variance in variances.items():
        variance = np.where(variance > 0, variance, np.inf)
        share = np.clip(removed[name] / variance, 0, 1)
        # The host fades with depth, and bodies do not. The odds grow as a cell's own variance does.
        signal = share * np.maximum(before[name] * error_ratio**2 / variance, 1)
        shares[name] = signal / (signal + 1 - share)
    return shares
