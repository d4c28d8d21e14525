"""Vecchia's sparse approximation to the inverse of a covariance matrix, as a preconditioner."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from geoinv.numerics.arrays import Array, spans

_NEIGHBOURS = 30
# This only keeps the small systems solvable. A preconditioner does not change the solution.
_RIDGE = 1e-10


def _earlier_neighbours(places: Array) -> Array:
    """Return for each place some of the nearest before it, padded with -1."""
    result, start = np.full((len(places), _NEIGHBOURS), -1), 1
    while start < len(places):
        stop = min(int(1.5 * start) + 1, len(places))
        count = min(2 * _NEIGHBOURS, stop)
        near = KDTree(places[:stop]).query(places[start:stop], count)[1]
        near = np.where(near < np.arange(start, stop)[:, None], near, -1)
        order = np.argsort(near < 0, axis=1, kind="stable")[:, :_NEIGHBOURS]
        result[start:stop, : order.shape[1]] = np.take_along_axis(near, order, axis=1)
        start = stop
    return result


def inverse_root(
    places: Array, order: Array, entries: Callable[[Array], Array]
) -> scipy.sparse.csr_array:
    """Return a sparse M with ``M.T @ M`` near the inverse of a covariance matrix.

    Each variable in `order` is conditioned on its nearest predecessors among ``(n, d)`` places.
    `entries` takes ``(k, m)`` indices to their ``(k, m, m)`` covariances.
    """
    local = np.column_stack([_earlier_neighbours(places[order]), np.arange(len(order))])
    used, members = local >= 0, order[np.maximum(local, 0)]
    values, last = np.empty(local.shape), np.eye(local.shape[1])[:, -1:]
    for part in spans(len(order), 2000):
        matrices = entries(members[part])
        scale = np.sqrt(np.einsum("kii->ki", matrices))
        weights = used[part] / scale
        matrices = matrices * weights[:, :, None] * weights[:, None, :]
        np.einsum("kii->ki", matrices)[:] = 1 + _RIDGE
        rows = np.linalg.solve(matrices, np.broadcast_to(last, (len(matrices), *last.shape)))[
            ..., 0
        ]
        values[part] = rows / np.sqrt(np.abs(rows[:, -1:])) * weights
    index = np.nonzero(used)[0], members[used]
    return scipy.sparse.csr_array((values[used], index), shape=(len(order), len(places)))
