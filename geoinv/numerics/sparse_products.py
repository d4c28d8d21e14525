"""Products of a large sparse matrix with a few vectors, which may differ from it in precision.

SciPy would first copy the whole matrix into the wider of the two.
"""

import numpy as np
import scipy.sparse as sparse

from geoinv.numerics.arrays import Array
from geoinv.numerics.lanes import LANES, load, plus_product, repeated, store, total, zeros
from geoinv.runtime.compilation import compiled, vectorized
from geoinv.runtime.threads import shares, thread_map

# A product with fewer entries is over before a thread has started.
_WORTH_THREADS = 2_000_000


@vectorized
def _rows(
    starts: Array, columns: Array, entries: Array, vectors: Array, out: Array, first: int, last: int
) -> None:
    zero = vectors[0, 0] - vectors[0, 0]
    for row in range(first, last):
        start = np.uint64(starts[row])
        stop = np.uint64(starts[row + 1])
        # One loop serves every vector, so that none is rounded otherwise for its company.
        for k in range(len(vectors)):
            total = zero
            for i in range(start, stop):
                total += entries[i] * vectors[k, np.uint32(columns[i])]
            out[k, row] = total


@vectorized
def _columns(starts: Array, columns: Array, entries: Array, vectors: Array, out: Array) -> None:
    for row in range(vectors.shape[1]):
        start = np.uint64(starts[row])
        stop = np.uint64(starts[row + 1])
        whole = len(vectors) // 4 * 4
        for k in range(0, whole, 4):
            a = vectors[k, row]
            b = vectors[k + 1, row]
            c = vectors[k + 2, row]
            d = vectors[k + 3, row]
            for i in range(start, stop):
                entry = entries[i]
                at = np.uint32(columns[i])
                out[k, at] += entry * a
                out[k + 1, at] += entry * b
                out[k + 2, at] += entry * c
                out[k + 3, at] += entry * d
        for k in range(whole, len(vectors)):
            a = vectors[k, row]
            for i in range(start, stop):
                out[k, np.uint32(columns[i])] += entries[i] * a


def sparse_product(matrix: sparse.csr_array, vectors: Array) -> Array:
    """Return ``vectors @ matrix.T`` for ``(k, m)`` vectors, in their precision."""
    count = matrix.shape[0]
    vectors = np.ascontiguousarray(vectors)
    out = np.empty((len(vectors), count), vectors.dtype)
    arguments = (matrix.indptr, matrix.indices, matrix.data, vectors, out)
    parts = shares(count) if len(matrix.data) > _WORTH_THREADS else [slice(0, count)]
    thread_map(lambda part: _rows(*arguments, part.start, part.stop), parts)
    return out


def add_transposed_product(matrix: sparse.csr_array, vectors: Array, out: Array) -> Array:
    """Add ``vectors @ matrix`` to `out`, and return it."""
    _columns(matrix.indptr, matrix.indices, matrix.data, np.ascontiguousarray(vectors), out)
    return out


@compiled
def _in_runs(
    starts: Array, columns: Array, entries: Array, size: int
) -> tuple[Array, Array, Array]:
    """Return where each row's runs start, each run's first column, and its entries."""
    run_starts = np.zeros(len(starts), np.int64)
    firsts = np.empty(len(columns), np.int32)
    places = np.empty(len(columns), np.int64)
    count = 0
    for row in range(len(starts) - 1):
        for i in range(starts[row], starts[row + 1]):
            if i == starts[row] or columns[i] >= firsts[count - 1] + LANES:
                firsts[count] = min(columns[i], size - LANES)
                count += 1
            places[i] = (count - 1) * LANES + columns[i] - firsts[count - 1]
        run_starts[row + 1] = count
    runs = np.zeros(count * LANES, np.float32)
    for i, place in enumerate(places):
        runs[place] += entries[i]
    return run_starts, firsts[:count].copy(), runs


@compiled
def _add_runs(starts: Array, firsts: Array, runs: Array, vectors: Array, out: Array) -> None:
    count, size = vectors.shape
    for row in range(len(starts) - 1):
        for k in range(count):
            sums = zeros()
            for run in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                values = load(vectors, k * size + firsts[run])
                sums = plus_product(sums, load(runs, np.int64(run) * LANES), values)
            out[k, row] += total(sums)


@compiled
def _add_runs_back(starts: Array, firsts: Array, runs: Array, vectors: Array, out: Array) -> None:
    count, size = out.shape
    rows = len(starts) - 1
    for row in range(rows):
        for run in range(starts[row], starts[row + 1]):
            entries = load(runs, run * LANES)
            first = firsts[run]
            for k in range(count):
                factor = repeated(vectors, k * rows + row)
                store(
                    out,
                    k * size + first,
                    plus_product(load(out, k * size + first), factor, entries),
                )


class RunRows:
    """A sparse matrix in single precision whose rows have runs of neighbouring columns.

    A run is one vector register, which makes products several times as quick. The matrix has at
    least that many columns, and all vectors are C-contiguous.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        assert matrix.shape[1] >= LANES
        matrix = matrix.astype(np.float32).sorted_indices()
        indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
        self._runs = _in_runs(*indices, matrix.data, matrix.shape[1])

    def add_product(self, vectors: Array, out: Array) -> None:
        """Add ``vectors @ matrix.T`` to `out`."""
        _add_runs(*self._runs, vectors, out)

    def add_transposed_product(self, vectors: Array, out: Array) -> None:
        """Add ``vectors @ matrix`` to `out`."""
        _add_runs_back(*self._runs, vectors, out)
