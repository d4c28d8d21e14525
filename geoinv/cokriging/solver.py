"""What every solver of the cokriging system offers, and what those with a factor of K share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.problem import Problem
from geoinv.kernels.rows import WORKSPACE
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import conjugate_gradients

# A solve under other errors ends when its residual is this share of the first.
_TOLERANCE = 1e-9
# Its eigenvalues are so well clustered that it never comes near this.
_MOST_ITERATIONS = 1000


class Solver(Protocol):
    """Solves with K, and spreads dual weights over the cells.

    Attributes
    ----------
    block : int
        How many fields to handle at once.
    operators : list of Rows
        The rows of the problem's terms, in the form that this solver applies.
    """

    problem: Problem
    block: int
    operators: list[Rows]

    def solve(self, values: Array, error_ratios: Array | None = None) -> tuple[Array, Array]:
        """Return the ``(n, k)`` dual weights and ``(m, k)`` trends of ``(n, k)`` readings.

        ``(k,)`` `error_ratios` multiply the errors of each column.
        """

    def add_spread(self, weights: Array, fields: Fields) -> None:
        """Add ``weights.T @ B`` to ``(k, size)`` fields."""

    @staticmethod
    def readings(rows: Rows, cells: Fields) -> Array:
        """Return some ``(n, k)`` readings of ``(k, size)`` fields, as exactly as this solves."""


class Factor(Protocol):
    """A factor of K at unit diagonal, dense or sparse. `System` documents its methods.

    `scale` is the root of K's diagonal, and `kept` marks the readings that no others determine.
    """

    scale: Array
    kept: Array

    def solve(self, values: Array) -> tuple[Array, Array]:
        """Return the dual weights and the trends."""

    def unexplained(self, values: Array, weights: Array, trend: Array) -> Array:
        """Return what some weights and trends leave of the readings."""

    def prediction_reduction(self, cross: Array, design: Array) -> Array:
        """Return the variance that the data remove from other readings."""

    def matrix(self) -> Array:
        """Return K as a dense matrix."""

    def precision_reader(self) -> Callable[[Array], Array]:
        """Return a function that gives the inverse of K among some rows."""


class FactoredSolver(Solver):
    """A `Solver` whose `system` is a factor of K, and so gives variances in closed form."""

    system: Factor

    @abstractmethod
    def variance_reduction(self, name: str) -> Array:
        """Return the ``(size,)`` variance that the data remove from one property."""

    @abstractmethod
    def cross_covariance(self, query: Rows, rows: slice) -> tuple[Array, Array]:
        """Return the ``(k, n)`` covariances of some readings with the data, and their variances."""

    @staticmethod
    def readings(rows: Rows, cells: Fields) -> Array:
        """Return some ``(n, k)`` readings of ``(k, size)`` fields, exactly."""
        precise = {name: values.astype(float, copy=False) for name, values in cells.items()}
        return rows.of_cells(precise, WORKSPACE)

    def solve(self, values: Array, error_ratios: Array | None = None) -> tuple[Array, Array]:
        """Return the dual weights and the trends. Other errors take a few iterations."""
        if error_ratios is not None:
            values = values - self._shifts(values, error_ratios)
        return self.system.solve(values)

    def _shifts(self, values: Array, error_ratios: Array) -> Array:
        """Return what to take off readings, so that this factor solves them under other errors.

        With P the system's inverse, E the errors and ``change = ratio² - 1``, the weights are
        ``P (values - E y)``, where ``(E P E + 1 / change) y = E P values``. The eigenvalues of
        E P E lie between 0 and 1, so a few iterations find y.
        """
        error = self.problem.error
        changes = error_ratios**2 - 1
        changed = np.flatnonzero(np.abs(changes) > _TOLERANCE)
        shifts = np.zeros(values.shape)
        if not len(changed):
            return shifts

        def scaled_weights(rows: Array) -> Array:
            weights, _ = self.system.solve(rows.T)
            return error * weights.T

        right = scaled_weights(values[:, changed].T)
        sizes = np.linalg.norm(right, axis=1, keepdims=True).clip(1e-300)
        solutions, _, _ = conjugate_gradients(
            lambda rows: scaled_weights(error * rows),
            right / sizes,
            lambda residuals: residuals,
            lambda residuals: np.linalg.norm(residuals, axis=1) < _TOLERANCE,
            _MOST_ITERATIONS,
            shifts=1 / changes[changed],
        )
        shifts[:, changed] = (error * sizes * solutions).T
        return shifts
