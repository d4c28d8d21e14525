"""What is expected of ground with bodies before the data, and how much of it the data can see."""

import numpy as np

from geoinv.bodies.states import States
from geoinv.bodies.waves import RANGE_IN_LENGTHS
from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.functionals import Fields
from geoinv.covariance import Covariance, Prior
from geoinv.numerics.arrays import Array
from geoinv.numerics.resources import Resources

_DRAWS = 8
_BODY_IN_RANGES = 0.6


def _body_variance(problem: Problem, states: States, name: str) -> Array:
    """Return the variance of each layer's bodies, drawn afresh with the sampled parameters."""
    mesh, index = problem.mesh, problem.prior.properties.index(name)
    random, moments = np.random.default_rng(0), np.zeros((2, mesh.shape[0]))
    for style_name, part in states.table.groupby("style"):
        style = states.priors.style(str(style_name))
        values = states.values[part.index, : style.laws.count]
        for own in np.array_split(values, max(len(values) // _DRAWS, 1)):
            noise = random.standard_normal((len(own), style.size), np.float32)
            layers = style.paint(noise, own)[:, index].reshape(len(own), mesh.shape[0], -1)
            moments += [(layers**power).mean(axis=2, dtype=float).sum(axis=0) for power in (1, 2)]
    mean, square = moments / len(states.table)
    return np.maximum(square - mean**2, 0)


def prior_variance(problem: Problem, states: States | None, name: str) -> Array:
    """Return the ``(size,)`` variance of host and bodies before the data, without bounds."""
    variance = problem.covariance.variance(name)
    if states:
        variance = variance + np.repeat(
            _body_variance(problem, states, name), problem.mesh.active[0].size
        )
    return variance


def seen_share(problem: Problem, states: States | None, resources: Resources) -> Fields:
    """Return the share of variance that the data would remove from Gaussian ground like this.

    The posterior's own variance cannot tell it: that is greatest at the edge of a body, where the
    data say the most.
    """
    if states:
        names = problem.prior.properties
        active = problem.mesh.active.ravel()
        sill = {n: float(prior_variance(problem, states, n)[active].mean()) for n in names}
        length = _BODY_IN_RANGES * RANGE_IN_LENGTHS * states.priors.length
        nuggets = [part for part in problem.prior.covariances if part.model == "nugget"]
        prior = Prior(
            [Covariance("spherical", sill, length), *nuggets], support=problem.prior.support
        )
        # Only the places and the errors matter, and zeros are readings that any prior can fit.
        sets = [s.with_values(np.full(len(s), getattr(s, "background", 0.0))) for s in problem.sets]
        problem = Problem.on_mesh(problem.mesh, sets, prior, "direct")
    shares = {}
    for name, left in Conditional(problem, resources).variance().items():
        before = problem.covariance.variance(name)
        shares[name] = np.clip(1 - left / np.where(before > 0, before, np.inf), 0, 1)
    return shares
