"""The conditioned field, in plain arrays: mean, variance, predictions and realizations."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.direct import DirectSolver, point_cross_covariance
from geoinv.cokriging.functionals import Points, place
from geoinv.cokriging.iterative import IterativeSolver
from geoinv.cokriging.problem import Problem, Term, check_property
from geoinv.cokriging.realizations import Batch, Drawer, condition
from geoinv.cokriging.sampled import REALIZATIONS, SEED, Departures, readings_of
from geoinv.cokriging.sparse import SparseSolver
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.progress import task
from geoinv.numerics.workers import Workers
from geoinv.observations import Observations

_EXACT_TOLERANCE = 1e-5


class Conditional:
    """Solves a problem within a memory budget in bytes.

    Attributes
    ----------
    weights, trend : numpy.ndarray
        The ``(n,)`` dual cokriging weights, and the ``(m,)`` coefficients of the trends.
    """

    def __init__(self, problem: Problem, budget: int, workers: Workers | None = None) -> None:
        self.problem, self.covariance = problem, problem.covariance
        self._budget, self._workers = budget, workers or Workers()
        self.name = choose_solver(problem, budget).solver
        self.solver: Any
        if self.name == "iterative":
            self.solver = IterativeSolver(problem, budget)
        elif self.name == "sparse" and len(problem.points) == problem.count:
            self.solver = SparseSolver(problem, budget)
        else:
            self.solver = DirectSolver(problem, budget, workers)
        self._drawers: dict[str, Drawer] = {}
        weights, trend = self.solver.system.solve(problem.residual[:, None])
        self.weights, self.trend = weights[:, 0], trend[:, 0]
        if self.name != "iterative":
            self._check_reproduced()

    def _check_reproduced(self) -> None:
        problem, system = self.problem, self.solver.system
        left = np.abs(system.unexplained(problem.residual, self.weights, self.trend))
        size = np.abs((problem.residual - problem.design @ self.trend) / system.scale).max()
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

    def spread(self, weights: Array) -> dict[str, Array]:
        """Return the ``(k, size)`` fields of ``(n, k)`` dual weights."""
        shape = (weights.shape[1], self.problem.mesh.size)
        fields = {name: np.zeros(shape) for name in self.covariance.properties}
        self.solver.add_spread(weights, fields)
        return fields

    def mean(self) -> dict[str, Array]:
        """Return the ``(size,)`` mean of each property."""
        fields = self.spread(self.weights[:, None])
        return {name: values[0] + self.covariance.mean[name] for name, values in fields.items()}

    def variance(self) -> dict[str, Array]:
        """Return the ``(size,)`` variance of each property."""
        if self.name == "iterative":
            return self._departures.variance
        return {
            name: np.maximum(
                self.covariance.variance(name) - self.solver.variance_reduction(name), 0
            )
            for name in self.covariance.properties
        }

    def predict(
        self, query: Observations, term: Term | None, spread: bool = True
    ) -> tuple[Array, Array]:
        """Return the mean and the variance of noise-free readings, with the trend of `term`.

        Without `spread`, the variance may be left as NaN.
        """
        problem = self.problem
        check_property(problem.prior, query)
        functional = place(problem.mesh, query, problem.prior.support)
        design = np.zeros((len(query), len(self.trend)))
        if term is not None:
            design[:, term.trend] = term.data.trend_columns(query.locations)
        mean = problem.expected(query, functional) + design @ self.trend
        variance = np.full(len(query), np.nan)
        if isinstance(functional, Points) and self.name == "iterative":
            correction, variance = self._at_points(query.property, functional.points, spread)
            return mean + correction, np.maximum(variance, 0)
        if not isinstance(functional, Points) and (self.name == "iterative" or not spread):
            mean += readings_of(functional, self.spread(self.weights[:, None])[query.property])[
                :, 0
            ]
            return mean, self._departures.variance_of(
                functional, query.property, design
            ) if spread else variance
        with task("Prediction", len(query)) as advance:
            for rows in spans(len(query), self.solver.block):
                cross, prior = self.solver.cross_covariance(functional, query.property, rows)
                mean[rows] += cross @ self.weights
                reduction = self.solver.system.prediction_reduction(cross, design[rows])
                variance[rows] = prior - reduction
                advance(len(cross))
        return mean, np.maximum(variance, 0)

    def leave_out(self, groups: Array | None = None) -> tuple[Array, Array]:
        """Predict each reading, or each group of equal labels, from all the others.

        Returns the mean and the variance of the noise-free readings. Where a trend cannot be
        estimated without the group, both are NaN.
        """
        if self.name == "iterative":
            raise InputError(
                "Cross-validation in closed form needs the direct solver. Leave some readings out "
                "of the inversion and predict them, or use [validation] in a job."
            )
        problem, system = self.problem, self.solver.system
        read, weights, kept = system.precision_reader(), self.weights * system.scale, system.kept
        everything = np.arange(problem.count)
        precision = np.concatenate([np.diag(read(everything[s])) for s in spans(len(kept), 128)])
        # Readings that the others determine are predicted exactly.
        miss, total = np.zeros(problem.count), np.zeros(problem.count)
        total[kept] = 1 / np.where(precision[kept] > 1e-12, precision[kept], np.nan)
        miss[kept] = weights[kept] * total[kept]
        for label in np.unique(groups) if groups is not None else ():
            rows = np.flatnonzero((groups == label) & kept)
            if len(rows) > 1:
                values, vectors = np.linalg.eigh(read(rows))
                free = values < max(1e-9, 1e-15 * values[-1])
                inverse = (vectors[:, ~free] / values[~free]) @ vectors[:, ~free].T
                inverse[(vectors[:, free] ** 2).sum(axis=1) > 1e-8] = np.nan
                miss[rows], total[rows] = inverse @ weights[rows], np.diag(inverse)
        variance = np.maximum(total * system.scale**2 - problem.error**2, 0)
        return problem.observed - miss * system.scale, variance

    def realizations(
        self, seed: int, numbers: range, method: str = "fftma", most: int = 50
    ) -> Iterator[Batch]:
        """Yield some realizations, in batches of at most `most`."""
        problem, iterative = self.problem, self.name == "iterative"
        if method not in self._drawers:
            self._drawers[method] = Drawer(problem, method, self.solver if iterative else None)
        step = min(self.solver.block, most, -(-len(numbers) // self._workers.count()))
        requests = [(seed, numbers[part]) for part in spans(len(numbers), step)]
        recipe = (Drawer, problem, method, self._budget if iterative else None)
        with task("Realizations", len(numbers)) as advance:
            for batch in self._workers.map(Drawer.draw, self._drawers[method], requests, recipe):
                yield batch if iterative else condition(batch, problem, self.solver)
                advance(len(batch.numbers))

    @cached_property
    def _departures(self) -> Departures:
        return Departures(self.realizations(SEED, range(REALIZATIONS)), self.mean(), self.trend)

    def _at_points(self, name: str, points: Array, spread: bool) -> tuple[Array, Array]:
        """Predict at points on the iterative path, with a solve for each variance."""
        mean, variance = np.empty(len(points)), np.full(len(points), np.nan)
        for rows in spans(len(points), self.solver.block):
            cross, prior = point_cross_covariance(
                self.problem, name, points[rows], self.solver.operators, 0
            )
            mean[rows] = cross @ self.weights
            if spread:
                variance[rows] = prior - np.einsum(
                    "ij,ji->i", cross, self.solver.solve(cross.T, relative=True)[0]
                )
        return mean, variance
