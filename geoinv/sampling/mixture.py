"""Sampled units in a Gaussian host, in plain arrays.

Given the units of a state, the host is the engine's problem with their readings taken off. A
realization is therefore an ordinary one whose unconditional draw has those units in it.
"""

import hashlib
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import pandas as pd

from geoinv.cokriging import Problem
from geoinv.cokriging.bounded import ENSEMBLE_SEED, Bounded, ensemble_host
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.factored_conditional import FactoredConditional
from geoinv.cokriging.functionals import Rows
from geoinv.cokriging.iterative_conditional import NO_CLOSED_FORM
from geoinv.cokriging.leaving_out import LeftOut
from geoinv.cokriging.realizations import Batch, StateContribution
from geoinv.errors import InputError
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.states import States
from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic, Observations
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import reproducible
from geoinv.sampling.regional import regional_readings
from geoinv.sampling.remanence import Remanence
from geoinv.sampling.validation import by_resampling, by_reweighting, holes_left_out


class Mixture(Bounded):
    """The `Distribution` of the units of some `states`, in the host of a problem."""

    def __init__(
        self, problem: Problem, states: States, bounds: Bounds, resources: Resources
    ) -> None:
        names = problem.prior.properties
        count = len(states.table)
        choice = choose_solver(problem, resources.budget)
        self._states = states
        self._readings = choice.kind.readings
        self._bodies = states.models.mean(axis=0, dtype=float)
        self._remanence = Remanence(states, problem.mesh) if states.is_turned else None
        with reproducible():
            self._excess = np.vstack([self._excess_of(item, item) for item in problem.sets])
        known = dict(zip(names, self._bodies[:, None], strict=True))
        host = ensemble_host(problem, resources, count, known, self._excess.mean(axis=1))
        seed = states.seed if choice.solver == "iterative" else ENSEMBLE_SEED
        super().__init__(host, bounds, count, seed)

    def _excess_of(self, item: Observations, fitted: Observations | None) -> Array:
        """Return the ``(n, states)`` readings that G and the cells leave out.

        They are the regional field, with the plane of `fitted`, and what remanence adds.
        """
        states = self._states
        count = len(states.table)
        excess = np.zeros((len(item), count))
        if states.regional:
            excess += regional_readings(
                states.regional, states.priors.stack.properties, item, fitted
            )
        if self._remanence:
            excess += self._remanence.excess(item, np.arange(count), self._readings)
        return excess

    def _mean_excess_of(self, item: Observations, fitted: Observations | None) -> Array:
        excess = np.zeros(len(item))
        if self._states.regional:
            sources = self._states.regional.mean()
            excess += regional_readings(sources, self._names, item, fitted)[:, 0]
        if self._remanence:
            excess += self._remanence.mean_excess(item)
        return excess

    def _realized_excess(
        self, item: Observations, fitted: Observations | None, seed: int, count: int
    ) -> Array:
        return self._excess_of(item, fitted)[:, self._states.chosen(seed, range(count))]

    def _chains(self) -> Array:
        chosen = self._states.chosen(self._seed, range(self._count))
        return self._states.table["chain"].to_numpy()[chosen]

    def _added(self, seed: int, numbers: range) -> StateContribution:
        states = self._states
        chosen = states.chosen(seed, numbers)
        cells = {name: states.models[chosen, index] for index, name in enumerate(self._names)}
        host_scales = states.table["host_level"].to_numpy()[chosen]
        error_scales = None if states.migrated else states.table["error_scale"].to_numpy()[chosen]
        return StateContribution(host_scales, cells, self._excess[:, chosen], error_scales)

    def _unbounded(self, seed: int, numbers: range, method: str, most: int) -> Iterator[Batch]:
        return self.host.realizations(seed, numbers, method, most, partial(self._added, seed))

    @cached_property
    def _free_mean(self) -> Array:
        return np.array([*self.host.mean().values()]) + self._bodies

    def mean_vectors(self) -> Array:
        """Return the ``(3, size)`` mean magnetization over the inducing field, if it is sampled."""
        remanence = self._remanence
        assert remanence
        return remanence.vectors(self._mean[remanence.index], remanence.mean_turned())

    def _as_inverted(self, query: Observations) -> Observations:
        """Take any stated direction off a survey, if the bodies have their own."""
        if self._remanence and isinstance(query, Magnetic):
            return query.replace(magnetization=None)
        return query

    @cached_property
    def _weights(self) -> Array:
        """The ``(n, states)`` dual weights of the host beside each state's bodies."""
        models = dict(zip(self._names, self._states.models.swapaxes(0, 1), strict=True))
        left = self.problem.residual[:, None] - self.host.readings_of(models) - self._excess
        return self.host.solver.solve(left)[0]

    def _free_at_points(self, rows: Rows) -> tuple[Array, Array]:
        """Predict the host at the points themselves, and the units by the cells that hold them."""
        means, variance = super()._free_at_points(rows)
        return means + self._of(rows, self._states.models), variance

    def leave_out(self, groups: Array | None = None, resample: bool = False) -> LeftOut:
        """Predict each reading, or each group, as if the bodies had not seen it."""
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
        return holes_left_out(self.host, self._states, self._bounds, wells)

    def fingerprint(self) -> str:
        """Return a text that differs between solutions that have different realizations."""
        bodies = hashlib.sha256(self._states.models.data).hexdigest()[:16]
        return f"{super().fingerprint()}-{bodies}"


class EffectiveMixture(Mixture):
    """A `Mixture` of unknown magnetization, whose susceptibility is the amplitude of that.

    All is computed with the sum of the host's and the units' susceptibility, which is turned into
    the effective one only on the way out.
    """

    _remanence: Remanence

    def _make_effective(self, cells: Array, seed: int, numbers: range) -> None:
        """Turn the ``(k, size)`` susceptibility of some realizations into the amplitude."""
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
        """The ensemble's cells, with the effective susceptibility."""
        cells = self.ensemble.cells.copy()
        self._make_effective(cells[:, self._remanence.index], self._seed, range(self._count))
        return cells

    def realizations(
        self, seed: int, numbers: range, method: str = "fftma", most: int = 50
    ) -> Iterator[Batch]:
        """Yield some realizations with the effective susceptibility, in batches."""
        for batch in self._summed(seed, numbers, method, most):
            self._make_effective(batch.fields[MAGNETIC_PROPERTY], seed, batch.numbers)
            yield batch

    @cached_property
    def _shown_mean(self) -> Array:
        mean = self._mean.copy()
        index = self._remanence.index
        mean[index] = self.cells[:, index].mean(axis=0, dtype=float)
        return np.clip(mean, *self._bounds.stacked(self.problem)) if self._bounds else mean


def mixture_of(problem: Problem, states: States, bounds: Bounds, resources: Resources) -> Mixture:
    """Condition the host of a problem beside the units of some states."""
    kind = Mixture if states.priors.stack.magnetization is None else EffectiveMixture
    return kind(problem, states, bounds, resources)
