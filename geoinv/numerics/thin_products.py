"""Products of a large matrix with a few vectors, in single precision.

BLAS copies the matrix into blocks first, which for eight vectors takes longer than the product.
Each result here also has one order of summation, whatever the threads or the other vectors.
"""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

# So many rows meet so many vectors at once. Their sums then fill the processor's registers.
_TILE = 4


@vectorized
def _tiles(matrix: Array, vectors: Array, out: Array) -> None:
    for row in range(0, len(matrix), _TILE):
        one = matrix[row]
        two = matrix[row + 1]
        three = matrix[row + 2]
        four = matrix[row + 3]
        for first in range(0, len(vectors), _TILE):
            a = vectors[first]
            b = vectors[first + 1]
            c = vectors[first + 2]
            d = vectors[first + 3]
            ap = aq = ar = at = bp = bq = br = bt = np.float32(0)
            cp = cq = cr = ct = dp = dq = dr = dt = np.float32(0)
            for i in range(len(one)):
                p, q = np.float32(one[i]), np.float32(two[i])
                r, t = np.float32(three[i]), np.float32(four[i])
                u = a[i]
                v = b[i]
                w = c[i]
                x = d[i]
                ap = ap + u * p
                aq = aq + u * q
                ar = ar + u * r
                at = at + u * t
                bp = bp + v * p
                bq = bq + v * q
                br = br + v * r
                bt = bt + v * t
                cp = cp + w * p
                cq = cq + w * q
                cr = cr + w * r
                ct = ct + w * t
                dp = dp + x * p
                dq = dq + x * q
                dr = dr + x * r
                dt = dt + x * t
            sums = (ap, aq, ar, at, bp, bq, br, bt, cp, cq, cr, ct, dp, dq, dr, dt)
            for index in range(_TILE * _TILE):
                out[first + index // _TILE, row + index % _TILE] = sums[index]


def _padded(values: Array, kind: type = np.float32) -> Array:
    rows, columns = values.shape
    out: Array = np.zeros((rows + -rows % _TILE, columns + -columns % 16), kind)
    out[:rows, :columns] = values
    return out


class ThinProducts:
    """An ``(n, m)`` matrix, held in both orders.

    Reading it from memory is what takes the time. If it is `rounded`, it is held in 16 bits, and
    each entry is right to 2e-5 of the largest in its column.
    """

    def __init__(self, matrix: Array, rounded: bool = False) -> None:
        self.shape = matrix.shape
        self._units = np.ones(matrix.shape[1], np.float32)
        if rounded:
            self._units = (np.abs(matrix).max(axis=0) / 32767).clip(1e-30).astype(np.float32)
            matrix = np.rint(matrix / self._units).astype(np.int16)
        kind = np.int16 if rounded else np.float32
        self._orders = _padded(matrix, kind), _padded(matrix.T, kind)

    def _product(self, order: int, vectors: Array) -> Array:
        matrix = self._orders[order]
        padded = _padded(vectors)
        out = np.empty((len(padded), len(matrix)), np.float32)
        _tiles(matrix, padded, out)
        return out[: len(vectors), : self.shape[order]]

    def apply(self, vectors: Array) -> Array:
        """Return ``vectors @ matrix.T`` for ``(k, m)`` vectors."""
        return self._product(0, vectors * self._units)

    def adjoint(self, vectors: Array) -> Array:
        """Return ``vectors @ matrix`` for ``(k, n)`` vectors."""
        return self._product(1, vectors) * self._units
