"""GSTools' correlation functions, scaled to practical ranges and tabulated for compiled loops."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

GSTOOLS_CLASSES = {
    "spherical": "Spherical",
    "exponential": "Exponential",
    "gaussian": "Gaussian",
    "cubic": "Cubic",
    "matern": "Matern",
}
FINITE_RANGE = ("spherical", "cubic")
# A correlation under this is lost in the rounding of a sum, and is taken as zero.
NEGLIGIBLE = 1e-14
# The practical range of a model that never reaches zero is where it falls to this.
_AT_PRACTICAL_RANGE = math.exp(-3)
# The table has so many polynomials, which is few enough to stay in the processor's cache.
_PIECES = 512
# Their degree. `correlate` is written out for it.
_DEGREE = 5
# Every model is negligible at so many of GSTools' lengths, which brackets the search for a reach.
_FARTHEST = 500


def gstools_class(model: str) -> type:
    """Return GSTools' class for a model."""
    import gstools

    return getattr(gstools, GSTOOLS_CLASSES[model])


def _spherical(distances: Array) -> Array:
    inside = np.minimum(np.abs(distances), 1.0)
    return 1.0 - 1.5 * inside + 0.5 * inside**3


class Correlation:
    """One correlation function of distance counted in practical ranges.

    Attributes
    ----------
    range_in_lengths : float
        The practical range over GSTools' ``len_rescaled``.
    cutoff : float
        The distance from which the correlation is taken as zero.
    pieces : numpy.ndarray
        Polynomials on equal steps of the square root of distance, which smooths the origin.
    """

    def __init__(self, model: str, smoothness: float | None) -> None:
        options = {} if smoothness is None else {"nu": smoothness}
        # Every default run has a spherical host, and need not wait for GSTools to be imported.
        self._function: Callable[[Array], Array] = _spherical
        if model != "spherical":
            self._function = gstools_class(model)(dim=3, **options).cor
        self._finite = model in FINITE_RANGE
        self.range_in_lengths = 1.0 if self._finite else self._solve(_AT_PRACTICAL_RANGE)
        self.cutoff = self.reach(NEGLIGIBLE)
        # Nodes include both ends, so the pieces join and the value at zero is 1.
        nodes = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
        distances = self.cutoff * ((np.arange(_PIECES)[:, None] + nodes) / _PIECES) ** 2
        values = self(distances.ravel()).reshape(distances.shape)
        pieces = np.linalg.solve(np.vander(nodes, increasing=True), values.T).T
        self.pieces = np.ascontiguousarray(np.vstack([pieces, np.zeros(_DEGREE + 1)]))

    def _solve(self, threshold: float) -> float:
        """Return the distance, in GSTools' lengths, at which the correlation is `threshold`."""

        def excess(distance: float) -> float:
            return self._function(np.array([distance]))[0] - threshold

        return brentq(excess, 0, _FARTHEST, xtol=1e-14)

    def __call__(self, distances: Array) -> Array:
        """Return the correlation at distances counted in practical ranges."""
        return self._function(distances * self.range_in_lengths)

    def reach(self, threshold: float) -> float:
        """Return the distance, in practical ranges, past which it is under a threshold."""
        return 1.0 if self._finite else self._solve(threshold) / self.range_in_lengths


correlation_function = lru_cache(maxsize=64)(Correlation)


@compiled(inline="always")
def correlate(squared: float, pieces: Array) -> float:
    """Evaluate tabulated pieces at a squared distance, counted in cutoffs."""
    position = math.sqrt(math.sqrt(min(squared, 1.0))) * _PIECES
    piece = np.uint32(position)
    t = position - piece
    value = (pieces[piece, 5] * t + pieces[piece, 4]) * t + pieces[piece, 3]
    return ((value * t + pieces[piece, 2]) * t + pieces[piece, 1]) * t + pieces[piece, 0]
