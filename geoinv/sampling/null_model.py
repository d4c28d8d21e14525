"""What a host and the errors would make of the readings alone, without any unit."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from geoinv.cokriging import Problem
from geoinv.geology.prior import ScalePrior
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.sampling.whitening import Whitening, independent_columns

# The search's strides, in the logarithm of the host over the errors.
_STRIDES = (1.0, 1 / 3)
# Its limit, in the same.
_FARTHEST = 10.0
# Pure noise passes each of the two tests of `NullModel.stands_out` with this chance.
_FALSE_ALARM = 0.001


class NullModel(NamedTuple):
    """The likeliest scales of the host and of the errors, beside a level and a slope.

    The readings `stand_out` from their noise if such a host explains them much better than noise
    alone does, or if one of them lies farther out than noise would.
    """

    host_scale: float
    error_scale: float
    stands_out: bool = True


def with_slopes(problem: Problem) -> Array:
    """Return the columns of the trends, and those of a slope of each survey that has a level."""
    columns = [problem.design]
    for survey, rows in problem.survey_terms:
        if survey.trend:
            slopes = np.zeros((problem.count, 2))
            slopes[rows] = survey.stations[:, :2] - survey.stations[:, :2].mean(axis=0)
            columns.append(slopes)
    return np.hstack(columns)


def fit_null_model(
    problem: Problem,
    whitening: Whitening,
    error: Array,
    errors: ScalePrior,
    kept: Array | None = None,
) -> NullModel:
    """Fit the two scales. The `errors` keep to their least scale, or to one if they are fixed.

    `kept` is the mask of the readings that the whitening takes, if it leaves some out.
    """
    weights = 1 / error if kept is None else kept / error
    trends = independent_columns(with_slopes(problem) * weights[:, None])
    data = problem.residual * weights
    data -= trends @ (data @ trends)
    slopes = trends.shape[1] - (np.count_nonzero(weights) - whitening.freedom)
    freedom = max(whitening.freedom - slopes, 1)
    rotated = whitening.rotate(np.vstack([data, trends.T]).astype(np.float32))

    def error_scale(squares: float) -> float:
        return max(np.sqrt(squares / freedom), errors.least, 1e-6) if errors.sampled else 1.0

    def log_likelihood(squares: float, log_volume: float) -> float:
        scale = error_scale(squares)
        return -squares / scale**2 / 2 - freedom * np.log(scale) - log_volume

    @cache
    def on_rung(rung: int) -> tuple[float, float]:
        """Return the whitened sum of squares and the log volume, with the slopes integrated out."""
        white = whitening.whiten(rotated, np.full(len(rotated), rung)).astype(float)
        _, sizes, patterns = np.linalg.svd(white[1:], full_matrices=False)
        left = white[0] - (patterns[:slopes] @ white[0]) @ patterns[:slopes]
        return left @ left, whitening.log_volume(rung) + np.log(sizes[:slopes]).sum()

    best = 0
    farthest = round(_FARTHEST / whitening.spacing)
    for stride in (round(step / whitening.spacing) for step in _STRIDES):
        previous = None
        while best != previous:
            previous = best
            near = np.clip([best, best - stride, best + stride], -farthest, farthest).tolist()
            best = max(near, key=lambda rung: log_likelihood(*on_rung(rung)))

    squares, log_volume = on_rung(best)
    raw_squares = float(data @ data)
    gain = log_likelihood(squares, log_volume) - log_likelihood(raw_squares, 0.0)
    farthest_out = np.abs(data).max() / error_scale(raw_squares)
    for term in problem.terms:
        # The errors are raised over sharp anomalies, which must not hide those.
        readings = (data * error)[term.rows]
        scatter = root_mean_square(readings) or np.inf
        farthest_out = max(farthest_out, np.abs(readings).max() / scatter)
    likelier = gain > ndtri(_FALSE_ALARM) ** 2 / 2
    outlying = farthest_out > -ndtri(_FALSE_ALARM / 2 / problem.count)
    scale = float(error_scale(squares))
    return NullModel(
        scale * float(np.exp(best * whitening.spacing)), scale, bool(likelier or outlying)
    )
