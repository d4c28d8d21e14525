"""Predicting readings from all the others, in closed form."""

from typing import NamedTuple

import numpy as np

from geoinv.cokriging.solver import Factor
from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import spans

# The diagonal of the precision is read in blocks of so many rows, to bound its memory.
_ROWS_AT_ONCE = 128


class LeftOut(NamedTuple):
    """Each reading as the others predict it, all ``(n,)``.

    `mean` and `variance` are those of its noise-free value, and `scores` are standard normal if the
    prediction is right. `shapes` are the Pareto shapes of any importance weights, and else zero.
    """

    mean: Array
    variance: Array
    scores: Array
    shapes: Array


def left_out(system: Factor, weights: Array, groups: Array | None) -> tuple[Array, Array]:
    """Leave out each reading, or each group of equal labels, from a factored system.

    Returns the ``(n, k)`` errors of prediction that go with ``(n, k)`` dual weights, and their
    ``(n,)`` variances, noise included.
    """
    read = system.precision_reader()
    kept = system.kept
    scale = system.scale[:, None]
    everything = np.arange(len(kept))
    weights = weights * scale
    blocks = (read(everything[rows]) for rows in spans(len(kept), _ROWS_AT_ONCE))
    precision = np.concatenate([np.diag(block) for block in blocks])
    # Readings that the others determine are predicted exactly.
    miss = np.zeros(weights.shape)
    total = np.zeros(len(kept))
    total[kept] = 1 / np.where(precision[kept] > 1e-12, precision[kept], np.nan)
    miss[kept] = weights[kept] * total[kept, None]
    labels = [] if groups is None else np.unique(groups).tolist()
    for label in labels:
        rows = np.flatnonzero((groups == label) & kept)
        if len(rows) > 1:
            values, vectors = np.linalg.eigh(read(rows))
            free = values < max(1e-9, 1e-15 * values[-1])
            inverse = (vectors[:, ~free] / values[~free]) @ vectors[:, ~free].T
            inverse[(vectors[:, free] ** 2).sum(axis=1) > 1e-8] = np.nan
            miss[rows] = inverse @ weights[rows]
            total[rows] = np.diag(inverse)
    return miss * scale, total * system.scale**2
