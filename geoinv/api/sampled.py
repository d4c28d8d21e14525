"""The posterior of ground with bodies or bounds, which an ensemble of realizations describes."""

from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.api.gaussian import peaks_of
from geoinv.api.posterior import Posterior
from geoinv.api.rock_cells import RockCells
from geoinv.api.solution import Solution
from geoinv.cokriging import Problem
from geoinv.cokriging.bounds import Bounds
from geoinv.geology import GroundPrior
from geoinv.geology.states import States
from geoinv.io.stored.result import StoredResult
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_count, as_draws, spans
from geoinv.numerics.progress import showing
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import thread_map
from geoinv.observations import Logs, Magnetic, Observations, Survey
from geoinv.observations.surveys import VECTOR_AXES, is_remanent
from geoinv.sampling.mixture import Mixture
from geoinv.sampling.moments import prior_variance, seen_share
from geoinv.sampling.regional import regional_readings
from geoinv.uncertainty.account import Brief
from geoinv.uncertainty.cells import between
from geoinv.uncertainty.thresholds import inner_values

# The realizations of so many cells stay in the processor's cache while they are sorted.
_SORTED_AT_ONCE = 512


def _typical_contrasts(mesh: Mesh, bodies: Array) -> list[float]:
    """Return the contrast of the highs and of the lows among ``(states, cells)`` bodies."""
    contrasts = []
    chances = []
    for sign in (1, -1):
        parts = (np.maximum(sign * state, 0).astype(float) for state in bodies)
        cubes, squares = np.transpose([((part * part) @ part, part @ part) for part in parts])
        # The median, since the states of the highest contrast would govern a pooled figure.
        size = float(np.median(cubes / squares.clip(1e-300)))
        contrasts.append(sign * size)
        chance = np.mean([sign * state > size / 2 for state in bodies], axis=0)
        chances.append(
            np.nanmax(inner_values(np.where(mesh.active, chance.reshape(mesh.shape), np.nan)))
        )
    # A sign counts if some cell is likely to be such a body, or else if it is the likelier.
    return [c * (p > 0.5 or p == max(chances)) for c, p in zip(contrasts, chances, strict=True)]


class SampledPosterior(Posterior):
    """A `Posterior` whose cells are not Gaussian. Its `prior` is that of the host."""

    def __init__(
        self,
        problem: Problem,
        resources: Resources,
        solution: Solution,
        brief: Brief,
        states: States | None,
        bounds: Bounds,
    ) -> None:
        super().__init__(problem, resources, solution, brief)
        self._states = states
        self._bounds = bounds

    @property
    def _conditional(self) -> Mixture:
        return cast(Mixture, super()._conditional)

    def _solve_again(self) -> Mixture:
        return Mixture(self._problem, self._states, self._bounds, self._resources)

    @property
    def parameters(self) -> pd.DataFrame:
        """The sampled parameters, with a row for each stored state."""
        return self._states.table.copy() if self._states else super().parameters

    @property
    def ground(self) -> GroundPrior | None:
        """The prior under which the ground was sampled."""
        if not self._states or self._states.migrated:
            return None
        return GroundPrior(self.mesh, self.prior, self._states.priors)

    @property
    def logs(self) -> list[Logs]:
        """The logs that were inverted."""
        return list(self._states.logs) if self._states else []

    def _rock_cells(self) -> RockCells:
        if not self._states or self._states.rocks is None:
            return super()._rock_cells()
        return RockCells(self.mesh, self._states, self.mean.coords)

    def residuals(self) -> pd.DataFrame:
        """Compare the data with the mean model, and with its units alone."""
        if not self._states or self._states.unexplained is None:
            return super().residuals()
        return super().residuals().assign(unexplained=self._states.unexplained)

    def _regional(self, count: int, seed: int) -> Array:
        if not self._states or not self._states.regional:
            return super()._regional(count, seed)
        sources = self._states.regional
        fields = [
            regional_readings(sources, self.prior.properties, item, item) for item in self.data
        ]
        return np.vstack(fields)[:, self._states.chosen(seed, range(count))]

    def _mean_regional(self, survey: Survey, fitted: Observations | None) -> Array:
        if not self._states or not self._states.regional:
            return super()._mean_regional(survey, fitted)
        sources = self._states.regional.mean()
        return regional_readings(sources, self.prior.properties, survey, fitted)[:, 0]

    def _vectors(self, survey: Magnetic) -> Array:
        return self._conditional.mean_vectors() if is_remanent(survey) else super()._vectors(survey)

    def directions(self, count: int, *, seed: int = 0) -> xr.DataArray | None:
        """Return the direction of the bodies' magnetization in some realizations, if it varies."""
        if not self._states or self._states.directions is None:
            return None
        chosen = self._states.chosen(as_count("seed", seed, 0), range(as_draws("count", count)))
        ways = self._states.directions[chosen].reshape(count, 3, *self.mesh.shape[1:])
        places = {"axis": list(VECTOR_AXES), "y": self.mean.y, "x": self.mean.x}
        return xr.DataArray(ways, places, ("realization", *places), "direction")

    def _record(self) -> StoredResult:
        record = super()._record()
        record.states = self._states
        record.bounds = self._bounds
        record.resolved = self.resolved
        if any(map(is_remanent, self.data)):
            record.magnetization = self.magnetization
        return record

    def _cells(self, name: str) -> Array:
        """Return the ensemble on ``(realization, z, y, x)``."""
        with showing(self._resources.progress):
            cells = self._conditional.cells
        return cells[:, self.prior.properties.index(name)].reshape(-1, *self.mesh.shape)

    @cached_property
    def _before(self) -> dict[str, Array]:
        return prior_variance(self._problem, self._states)

    def _prior_variance(self, name: str) -> Array:
        return self._before[name]

    @cached_property
    def _seen(self) -> dict[str, Array]:
        return seen_share(self._conditional.host, self._states, self._before)

    def _resolved(self, name: str) -> Array:
        # A cell that is surely in a body is known, however little that is expected of its depth.
        moved = (self.mean[name].values.ravel() - self._problem.covariance.mean[name]) ** 2
        sure = moved / np.maximum(moved + self.std[name].values.ravel() ** 2, 1e-300)
        return (
            np.maximum(self._seen[name], sure * (sure > 0.5)) if self._states else self._seen[name]
        )

    def _quantiles(self, name: str, levels: Array) -> Array:
        cells = self._cells(name)
        count = len(cells)
        # This rule's quantiles are those that a further realization falls under as often as said.
        places = np.clip(levels * (count + 1) - 1, 0, count - 1)
        below = places.astype(int)
        above = np.minimum(below + 1, count - 1)
        flat = cells.reshape(count, -1)

        def of_part(part: slice) -> Array:
            ascending = np.sort(flat[:, part].T.copy(), axis=1)
            lower = ascending[:, below].astype(float)
            return lower + (places - below) * (ascending[:, above] - lower)

        parts = thread_map(of_part, spans(self.mesh.size, _SORTED_AT_ONCE))
        return np.vstack(parts).T.reshape(len(levels), *self.mesh.shape)

    def _probability(self, name: str, low: float, high: float) -> Array:
        return between(self._cells(name), low, high).mean(axis=0)

    def _peaks(self, name: str) -> list[float]:
        if not self._states:
            return peaks_of(self.mean[name])
        return list(self._body_peaks[name])

    @cached_property
    def _body_peaks(self) -> dict[str, list[float]]:
        assert self._states
        bodies = zip(self.prior.properties, self._states.models.swapaxes(0, 1), strict=True)
        return {name: _typical_contrasts(self.mesh, contrasts) for name, contrasts in bodies}
