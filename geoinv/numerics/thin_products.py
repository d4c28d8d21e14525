"""Products of a large matrix with a few vectors, in single precision.

BLAS copies the matrix into blocks first, which for eight vectors takes longer than the product.
Each result here also has one order of summation, whatever the threads or the other vectors.
"""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.threads import vectorized

_TILE = 4


@vectorized
def _tiles(matrix: Array, vectors: Array, out: Array) -> None:
    for row in range(0, len(matrix), _TILE):
        p, q, r, s = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
        for first in range(0, len(vectors), _TILE):
            a, b, c, d = vectors[first], vectors[first + 1], vectors[first + 2], vectors[first + 3]
            ap = aq = ar = at = bp = bq = br = bt = np.float32(0)
            cp = cq = cr = ct = dp = dq = dr = dt = np.float32(0)
            for i in range(len(p)):
                ap, aq, ar, at = (
                    ap + a[i] * p[i],
                    aq + a[i] * q[i],
                    ar + a[i] * r[i],
                    at + a[i] * s[i],
                )
                bp, bq, br, bt = (
                    bp + b[i] * p[i],
                    bq + b[i] * q[i],
                    br + b[i] * r[i],
                    bt + b[i] * s[i],
                )
                cp, cq, cr, ct = (
                    cp + c[i] * p[i],
                    cq + c[i] * q[i],
                    cr + c[i] * r[i],
                    ct + c[i] * s[i],
                )
                dp, dq, dr, dt = (
                    dp + d[i] * p[i],
                    dq + d[i] * q[i],
                    dr + d[i] * r[i],
                    dt + d[i] * s[i],
                )
            sums = (ap, aq, ar, at, bp, bq, br, bt, cp, cq, cr, ct, dp, dq, dr, dt)
            for index in range(_TILE * _TILE):
                out[first + index // _TILE, row + index % _TILE] = sums[index]


def _padded(values: Array, rows: int, columns: int) -> Array:
    shape = (
        values.shape[0] + -values.shape[0] % rows,
        values.shape[1] + -values.shape[1] % columns,
    )
    out = np.zeros(shape, np.float32)
    out[: values.shape[0], : values.shape[1]] = values
    return out


class ThinProducts:
    """An ``(n, m)`` matrix, held in both orders."""

    def __init__(self, matrix: Array) -> None:
        self.shape = matrix.shape
        self._orders = _padded(matrix, _TILE, 16), _padded(matrix.T, _TILE, 16)

    def _product(self, order: int, vectors: Array) -> Array:
        matrix, padded = self._orders[order], _padded(vectors, _TILE, 16)
        out = np.empty((len(padded), len(matrix)), np.float32)
        _tiles(matrix, padded, out)
        return out[: len(vectors), : self.shape[order]]

    def apply(self, vectors: Array) -> Array:
        """Return ``vectors @ matrix.T`` for ``(k, m)`` vectors."""
        return self._product(0, vectors)

    def adjoint(self, vectors: Array) -> Array:
        """Return ``vectors @ matrix`` for ``(k, n)`` vectors."""
        return self._product(1, vectors)
