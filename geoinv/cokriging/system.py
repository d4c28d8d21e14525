"""The factored cokriging system: the data covariance K, bordered by the trend's columns X."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from geoinv.numerics.arrays import Array
from geoinv.numerics.cholesky import pivoted_cholesky
from geoinv.runtime.threads import spans

# The matrix is changed in blocks of so many rows, so that no second one is needed.
_ROWS_AT_ONCE = 256


def sums_of_squares(columns: Array) -> Array:
    """Return each column's, summed in blocks so that single precision loses nothing more."""
    blocks = (columns[rows] for rows in spans(len(columns), _ROWS_AT_ONCE))
    return sum(
        (np.einsum("ij,ij->j", block, block) for block in blocks), np.zeros(columns.shape[1])
    )


class System:
    """A pivoted Cholesky factor of K at unit diagonal, and the trend's generalized least squares.

    Readings that the others determine to rounding get no weight, so exact data need no jitter.
    Adding ``X X'`` to K changes no result, and keeps readings that differ only by their trends.

    Parameters
    ----------
    matrix : numpy.ndarray
        ``(n, n)`` K, which is overwritten.
    design : numpy.ndarray
        ``(n, m)`` X.
    """

    def __init__(self, matrix: Array, design: Array) -> None:
        deviations = np.sqrt(np.maximum(np.diag(matrix), 0))
        self.scale = np.where(deviations > 0, deviations, 1.0)
        matrix /= self.scale
        matrix /= self.scale[:, None]
        self._basis, self._to_basis = np.linalg.qr(design / self.scale[:, None])
        if design.size:
            for rows in spans(len(matrix), _ROWS_AT_ONCE):
                matrix[rows] += self._basis[rows] @ self._basis.T
        self.lower, self.order, self.rank = pivoted_cholesky(matrix)
        self.kept = np.argsort(self.order) < self.rank
        self._dropped = self.lower[self.rank :, : self.rank].copy()
        self.lower[self.rank :] = 0
        np.fill_diagonal(self.lower[self.rank :, self.rank :], 1.0)
        self.trend_basis, self._trend_factor = np.linalg.qr(self._forward(self._basis))

    def _forward(self, scaled: Array) -> Array:
        return self.solve_lower(np.ascontiguousarray(scaled[self.order]))

    def solve_lower(self, ordered: Array) -> Array:
        """Apply the inverse factor, in place, to scaled ``(n, k)`` rows in the pivots' order."""
        ordered[self.rank :] = 0
        if not ordered.size:
            return ordered
        return blas.dtrsm(1.0, self.lower.T, ordered.T, side=1, lower=0, overwrite_b=1).T

    def whiten(self, values: Array) -> Array:
        """Turn ``(n, k)`` readings into independent unit values, with the trend still in them."""
        return self._forward(values / self.scale[:, None])

    def unwhiten(self, whitened: Array) -> Array:
        """Apply the transpose of `whiten` to the part of ``(n, k)`` values that is not trend."""
        return self._backward(whitened - self.trend_basis @ (self.trend_basis.T @ whitened))

    def _backward(self, whitened: Array) -> Array:
        whitened[self.rank :] = 0
        weights = np.empty_like(whitened)
        weights[self.order] = blas.dtrsm(1.0, self.lower.T, whitened.T, side=1, trans_a=1).T
        return weights / self.scale[:, None]

    def solve(self, values: Array) -> tuple[Array, Array]:
        """Return the ``(n, k)`` dual weights and ``(m, k)`` trends of ``(n, k)`` readings."""
        whitened = self.whiten(values)
        trend = self._trend_factor @ self._to_basis
        return self.unwhiten(whitened), np.linalg.solve(trend, self.trend_basis.T @ whitened)

    def unexplained(self, values: Array, weights: Array, trend: Array) -> Array:
        """Return what ``K weights + X trend`` leaves of ``(n,)`` readings."""
        inner = (weights * self.scale)[self.order] @ self.lower
        ordered = self.lower @ inner
        ordered[self.rank :] = self._dropped @ inner[: self.rank]
        fitted = self._basis @ (self._to_basis @ trend)
        fitted[self.order] += ordered
        return values - fitted * self.scale

    def matrix(self) -> Array:
        """Return K again, from its factor."""
        factor = self.lower[:, : self.rank].copy()
        factor[self.rank :] = self._dropped
        factor = factor[np.argsort(self.order)]
        return (factor @ factor.T - self._basis @ self._basis.T) * self.scale * self.scale[:, None]

    def reduction(self, whitened: Array) -> Array:
        """Return the variance that the data remove, from whitened ``(n, k)`` covariances."""
        # A matrix product would wake NumPy's BLAS threads, which then spin against SciPy's.
        along_trend = np.einsum("im,ij->mj", self.trend_basis.astype(whitened.dtype), whitened)
        return sums_of_squares(whitened) - sums_of_squares(along_trend)

    def least_pivot(self) -> float:
        """Return the least share of a reading's deviation that those before it leave open."""
        return float(np.diag(self.lower).min()) if self.rank == len(self.lower) else 0.0

    def reducer(self, precision: type) -> Callable[[Array], Array]:
        """Return what takes ``(n, k)`` covariances, in the pivots' order, to their `reduction`.

        They are of that precision, and are overwritten.
        """
        scale = self.scale[self.order]
        if precision is float:
            return lambda chunk: self.reduction(
                self.solve_lower(np.divide(chunk, scale[:, None], chunk))
            )
        # A product with the inverse is quicker than a solve.
        inverse = (lapack.dtrtri(self.lower.T, lower=0)[0] / scale[:, None]).astype(precision)
        return lambda chunk: self.reduction(
            blas.strmm(1.0, inverse, chunk.T, side=1, lower=0, overwrite_b=1).T
        )

    def _trend_terms(self, design: Array) -> tuple[Array, Array]:
        """Return ``(k, m)`` trend columns in the trend's basis, and in its whitened one."""
        columns = np.linalg.solve(self._to_basis.T, design.T)
        return columns, np.linalg.solve(self._trend_factor.T, columns)

    def kriging_weights(self, cross: Array, design: Array) -> tuple[Array, Array]:
        """Solve the bordered system for ``(k, n)`` covariances and ``(k, m)`` trend columns.

        Returns the ``(n, k)`` weights of the data, and the ``(m, k)`` Lagrange multipliers.
        """
        whitened = self.whiten(cross.T)
        columns, spread = self._trend_terms(design)
        excess = self.trend_basis.T @ whitened - spread
        multipliers = columns + np.linalg.solve(self._trend_factor, excess)
        weights = self._backward(whitened - self.trend_basis @ excess)
        return weights, np.linalg.solve(self._to_basis, multipliers)

    def prediction_reduction(self, cross: Array, design: Array) -> Array:
        """Return the variance removed from readings of ``(k, n)`` `cross`, ``(k, m)`` `design`."""
        whitened = self.whiten(cross.T)
        if not design.size:
            return self.reduction(whitened)
        columns, spread = self._trend_terms(design)
        shared = 2 * (spread * (self.trend_basis.T @ whitened)).sum(axis=0)
        return self.reduction(whitened) + shared - (spread**2 - columns**2).sum(axis=0)

    def root_of_precision(self) -> Array:
        """Return ``(n, n)`` M, with ``M.T @ M`` the inverse of K outside the trend."""
        inverse = lapack.dtrtri(self.lower.T, lower=0)[0].T
        inverse[self.rank :] = 0
        back = np.argsort(self.order)
        along_trend = self.trend_basis.T @ inverse
        for rows in spans(len(inverse), _ROWS_AT_ONCE):
            block = inverse[rows] - self.trend_basis[rows] @ along_trend
            inverse[rows] = block[:, back] / self.scale
        return inverse

    def precision_reader(self) -> Callable[[Array], Array]:
        """Return a function that gives that inverse, at K's unit diagonal, among some rows."""
        root = self.root_of_precision()
        root *= self.scale

        def read(rows: Array) -> Array:
            columns = root[:, rows]
            return columns.T @ columns

        return read

    def log_determinant(self) -> float:
        """Return ``log det K + log det X' K^-1 X``, the restricted likelihood's volume term."""
        factors = (self.lower, self._trend_factor, self._to_basis)
        diagonals = np.concatenate([self.scale, *(np.diag(factor) for factor in factors)])
        return float(2 * np.log(np.abs(diagonals)).sum())
