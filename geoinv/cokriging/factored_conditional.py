"""The conditioned field where K has a factor, which gives its variances in closed form."""

from collections.abc import Iterator
from copy import copy

import numpy as np
from scipy import sparse

from geoinv.cokriging.conditional import Conditional
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.leaving_out import LeftOut, left_out
from geoinv.cokriging.problem import Term
from geoinv.cokriging.realizations import Batch, BatchRequest, Drawer, condition
from geoinv.cokriging.solver import FactoredSolver
from geoinv.cokriging.system import System
from geoinv.errors import InputError
from geoinv.kernels.rows import WORKSPACE
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations
from geoinv.runtime.progress import task
from geoinv.runtime.threads import spans

# Exact readings count as reproduced to this share of the largest reading.
_EXACT_TOLERANCE = 1e-5


class FactoredConditional(Conditional):
    """A `Conditional` by a direct or a sparse solver."""

    solver: FactoredSolver

    def _solve(self, residual: Array) -> tuple[Array, Array]:
        weights, trend = self.solver.solve(residual[:, None])
        self._check_reproduced(residual, weights[:, 0], trend[:, 0])
        return weights[:, 0], trend[:, 0]

    def _check_reproduced(self, residual: Array, weights: Array, trend: Array) -> None:
        problem = self.problem
        system = self.solver.system
        left = np.abs(system.unexplained(residual, weights, trend))
        size = np.abs((residual - problem.design @ trend) / system.scale).max()
        allowed = np.maximum(_EXACT_TOLERANCE * size * system.scale, 5 * problem.error)
        allowed += 1e-12 * np.abs(problem.observed)
        if (left > allowed).any():
            row = int(np.argmax(left - allowed))
            raise InputError(
                f"No model of this prior on this mesh reproduces the exact data: "
                f"{problem.name_row(row)} is missed by {left[row]:.3g}. Give the data an error "
                "above zero, or use smaller cells or a rougher covariance."
            )

    def _batches(self, requests: Iterator[BatchRequest], method: str) -> Iterator[Batch]:
        # The factor is too large to send, so workers only draw.
        recipe = (Drawer, self.problem, method, self.solver.operators)
        drawer = self._drawer(method)
        for draws in self.resources.workers.map(Drawer.draw, drawer, requests, recipe):
            yield condition(draws, self.solver)

    def _with_data(
        self, query: Rows, rows: slice, design: sparse.csr_array, spread: bool
    ) -> tuple[Array, Array]:
        cross, before = self.solver.cross_covariance(query, rows)
        removed = self.solver.system.prediction_reduction(cross, design[rows].toarray())
        return cross, before - removed

    def _over_cells(self, query: Rows, design: sparse.csr_array) -> tuple[Array, Array]:
        return self.corrections(query, design, self.weights[:, None])

    def account(self) -> dict[str, object]:
        """Return the solver's name."""
        return {"solver": self.name, "iterations": 0}

    def variance(self) -> Fields:
        """Return the ``(size,)`` variance of each property."""
        variances = {}
        for name in self.covariance.properties:
            left = self.covariance.variance(name) - self.solver.variance_reduction(name)
            variances[name] = np.maximum(left, 0)
        return variances

    def variance_removed(self, error_ratio: float) -> Fields:
        """Return the variance that the data would remove, under so many times the errors."""
        problem = self.problem
        solver = copy(self.solver)
        if error_ratio != 1:
            matrix = self.noise_free_matrix()
            matrix[np.diag_indices(problem.count)] += (error_ratio * problem.error) ** 2
            solver.system = System(matrix, problem.design)
        return {name: solver.variance_reduction(name) for name in self.covariance.properties}

    def noise_free_matrix(self) -> Array:
        """Return the ``(n, n)`` covariances of the readings without their noise."""
        matrix = self.solver.system.matrix()
        matrix[np.diag_indices(self.problem.count)] -= self.problem.error**2
        return matrix

    def covariances(
        self, query: Observations, term: Term | None, name: str, weights: Array
    ) -> tuple[Array, Array]:
        """Return the two matrices of `Distribution.covariances`, exactly if they fit in memory."""
        fits = 16 * len(query) * np.count_nonzero(weights) < self.resources.budget
        system = self.solver.system
        if not (fits and isinstance(system, System)):
            return super().covariances(query, term, name, weights)
        problem = self.problem
        placed, design = problem.placed(query, term)
        region = np.flatnonzero(weights)
        readings = np.empty((placed.count, placed.count))
        with_cells = np.empty((placed.count, len(region)))
        with task("Candidates", placed.count) as advance:
            for rows in spans(placed.count, self.solver.block):
                cross, _ = self.solver.cross_covariance(placed, rows)
                kriging, multipliers = system.kriging_weights(cross, design[rows].toarray())
                fields = placed.cross(problem.covariance, rows)
                for other in problem.prior.properties:
                    fields.setdefault(other, np.zeros((len(cross), problem.mesh.size)))
                self.solver.add_spread(-kriging, fields)
                readings[:, rows] = placed.of_cells(fields, WORKSPACE) - design @ multipliers
                with_cells[rows] = fields[name][:, region] * np.sqrt(weights[region])
                advance(len(cross))
        return (readings + readings.T) / 2, with_cells @ with_cells.T

    def leave_out(self, groups: Array | None = None, resample: bool = False) -> LeftOut:
        """Predict each reading, or each group of equal labels, from all the others.

        This is exact, so there is nothing to `resample`. Where a trend cannot be estimated without
        the group, the result is NaN.
        """
        problem = self.problem
        misses, total = left_out(self.solver.system, self.weights[:, None], groups)
        miss = misses[:, 0]
        variance = np.maximum(total - problem.error**2, 0)
        spread = np.sqrt(variance + problem.error**2)
        scores = miss / np.where(spread > 0, spread, np.nan)
        return LeftOut(problem.observed - miss, variance, scores, np.zeros(problem.count))
