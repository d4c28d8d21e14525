"""The variance of the ground before the data, and how well the data see each cell."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.functionals import Fields
from geoinv.geology.states import States
from geoinv.numerics.arrays import Array

# A sampled variance is smoothed over at least so many cells, or its error would show.
_LEAST_SMOOTHING = 2
# It is smoothed over at most so many, or the survey's outline would not.
_MOST_SMOOTHING = 20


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


def _smoothed(problem: Problem, values: Array) -> Array:
    """Average in plan over a range, within which the error of a sampled variance repeats."""
    ranges = [max(part.ranges[:2]) for part in problem.prior.covariances if part.ranges]
    cell = np.diff(problem.mesh.x_edges).min()
    width = float(np.clip(max(ranges, default=0) / cell, _LEAST_SMOOTHING, _MOST_SMOOTHING))
    known = gaussian_filter(np.isfinite(values).astype(float), (0, width, width))
    total = gaussian_filter(np.nan_to_num(values), (0, width, width))
    return total / np.maximum(known, 1e-9)


def gaussian_resolution(problem: Problem, std: xr.Dataset, is_exact: bool) -> Fields:
    """Return the ``(size,)`` share of the prior's variance that the data remove."""
    shares = {}
    for name, variance in prior_variance(problem, None).items():
        variance = np.where(variance > 0, variance, np.nan).reshape(problem.mesh.shape)
        left = std[name].values ** 2 / variance
        if not is_exact:
            left = _smoothed(problem, left)
        shares[name] = np.clip(1 - np.nan_to_num(left), 0, 1).ravel()
    return shares


def sampled_resolution(
    host: Conditional, states: States | None, mean: xr.Dataset, std: xr.Dataset
) -> Fields:
    """Return the ``(size,)`` `seen_share`, or how sure a cell is of a body if that is more."""
    problem = host.problem
    shares = seen_share(host, states, prior_variance(problem, states))
    if states is None:
        return shares
    for name, share in shares.items():
        # A cell that is surely in a body is known, however little that is expected of its depth.
        moved = (mean[name].values.ravel() - problem.covariance.mean[name]) ** 2
        sure = moved / np.maximum(moved + std[name].values.ravel() ** 2, 1e-300)
        shares[name] = np.where(sure > 0.5, np.maximum(share, sure), share)
    return shares
