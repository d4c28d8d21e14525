"""Vecchia's sparse approximation to the inverse of a covariance matrix."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled
from geoinv.runtime.threads import library_threads, spans, thread_map

# More neighbours cost more than they save in iterations.
_NEIGHBOURS = 30
# This only keeps the small systems solvable. A preconditioner does not change the solution.
_RIDGE = 1e-10
# The small matrices of so many sets stay in the processor's cache.
_SETS_AT_ONCE = 100

# Takes ``(k, m)`` indices to their ``(k, m, m)`` covariances.
Entries = Callable[[Array], Array]


@compiled
def _keep_earlier(near: Array, numbers: Array, out: Array) -> None:
    for row in range(len(numbers)):
        count = 0
        for index in near[row]:
            if index < numbers[row] and count < out.shape[1]:
                out[numbers[row], count] = index
                count += 1


def _earlier_neighbours(places: Array) -> Array:
    """Return for each place some of the nearest before it, padded with -1."""
    result = np.full((len(places), _NEIGHBOURS), -1, np.int32)
    start = 1
    while start < len(places):
        stop = min(int(1.4 * start) + 1, len(places))
        tree = KDTree(places[:stop], 24, balanced_tree=False, compact_nodes=False)
        # In the tree's own order, one search finds the memory that the last one used.
        numbers = tree.indices[tree.indices >= start]
        # Some of those that are found come later in the order, so more are sought than are kept.
        sought = min(4 * _NEIGHBOURS // 3, stop)
        _, near = tree.query(places[numbers], sought, workers=library_threads())
        _keep_earlier(near, numbers, result)
        start = stop
    return result


@compiled
def _last_rows(matrices: Array, used: Array, out: Array) -> None:
    """Write the last row of the inverse Cholesky factor of each matrix, among its used rows."""
    size = matrices.shape[1]
    for k in range(len(matrices)):
        upper = matrices[k]
        row = out[k]
        for i in range(size):
            row[i] = upper[i, i]
        for i in range(size):
            pivot = upper[i, i] + _RIDGE * row[i]
            line = upper[i]
            kept = used[k, i] and (pivot > 0.5 * _RIDGE * row[i] or i == size - 1)
            scale = 1 / np.sqrt(max(pivot, _RIDGE * row[i])) if kept else 0.0
            for j in range(i + 1, size):
                line[j] *= scale
            line[i] = scale
            for j in range(i + 1, size):
                factor = line[j]
                target = upper[j, j:]
                source = line[j:]
                for m in range(len(target)):
                    target[m] -= factor * source[m]
        for i in range(size - 1, -1, -1):
            total = 1.0 if i == size - 1 else 0.0
            for j in range(i + 1, size):
                total -= upper[i, j] * row[j]
            row[i] = total * upper[i, i]


def _coarse_to_fine(places: Array) -> Array:
    """Order places so that those at the start of the order are always spread evenly."""
    order = np.random.default_rng(0).permutation(len(places))
    unit = (places[order] - places.min(axis=0)) / max(np.ptp(places, axis=0).max(), 1e-300)
    left = np.arange(len(places))
    rounds = np.zeros(len(places))
    across = np.sqrt(len(places)) / np.sqrt(2)
    while across > 1:
        # Of the places that are left in each box, the one nearest to its centre goes on.
        scaled = unit[left] * across
        boxes = scaled.astype(np.int64)
        keys = np.ravel_multi_index(boxes.T, boxes.max(axis=0) + 1)
        ranked = np.argsort(keys + ((scaled - boxes - 0.5) ** 2).sum(axis=1))
        left = left[ranked[np.append(True, np.diff(keys[ranked]) > 0)]]
        rounds[left] += 1
        across /= np.sqrt(2)
    return order[np.argsort(-rounds, kind="stable")]


def conditioning_sets(places: Array, order: Array | None = None) -> tuple[Array, Array]:
    """Return for each variable its nearest predecessors and last itself, and a mask of those used.

    The variables of ``(n, d)`` places come in `order`, by default from coarse to fine.
    """
    order = _coarse_to_fine(places) if order is None else order
    numbers = np.arange(len(order), dtype=np.int32)[:, None]
    local = np.hstack([_earlier_neighbours(places[order]), numbers])
    # Rows in the order of their variables read nearby memory, since neighbours mostly lie together.
    rows = np.argsort(order)
    return order.astype(np.int32)[np.where(local >= 0, local, numbers)[rows]], local[rows] >= 0


def factor_of(
    members: Array, used: Array, matrices: Callable[[slice], Array], count: int
) -> scipy.sparse.csr_array:
    """Return the factor over `count` variables, given the covariances of any run of the sets."""
    values = np.empty(members.shape)

    def fill(part: slice) -> None:
        _last_rows(matrices(part), used[part], values[part])

    thread_map(fill, spans(len(members), _SETS_AT_ONCE))
    starts = np.arange(0, members.size + 1, members.shape[1], dtype=np.int32)
    return scipy.sparse.csr_array((values.ravel(), members.ravel(), starts), (len(members), count))


def inverse_root(
    places: Array, entries: Entries, order: Array | None = None
) -> scipy.sparse.csr_array:
    """Return a sparse M with ``M.T @ M`` near the inverse of a covariance matrix.

    `places` and `order` are as for `conditioning_sets`.
    """
    members, used = conditioning_sets(places, order)
    return factor_of(members, used, lambda part: entries(members[part]), len(places))
