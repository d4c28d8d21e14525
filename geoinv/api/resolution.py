"""How well the data see each cell, from 0 to 1."""

import numpy as np
from scipy.ndimage import gaussian_filter

from geoinv.cokriging.functionals import Fields
from geoinv.geology.states import States
from geoinv.numerics.arrays import Array
from geoinv.sampling.mixture import Mixture
from geoinv.sampling.moments import prior_variance, seen_share
from geoinv.uncertainty.posterior import PosteriorLike

# A sampled variance is smoothed over at least so many cells, or its error would show.
_LEAST_SMOOTHING = 2
# It is smoothed over at most so many, or the survey's outline would not.
_MOST_SMOOTHING = 20


def _smoothed(posterior: PosteriorLike, values: Array) -> Array:
    """Average in plan over a range, within which the error of a sampled variance repeats."""
    ranges = [max(part.ranges[:2]) for part in posterior.prior.covariances if part.ranges]
    cell = np.diff(posterior.mesh.x_edges).min()
    width = float(np.clip(max(ranges, default=0) / cell, _LEAST_SMOOTHING, _MOST_SMOOTHING))
    known = gaussian_filter(np.isfinite(values).astype(float), (0, width, width))
    total = gaussian_filter(np.nan_to_num(values), (0, width, width))
    return total / np.maximum(known, 1e-9)


def gaussian_resolution(posterior: PosteriorLike, before: Fields) -> Fields:
    """Return the ``(size,)`` share of the variance `before` the data that those remove."""
    shares = {}
    for name, variance in before.items():
        variance = np.where(variance > 0, variance, np.nan).reshape(posterior.mesh.shape)
        left = posterior.std[name].values ** 2 / variance
        if not posterior.account.is_factored:
            left = _smoothed(posterior, left)
        shares[name] = np.clip(1 - np.nan_to_num(left), 0, 1).ravel()
    return shares


def sampled_resolution(posterior: PosteriorLike, mixture: Mixture, states: States | None) -> Fields:
    """Return the ``(size,)`` `seen_share`, or how sure a cell is of a body if that is more."""
    problem = mixture.problem
    shares = seen_share(mixture.host, states, prior_variance(problem, states))
    if states is None:
        return shares
    for name, share in shares.items():
        # A cell that is surely in a body is known, however little that is expected of its depth.
        moved = (posterior.mean[name].values.ravel() - problem.covariance.mean[name]) ** 2
        sure = moved / np.maximum(moved + posterior.std[name].values.ravel() ** 2, 1e-300)
        shares[name] = np.where(sure > 0.5, np.maximum(share, sure), share)
    return shares
