"""Factors of symmetric matrices that may be singular. Nothing is added to the diagonal."""

import numpy as np
from scipy.linalg import lapack

from geoinv.numerics.arrays import Array


def pivoted_cholesky(matrix: Array, tolerance: float = -1.0) -> tuple[Array, Array, int]:
    """Factor a positive semidefinite matrix in place, reading its lower triangle.

    Returns a lower triangle ``L``, an order and the rank, such that ``L @ L.T`` is the matrix with
    its rows and columns in that order. Columns of ``L`` from the rank on are zero. A negative
    tolerance on the pivots means the rounding level.
    """
    upper, order, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=0, overwrite_a=1)
    lower = upper.T
    for row in range(len(lower)):
        lower[row, min(row + 1, rank) :] = 0
    return lower, order - 1, int(rank)


def square_root(matrix: Array) -> Array:
    """Return ``R`` of shape ``(n, rank)`` with ``R @ R.T`` equal to a semidefinite matrix."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 0))
    divisor = np.where(scale > 0, scale, 1)
    unit = matrix / divisor / divisor[:, None]
    # Equal pivots would be ordered by rounding, and a seed would then not fix the draw.
    np.fill_diagonal(unit, scale > 0)
    lower, order, rank = pivoted_cholesky(unit)
    return lower[np.argsort(order), :rank] * scale[:, None]
