"""Kriging of many samples under covariances of finite range, where K and B are sparse."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse

from geoinv.cokriging.functionals import Rows
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.solver import FactoredSolver
from geoinv.covariance.sparse import among_points, points_to_cells
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.numerics.cholesky import SparseFactor
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import spans

# The most bytes in a dense array of this solver.
_WORKSPACE = 100_000_000


class SparseSystem:
    """What `System` does for a dense K, for a sparse one without trends."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self.kept = np.ones(matrix.shape[0], bool)
        self.scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
        inverse = sparse.diags(1 / self.scale)
        try:
            self.factor = SparseFactor(inverse @ matrix @ inverse)
        except np.linalg.LinAlgError:
            raise InputError(
                "Some exact samples repeat or determine others, which the sparse solver cannot "
                "take. Give them an error above zero, composite them, or use solver='direct'."
            ) from None

    def solve(self, values: Array) -> tuple[Array, Array]:
        """Return the ``(n, k)`` dual weights of ``(n, k)`` readings, and no trends."""
        scale = self.scale[:, None]
        return self.factor.solve(values / scale) / scale, values[:0]

    def unexplained(self, values: Array, weights: Array, trend: Array) -> Array:
        """Return what ``K weights`` leaves of ``(n,)`` readings."""
        return values - self._matrix @ weights

    def prediction_reduction(self, cross: Array, design: Array | None = None) -> Array:
        """Return the variance that the data remove, from ``(k, n)`` covariances."""
        return self.factor.quadratic((cross / self.scale).T)

    def matrix(self) -> Array:
        """Return K as a dense matrix."""
        return self._matrix.toarray()

    def precision_reader(self) -> Callable[[Array], Array]:
        """Return a function that gives the inverse of K, at unit diagonal, among some rows."""

        def read(rows: Array) -> Array:
            units = np.zeros((len(self.scale), len(rows)))
            units[rows, np.arange(len(rows))] = 1
            return self.factor.solve(units)[rows]

        return read


class SparseSolver(FactoredSolver):
    """The solver of a problem whose data are all samples on point support."""

    system: SparseSystem

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.problem = problem
        self.covariance = problem.covariance
        self.operators = problem.functionals
        longest = max(problem.count, problem.mesh.size)
        self.block = int(np.clip(min(resources.budget // 8, _WORKSPACE) // (8 * longest), 1, 256))
        with task("Sparse covariances", None):
            rows = [self._with_data(item.property, item.locations) for item in problem.sets]
            self.system = SparseSystem(sparse.vstack(rows) + sparse.diags(problem.error**2))
            self.cross = {name: self._with_cells(name) for name in self.covariance.properties}

    def _with_cells(self, name: str) -> sparse.csc_array:
        parts = [
            points_to_cells(self.covariance, samples.property, samples.locations, name)
            for samples in self.problem.sets
        ]
        return sparse.vstack(parts, format="csc")

    def _with_data(self, name: str, points: Array) -> sparse.csr_array:
        parts = [
            among_points(self.covariance, name, points, samples.property, samples.locations)
            for samples in self.problem.sets
        ]
        return sparse.hstack(parts)

    def add_spread(self, weights: Array, fields: dict[str, Array]) -> None:
        """Add ``weights.T @ B`` to ``(k, size)`` fields."""
        for name, cross in self.cross.items():
            fields[name] += (cross.T @ weights).T

    def variance_reduction(self, name: str) -> Array:
        """Return the ``(size,)`` variance that the data remove from one property."""
        cross = self.cross[name]
        result = np.zeros(self.problem.mesh.size)
        reached = np.flatnonzero(np.diff(cross.indptr))
        with task("Variance", len(reached)) as advance:
            for part in spans(len(reached), _WORKSPACE // (32 * self.problem.count)):
                columns = reached[part]
                result[columns] = self.system.prediction_reduction(cross[:, columns].T.toarray())
                advance(len(columns))
        return result

    def cross_covariance(self, query: Rows, rows: slice) -> tuple[Array, Array]:
        """Return the ``(k, n)`` covariances of some readings with the data, and their variances."""
        if query.on_points:
            (name,) = query.blocks
            points = query.points[rows]
            variance = np.diag(self.covariance.between_points(name, points, name, points))
            return self._with_data(name, points).toarray(), variance
        blocks = query.fill(rows, self.problem.mesh.size)
        cross = np.sum([self.cross[name] @ block.T for name, block in blocks.items()], axis=0)
        return cross.T, self.covariance.row_variances(blocks)
