"""A smooth map of how strong a field is, for a host that varies over a whole survey."""

import numpy as np
from scipy.ndimage import gaussian_filter

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

# In lengths of the bodies' fields: the width that is averaged, and that of waves that are left out.
_SMOOTHING, _LONGEST = 5.0, 3.0
# Of the deviation over the whole: the least anywhere, and the weight of that in gaps.
_LEAST, _GAP_WEIGHT = 0.2, 0.01


def local_strength(mesh: Mesh, stations: Array, values: Array, length: float) -> Array:
    """Return the ``(ny, nx)`` deviation of ``(k, n)`` values, over that of them all."""
    at = tuple(np.searchsorted(mesh.edges[a][1:-1], stations[:, a]) for a in (1, 0))
    cells = length / np.array([np.diff(mesh.edges[a]).min() for a in (1, 0)])

    def summed(readings: Array | float, lengths: float) -> Array:
        np.add.at(total := np.zeros(mesh.shape[1:]), at, readings)
        return gaussian_filter(total, lengths * cells, mode="constant")

    near = summed(1.0, _LONGEST)[at]
    squares = np.mean([(own - summed(own, _LONGEST)[at] / near) ** 2 for own in values], axis=0)
    counts = summed(1.0, _SMOOTHING)
    gap = _GAP_WEIGHT * counts.max()
    shares = (summed(squares / max(squares.mean(), 1e-300), _SMOOTHING) + gap) / (counts + gap)
    return np.sqrt(shares + _LEAST**2)
