"""Whether chains agree, and have stopped drifting. Draws are always ``(chains, draws)``.

R-hat and the effective size are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import numpy as np
from scipy.special import ndtri

from geoinv.numerics.arrays import Array

# From P10 to P90 of a standard normal variable.
_WIDTH = 2 * ndtri(0.9)
# The root mean square of the standard errors of a normal P10, P50 and P90, times the root of the
# count of draws.
_ERROR_OF_ONE = 1.57
# An error matters from this share of the width from P10 to P90.
MATTERS = 0.2


def _normal_scores(draws: Array) -> Array:
    # Ties get their mean rank. SciPy's statistics would take a third of a second to import.
    ascending = np.sort(draws, axis=None)
    ranks = (ascending.searchsorted(draws, "left") + ascending.searchsorted(draws, "right") + 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _halves(draws: Array) -> Array:
    """Return the early halves of the chains, and under them the late ones."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _variances(scores: Array) -> tuple[float, float]:
    """Return the variance within chains, and the estimate of the true one from all of them."""
    within = scores.var(axis=1, ddof=1).mean()
    return within, scores.var(axis=1).mean() + scores.mean(axis=1).var(ddof=1)


def r_hat(draws: Array) -> float:
    """Return the greater of the rank-normalized split R-hats of the draws and of their spread."""
    halves = _halves(draws)
    ratios = [1.0]
    for values in (halves, np.abs(halves - np.median(halves))):
        within, pooled = _variances(_normal_scores(values))
        ratios.append(pooled / max(within, 1e-12))
    return float(np.sqrt(max(ratios)))


def effective_size(draws: Array) -> float:
    """Return the count of independent draws that would fix the bulk of the density as well."""
    scores = _normal_scores(_halves(draws))
    within, pooled = _variances(scores)
    if pooled < 1e-12:
        return float(draws.size)
    length = scores.shape[1]
    centred = scores - scores.mean(axis=1, keepdims=True)
    powers = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    covariances = np.fft.irfft(powers.mean(axis=0))[:length] / length
    correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1
    # Geyer's sequence: sums of neighbouring lags are positive and falling, until noise takes over.
    pairs = correlations[: length - length % 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs).clip(min=0)
    return float(scores.size / max(2 * pairs.sum() - 1, 1 / np.log10(scores.size)))


def monte_carlo_error(draws: Array) -> float:
    """Return the error of a P10, P50 or P90, in widths from P10 to P90."""
    return float(_ERROR_OF_ONE / np.sqrt(effective_size(draws)) / _WIDTH)


def drift(draws: Array) -> tuple[float, float]:
    """Return the shift from early draws to late ones and its error, in widths from P10 to P90.

    Chains that all still remember their start agree with each other, and only this shows it.
    """
    early, late = np.split(_halves(_normal_scores(draws)).mean(axis=1), 2)
    shifts = (late - early) / _WIDTH
    return float(shifts.mean()), float(shifts.std(ddof=1) / np.sqrt(len(shifts)))
