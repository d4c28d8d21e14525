"""What is expected of ground with bodies before the data, and how much of it the data can see."""

import numpy as np
from scipy.ndimage import gaussian_filter

from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.functionals import Fields
from geoinv.cokriging.realizations import drawn_weights
from geoinv.covariance import Covariance, Prior
from geoinv.geology.ellipsoids import RANGE_IN_LENGTHS
from geoinv.geology.states import States

_DRAWS = 8
# Without a factor the share comes from rough solves, and is smoothed over this many cells in plan.
_TOLERANCE, _SMOOTHING = 0.5, 3.0
_BODY_IN_RANGES = 0.6


def prior_variance(problem: Problem, states: States | None) -> Fields:
    """Return the ``(size,)`` variances of host and bodies before the data, without bounds."""
    names, columns = problem.prior.properties, problem.mesh.active[0].size
    bodies = np.repeat(states.variances, columns, axis=1) if states else [0] * len(names)
    return {n: problem.covariance.variance(n) + own for n, own in zip(names, bodies, strict=True)}


def _removed(conditional: Conditional) -> Fields:
    """Return the variance that the data remove, from the estimates of a few drawn grounds."""
    problem, mesh = conditional.problem, conditional.problem.mesh
    total = {name: np.zeros(mesh.size) for name in problem.prior.properties}
    for weights in drawn_weights(conditional.solver, problem, _DRAWS).T:
        for name, values in conditional.spread(weights[:, None]).items():
            total[name] += values[0] ** 2 / _DRAWS
    ground, *sums = (
        gaussian_filter(np.reshape(part, mesh.shape), (0, _SMOOTHING, _SMOOTHING))
        for part in (mesh.active.astype(float), *total.values())
    )
    return {n: (own / ground.clip(1e-9)).ravel() for n, own in zip(total, sums, strict=True)}


def seen_share(host: Conditional, states: States | None, before: Fields) -> Fields:
    """Return the share of variance that the data would remove from Gaussian ground like this.

    The posterior's own variance cannot tell it: that is greatest at the edge of a body, where the
    data say the most. `before` is the `prior_variance`.
    """
    problem = host.problem
    if states:
        sill = {
            name: float(own[problem.mesh.active.ravel()].mean()) for name, own in before.items()
        }
        length = _BODY_IN_RANGES * RANGE_IN_LENGTHS * states.priors.extent.length
        nuggets = [part for part in problem.prior.covariances if part.model == "nugget"]
        prior = Prior(
            [Covariance("spherical", sill, length), *nuggets], support=problem.prior.support
        )
        # Only the places and the errors matter, and zeros are readings that any prior can fit.
        sets = [s.with_values(np.full(len(s), getattr(s, "background", 0.0))) for s in problem.sets]
        problem = Problem.on_mesh(problem.mesh, sets, prior, host.name)
        host = Conditional(problem, host.resources, tolerance=_TOLERANCE)
    before = {name: problem.covariance.variance(name) for name in before}
    if host.solver.factored:
        removed = {name: before[name] - left for name, left in host.variance().items()}
    else:
        removed = _removed(host)
    return {n: np.clip(removed[n] / np.where(v > 0, v, np.inf), 0, 1) for n, v in before.items()}
