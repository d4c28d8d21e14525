"""The conditioned field, in plain arrays: mean, variance, predictions and realizations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from geoinv.cokriging.distribution import sampled_covariances
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.leaving_out import LeftOut
from geoinv.cokriging.problem import Term
from geoinv.cokriging.realizations import Batch, BatchRequest, Drawer, StateContribution
from geoinv.cokriging.solver import Solver
from geoinv.kernels.rows import WORKSPACE
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import spans

# Where no closed form gives the covariances of candidate stations, so many realizations do.
_CANDIDATE_DRAWS = 200


class Conditional(ABC):
    """A solved problem, and a `Distribution`. `cokriging.conditional_of` makes one.

    `known` has ``(1, size)`` cells of a part of the ground whose readings are taken off the data,
    and which the mean leaves out. `excess` has ``(n,)`` readings that are taken off too.

    Attributes
    ----------
    name : str
        That of the solver, as users know it.
    weights, trend : numpy.ndarray
        The ``(n,)`` dual cokriging weights, and the ``(m,)`` coefficients of the trends.
    """

    def __init__(
        self,
        solver: Solver,
        resources: Resources,
        name: str,
        known: Fields | None,
        excess: Array | float,
    ) -> None:
        problem = solver.problem
        self.problem = problem
        self.covariance = problem.covariance
        self.resources = resources
        self.name = name
        self.solver = solver
        self._drawers: dict[str, Drawer] = {}
        residual = problem.residual - excess
        if known:
            residual -= self.readings_of(known)[:, 0]
        self.weights, self.trend = self._solve(residual)

    @abstractmethod
    def _solve(self, residual: Array) -> tuple[Array, Array]:
        """Return the weights and the trend of the data."""

    @abstractmethod
    def _batches(self, requests: Iterator[BatchRequest], method: str) -> Iterator[Batch]:
        """Yield the realizations of each request."""

    @abstractmethod
    def _with_data(
        self, query: Rows, rows: slice, design: sparse.csr_array, spread: bool
    ) -> tuple[Array, Array]:
        """Return the ``(k, n)`` covariances of some readings with the data, and their variances."""

    @abstractmethod
    def _over_cells(self, query: Rows, design: sparse.csr_array) -> tuple[Array, Array]:
        """Return what the data add to the prior mean of readings of cells, and their variances."""

    @abstractmethod
    def account(self) -> dict[str, object]:
        """Return the solver's name and effort, and the sampling error of variances if any."""

    @abstractmethod
    def variance(self) -> Fields:
        """Return the ``(size,)`` variance of each property."""

    @abstractmethod
    def variance_removed(self, error_ratio: float) -> Fields:
        """Return about the variance that the data would remove, under so many times the errors."""

    @abstractmethod
    def leave_out(self, groups: Array | None = None, resample: bool = False) -> LeftOut:
        """Predict each reading, or each group of equal labels, from all the others."""

    def _drawer(self, method: str) -> Drawer:
        if method not in self._drawers:
            self._drawers[method] = Drawer(self.problem, method, self.solver.operators)
        return self._drawers[method]

    def readings_of(self, cells: Fields) -> Array:
        """Return the problem's ``(n, k)`` readings of fields that are uniform in each cell."""
        cells = {name: values.astype(float, copy=False) for name, values in cells.items()}
        return np.vstack([rows.of_cells(cells, WORKSPACE) for rows in self.solver.operators])

    @property
    def predicted(self) -> Array:
        """The ``(n,)`` noise-free readings of the mean model, trends included."""
        return self.problem.observed - self.problem.error**2 * self.weights

    def spread(self, weights: Array) -> Fields:
        """Return the ``(k, size)`` fields of ``(n, k)`` dual weights."""
        shape = (weights.shape[1], self.problem.mesh.size)
        fields = {name: np.zeros(shape) for name in self.covariance.properties}
        self.solver.add_spread(weights, fields)
        return fields

    def mean(self) -> Fields:
        """Return the ``(size,)`` mean of each property."""
        fields = self.spread(self.weights[:, None])
        return {name: values[0] + self.covariance.mean[name] for name, values in fields.items()}

    def predict(
        self, query: Observations, term: Term | None, spread: bool = True
    ) -> tuple[Array, Array]:
        """Return the mean and the variance of noise-free readings, with the trend of `term`.

        Without `spread`, the variance may be left as NaN.
        """
        rows, design = self.problem.placed(query, term)
        if rows.on_points:
            added, variance = self.corrections(rows, design, self.weights[:, None], spread)
        elif spread:
            added, variance = self._over_cells(rows, design)
        else:
            added = self._added_by_mean(rows)
            variance = np.full(len(query), np.nan)
        return self.problem.expected(query, rows) + design @ self.trend + added[:, 0], variance

    def _added_by_mean(self, query: Rows) -> Array:
        """Return the ``(k, 1)`` readings of what the data add to the cells' prior mean."""
        return query.of_stores(self.spread(self.weights[:, None]))

    def corrections(
        self, query: Rows, design: sparse.csr_array, weights: Array, spread: bool = True
    ) -> tuple[Array, Array]:
        """Return what ``(n, k)`` dual weights add to some readings, and the readings' variances.

        Without a factor the readings must be points, and each variance takes a solve.
        """
        added = np.empty((query.count, weights.shape[1]))
        variance = np.empty(query.count)
        with task("Prediction", query.count) as advance:
            for rows in spans(query.count, self.solver.block):
                cross, variance[rows] = self._with_data(query, rows, design, spread)
                added[rows] = cross @ weights
                advance(len(cross))
        return added, np.maximum(variance, 0)

    def covariances(
        self, query: Observations, term: Term | None, name: str, weights: Array
    ) -> tuple[Array, Array]:
        """Return the two matrices of `Distribution.covariances`, from some realizations."""
        rows, design = self.problem.placed(query, term)
        region = np.flatnonzero(weights)
        readings = np.empty((len(query), _CANDIDATE_DRAWS))
        cells = np.empty((_CANDIDATE_DRAWS, len(region)), np.float32)
        for batch in self.realizations(0, range(_CANDIDATE_DRAWS)):
            readings[:, batch.rows] = rows.of_stores(batch.fields) + design @ batch.trends
            cells[batch.rows] = batch.fields[name][:, region]
        return sampled_covariances(readings, cells, weights[region], np.arange(_CANDIDATE_DRAWS))

    def realizations(
        self,
        seed: int,
        numbers: range,
        method: str = "fftma",
        most: int = 50,
        added: Callable[[range], StateContribution] | None = None,
    ) -> Iterator[Batch]:
        """Yield some realizations, in batches of at most `most`.

        `added` gives what the unconditional draws of some numbers get.
        """
        if not numbers:
            return
        for_each_worker = -(-len(numbers) // self.resources.workers.count())
        step = min(self.solver.block, most, for_each_worker)
        parts = (numbers[part] for part in spans(len(numbers), step))
        requests = (BatchRequest(seed, part, added(part) if added else None) for part in parts)
        with task("Realizations", len(numbers)) as advance:
            for batch in self._batches(requests, method):
                yield batch
                advance(len(batch.numbers))

    def fingerprint(self) -> str:
        """Return a text that differs between solutions that have different realizations."""
        return f"{self.name}-{self.problem.fingerprint()}"
