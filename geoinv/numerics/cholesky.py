"""Factors of symmetric matrices. Nothing is added to the diagonal.

Dense ones may be singular. Sparse ones are factored by CHOLMOD if it is installed, else by SciPy.
"""

import os
import warnings
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csc_matrix
from scipy.sparse.linalg import splu

from geoinv.numerics.arrays import Array

try:
    from sksparse import cholmod as _cholmod
except ImportError:
    _cholmod = None

# scikit-sparse 0.5 has other names than 0.4 for everything.
_RECENT = hasattr(_cholmod, "cho_factor")
_SMALLEST_PIVOT = 1e-13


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


class SparseFactor:
    """The factor of a matrix with a unit diagonal. ``GEOINV_SPARSE=scipy`` passes over CHOLMOD.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is singular to rounding.
    """

    def __init__(self, matrix: Any) -> None:
        matrix = csc_matrix(matrix)
        self._by_cholmod = _cholmod is not None and os.environ.get("GEOINV_SPARSE") != "scipy"
        failures = (RuntimeError, _cholmod.CholmodError) if _cholmod else (RuntimeError,)
        try:
            if self._by_cholmod and _RECENT:
                self._factor = _cholmod.cho_factor(csc_array(matrix), lower=True)
                self._factor.change_factor(kind="LL")
                pivots = self._factor.L.diagonal() ** 2
            elif self._by_cholmod:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", _cholmod.CholmodTypeConversionWarning)
                    self._factor = _cholmod.cholesky(matrix)
                pivots = self._factor.D()
            else:
                self._factor = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
                pivots = self._factor.U.diagonal()
        except failures as error:
            raise np.linalg.LinAlgError(str(error)) from None
        if not pivots.min() > _SMALLEST_PIVOT:
            raise np.linalg.LinAlgError("The matrix is singular to rounding.")

    def solve(self, right: Array) -> Array:
        """Return the inverse times ``(n, k)`` values."""
        solve = self._factor if self._by_cholmod and not _RECENT else self._factor.solve
        return solve(right).reshape(right.shape)

    def quadratic(self, right: Array) -> Array:
        """Return ``b' inverse b`` for each column."""
        if not self._by_cholmod:
            return np.einsum("ij,ij->j", right, self.solve(right))
        if _RECENT:
            half = self._factor.solve(right[self._factor.perm], system="L").reshape(right.shape)
        else:
            half = self._factor.solve_L(self._factor.apply_P(right), use_LDLt_decomposition=False)
        return np.einsum("ij,ij->j", half, half)
