"""Products of a large sparse matrix with a few vectors, which may differ from it in precision.

SciPy would first copy the whole matrix into the wider of the two.
"""

import numpy as np
import scipy.sparse as sparse

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized
from geoinv.numerics.threads import shares, thread_map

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
