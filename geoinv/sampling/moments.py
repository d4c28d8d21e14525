"""What is expected of ground with bodies before the data, and how much of it the data can see."""

import numpy as np

from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.functionals import Fields
from geoinv.geology.states import States


def prior_variance(problem: Problem, states: States | None) -> Fields:
    """Return the ``(size,)`` variances of host and bodies before the data, without bounds."""
    variances = {name: problem.covariance.variance(name) for name in problem.prior.properties}
    if states:
        columns = problem.mesh.active[0].size
        for name, by_layer in zip(list(variances), states.variances, strict=True):
            variances[name] = variances[name] + np.repeat(by_layer, columns)
    return variances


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
    removed = host.variance_removed(error_ratio)
    shares = {}
    for name in before:
        variance = problem.covariance.variance(name)
        variance = np.where(variance > 0, variance, np.inf)
        share = np.clip(removed[name] / variance, 0, 1)
        # The host fades with depth, and bodies do not. The odds grow as a cell's own variance does.
        signal = share * np.maximum(before[name] * error_ratio**2 / variance, 1)
        shares[name] = signal / (signal + 1 - share)
    return shares
