"""Ground within bounds. It is not Gaussian, so an ensemble of realizations describes it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.choice import conditional_of
from geoinv.cokriging.conditional import Conditional
from geoinv.cokriging.distribution import sampled_covariances
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.iterative import ROUGH
from geoinv.cokriging.iterative_conditional import IterativeConditional, VarianceDraws
from geoinv.cokriging.leaving_out import LeftOut
from geoinv.cokriging.problem import Problem, Term
from geoinv.cokriging.projection import Projection
from geoinv.cokriging.realizations import Batch
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import reproducible, spans

# By default this many realizations stand for the distribution of each cell.
_ENSEMBLE = 256
# They are the first of this seed, which is also that of a run's stored ones by default.
ENSEMBLE_SEED = 0
# Dear realizations are kept up to so many times its size, since analyses pass over them again.
_KEPT_ENSEMBLES = 2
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


class Bounded:
    """The `Distribution` of a Gaussian `host` whose realizations are moved within some bounds.

    Those may be empty. The first `count` realizations of a `seed` are its ensemble.
    """

    def __init__(
        self, host: Conditional, bounds: Bounds, count: int = _ENSEMBLE, seed: int = ENSEMBLE_SEED
    ) -> None:
        self.host = host
        self.problem = host.problem
        self._bounds = bounds
        self._names = host.problem.prior.properties
        self._count = count
        self._seed = seed
        is_small = count * len(self._names) * host.problem.mesh.size <= _PRECISE_VALUES
        self._precision: type = float if is_small else np.float32
        self._ensemble: Ensemble | None = None
        # By their numbers, the dear realizations that follow the ensemble's.
        self._following: dict[int, Batch] = {}
        # Then each realization takes a solve, and the ensemble's must serve a run's stored ones.
        self._draws_are_dear = isinstance(host, IterativeConditional)

    def _of(self, rows: Rows, models: Array) -> Array:
        """Return the ``(n, k)`` readings of ``(k, properties, cells)`` models."""
        cells = {name: models[:, self._names.index(name)] for name in rows.blocks}
        return self.host.solver.readings(rows, cells)

    def _unbounded(self, seed: int, numbers: range, method: str, most: int) -> Iterator[Batch]:
        return self.host.realizations(seed, numbers, method, most)

    @cached_property
    def _free_mean(self) -> Array:
        """The ``(properties, cells)`` mean without bounds, in which the host is exact."""
        return np.array([*self.host.mean().values()])

    @cached_property
    def _weights(self) -> Array:
        """The ``(n, k)`` dual weights of each host that the ground may have."""
        return self.host.weights[:, None]

    def _free_at_points(self, rows: Rows) -> tuple[Array, Array]:
        """Return what the data add at some points for each of `_weights`, and the variances."""
        no_trend = sparse.csr_array((rows.count, len(self.trend)))
        return self.host.corrections(rows, no_trend, self._weights)

    def _as_inverted(self, query: Observations) -> Observations:
        return query

    def _mean_excess_of(self, item: Observations, fitted: Observations | None) -> Array | float:
        """Return the mean readings that G and the cells leave out."""
        return 0.0

    def _realized_excess(
        self, item: Observations, fitted: Observations | None, seed: int, count: int
    ) -> Array | float:
        """Return the same for each of some realizations."""
        return 0.0

    def _chains(self) -> Array:
        """Label the ensemble's realizations, so that those of different labels are independent."""
        return np.arange(self._count)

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

    @cached_property
    def cells(self) -> Array:
        """The ensemble's cells as users see them."""
        return self.ensemble.cells

    def realizations(
        self, seed: int, numbers: range, method: str = "fftma", most: int = 50
    ) -> Iterator[Batch]:
        """Yield some realizations, in batches of at most `most`."""
        return self._summed(seed, numbers, method, most)

    def _summed(self, seed: int, numbers: range, method: str, most: int) -> Iterator[Batch]:
        """Yield realizations as the engine sums them, from the ensemble where that has them."""
        is_at_hand = self._ensemble is not None and self._precision is float
        if (is_at_hand or self._draws_are_dear) and (seed, method) == (self._seed, "fftma"):
            ensemble = self.ensemble
            fields = dict(zip(self._names, ensemble.cells.swapaxes(0, 1), strict=True))
            whole = Batch(range(self._count), fields, ensemble.readings, ensemble.trends)
            for k in numbers[: max(self._count - numbers.start, 0)]:
                yield whole.single(k, float)
                numbers = numbers[1:]
            if self._draws_are_dear:
                kept = numbers[: max(_KEPT_ENSEMBLES * self._count - numbers.start, 0)]
                yield from self._kept(kept, most)
                numbers = numbers[len(kept) :]
        yield from self._drawn(seed, numbers, method, most)

    def _kept(self, numbers: range, most: int) -> Iterator[Batch]:
        """Yield realizations that follow the ensemble's, and solve for each only once."""
        while numbers and numbers.start in self._following:
            yield self._following[numbers.start].single(numbers.start, float)
            numbers = numbers[1:]
        for batch in self._drawn(self._seed, numbers, "fftma", most):
            for k in batch.numbers:
                self._following[k] = batch.single(k, self._precision)
                yield self._following[k].single(k, float)

    @cached_property
    def _mean(self) -> Array:
        if not self._bounds:
            return self._free_mean
        mean = self.ensemble.cells.mean(axis=0, dtype=float)
        return np.clip(mean, *self._bounds.stacked(self.problem))

    @cached_property
    def _shown_mean(self) -> Array:
        """The mean of `cells`."""
        return self._mean

    def mean(self) -> Fields:
        """Return the ``(size,)`` mean of each property."""
        return dict(zip(self._names, self._shown_mean.copy(), strict=True))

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
        fitted = term.data if term else None
        return readings + self._realized_excess(query, fitted, self._seed, self._count)

    def realized_readings(self, query: Observations, seed: int, count: int) -> Array:
        """Return the ``(n, count)`` readings of some realizations, without noise or trend."""
        query = self._as_inverted(query)
        rows, _ = self.problem.placed(query, None)
        cells = [
            batch.fields[query.property]
            for batch in self._summed(seed, range(count), "fftma", count)
        ]
        readings = self.host.solver.readings(rows, {query.property: np.vstack(cells)})
        return readings + self._realized_excess(query, None, seed, count)

    def covariances(
        self, query: Observations, term: Term | None, name: str, weights: Array
    ) -> tuple[Array, Array]:
        """Return the two matrices of `Distribution.covariances`, from the ensemble."""
        readings = self._ensemble_readings(self._as_inverted(query), term)
        return self.covariances_with(lambda count, seed: readings, name, weights)

    def covariances_with(
        self, readings_of: Callable[[int, int], Array], name: str, weights: Array
    ) -> tuple[Array, Array]:
        """Return those matrices for any ``(n, count)`` readings of the realizations of a seed."""
        readings = readings_of(self._count, self._seed)
        cells = self.cells[:, self._names.index(name)]
        return sampled_covariances(readings, cells, weights, self._chains())

    def _at_points(self, query: Observations, rows: Rows) -> tuple[Array, Array]:
        means, variance = self._free_at_points(rows)
        mean = self.problem.expected(query, rows) + means.mean(axis=1)
        variance = variance + means.var(axis=1)
        if self._bounds:
            # A point follows its cell only as far as the samples leave it free.
            shift = self._of(rows, (self._mean - self._free_mean)[None])[:, 0]
            mean += np.clip(shift, -np.sqrt(variance), np.sqrt(variance))
        return mean, variance

    def leave_out(self, groups: Array | None = None, resample: bool = False) -> LeftOut:
        """Predict each reading, or each group, from the others and without the bounds."""
        return self.host.leave_out(groups)

    def account(self) -> dict[str, object]:
        """Return the host's solver, and the size of the ensemble."""
        return self.host.account() | {"ensemble": self._count}

    def fingerprint(self) -> str:
        """Return a text that differs between solutions that have different realizations."""
        return f"{self.host.fingerprint()}-{self._bounds.fingerprint()}"


def within_bounds(problem: Problem, bounds: Bounds, resources: Resources) -> Bounded:
    """Condition a problem's Gaussian prior on its data, and keep it within some bounds."""
    return Bounded(ensemble_host(problem, resources, _ENSEMBLE), bounds)


def ensemble_host(
    problem: Problem,
    resources: Resources,
    count: int,
    known: Fields | None = None,
    excess: Array | float = 0.0,
) -> Conditional:
    """Solve a problem for an ensemble of `count`. The rest is as for `Conditional`."""
    # Validation samples again from this system, and must not depend on the threads either.
    with reproducible():
        host = conditional_of(
            problem,
            resources.local(),
            VarianceDraws(count),
            later_tolerance=ROUGH,
            known=known,
            excess=excess,
        )
    host.resources = resources
    return host
