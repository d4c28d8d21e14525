"""Vecchia's sparse approximation to the inverse of a covariance matrix, as a preconditioner."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.threads import compiled, thread_count, thread_map

_NEIGHBOURS = 30
# This only keeps the small systems solvable. A preconditioner does not change the solution.
_RIDGE = 1e-10


def _earlier_neighbours(places: Array) -> Array:
    """Return for each place some of the nearest before it, padded with -1."""
    result, start = np.full((len(places), _NEIGHBOURS), -1), 1
    while start < len(places):
        stop = min(int(1.5 * start) + 1, len(places))
        count = min(3 * _NEIGHBOURS // 2, stop)
        near = KDTree(places[:stop], balanced_tree=False).query(
            places[start:stop], count, workers=thread_count()
        )[1]
        near = np.where(near < np.arange(start, stop)[:, None], near, -1)
        order = np.argsort(near < 0, axis=1, kind="stable")[:, :_NEIGHBOURS]
        result[start:stop, : order.shape[1]] = np.take_along_axis(near, order, axis=1)
        start = stop
    return result


@compiled
def _last_rows(matrices: Array, used: Array, out: Array) -> None:
    """Write the last row of the inverse Cholesky factor of each matrix, among its used rows."""
    size = matrices.shape[1]
    for k in range(len(matrices)):
        upper, row = matrices[k], out[k]
        for i in range(size):
            row[i] = upper[i, i]
        for i in range(size):
            pivot, line = upper[i, i] + _RIDGE * row[i], upper[i]
            kept = used[k, i] and (pivot > 0.5 * _RIDGE * row[i] or i == size - 1)
            scale = 1 / np.sqrt(max(pivot, _RIDGE * row[i])) if kept else 0.0
            for j in range(i + 1, size):
                line[j] *= scale
            line[i] = scale
            for j in range(i + 1, size):
                factor, target, source = line[j], upper[j, j:], line[j:]
                for m in range(len(target)):
                    target[m] -= factor * source[m]
        for i in range(size - 1, -1, -1):
            total = 1.0 if i == size - 1 else 0.0
            for j in range(i + 1, size):
                total -= upper[i, j] * row[j]
            row[i] = total * upper[i, i]


def inverse_root(
    places: Array, entries: Callable[[Array], Array], order: Array | None = None
) -> scipy.sparse.csr_array:
    """Return a sparse M with ``M.T @ M`` near the inverse of a covariance matrix.

    Each variable in `order`, by default a random one, is conditioned on its nearest predecessors
    among ``(n, d)`` places. `entries` takes ``(k, m)`` indices to their ``(k, m, m)`` covariances.
    """
    order = np.random.default_rng(0).permutation(len(places)) if order is None else order
    local = np.column_stack([_earlier_neighbours(places[order]), np.arange(len(order))])
    used, members = local >= 0, order[np.where(local >= 0, local, local[:, -1:])]
    values = np.empty(local.shape)
    thread_map(
        lambda part: _last_rows(entries(members[part]), used[part], values[part]),
        spans(len(order), 500),
    )
    index = np.nonzero(used)[0], members[used]
    return scipy.sparse.csr_array((values[used], index), shape=(len(order), len(places)))
