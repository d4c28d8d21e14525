"""The matrix-free solver: conjugate gradients on K, with every product done by transforms."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoinv.cokriging.costs import iterative_footprint
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.cokriging.problem import Problem
from geoinv.covariance.sparse import points_to_cells
from geoinv.errors import ConvergenceError
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import by_rows, conjugate_gradients
from geoinv.observations import Observations
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import Item, Result, thread_count, thread_map

# The root mean square of residual over noise at which a solve ends.
TOLERANCE = 0.003
# A looser one for realizations with bodies: the residual may be a fifth of the noise.
ROUGH = 0.2
# Exact readings are judged as if their noise were this share of the data's spread.
_TOLERANCE_OF_EXACT = 1e-3
# A solve that needs more has errors that the cells cannot fit, and would never end.
_MOST_ITERATIONS = 1500
# Single precision starts a solve while the readings spread over at most this many errors.
_SINGLE_SPREAD = 200.0
# It also ends a solve whose tolerance is at least this.
_SINGLE_TOLERANCE = 0.05
# The fields of one batch take at most so many bytes.
_BATCH_BYTES = 200_000_000
# Each field is a solve, so larger batches would only delay the progress and the checkpoints.
_MOST_FIELDS = 4


class Solved(NamedTuple):
    """One solve. `residual` is the root mean square of what is left, over the noise."""

    weights: Array
    trends: Array
    iterations: int
    residual: float


def _judged_errors(problem: Problem) -> Array:
    """Return the ``(n,)`` errors against which a residual is judged, none of which is zero."""
    errors = problem.error.copy()
    for term in problem.terms:
        values = problem.residual[term.rows]
        spread = values.std() or np.abs(values).max() or 1.0
        of_term = errors[term.rows]
        of_term[of_term == 0] = _TOLERANCE_OF_EXACT * spread
    return errors


class IterativeSolver:
    """A `Solver` through the products of K.

    Weights stay orthogonal to the trends throughout, so those need no solves of their own.
    """

    def __init__(
        self, problem: Problem, resources: Resources, tolerance: float = TOLERANCE
    ) -> None:
        self.tolerance = tolerance
        self.problem = problem
        self.covariance = problem.covariance
        spare = min(resources.budget - iterative_footprint(problem), _BATCH_BYTES)
        per_field = 8 * problem.mesh.size * len(self.covariance.properties)
        self.block = int(np.clip(spare // per_field, 1, _MOST_FIELDS))
        with task("Operators", None):
            self.operators = [rows.quick() for rows in problem.functionals]
            self._on_cells = [
                (term.rows, rows)
                for term, rows in zip(problem.terms, self.operators, strict=True)
                if not rows.on_points
            ]
            self._points = [term for term in problem.terms if term.functional.on_points]
            self._to_cells = [self._with_cells(term.data) for term in self._points]
            self._among = [self._with_points(term.data) for term in self._points]
        self._errors = _judged_errors(problem)
        with task("Preconditioner", None):
            uniform = np.zeros(problem.count)
            for readings, rows in self._on_cells:
                uniform[readings] = rows.of_mean(self.covariance.scale)
            self._root = NeighbourCovariances(problem, uniform).root(problem.error)
        self._trend_basis, self._trend_factor = np.linalg.qr(self._root @ problem.design)

    def _with_cells(self, samples: Observations) -> dict[str, sparse.csr_array]:
        """Return the covariances of some samples with the cells of each coupled property."""
        return {
            name: points_to_cells(self.covariance, samples.property, samples.locations, name)
            for name in self.covariance.coupled(samples.property)
        }

    def _with_points(self, samples: Observations) -> list[Array]:
        """Return the covariances of some samples with each set of samples."""
        between = partial(self.covariance.between_points, samples.property, samples.locations)
        return [between(term.data.property, term.data.locations) for term in self._points]

    def _fields(self, weights: Array) -> tuple[Fields, Fields]:
        """Return ``G' weights`` and the field ``B' weights``, for each property."""
        covariance = self.covariance
        size = self.problem.mesh.size
        sources: Fields = {}
        for readings, rows in self._on_cells:
            for name, block in rows.blocks.items():
                cells = block.adjoint(weights[None, readings])[0]
                sources[name] = sources[name] + cells if name in sources else cells
        products = covariance.spread({name: row[None] for name, row in sources.items()})
        fields = {
            name: products[name][0] if name in products else np.zeros(size, weights.dtype)
            for name in covariance.properties
        }
        for term, crosses in zip(self._points, self._to_cells, strict=True):
            for name, cross in crosses.items():
                fields[name] += weights[term.rows] @ cross
        return sources, fields

    def _multiply(self, weights: Array, precision: type = float, ratio: float = 1.0) -> Array:
        """Return ``K weights``, with so many times the errors."""
        sources, fields = self._fields(weights.astype(precision))
        batch = {name: row[None] for name, row in fields.items()}
        result = (ratio * self.problem.error) ** 2 * weights
        for readings, rows in self._on_cells:
            result[readings] += rows.of_cells(batch)[:, 0]
        for term, crosses, among in zip(self._points, self._to_cells, self._among, strict=True):
            for name, cross in crosses.items():
                if name in sources:
                    result[term.rows] += cross @ sources[name]
            for covariances, other in zip(among, self._points, strict=True):
                result[term.rows] += covariances @ weights[other.rows]
        return result

    def _whitened(self, residual: Array) -> tuple[Array, Array]:
        """Return whitened ``(n,)`` values without their trend, and that trend."""
        # Conjugate gradients magnify rounding, so no sum here may depend on batches or threads.
        whitened = self._root @ residual
        along = np.einsum("nm,n->m", self._trend_basis, whitened)
        free = whitened - np.einsum("nm,m->n", self._trend_basis, along)
        return free, np.linalg.solve(self._trend_factor, along)

    def _detrended(self, values: Array) -> Array:
        return values - np.einsum("nm,m->n", self.problem.design, self._whitened(values)[1])

    def _size(self, residual: Array) -> float:
        return float(np.sqrt(np.mean((self._detrended(residual) / self._errors) ** 2)))

    def solve(self, values: Array, error_ratios: Array | None = None) -> tuple[Array, Array]:
        """Return the weights and the trends of ``(n, k)`` values, each by its own iterations."""
        ratios = np.ones(values.shape[1]) if error_ratios is None else error_ratios
        columns = list(zip(np.ascontiguousarray(values.T), ratios, strict=True))
        with task("Conjugate gradients", None):
            solves = self._for_each(lambda column: self.solve_one(*column), columns)
        weights = np.transpose([solved.weights for solved in solves])
        return weights, np.transpose([solved.trends for solved in solves])

    @staticmethod
    def readings(rows: Rows, cells: Fields) -> Array:
        """Return the ``(n, k)`` readings of some cells, by transforms."""
        return rows.of_stores(cells)

    def kriging_weights(self, covariances: Array) -> Array:
        """Solve for ``(n, k)`` values that are no readings, each judged as a unit one."""
        sizes = np.sqrt(np.mean((self._root @ covariances) ** 2, axis=0)).clip(1e-300)
        weights, _ = self.solve(covariances / sizes)
        return weights * sizes

    def _for_each(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Give each item a thread where memory allows. Else the threads share each product."""
        if min(len(items), self.block) >= thread_count():
            return thread_map(work, items)
        return [work(item) for item in items]

    def solve_one(self, values: Array, ratio: float = 1.0) -> Solved:
        """Solve for ``(n,)`` readings, under so many times the errors."""
        right = self._detrended(values)
        left = right
        weights = np.zeros(len(values))
        iterations = 0
        precisions: list[type] = [float]
        if self._size(right) <= _SINGLE_SPREAD and self.problem.error.all():
            precisions = [np.float32, float]
        for precision in precisions:
            steps, residuals, count = conjugate_gradients(
                by_rows(partial(self._multiply, precision=precision, ratio=ratio)),
                left[None],
                by_rows(lambda residual: self._root.T @ self._whitened(residual)[0]),
                by_rows(lambda residual: self._size(residual) <= self.tolerance),
                _MOST_ITERATIONS - iterations,
                verified=False,
            )
            weights = weights + steps[0]
            iterations += count
            left = residuals[0]
            if self.tolerance < _SINGLE_TOLERANCE:
                left = right - self._multiply(weights, ratio=ratio)
            size = self._size(left)
            if size <= 2 * self.tolerance:
                _, trends = self._whitened(values - right + left)
                return Solved(weights, trends, iterations, size)
        raise ConvergenceError(
            f"The iterative solver did not converge: after {iterations} iterations its "
            f"residual is {size:.3g} times the noise, and {self.tolerance} is needed. "
            "Raise the errors, pad the mesh, or use solver='direct'."
        )

    def add_spread(self, weights: Array, fields: dict[str, Array]) -> None:
        """Add ``weights.T @ B`` to ``(k, size)`` fields."""

        def add(index: int) -> None:
            _, spread = self._fields(np.ascontiguousarray(weights[:, index]))
            for name, values in spread.items():
                fields[name][index] += values

        self._for_each(add, range(weights.shape[1]))
