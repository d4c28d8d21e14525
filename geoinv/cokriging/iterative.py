"""The matrix-free solver: conjugate gradients on K, with every product done by transforms."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from geoinv.cokriging.functionals import RADIUS, Fields, Rows
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.cokriging.problem import Problem
from geoinv.covariance.sparse import points_to_cells
from geoinv.errors import ConvergenceError
from geoinv.kernels.convolution import Nodes
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import by_rows, conjugate_gradients
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import thread_count, thread_map

# The root mean square of residual over noise at which a solve ends.
TOLERANCE = 0.003
# A looser one for realizations with bodies: the residual may be a fifth of the noise.
ROUGH = 0.2
# Exact readings are judged as if their noise were this share of the data's spread.
_TOLERANCE_OF_EXACT = 1e-3
_MOST_ITERATIONS = 1500
# Single precision starts a solve while the readings spread over at most this many errors.
_SINGLE_SPREAD = 200.0
# It also ends a solve whose tolerance is at least this.
_SINGLE_TOLERANCE = 0.05
_BATCH_BYTES = 200_000_000


def iterative_footprint(problem: Problem) -> int:
    """Return about the most bytes that the solver uses."""
    covariance = problem.covariance
    lattice = problem.covariance.lattice
    properties = len(covariance.properties)
    total = (12 + 8 * properties) * np.prod(covariance.embedding.padded, dtype=float)
    total += 8 * (6 * properties * problem.mesh.size + 3 * lattice.size) + 1200 * problem.count
    for term in problem.terms:
        for block in term.functional.blocks.values() if term.functional.dense else ():
            total += Nodes(lattice, block.stations).footprint(RADIUS)
    return int(total + 16 * len(problem.points) ** 2)


class IterativeSolver:
    """Solves with K through its products, and is its own `system`.

    Weights stay orthogonal to the trends throughout, so those need no solves of their own.
    """

    factored: ClassVar[bool] = False

    def __init__(
        self, problem: Problem, resources: Resources, tolerance: float = TOLERANCE
    ) -> None:
        self.tolerance = tolerance
        needed = iterative_footprint(problem)
        self.problem = problem
        self.covariance = problem.covariance
        self.system = self
        covariance = self.covariance
        terms = problem.terms
        per_field = 8 * problem.mesh.size * len(covariance.properties)
        self.block = int(np.clip(min(resources.budget - needed, _BATCH_BYTES) // per_field, 1, 4))
        self.iterations = 0
        self.residual = 0.0
        with task("Operators", None):
            quick = [term.functional.quick() for term in terms]
            self.operators: list[Rows] | None = quick
            self._on_cells = [
                (term.rows, rows)
                for term, rows in zip(terms, quick, strict=True)
                if not rows.on_points
            ]
            self._points = [term for term in terms if term.functional.on_points]
            self._to_cells = [
                {
                    n: points_to_cells(covariance, t.data.property, t.data.locations, n)
                    for n in covariance.coupled(t.data.property)
                }
                for t in self._points
            ]
            self._among = [
                [
                    covariance.between_points(
                        a.data.property, a.data.locations, b.data.property, b.data.locations
                    )
                    for b in self._points
                ]
                for a in self._points
            ]
        self.scale = problem.error.copy()
        for term in terms:
            spread = (
                problem.residual[term.rows].std()
                or np.abs(problem.residual[term.rows]).max()
                or 1.0
            )
            self.scale[term.rows][problem.error[term.rows] == 0] = _TOLERANCE_OF_EXACT * spread
        with task("Preconditioner", None):
            uniform = np.zeros(problem.count)
            for readings, rows in self._on_cells:
                uniform[readings] = rows.of_mean(covariance.scale)
            self._root = NeighbourCovariances(problem, uniform).root(problem.error)
        self._trend_basis, self._trend_factor = np.linalg.qr(self._root @ problem.design)

    def account(self) -> dict[str, Any]:
        """Return the iterations of the first solve, and its residual over the noise."""
        return {"iterations": self.iterations, "residual": self.residual}

    def _fields(self, weights: Array) -> tuple[Fields, Fields]:
        """Return ``G' weights`` and the field ``B' weights``, for each property."""
        covariance = self.covariance
        size = self.problem.mesh.size
        sources: dict[str, Any] = {}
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

    def _multiply(self, weights: Array, kind: type = np.float64, ratio: float = 1.0) -> Array:
        sources, fields = self._fields(weights.astype(kind))
        result = (ratio * self.problem.error) ** 2 * weights
        for readings, rows in self._on_cells:
            result[readings] += rows.of_cells({name: row[None] for name, row in fields.items()})[
                :, 0
            ]
        for term, crosses, among in zip(self._points, self._to_cells, self._among, strict=True):
            result[term.rows] += sum(
                crosses[name] @ sources[name] for name in crosses if name in sources
            )
            result[term.rows] += sum(
                k @ weights[t.rows] for k, t in zip(among, self._points, strict=True)
            )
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
        return float(np.sqrt(np.mean((self._detrended(residual) / self.scale) ** 2)))

    def solve(
        self, values: Array, relative: bool = False, error_ratios: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the ``(n, k)`` dual weights and ``(m, k)`` trends of ``(n, k)`` readings.

        With `relative`, the values are no readings, and are judged as if they were unit ones.
        ``(k,)`` `error_ratios` multiply the errors of each column.
        """
        if relative:
            sizes = np.maximum(np.sqrt(np.mean((self._root @ values) ** 2, axis=0)), 1e-300)
            weights, trends = self.solve(values / sizes)
            return weights * sizes, trends * sizes
        ratios = np.ones(values.shape[1]) if error_ratios is None else error_ratios
        columns = list(zip(np.ascontiguousarray(values.T), ratios, strict=True))
        with task("Conjugate gradients", None):
            found = self._for_each(lambda column: self._solve_one(*column), columns)
        if not self.iterations:
            self.iterations, self.residual = found[0][2:]
        return np.transpose([one[0] for one in found]), np.transpose([one[1] for one in found])

    def _for_each(self, work: Callable[[Any], Any], items: Any) -> list[Any]:
        """Give each item a thread where memory allows. Else the threads share each product."""
        if min(len(items), self.block) >= thread_count():
            return thread_map(work, items)
        return [work(item) for item in items]

    def _solve_one(self, values: Array, ratio: float) -> tuple[Array, Array, int, float]:
        """Return the weights and the trends, the iterations, and the residual over the noise."""
        left = right = self._detrended(values)
        weights = np.zeros(len(values))
        iterations = 0
        rough = self._size(right) <= _SINGLE_SPREAD and self.problem.error.all()
        for kind in [np.float32] * int(rough) + [np.float64]:
            step, rest, count = conjugate_gradients(
                by_rows(partial(self._multiply, kind=kind, ratio=ratio)),
                left[None],
                by_rows(lambda residual: self._root.T @ self._whitened(residual)[0]),
                by_rows(lambda residual: self._size(residual) <= self.tolerance),
                _MOST_ITERATIONS - iterations,
                verified=False,
            )
            weights = weights + step[0]
            iterations = iterations + count
            left = rest[0]
            if self.tolerance < _SINGLE_TOLERANCE:
                left = right - self._multiply(weights, ratio=ratio)
            size = self._size(left)
            if size <= 2 * self.tolerance:
                return weights, self._whitened(values - right + left)[1], iterations, size
        raise ConvergenceError(
            f"The iterative solver did not converge: after {iterations} iterations its "
            f"residual is {size:.3g} times the noise, and {self.tolerance} is needed. "
            "Raise the errors, pad the mesh, or use solver='direct'."
        )

    def add_spread(self, weights: Array, fields: dict[str, Array]) -> None:
        """Add ``weights.T @ B`` to ``(k, size)`` fields."""

        def add(index: int) -> None:
            for name, values in self._fields(np.ascontiguousarray(weights[:, index]))[1].items():
                fields[name][index] += values

        self._for_each(add, range(weights.shape[1]))
