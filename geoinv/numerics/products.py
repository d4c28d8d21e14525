"""The matrix products of a chain's step, in single precision.

BLAS first copies its operands into blocks, which for small matrices or a few vectors takes as long
as the product. And here each row of a result has one order of summation, whatever rows are beside
it, so a chain does not depend on the others in its batch.
"""

from typing import Any

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.lanes import LANES, load, plus_product, repeated, store, total, zeros
from geoinv.runtime.compilation import compiled


@compiled(inline="always")
def plus_two(sums: Any, factor: Any, others: Any) -> Any:
    """Add to each of two vectors the product of a factor with one of two `others`."""
    return plus_product(sums[0], factor, others[0]), plus_product(sums[1], factor, others[1])


@compiled
def multiply(left: Array, right: Array, out: Array) -> None:
    """Write ``left @ right`` to `out`. All three are C-contiguous matrices."""
    rows, inner = left.shape
    columns = right.shape[1]
    if columns < LANES:
        for column in range(columns):
            narrow = np.empty((1, inner), np.float32)
            for k in range(inner):
                narrow[0, k] = right[k, column]
            products = dot_products(narrow, left)
            for row in range(rows):
                out[row, column] = products[0, row]
        return
    # The sums of six rows by two vectors fill the registers. At the edges, some are made twice.
    last = rows - 1
    for start in range(0, columns, 2 * LANES):
        west = min(start, columns - LANES)
        east = min(start + LANES, columns - LANES)
        for top in range(0, rows, 6):
            a = b = c = d = e = f = (zeros(), zeros())
            for k in range(inner):
                pair = load(right, k * columns + west), load(right, k * columns + east)
                a = plus_two(a, repeated(left, top * inner + k), pair)
                b = plus_two(b, repeated(left, min(top + 1, last) * inner + k), pair)
                c = plus_two(c, repeated(left, min(top + 2, last) * inner + k), pair)
                d = plus_two(d, repeated(left, min(top + 3, last) * inner + k), pair)
                e = plus_two(e, repeated(left, min(top + 4, last) * inner + k), pair)
                f = plus_two(f, repeated(left, min(top + 5, last) * inner + k), pair)
            tile = (a, b, c, d, e, f)
            for row in range(6):
                store(out, min(top + row, last) * columns + west, tile[row][0])
                store(out, min(top + row, last) * columns + east, tile[row][1])


@compiled
def between(left: Array, grids: Array, right: Array) -> Array:
    """Return ``left @ grid @ right`` for each of some grids."""
    lines = np.empty((grids.shape[1], right.shape[1]), np.float32)
    out = np.empty((len(grids), len(left), right.shape[1]), np.float32)
    for index in range(len(grids)):
        multiply(grids[index], right, lines)
        multiply(left, lines, out[index])
    return out


@compiled(inline="always")
def _plus_three(sums: Any, factor: Any, others: Any) -> Any:
    first, second = plus_two(sums, factor, others)
    return first, second, plus_product(sums[2], factor, others[2])


@compiled
def dot_products(vectors: Array, matrix: Array) -> Array:
    """Return ``vectors @ matrix.T``. Both are C-contiguous, and the matrix may hold integers."""
    count, size = vectors.shape
    rows = len(matrix)
    whole = size - size % LANES
    out = np.empty((count, rows), np.float32)
    # The sums of four vectors by three rows fill the registers. At the edges, some are made twice.
    for top in range(0, rows, 3):
        middle = min(top + 1, rows - 1) * size
        bottom = min(top + 2, rows - 1) * size
        for first in range(0, count, 4):
            a = b = c = d = (zeros(), zeros(), zeros())
            for i in range(0, whole, LANES):
                three = (
                    load(matrix, top * size + i),
                    load(matrix, middle + i),
                    load(matrix, bottom + i),
                )
                a = _plus_three(a, load(vectors, first * size + i), three)
                b = _plus_three(b, load(vectors, min(first + 1, count - 1) * size + i), three)
                c = _plus_three(c, load(vectors, min(first + 2, count - 1) * size + i), three)
                d = _plus_three(d, load(vectors, min(first + 3, count - 1) * size + i), three)
            tile = (a, b, c, d)
            for vector in range(first, min(first + 4, count)):
                for row in range(top, min(top + 3, rows)):
                    entry = total(tile[vector - first][row - top])
                    for i in range(whole, size):
                        entry += vectors[vector, i] * np.float32(matrix[row, i])
                    out[vector, row] = entry
    return out


def single(values: Array) -> Array:
    """Return values as the products here take them: C-contiguous, in single precision."""
    return np.ascontiguousarray(values, np.float32)


class ThinProducts:
    """An ``(n, m)`` matrix for products with a few vectors, held in both orders.

    Reading it from memory is what takes the time. If it is `rounded`, it is held in 16 bits, and
    each entry is right to 2e-5 of the largest in its column.
    """

    def __init__(self, matrix: Array, rounded: bool = False) -> None:
        self.shape = matrix.shape
        self._units = np.ones(matrix.shape[1], np.float32)
        if rounded:
            self._units = (np.abs(matrix).max(axis=0) / 32767).clip(1e-30).astype(np.float32)
            matrix = np.rint(matrix / self._units).astype(np.int16)
        self._matrix = np.ascontiguousarray(matrix, np.int16 if rounded else np.float32)
        self._transpose = np.ascontiguousarray(self._matrix.T)

    def apply(self, vectors: Array) -> Array:
        """Return ``vectors @ matrix.T`` for ``(k, m)`` vectors."""
        return dot_products(single(vectors * self._units), self._matrix)

    def adjoint(self, vectors: Array) -> Array:
        """Return ``vectors @ matrix`` for ``(k, n)`` vectors."""
        return dot_products(single(vectors), self._transpose) * self._units
