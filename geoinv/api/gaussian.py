"""The posterior of Gaussian ground, of which the mean and the deviation say everything."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr, ndtri

from geoinv.api.posterior import Posterior
from geoinv.cokriging import Conditional
from geoinv.numerics.arrays import Array
from geoinv.uncertainty.thresholds import inner_values

_SMOOTHING_CELLS = (2, 20)


class GaussianPosterior(Posterior):
    """A `Posterior` in closed form."""

    def _solve_again(self) -> Conditional:
        return Conditional(self._problem, self._resources)

    def _prior_variance(self, name: str) -> Array:
        return self._problem.covariance.variance(name)

    def _smoothed(self, values: Array) -> Array:
        """Average in plan over a range, within which the error of a sampled variance repeats."""
        ranges = [max(part.ranges[:2]) for part in self.prior.covariances if part.ranges]
        cell = np.diff(self.mesh.x_edges).min()
        width = float(np.clip(max(ranges, default=0) / cell, *_SMOOTHING_CELLS))
        known, total = (
            gaussian_filter(part, (0, width, width))
            for part in (np.isfinite(values).astype(float), np.nan_to_num(values))
        )
        return total / np.maximum(known, 1e-9)

    def _resolved(self, name: str) -> Array:
        prior = self.prior_std[name]
        left = (self.std[name].values / prior.where(prior > 0).values) ** 2
        left = left if self.account.is_factored else self._smoothed(left)
        return np.clip(1 - np.nan_to_num(left), 0, 1)

    def _quantiles(self, name: str, levels: Array) -> Array:
        scores = ndtri(levels)[:, None, None, None]
        return self.mean[name].values + scores * self.std[name].values

    def _probability(self, name: str, low: float, high: float) -> Array:
        mean = self.mean[name].values
        spread = np.maximum(self.std[name].values, 1e-150)
        return ndtr((high - mean) / spread) - ndtr((low - mean) / spread)

    def _peaks(self, name: str) -> list[float]:
        return peaks_of(self.mean[name])


def peaks_of(model: xr.DataArray) -> list[float]:
    """Return a model's highest and lowest contrast away from the sides, or zero if it has none."""
    values = inner_values(model.values)
    return [sign * max(float(np.nanpercentile(sign * values, 99.95)), 0) for sign in (1, -1)]
