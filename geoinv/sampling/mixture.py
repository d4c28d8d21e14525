"""The ground that is not Gaussian, in plain arrays: bodies in a host, within bounds, or both.

Given the bodies of a state, the host is the engine's problem with their readings taken off. A
realization is therefore an ordinary one whose unconditional draw has those bodies in it.

With an unknown magnetization, all is computed with the sum of the host's and the bodies'
susceptibility, which is turned into the effective one only on the way out.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from geoinv.cokriging import Problem, conditional_of
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.candidate_covariances import sampled_covariances
from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.factored_conditional import FactoredConditional
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.iterative import ROUGH
from geoinv.cokriging.iterative_conditional import NO_CLOSED_FORM, IterativeConditional
from geoinv.cokriging.leaving_out import LeftOut
from geoinv.cokriging.problem import Term
from geoinv.cokriging.realizations import Batch, StateContribution
from geoinv.cokriging.sampled_variance import VarianceDraws
from geoinv.errors import InputError
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.states import States
from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic, Observations
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import reproducible, spans
from geoinv.sampling.projection import Projection
from geoinv.sampling.regional import regional_readings
from geoinv.sampling.remanence import Remanence
from geoinv.sampling.validation import by_resampling, by_reweighting, holes_left_out

# Without states, this many realizations stand for the distribution of each cell.
_ENSEMBLE = 256
# They are the first of this seed, which is also that of a run's stored ones by default.
_ENSEMBLE_SEED = 0
# The ensemble is drawn and read in batches of so many values, to bound their memory.
_BATCH_VALUES = 8_000_000
# An ensemble of up to so many values is kept in double precision, and then serves `simulate` too.
_PRECISE_VALUES = 12_000_000


@dataclass
class Ensemble:
    """Realizations that stand for the whole posterior.

    `cells` is ``(k, properties, cells)``, `trends` is ``(m, k)``, and
    `readings` is ``(n, k)``.
    """

    cells: Array
    trends: Array
    readings: Array


class Mixture:
    """A `Distribution` of the bodies of some `states`, if any, in the host of a problem."""

    def __init__(
        self, problem: Problem, states: States | None, bounds: Bounds, resources: Resources
    ) -> None:
        self.problem = problem
        self._states = states
        self._bounds = bounds
        self._names = problem.prior.properties
        self._count = len(states.table) if states else _ENSEMBLE
        small = self._count * len(self._names) * problem.mesh.size <= _PRECISE_VALUES
        self._precision: type = float if small else np.float32
        self._ensemble: Ensemble | None = None
        self._remanence = None
        known = None
        if states:
            self._bodies = states.models.mean(axis=0, dtype=float)
            known = dict(zip(self._names, self._bodies[:, None], strict=True))
            if states.directions is not None or states.magnetic:
                self._remanence = Remanence(states, problem.mesh)
        self._readings = choose_solver(problem, resources.budget).kind.readings
        # Validation samples again from this system, and must not depend on the threads either.
        with reproducible():
            self._excess = np.vstack([self._excess_of(item, item) for item in problem.sets])
            self.host = conditional_of(
                problem,
                resources.local(),
                VarianceDraws(self._count),
                later_tolerance=ROUGH,
                known=known,
                excess=self._excess.mean(axis=1),
            )
        self.host.resources = resources
        # Then each realization takes a solve, and the ensemble's must serve a run's stored ones.
        self._draws_are_dear = isinstance(self.host, IterativeConditional)
        self._seed = states.seed if states and self._draws_are_dear else _ENSEMBLE_SEED

    def _of(self, rows: Rows, models: Array) -> Array:
        """Return the ``(n, k)`` readings of ``(k, properties, cells)`` models."""
        cells = {name: models[:, self._names.index(name)] for name in rows.blocks}
        return self._readings(rows, cells)

    def _excess_of(self, item: Observations, fitted: Observations | None) -> Array:
        """Return the ``(n, states)`` readings that G and the cells leave out.

        They are the regional field, with the plane of `fitted`, and what remanence adds.
        """
        excess = np.zeros((len(item), self._count))
        if self._states and self._states.regional:
            excess += regional_readings(self._states.regional, self._names, item, fitted)
        if self._remanence:
            excess += self._remanence.excess(item, np.arange(self._count), self._readings)
        return excess

    def _mean_excess_of(self, item: Observations, fitted: Observations | None) -> Array:
        excess = np.zeros(len(item))
        if self._states and self._states.regional:
            sources = self._states.regional.mean()
            excess += regional_readings(sources, self._names, item, fitted)[:, 0]
        if self._remanence:
            excess += self._remanence.mean_excess(item)
        return excess

    def _added(self, seed: int, numbers: range) -> StateContribution:
        states = self._states
        assert states
        chosen = states.chosen(seed, numbers)
        cells = {name: states.models[chosen, index] for index, name in enumerate(self._names)}
        host_scales = states.table["host_level"].to_numpy()[chosen]
        error_scales = None if states.migrated else states.table["error_scale"].to_numpy()[chosen]
        return StateContribution(host_scales, cells, self._excess[:, chosen], error_scales)

    def _unbounded(self, seed: int, numbers: range, method: str, most: int) -> Iterator[Batch]:
        added = partial(self._added, seed) if self._states else None
        return self.host.realizations(seed, numbers, method, most, added)

    def _gathered(self, draw: Callable[[int, range, str, int], Iterator[Batch]]) -> Ensemble:
        count = self._count
        size = self.problem.mesh.size
        reading_count, trend_count = self.problem.design.shape
        ensemble = Ensemble(
            np.empty((count, len(self._names), size), self._precision),
            np.empty((trend_count, count)),
            np.empty((reading_count, count)),
        )
        for batch in draw(self._seed, range(count), "fftma", max(_BATCH_VALUES // size, 8)):
            for index, name in enumerate(self._names):
                ensemble.cells[batch.rows, index] = batch.fields[name]
            ensemble.trends[:, batch.rows] = batch.trends
            ensemble.readings[:, batch.rows] = batch.readings
        return ensemble

    @property
    def ensemble(self) -> Ensemble:
        """One realization of each state, drawn on first use."""
        if self._ensemble is None:
            self._ensemble = self._gathered(self._drawn)
        return self._ensemble

    @cached_property
    def _projection(self) -> Projection:
        variances = self._gathered(self._unbounded).cells.var(axis=0, dtype=float)
        with task("Preparing the bounds", None):
            return Projection(self.problem, self._bounds, variances, self._draws_are_dear)

    def _drawn(self, seed: int, numbers: range, method: str, most: int) -> Iterator[Batch]:
        batches = self._unbounded(seed, numbers, method, most)
        if self._bounds and numbers:
            return map(self._projection.project, batches)
        return batches

    def _make_effective(self, cells: Array, seed: int, numbers: range) -> None:
        """Turn the ``(k, size)`` susceptibility of some realizations into the amplitude."""
        assert self._remanence and self._states
        ends = self._bounds.ends.get(MAGNETIC_PROPERTY)
        free = np.ones(cells.shape[1], bool)
        # Cells that were measured keep what was measured.
        for term in self.problem.terms:
            if term.data.property == MAGNETIC_PROPERTY and term.functional.cells is not None:
                free[term.functional.cells] = False
        for realization, state in zip(cells, self._states.chosen(seed, numbers), strict=True):
            vectors = self._remanence.vectors(realization, self._remanence.turned(state))
            amplitudes = np.linalg.norm(vectors, axis=0)
            if ends is not None:
                amplitudes = np.clip(amplitudes, *ends)
            np.copyto(realization, amplitudes, "unsafe", where=free)

    @cached_property
    def cells(self) -> Array:
        """The ensemble's cells as users see them."""
        if not (self._remanence and self._remanence.is_effective):
            return self.ensemble.cells
        cells = self.ensemble.cells.copy()
        self._make_effective(cells[:, self._remanence.index], self._seed, range(self._count))
        return cells

    def realizations(
        self, seed: int, numbers: range, method: str = "fftma", most: int = 50
    ) -> Iterator[Batch]:
        """Yield some realizations, in batches of at most `most`."""
        for batch in self._summed(seed, numbers, method, most):
            if self._remanence and self._remanence.is_effective:
                self._make_effective(batch.fields[MAGNETIC_PROPERTY], seed, batch.numbers)
            yield batch

    def _summed(self, seed: int, numbers: range, method: str, most: int) -> Iterator[Batch]:
        is_at_hand = self._ensemble is not None and self._precision is float
        if (is_at_hand or self._draws_are_dear) and (seed, method) == (self._seed, "fftma"):
            cells = self.ensemble.cells
            trends = self.ensemble.trends
            readings = self.ensemble.readings
            for k in numbers[: max(self._count - numbers.start, 0)]:
                fields = dict(zip(self._names, cells[k, :, None].astype(float), strict=True))
                yield Batch(range(k, k + 1), fields, readings[:, [k]], trends[:, [k]])
                numbers = numbers[1:]
        yield from self._drawn(seed, numbers, method, most)

    @cached_property
    def _free_mean(self) -> Array:
        """The ``(properties, cells)`` mean without bounds, in which the host is exact."""
        mean = np.array([*self.host.mean().values()])
        return mean + self._bodies if self._states else mean

    @cached_property
    def _mean(self) -> Array:
        if not self._bounds:
            return self._free_mean
        mean = self.ensemble.cells.mean(axis=0, dtype=float)
        return np.clip(mean, *self._bounds.stacked(self.problem))

    @cached_property
    def _shown_mean(self) -> Array:
        mean = self._mean.copy()
        if self._remanence and self._remanence.is_effective:
            index = self._remanence.index
            mean[index] = self.cells[:, index].mean(axis=0, dtype=float)
        return np.clip(mean, *self._bounds.stacked(self.problem)) if self._bounds else mean

    def mean(self) -> Fields:
        """Return the ``(size,)`` mean of each property."""
        return dict(zip(self._names, self._shown_mean.copy(), strict=True))

    def mean_vectors(self) -> Array:
        """Return the ``(3, size)`` mean magnetization over the inducing field, if it is sampled."""
        remanence = self._remanence
        assert remanence
        return remanence.vectors(self._mean[remanence.index], remanence.mean_turned())

    def variance(self) -> Fields:
        """Return the ``(size,)`` variance of each property, from the ensemble."""
        cells = self.cells
        total = np.zeros(self._mean.shape)
        for rows in spans(len(cells), max(_BATCH_VALUES // total.size, 1)):
            total += ((cells[rows] - self._shown_mean) ** 2).sum(axis=0)
        return dict(zip(self._names, total / len(cells), strict=True))

    @property
    def trend(self) -> Array:
        """The ``(m,)`` mean coefficients of the trends."""
        return self.ensemble.trends.mean(axis=1) if self._bounds else self.host.trend

    @cached_property
    def predicted(self) -> Array:
        """The ``(n,)`` noise-free readings of the mean model, trends included."""
        problem = self.problem
        predicted = self.host.predicted
        if self._bounds:
            predicted += problem.design @ (self.trend - self.host.trend)
            shift = (self._mean - self._free_mean)[None]
            for term in problem.terms:
                if not term.functional.on_points:
                    predicted[term.rows] += self._of(term.functional, shift)[:, 0]
        return predicted

    def _as_inverted(self, query: Observations) -> Observations:
        """Take any stated direction off a survey, if the bodies have their own."""
        if self._remanence and isinstance(query, Magnetic):
            return query.replace(magnetization=None)
        return query

    def predict(
        self, query: Observations, term: Term | None, spread: bool = True
    ) -> tuple[Array, Array]:
        """Return the mean and the variance of noise-free readings, with the trend of `term`."""
        query = self._as_inverted(query)
        rows, design = self.problem.placed(query, term)
        if rows.on_points:
            return self._at_points(query, rows)
        mean = rows.of_stores(dict(zip(self._names, self._mean[:, None], strict=True)))[:, 0]
        mean += self._mean_excess_of(query, term.data if term else None)
        variance = np.full(len(query), np.nan)
        if spread:
            variance = self._ensemble_readings(query, term).var(axis=1, ddof=1)
        return mean + design @ self.trend + query.background, variance

    def _ensemble_readings(self, query: Observations, term: Term | None) -> Array:
        """Return the ``(k, count)`` noise-free readings of the ensemble."""
        rows, design = self.problem.placed(query, term)
        readings = self._of(rows, self.ensemble.cells) + design @ self.ensemble.trends
        if self._states:
            excess = self._excess_of(query, term.data if term else None)
            readings += excess[:, self._states.chosen(self._seed, range(self._count))]
        return readings

    def realized_readings(self, query: Observations, seed: int, count: int) -> Array:
        """Return the ``(n, count)`` readings of some realizations, without noise or trend."""
        query = self._as_inverted(query)
        rows, _ = self.problem.placed(query, None)
        cells = [
            batch.fields[query.property]
            for batch in self._summed(seed, range(count), "fftma", count)
        ]
        readings = self._readings(rows, {query.property: np.vstack(cells)})
        if self._states:
            readings += self._excess_of(query, None)[:, self._states.chosen(seed, range(count))]
        return readings

    def covariances(
        self, query: Observations, term: Term | None, name: str, weights: Array
    ) -> tuple[Array, Array]:
        """Return the two matrices of `candidate_covariances`, from the ensemble."""
        readings = self._ensemble_readings(self._as_inverted(query), term)
        return self.covariances_with(lambda count, seed: readings, name, weights)

    def covariances_with(
        self, readings_of: Callable[[int, int], Array], name: str, weights: Array
    ) -> tuple[Array, Array]:
        """Return those matrices for any ``(n, count)`` readings of the realizations of a seed."""
        readings = readings_of(self._count, self._seed)
        chains = np.arange(self._count)
        if self._states:
            chosen = self._states.chosen(self._seed, range(self._count))
            chains = self._states.table["chain"].to_numpy()[chosen]
        cells = self.cells[:, self._names.index(name)]
        return sampled_covariances(readings, cells, weights, chains)

    @cached_property
    def _weights(self) -> Array:
        """The ``(n, states)`` dual weights of the host beside each state's bodies."""
        if not self._states:
            return self.host.weights[:, None]
        models = dict(zip(self._names, self._states.models.swapaxes(0, 1), strict=True))
        left = self.problem.residual[:, None] - self.host.readings_of(models) - self._excess
        return self.host.solver.solve(left)[0]

    def _at_points(self, query: Observations, rows: Rows) -> tuple[Array, Array]:
        """Predict the host at the points themselves, and the bodies by the cells that hold them."""
        no_trend = sparse.csr_array((len(query), len(self.trend)))
        means, variance = self.host.corrections(rows, no_trend, self._weights)
        if self._states:
            means += self._of(rows, self._states.models)
        mean = self.problem.expected(query, rows) + means.mean(axis=1)
        variance = variance + means.var(axis=1)
        if self._bounds:
            # A point follows its cell only as far as the samples leave it free.
            shift = self._of(rows, (self._mean - self._free_mean)[None])[:, 0]
            mean += np.clip(shift, -np.sqrt(variance), np.sqrt(variance))
        return mean, variance

    def leave_out(self, groups: Array | None = None, resample: bool = False) -> LeftOut:
        """Predict each reading, or each group, as if the bodies had not seen it."""
        if not self._states:
            return self.host.leave_out(groups)
        if not isinstance(self.host, FactoredConditional):
            return self._factored().leave_out(groups, resample)
        if groups is None and not resample:
            return by_reweighting(self.host, self._weights)
        return by_resampling(self.host, self._states, self._bounds, groups)

    def _factored(self) -> "Mixture":
        """Return the same ground by the direct solver, if that would be chosen for its size."""
        resources = self.host.resources
        problem = Problem(self.problem.covariance, self.problem.sets, "auto")
        if choose_solver(problem, resources.budget).solver == "iterative":
            raise InputError(NO_CLOSED_FORM)
        return Mixture(problem, self._states, self._bounds, resources)

    def leave_out_holes(self, wells: pd.DataFrame) -> pd.DataFrame:
        """Return the table of `Posterior.validate_logs`, for some wells of the oldest cover."""
        assert self._states
        return holes_left_out(self.host, self._states, self._bounds, wells)

    def account(self) -> dict[str, object]:
        """Return the host's solver, and the size of the ensemble."""
        return self.host.account() | {"ensemble": self._count}

    def fingerprint(self) -> str:
        """Return a text that differs between solutions that have different realizations."""
        bodies = hashlib.sha256(self._states.models.data if self._states else b"").hexdigest()[:16]
        return f"{self.host.fingerprint()}-{bodies}-{self._bounds.fingerprint()}"
