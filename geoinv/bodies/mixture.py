"""The ground that is not Gaussian, in plain arrays: bodies in a host, within bounds, or both.

Given the bodies of a state, the host is the engine's problem with their readings taken off. A
realization is therefore an ordinary one whose unconditional draw has those bodies in it.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geoinv.bodies.bounds import Bounds
from geoinv.bodies.projection import Projection
from geoinv.bodies.states import States
from geoinv.bodies.validation import leave_out
from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.problem import Term
from geoinv.cokriging.realizations import Batch
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import reproducible
from geoinv.observations import Observations

# Without states, this many realizations stand for the distribution of each cell.
_ENSEMBLE, _ENSEMBLE_SEED = 256, 0
_WORKSPACE, _BATCH_VALUES = 64_000_000, 8_000_000


@dataclass
class Ensemble:
    """Realizations that stand for the whole posterior.

    `cells` is ``(k, properties, cells)`` in single precision, and `trends` is ``(m, k)``.
    """

    cells: Array
    trends: Array


class Mixture:
    """A `Distribution` of the bodies of some `states`, if any, in the host of a problem."""

    def __init__(
        self, problem: Problem, states: States | None, bounds: Bounds, resources: Resources
    ) -> None:
        self.problem, self._states, self._bounds = problem, states, bounds
        self._names, self._resources = problem.prior.properties, resources
        # Validation samples again from this system, and must not depend on the threads either.
        with reproducible():
            self.host = Conditional(problem, resources.local())
        self._readings = np.zeros((problem.count, 1))
        if states:
            self._readings = np.vstack(
                [self._of(t.functional, states.models) for t in problem.terms]
            )
        solve = self.host.solver.system.solve
        self._weights, self._trends = solve(problem.residual[:, None] - self._readings)

    def _of(self, rows: Rows, models: Array) -> Array:
        """Return the ``(n, k)`` readings of ``(k, properties, cells)`` models."""
        cells = {name: models[:, self._names.index(name)].astype(float) for name in rows.blocks}
        return rows.of_cells(cells, _WORKSPACE)

    def _with_bodies(self, seed: int, batch: Batch) -> None:
        if self._states:
            chosen = self._states.chosen(seed, batch.numbers)
            levels = self._states.levels[chosen]
            batch.readings = levels * batch.readings + self._readings[:, chosen]
            for index, name in enumerate(self._names):
                batch.fields[name] *= levels[:, None]
                batch.fields[name] += self._states.models[chosen, index]

    def _unbounded(self, seed: int, numbers: range, method: str, most: int) -> Iterator[Batch]:
        return self.host.realizations(seed, numbers, method, most, self._with_bodies)

    def _gathered(self, bounded: bool) -> Ensemble:
        size, names = self.problem.mesh.size, self._names
        count = len(self._states.table) if self._states else _ENSEMBLE
        ensemble = Ensemble(
            np.empty((count, len(names), size), np.float32), np.empty((len(self._trends), count))
        )
        draw = self.realizations if bounded else self._unbounded
        for batch in draw(_ENSEMBLE_SEED, range(count), "fftma", max(_BATCH_VALUES // size, 8)):
            rows = slice(batch.numbers.start, batch.numbers.stop)
            ensemble.cells[rows] = np.stack([batch.fields[name] for name in names], axis=1)
            ensemble.trends[:, rows] = batch.trends
        return ensemble

    @cached_property
    def ensemble(self) -> Ensemble:
        """One realization of each state."""
        return self._gathered(True)

    @cached_property
    def _projection(self) -> Projection:
        variances = self._gathered(False).cells.var(axis=0, dtype=float)
        with task("Preparing the bounds", None):
            return Projection(self.problem, self._bounds, variances)

    def realizations(
        self, seed: int, numbers: range, method: str = "fftma", most: int = 50
    ) -> Iterator[Batch]:
        """Yield some realizations, in batches of at most `most`."""
        projection = self._projection if self._bounds else None
        for batch in self._unbounded(seed, numbers, method, most):
            yield projection.project(batch) if projection else batch

    @cached_property
    def _free_mean(self) -> Array:
        """The ``(properties, cells)`` mean without bounds, in which the host is exact."""
        host = self.host.spread(self._weights.mean(axis=1, keepdims=True))
        mean = np.array([host[n][0] + self.problem.covariance.mean[n] for n in self._names])
        return mean + self._states.models.mean(axis=0, dtype=float) if self._states else mean

    @cached_property
    def _mean(self) -> Array:
        if not self._bounds:
            return self._free_mean
        mean = self.ensemble.cells.mean(axis=0, dtype=float)
        return np.clip(mean, *self._bounds.stacked(self.problem))

    def mean(self) -> Fields:
        """Return the ``(size,)`` mean of each property."""
        return dict(zip(self._names, self._mean.copy(), strict=True))

    def variance(self) -> Fields:
        """Return the ``(size,)`` variance of each property, from the ensemble."""
        cells, total = self.ensemble.cells, np.zeros(self._mean.shape)
        for rows in spans(len(cells), 16):
            total += ((cells[rows] - self._mean) ** 2).sum(axis=0)
        return dict(zip(self._names, total / len(cells), strict=True))

    @property
    def trend(self) -> Array:
        """The ``(m,)`` mean coefficients of the trends."""
        return (self.ensemble.trends if self._bounds else self._trends).mean(axis=1)

    @cached_property
    def predicted(self) -> Array:
        """The ``(n,)`` noise-free readings of the mean model, trends included."""
        problem = self.problem
        predicted = problem.observed - problem.error**2 * self._weights.mean(axis=1)
        if self._bounds:
            predicted += problem.design @ (self.trend - self._trends.mean(axis=1))
            shift = (self._mean - self._free_mean)[None]
            for term in (term for term in problem.terms if not term.functional.on_points):
                predicted[term.rows] += self._of(term.functional, shift)[:, 0]
        return predicted

    def predict(
        self, query: Observations, term: Term | None, spread: bool = True
    ) -> tuple[Array, Array]:
        """Return the mean and the variance of noise-free readings, with the trend of `term`."""
        rows, design = self.problem.placed(query, term)
        if rows.on_points:
            return self._at_points(query, rows)
        mean = rows.of_stores({name: values[None] for name, values in self.mean().items()})[:, 0]
        variance = np.full(len(query), np.nan)
        if spread:
            readings = self._of(rows, self.ensemble.cells) + design @ self.ensemble.trends
            variance = readings.var(axis=1, ddof=1)
        return mean + design @ self.trend + getattr(query, "background", 0.0), variance

    def _at_points(self, query: Observations, rows: Rows) -> tuple[Array, Array]:
        """Predict the host at the points themselves, and the bodies by the cells that hold them."""
        means, variance = self.host.corrections(
            rows, np.zeros((len(query), len(self._trends))), self._weights
        )
        if self._states:
            means += self._of(rows, self._states.models)
        mean = self.problem.expected(query, rows) + means.mean(axis=1)
        variance = variance + means.var(axis=1)
        if self._bounds:
            # A point follows its cell only as far as the samples leave it free.
            shift = self._of(rows, (self._mean - self._free_mean)[None])[:, 0]
            mean += np.clip(shift, -np.sqrt(variance), np.sqrt(variance))
        return mean, variance

    def leave_out(self, groups: Array | None = None) -> tuple[Array, Array, Array]:
        """Predict each reading from bodies that were sampled without it."""
        if not self._states:
            return self.host.leave_out(groups)
        return leave_out(self.host, self._states, self._bounds, groups)

    def account(self) -> dict[str, Any]:
        """Return the host's solver, and the size of the ensemble."""
        count = len(self._states.table) if self._states else _ENSEMBLE
        return self.host.account() | {"ensemble": count}

    def fingerprint(self) -> str:
        """Return a text that differs between solutions that have different realizations."""
        bodies = hashlib.sha256(self._states.models.data if self._states else b"").hexdigest()[:16]
        return f"{self.host.fingerprint()}-{bodies}-{self._bounds.fingerprint()}"
