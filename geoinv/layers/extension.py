"""Carrying a full grid beyond its edges, by linear prediction that is learned from the grid.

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
    for _ in range(min(_ORDER, len(waves) // 4)):
        sums = [
            np.einsum("ij,ij->j", *pair) / power
            for pair in ((forward, backward), (forward, forward), (backward, backward))
        ]
        shared, ahead, behind = uniform_filter1d(sums, _POOLED_WAVES)
        reflection = 2 * shared / (ahead + behind + _WHITE)
        weights = np.vstack([weights - reflection * weights[::-1], reflection])
        forward, backward = (
            (forward - reflection * backward)[1:],
            (backward - reflection * forward)[:-1],
        )
    return weights


def _beyond(grid: Array, count: int) -> Array:
    """Return so many rows that follow the last one, fading to zero."""
    level = grid[-_TRAINING_ROWS:].mean()
    waves = scipy.fft.dct(grid[-_TRAINING_ROWS:] - level, norm="ortho")
    weights = _predictor(waves)[::-1]
    rows = np.vstack([waves[-len(weights) :], np.empty((count, grid.shape[1]))])
    for row in range(count):
        rows[len(weights) + row] = np.einsum("ij,ij->j", weights, rows[row : row + len(weights)])
    fade = np.sin(np.pi / 2 * np.minimum(np.linspace(1.5, 0, count), 1)) ** 2
    return (scipy.fft.idct(rows[len(weights) :], norm="ortho") + level) * fade[:, None]


def extended(grid: Array, margins: Array) -> Array:
    """Return a ``(y, x)`` grid with some more nodes on both sides, along y and x."""
    for margin in margins:
        grid = np.vstack([_beyond(grid[::-1], margin)[::-1], grid, _beyond(grid, margin)]).T
    return grid
