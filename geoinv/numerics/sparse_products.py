"""Products with a large sparse matrix that may be held in another precision than the vector.

SciPy would first copy the whole matrix into the wider of the two.
"""

import numpy as np
import scipy.sparse as sparse

from geoinv.numerics.arrays import Array
from geoinv.numerics.threads import shares, thread_map, vectorized


@vectorized
def _rows(starts: Array, columns: Array, entries: Array, vector: Array, out: Array) -> None:
    for row in range(len(out)):
        own, places = entries[starts[row] : starts[row + 1]], columns[starts[row] :]
        total = vector[0] - vector[0]
        for i in range(len(own)):
            total += own[i] * vector[np.uint32(places[i])]
        out[row] = total


@vectorized
def _columns(starts: Array, columns: Array, entries: Array, vector: Array, out: Array) -> None:
    for row in range(len(vector)):
        own, places = entries[starts[row] : starts[row + 1]], columns[starts[row] :]
        value = vector[row]
        for i in range(len(own)):
            out[np.uint32(places[i])] += own[i] * value


def sparse_product(matrix: sparse.csr_array, vector: Array) -> Array:
    """Return ``matrix @ vector``, in the vector's precision."""
    out, vector = np.empty(matrix.shape[0], vector.dtype), np.ascontiguousarray(vector)
    thread_map(
        lambda own: _rows(
            matrix.indptr[own.start :], matrix.indices, matrix.data, vector, out[own]
        ),
        shares(len(out)),
    )
    return out


def add_transposed_product(matrix: sparse.csr_array, vector: Array, out: Array) -> None:
    """Add ``vector @ matrix`` to `out`."""
    _columns(matrix.indptr, matrix.indices, matrix.data, np.ascontiguousarray(vector), out)
