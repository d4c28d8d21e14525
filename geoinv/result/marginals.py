"""The distribution of one property in each cell by itself: normal, or that of an ensemble."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import spans, thread_map

# The realizations of so many cells stay in the processor's cache while they are sorted.
_SORTED_AT_ONCE = 512


def between(values: Array, low: float, high: float) -> Array:
    """Tell which values pass one finite end, or lie between two or on either, as on a bound."""
    if np.isfinite([low, high]).all():
        return (values >= low) & (values <= high)
    return (values > low) & (values < high)


class NormalCells(NamedTuple):
    """Cells of an ``(nz, ny, nx)`` mean and deviation."""

    mean: Array
    std: Array

    def quantiles(self, levels: Array) -> Array:
        """Return the ``(levels, nz, ny, nx)`` quantiles."""
        return self.mean + ndtri(levels)[:, None, None, None] * self.std

    def probability(self, low: float, high: float) -> Array:
        """Return the ``(nz, ny, nx)`` probability of lying between two values."""
        spread = np.maximum(self.std, 1e-150)
        return ndtr((high - self.mean) / spread) - ndtr((low - self.mean) / spread)


class EnsembleCells(NamedTuple):
    """Cells of ``(realizations, nz, ny, nx)`` values."""

    values: Array

    def quantiles(self, levels: Array) -> Array:
        """Return the ``(levels, nz, ny, nx)`` quantiles."""
        count, *shape = self.values.shape
        # This rule's quantiles are those that a further realization falls under as often as said.
        places = np.clip(levels * (count + 1) - 1, 0, count - 1)
        below = places.astype(int)
        above = np.minimum(below + 1, count - 1)
        flat = self.values.reshape(count, -1)

        def of_part(part: slice) -> Array:
            ascending = np.sort(flat[:, part].T.copy(), axis=1)
            lower = ascending[:, below].astype(float)
            return lower + (places - below) * (ascending[:, above] - lower)

        parts = thread_map(of_part, spans(flat.shape[1], _SORTED_AT_ONCE))
        return np.vstack(parts).T.reshape(len(levels), *shape)

    def probability(self, low: float, high: float) -> Array:
        """Return the ``(nz, ny, nx)`` probability of lying between two values."""
        return between(self.values, low, high).mean(axis=0)
