"""The conditioned field where K is never formed, whose variances come from realizations."""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter

from geoinv.cokriging.conditional import Conditional
from geoinv.cokriging.direct import point_cross_covariance
from geoinv.cokriging.distribution import kept_realizations
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.iterative import IterativeSolver
from geoinv.cokriging.leaving_out import LeftOut
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.realizations import Batch, BatchRequest, Drawer, condition, drawn_weights
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.numerics.row_store import RowStore
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources

# The variance that the data remove is estimated from so many drawn grounds.
_REMOVED_DRAWS = 8
# Their solves may be this rough, since the draws err by more.
_REMOVED_TOLERANCE = 0.5
# The estimate is smoothed over this many cells in plan.
_REMOVED_SMOOTHING = 3.0
NO_CLOSED_FORM = (
    "Cross-validation in closed form needs the direct solver. Leave some readings out of the "
    "inversion and predict them, or use [validation] in a job."
)


class VarianceDraws(NamedTuple):
    """Which realizations a variance is estimated from."""

    number: int = 50
    seed: int = 0


class SampledVariance:
    """The departures of some realizations from the mean, kept in temporary files."""

    def __init__(
        self, batches: Iterable[Batch], count: int, mean: dict[str, Array], trend: Array
    ) -> None:
        self.stores = {name: RowStore(count, len(values), True) for name, values in mean.items()}
        self.variance = {name: np.zeros(len(values)) for name, values in mean.items()}
        trends = []
        for batch in batches:
            trends.append(batch.trends - trend[:, None])
            for name, values in batch.fields.items():
                values -= mean[name]
                self.stores[name].write(batch.rows, values)
                self.variance[name] += np.einsum("ij,ij->j", values, values) / count
        self.trends = np.hstack(trends)

    def variance_of(self, query: Rows, design: sparse.csr_array) -> Array:
        """Return the variance of some readings, with their trend."""
        return np.mean((query.of_stores(self.stores) + design @ self.trends) ** 2, axis=1)


def _on_worker(
    problem: Problem, method: str, resources: Resources, tolerance: float
) -> tuple[Drawer, IterativeSolver]:
    """Build what a worker needs. This solver is small enough for each to have its own."""
    solver = IterativeSolver(problem, resources, tolerance)
    return Drawer(problem, method, solver.operators), solver


def _realizations(state: tuple[Drawer, IterativeSolver], request: BatchRequest) -> Batch:
    drawer, solver = state
    return condition(drawer.draw(request), solver)


class IterativeConditional(Conditional):
    """A `Conditional` by the iterative solver. `draws` give its variances."""

    solver: IterativeSolver

    def __init__(
        self,
        solver: IterativeSolver,
        resources: Resources,
        known: Fields | None,
        excess: Array | float,
        draws: VarianceDraws,
    ) -> None:
        self._draws = draws
        super().__init__(solver, resources, "iterative", known, excess)

    def _solve(self, residual: Array) -> tuple[Array, Array]:
        with task("Conjugate gradients", None):
            self._solved = self.solver.solve_one(residual)
        return self._solved.weights, self._solved.trends

    def _batches(self, requests: Iterator[BatchRequest], method: str) -> Iterator[Batch]:
        state = (self._drawer(method), self.solver)
        recipe = (_on_worker, self.problem, method, self.resources.local(), self.solver.tolerance)
        return self.resources.workers.map(_realizations, state, requests, recipe)

    def _with_data(
        self, query: Rows, rows: slice, design: sparse.csr_array, spread: bool
    ) -> tuple[Array, Array]:
        cross, before = point_cross_covariance(self.problem, query, rows, self.solver.operators, 0)
        if not spread:
            return cross, np.full(len(cross), np.nan)
        weights = self.solver.kriging_weights(cross.T)
        return cross, before - np.einsum("ij,ji->i", cross, weights)

    def _over_cells(self, query: Rows, design: sparse.csr_array) -> tuple[Array, Array]:
        return self._added_by_mean(query), self._sampled_variance.variance_of(query, design)

    @cached_property
    def _sampled_variance(self) -> SampledVariance:
        count, seed = self._draws
        batches = kept_realizations(self, seed, count, self.resources.checkpoints)
        return SampledVariance(batches, count, self.mean(), self.trend)

    def account(self) -> dict[str, object]:
        """Return the solver's name, the effort of the mean's solve, and the variances' error."""
        return {
            "solver": self.name,
            "iterations": self._solved.iterations,
            "residual": self._solved.residual,
            "std_realizations": self._draws.number,
            "std_sampling_error": float(1 / np.sqrt(2 * self._draws.number)),
        }

    def variance(self) -> Fields:
        """Return the ``(size,)`` variance of each property."""
        return self._sampled_variance.variance

    def variance_removed(self, error_ratio: float) -> Fields:
        """Estimate it as the variance of the cokriged part of a few drawn grounds."""
        mesh = self.problem.mesh
        rough = copy(self.solver)
        rough.tolerance = _REMOVED_TOLERANCE
        squares = {name: np.zeros(mesh.size) for name in self.covariance.properties}
        for weights in drawn_weights(rough, _REMOVED_DRAWS, error_ratio).T:
            for name, values in self.spread(weights[:, None]).items():
                squares[name] += values[0] ** 2 / _REMOVED_DRAWS

        def smoothed(values: Array) -> Array:
            widths = (0, _REMOVED_SMOOTHING, _REMOVED_SMOOTHING)
            return gaussian_filter(values.reshape(mesh.shape), widths).ravel()

        ground = smoothed(mesh.active.astype(float)).clip(1e-9)
        return {name: smoothed(values) / ground for name, values in squares.items()}

    def leave_out(self, groups: Array | None = None, resample: bool = False) -> LeftOut:
        """Refuse, as each reading would take a solve."""
        raise InputError(NO_CLOSED_FORM)
