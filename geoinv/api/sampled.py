"""The posterior of ground with bodies or bounds, which an ensemble of realizations describes."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from geoinv.api.gaussian import peaks_of
from geoinv.api.posterior import Posterior
from geoinv.bodies.bounds import Bounds
from geoinv.bodies.mixture import Mixture
from geoinv.bodies.moments import prior_variance, seen_share
from geoinv.bodies.states import States
from geoinv.cokriging import Problem
from geoinv.covariance.labelled import cell_dataset
from geoinv.io.result import StoredResult
from geoinv.numerics.arrays import Array
from geoinv.numerics.progress import showing
from geoinv.numerics.resources import Resources
from geoinv.uncertainty.cells import between
from geoinv.uncertainty.thresholds import inner_values


class SampledPosterior(Posterior):
    """A `Posterior` whose cells are not Gaussian. Its `prior` is that of the host."""

    def __init__(
        self, problem: Problem, resources: Resources, states: States | None, bounds: Bounds
    ) -> None:
        super().__init__(problem, resources)
        self._states, self._bounds = states, bounds

    @cached_property
    def _conditional(self) -> Mixture:
        return Mixture(self._problem, self._states, self._bounds, self._resources)

    @property
    def parameters(self) -> pd.DataFrame:
        """The sampled parameters, with a row for each stored state."""
        return self._states.table.copy() if self._states else super().parameters

    def _restored(self, stored: StoredResult) -> Self:
        vars(self)["resolved"] = stored.resolved
        return super()._restored(stored)

    def _record(self) -> StoredResult:
        record = super()._record()
        record.states, record.bounds, record.resolved = self._states, self._bounds, self.resolved
        return record

    def _cells(self, name: str) -> Array:
        """Return the ensemble on ``(realization, z, y, x)``."""
        with showing(self._resources.progress):
            cells = self._conditional.ensemble.cells
        return cells[:, self.prior.properties.index(name)].reshape(-1, *self.mesh.shape)

    def _prior_variance(self, name: str) -> Array:
        return prior_variance(self._problem, self._states, name)

    @cached_property
    def _seen(self) -> dict[str, Array]:
        return seen_share(self._problem, self._states, self._resources)

    def _resolved(self, name: str) -> Array:
        # A cell that is surely in a body is known, however little that is expected of its depth.
        moved = (self.mean[name].values.ravel() - self._problem.covariance.mean[name]) ** 2
        sure = moved / np.maximum(moved + self.std[name].values.ravel() ** 2, 1e-300)
        return (
            np.maximum(self._seen[name], sure * (sure > 0.5)) if self._states else self._seen[name]
        )

    def _quantiles(self, name: str, levels: Array) -> Array:
        # This rule's quantiles are those that a further realization falls under as often as said.
        return np.quantile(self._cells(name), levels, axis=0, method="weibull").astype(float)

    def _probability(self, name: str, low: float, high: float) -> Array:
        return between(self._cells(name), low, high).mean(axis=0)

    def _peaks(self, name: str) -> list[float]:
        if not self._states:
            return peaks_of(self.mean[name])
        bodies = self._states.models[:, self.prior.properties.index(name)]
        contrasts, chances = [], []
        for sign in (1, -1):
            own = np.maximum(sign * bodies, 0)
            squares = own**2
            size = (squares * own).sum(dtype=float) / max(squares.sum(dtype=float), 1e-300)
            contrasts.append(sign * float(size))
            chance = cell_dataset(self.mesh, {name: (own > size / 2).mean(axis=0)})[name].values
            chances.append(np.nanmax(inner_values(chance)))
        # A sign counts if some cell is likely to be such a body, or else if it is the likelier.
        return [c * (p > 0.5 or p == max(chances)) for c, p in zip(contrasts, chances, strict=True)]
