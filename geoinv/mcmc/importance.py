"""Pareto-smoothed importance weights (Vehtari and others, 2024), for many readings at once."""

import numpy as np
from scipy.special import softmax

from geoinv.numerics.arrays import Array

# No count of draws makes weights reliable whose tail has a greater shape than this.
_WORST_SHAPE = 0.7
# The least count of trial shapes, as in the paper.
_GRID = 30
# The shape's weak prior is worth so many draws of a half.
_PRIOR_DRAWS = 10


def reliable_shape(draws: int) -> float:
    """Return the greatest Pareto shape at which the weights of so many draws can be trusted."""
    return float(min(1 - 1 / np.log10(draws), _WORST_SHAPE))


def _fitted_tails(excesses: Array) -> tuple[Array, Array]:
    """Fit a generalized Pareto to each ascending row, after Zhang and Stephens (2009).

    Returns the shapes and the scales.
    """
    count = excesses.shape[1]
    points = _GRID + int(np.sqrt(count))
    quartiles = excesses[:, [int(count / 4 + 0.5) - 1]]
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excesses[:, -1:] + steps / (3 * quartiles)
    shapes = np.log1p(-rates[:, :, None] * excesses[:, None]).mean(axis=2)
    log_likelihoods = count * (np.log(-rates / shapes) - shapes - 1)
    rate = (softmax(log_likelihoods, axis=1) * rates).sum(axis=1)
    shape = np.log1p(-rate[:, None] * excesses).mean(axis=1)
    return (count * shape + _PRIOR_DRAWS / 2) / (count + _PRIOR_DRAWS), -shape / rate


def smoothed_weights(log_ratios: Array) -> tuple[Array, Array]:
    """Return ``(n, draws)`` weights that add up to one in each row, and each row's Pareto shape."""
    draws = log_ratios.shape[1]
    tail = int(np.ceil(min(draws / 5, 3 * np.sqrt(draws))))
    order = np.argsort(log_ratios, axis=1)
    ascending = np.take_along_axis(log_ratios, order, axis=1)
    ratios = np.exp(ascending - ascending[:, -1:])
    cutoffs = ratios[:, [-tail - 1]]
    # Equal ratios have no tail. A tiny, even one stands in for it.
    excesses = ratios[:, -tail:] - cutoffs + 1e-30 * np.arange(1, tail + 1)
    shapes, scales = _fitted_tails(excesses)
    levels = (np.arange(tail) + 0.5) / tail
    quantiles = np.expm1(-shapes[:, None] * np.log1p(-levels)) / shapes[:, None]
    ratios[:, -tail:] = np.minimum(cutoffs + scales[:, None] * quantiles, 1)
    weights = np.empty_like(ratios)
    np.put_along_axis(weights, order, ratios / ratios.sum(axis=1, keepdims=True), axis=1)
    return weights, shapes
