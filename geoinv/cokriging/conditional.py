"""The conditioned field, in plain arrays: mean, variance, predictions and realizations."""

from collections.abc import Iterator

import numpy as np

from geoinv.cokriging.direct import DirectSolver
from geoinv.cokriging.functionals import place
from geoinv.cokriging.problem import Problem, Term, check_property
from geoinv.cokriging.sparse import SparseSolver
from geoinv.covariance.simulation import NOISE_STREAM, POSTERIOR_STREAM, Simulator, generator
from geoinv.covariance.sparse import SparseFieldCovariance
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.progress import task
from geoinv.observations import Observations

_EXACT_TOLERANCE = 1e-5


class Conditional:
    """Solves a problem within a memory budget in bytes.

    Attributes
    ----------
    weights, trend : numpy.ndarray
        The ``(n,)`` dual cokriging weights, and the ``(m,)`` coefficients of the trends.
    """

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.covariance = problem, problem.covariance
        self.name = "sparse" if isinstance(self.covariance, SparseFieldCovariance) else "direct"
        only_points = self.name == "sparse" and len(problem.points) == problem.count
        self.solver = (
            SparseSolver(problem, budget) if only_points else DirectSolver(problem, budget)
        )
        self._simulators: dict[str, Simulator] = {}
        weights, trend = self.solver.system.solve(problem.residual[:, None])
        self.weights, self.trend = weights[:, 0], trend[:, 0]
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
        return {
            name: np.maximum(
                self.covariance.variance(name) - self.solver.variance_reduction(name), 0
            )
            for name in self.covariance.properties
        }

    def predict(self, query: Observations, term: Term | None) -> tuple[Array, Array]:
        """Return the mean and the variance of noise-free readings, with the trend of `term`."""
        problem = self.problem
        check_property(problem.prior, query)
        functional = place(problem.mesh, query, problem.prior.support)
        design = np.zeros((len(query), len(self.trend)))
        if term is not None:
            design[:, term.trend] = term.data.trend_columns(query.locations)
        mean = problem.expected(query, functional) + design @ self.trend
        variance = np.empty(len(query))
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
        self, seed: int, count: int, method: str = "fftma"
    ) -> Iterator[tuple[slice, dict[str, Array], Array]]:
        """Yield batches: their numbers, ``(k, size)`` fields, and their ``(n, k)`` readings.

        Each is an unconditional draw, plus the cokriging of what the data differ from the draw's
        own noisy readings. The trend is thereby estimated anew in each.
        """
        problem, block = self.problem, self.solver.block
        if method not in self._simulators:
            self._simulators[method] = Simulator(self.covariance, problem.points, method)
        with task("Realizations", count) as advance:
            for batch in spans(count, block):
                numbers = range(batch.start, batch.stop)
                fields, points = self._simulators[method].draw(seed, numbers, POSTERIOR_STREAM)
                drawn = problem.observe(fields, points, 8 * block * problem.mesh.size)
                noise = problem.error[:, None] * np.column_stack(
                    [generator(seed, k, NOISE_STREAM).standard_normal(len(drawn)) for k in numbers]
                )
                weights, _ = self.solver.system.solve(problem.residual[:, None] - drawn - noise)
                self.solver.add_spread(weights, fields)
                for name, values in fields.items():
                    values += self.covariance.mean[name]
                misfit = noise + problem.error[:, None] ** 2 * weights
                yield batch, fields, problem.observed[:, None] - misfit
                advance(len(numbers))
