"""Carrying a grid beyond its edges, by linear prediction that is learned from the grid.

Each wave along an edge goes on as it does within the grid, and dies away as fast as it is
unpredictable. This is the maximum-entropy extension, by Burg's recursion, which is always stable.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from geoinv.numerics.arrays import Array

# The most rows that predict the next one.
_ORDER = 8
# The rows from which that prediction is learned.
_TRAINING_ROWS = 96
# So many neighbouring wavenumbers share their statistics.
_POOLED_WAVES = 9
# This share of white noise keeps a filtered grid from being predicted boldly.
_WHITE = 1e-7


def _predictor(waves: Array) -> Array:
    """Return the ``(order, k)`` weights of the last rows of ``(rows, k)`` waves, nearest first."""
    forward = waves[1:]
    backward = waves[:-1]
    weights = np.zeros((0, waves.shape[1]))
    power = np.einsum("ij,ij->j", waves, waves) + 1e-300

    def pooled(first: Array, second: Array) -> Array:
        products = np.einsum("ij,ij->j", first, second)
        return uniform_filter1d(products / power, _POOLED_WAVES)

    for _ in range(min(_ORDER, len(waves) // 4)):
        reflection = 2 * pooled(forward, backward)
        reflection /= pooled(forward, forward) + pooled(backward, backward) + _WHITE
        weights = np.vstack([weights - reflection * weights[::-1], reflection])
        forward, backward = (
            (forward - reflection * backward)[1:],
            (backward - reflection * forward)[:-1],
        )
    return weights


def _beyond(grid: Array, count: int) -> Array:
    """Return so many rows that follow the last one, fading to zero."""
    training = grid[-_TRAINING_ROWS:]
    mean = training.mean()
    waves = scipy.fft.dct(training - mean, norm="ortho")
    weights = _predictor(waves)[::-1]
    order = len(weights)
    rows = np.vstack([waves[-order:], np.empty((count, grid.shape[1]))])
    for row in range(count):
        rows[order + row] = np.einsum("ij,ij->j", weights, rows[row : row + order])
    predicted = scipy.fft.idct(rows[order:], norm="ortho") + mean
    # The first third is kept as it is predicted, and the rest is tapered.
    ramp = np.minimum(np.linspace(1.5, 0, count), 1)
    return predicted * (np.sin(np.pi / 2 * ramp) ** 2)[:, None]


def extended(grid: Array, margins: Array) -> Array:
    """Return a ``(y, x)`` grid with some more nodes on both sides, along y and x."""
    for margin in margins:
        before = _beyond(grid[::-1], margin)[::-1]
        after = _beyond(grid, margin)
        # Two transposes give each axis its turn, and restore their order.
        grid = np.vstack([before, grid, after]).T
    return grid
