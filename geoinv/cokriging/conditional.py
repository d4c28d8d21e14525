"""The conditioned field, in plain arrays: mean, variance, predictions and realizations."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from geoinv.cokriging.candidate_covariances import exact_covariances, sampled_covariances
from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.direct import point_cross_covariance
from geoinv.cokriging.distribution import kept_realizations
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.iterative import TOLERANCE, IterativeSolver
from geoinv.cokriging.leaving_out import LeftOut, left_out
from geoinv.cokriging.problem import Problem, Term
from geoinv.cokriging.realizations import Batch, RealizationMaker, StateContribution, condition
from geoinv.cokriging.sampled import SampledVariance, VarianceDraws
from geoinv.cokriging.solver import FactoredSolver, Solver
from geoinv.cokriging.system import System
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.observations import Observations

_EXACT_TOLERANCE = 1e-5
_WORKSPACE = 64_000_000
_CANDIDATE_DRAWS = 200


class Conditional:
    """Solves a problem. `draws` give the variances, if the solver has no factor.

    A `tolerance` replaces that of the iterative solver. `known` has ``(1, size)`` cells of a part
    of the ground whose readings are taken off the data, and which the mean leaves out.
    `excess` has ``(n,)`` readings that are taken off too.

    Attributes
    ----------
    weights, trend : numpy.ndarray
        The ``(n,)`` dual cokriging weights, and the ``(m,)`` coefficients of the trends.
    """

    def __init__(
        self,
        problem: Problem,
        resources: Resources,
        draws: VarianceDraws | None = None,
        tolerance: float = TOLERANCE,
        known: Fields | None = None,
        excess: Array | float = 0.0,
    ) -> None:
        self.problem = problem
        self.covariance = problem.covariance
        self.resources = resources
        self._draws = draws or VarianceDraws()
        chosen = choose_solver(problem, resources.budget)
        self.name = chosen.solver
        self.solver: Solver = chosen.kind(problem, resources)
        self._makers: dict[str, RealizationMaker] = {}
        self.loosen(tolerance)
        residual = problem.residual - excess - (self.readings_of(known)[:, 0] if known else 0)
        weights, trend = self.solver.system.solve(residual[:, None])
        self.weights = weights[:, 0]
        self.trend = trend[:, 0]
        if self.solver.factored:
            self._check_reproduced(residual)

    def loosen(self, tolerance: float) -> None:
        """Set the tolerance of later solves, if they are iterative."""
        if isinstance(self.solver, IterativeSolver):
            self.solver.tolerance = tolerance

    def readings_of(self, cells: Fields) -> Array:
        """Return the ``(n, k)`` readings of ``(k, size)`` fields that are uniform in each cell."""
        operators = self.solver.operators or [term.functional for term in self.problem.terms]
        return np.vstack([rows.of_cells(cells, _WORKSPACE) for rows in operators])

    @property
    def _factored(self) -> FactoredSolver:
        return cast(FactoredSolver, self.solver)

    def account(self) -> dict[str, Any]:
        """Return the solver's name and effort, and the sampling error of variances if any."""
        account = {"solver": self.name, **self.solver.account()}
        if not self.solver.factored:
            account["std_realizations"] = self._draws.number
            account["std_sampling_error"] = float(1 / np.sqrt(2 * self._draws.number))
        return account

    def _check_reproduced(self, residual: Array) -> None:
        problem = self.problem
        system = self.solver.system
        left = np.abs(system.unexplained(residual, self.weights, self.trend))
        size = np.abs((residual - problem.design @ self.trend) / system.scale).max()
        allowed = np.maximum(_EXACT_TOLERANCE * size * system.scale, 5 * problem.error)
        allowed += 1e-12 * np.abs(problem.observed)
        if (left > allowed).any():
            row = int(np.argmax(left - allowed))
            raise InputError(
                f"No model of this prior on this mesh reproduces the exact data: "
                f"{problem.name_row(row)} is missed by {left[row]:.3g}. Give the data an error "
                "above zero, or use smaller cells or a rougher covariance."
            )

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

    def variance(self) -> Fields:
        """Return the ``(size,)`` variance of each property."""
        if not self.solver.factored:
            return self._sampled_variance.variance
        return {
            name: np.maximum(
                self.covariance.variance(name) - self._factored.variance_reduction(name), 0
            )
            for name in self.covariance.properties
        }

    def predict(
        self, query: Observations, term: Term | None, spread: bool = True
    ) -> tuple[Array, Array]:
        """Return the mean and the variance of noise-free readings, with the trend of `term`.

        Without `spread`, the variance may be left as NaN.
        """
        functional, design = self.problem.placed(query, term)
        mean = self.problem.expected(query, functional) + design @ self.trend
        variance = np.full(len(query), np.nan)
        if not functional.on_points and not (self.solver.factored and spread):
            mean += functional.of_stores(self.spread(self.weights[:, None]))[:, 0]
            return mean, self._sampled_variance.variance_of(
                functional, design
            ) if spread else variance
        corrections, variance = self.corrections(functional, design, self.weights[:, None], spread)
        return mean + corrections[:, 0], variance

    def covariances(
        self, query: Observations, term: Term | None, name: str, weights: Array
    ) -> tuple[Array, Array]:
        """Return the two matrices of `candidate_covariances` for a survey's readings."""
        rows, design = self.problem.placed(query, term)
        region = np.flatnonzero(weights)
        fits = 16 * len(query) * len(region) < self.resources.budget
        if fits and isinstance(self.solver.system, System):
            return exact_covariances(self.problem, self._factored, rows, design, name, weights)
        count = _CANDIDATE_DRAWS
        readings, cells = np.empty((len(query), count)), np.empty((count, len(region)), np.float32)
        for batch in self.realizations(0, range(count)):
            drawn = slice(batch.numbers.start, batch.numbers.stop)
            readings[:, drawn] = rows.of_stores(batch.fields) + design @ batch.trends
            cells[drawn] = batch.fields[name][:, region]
        return sampled_covariances(readings, cells, weights[region], np.arange(count))

    def corrections(
        self, query: Rows, design: Any, weights: Array, spread: bool = True
    ) -> tuple[Array, Array]:
        """Return what ``(n, k)`` dual weights add to some readings, and the readings' variances.

        Without a factor the readings must be points, and each variance takes a solve.
        """
        added = np.empty((query.count, weights.shape[1]))
        variance = np.full(query.count, np.nan)
        system = self.solver.system
        operators = self.solver.operators
        with task("Prediction", query.count) as advance:
            for rows in spans(query.count, self.solver.block):
                if self.solver.factored:
                    cross, prior = self._factored.cross_covariance(query, rows)
                    trend = design[rows].toarray()
                    variance[rows] = prior - system.prediction_reduction(cross, trend)
                else:
                    cross, prior = point_cross_covariance(self.problem, query, rows, operators, 0)
                    if spread:
                        solved = system.solve(cross.T, relative=True)[0]
                        variance[rows] = prior - np.einsum("ij,ji->i", cross, solved)
                added[rows] = cross @ weights
                advance(len(cross))
        return added, np.maximum(variance, 0)

    def leave_out(self, groups: Array | None = None, resample: bool = False) -> LeftOut:
        """Predict each reading, or each group of equal labels, from all the others.

        This is exact, so there is nothing to `resample`. Where a trend cannot be estimated without
        the group, the result is NaN.
        """
        if not self.solver.factored:
            raise InputError(
                "Cross-validation in closed form needs the direct solver. Leave some readings out "
                "of the inversion and predict them, or use [validation] in a job."
            )
        problem = self.problem
        miss, total = left_out(self.solver.system, self.weights[:, None], groups)
        variance = np.maximum(total - problem.error**2, 0)
        spread = np.sqrt(variance + problem.error**2)
        scores = miss[:, 0] / np.where(spread > 0, spread, np.nan)
        return LeftOut(problem.observed - miss[:, 0], variance, scores, np.zeros(problem.count))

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
        problem = self.problem
        solver = self.solver
        resources = self.resources
        shared_solver, operators = (None, solver.operators) if solver.factored else (solver, None)
        if method not in self._makers:
            self._makers[method] = RealizationMaker(problem, method, shared_solver, operators)
        step = min(solver.block, most, -(-len(numbers) // resources.workers.count()))
        parts = (numbers[part] for part in spans(len(numbers), step))
        requests = ((seed, part, added and added(part)) for part in parts)
        build = None
        if isinstance(solver, IterativeSolver):
            build = partial(IterativeSolver, tolerance=solver.tolerance)
        recipe = (RealizationMaker.on_worker, problem, method, build, resources.local(), operators)
        with task("Realizations", len(numbers)) as advance:
            for batch in resources.workers.map(
                RealizationMaker.draw, self._makers[method], requests, recipe
            ):
                yield condition(batch, problem, solver) if solver.factored else batch
                advance(len(batch.numbers))

    def fingerprint(self) -> str:
        """Return a text that differs between solutions that have different realizations."""
        return f"{self.name}-{self.problem.fingerprint()}"

    @cached_property
    def _sampled_variance(self) -> SampledVariance:
        count, seed = self._draws
        batches = kept_realizations(self, seed, count, self.resources.checkpoints)
        return SampledVariance(batches, count, self.mean(), self.trend)
