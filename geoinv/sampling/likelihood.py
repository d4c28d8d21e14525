"""The likelihood of what the units leave of the readings.

That residual is Gaussian. Its covariance is the host's times the square of a scale, the errors'
times the square of another, and the regional field's. The scales and the regional amplitudes are
sampled by Metropolis steps, as standard normal coordinates.
"""

from typing import NamedTuple

import numpy as np

from geoinv.geology.prior import ScalePrior, regional_amplitude
from geoinv.mcmc import Draws
from geoinv.numerics.arrays import Array
from geoinv.sampling.regional import integrate_out
from geoinv.sampling.whitening import Whitening

HOST = 0
ERROR = 1
# The coordinates from here on are those of the regional parts.
REGIONAL = 2
# Past this, in the logarithm of the host over the errors, single precision tells nothing apart.
_FARTHEST_RATIO = 10.0
# A scale's step is drawn between these, in its logarithm, to suit any width of its posterior.
_SHORTEST_STEP = 0.05
_LONGEST_STEP = 1.0


class Inflation(NamedTuple):
    """While chains are tempered, these are added in squares to the scales of host and errors."""

    host: float = 0.0
    error: float = 0.0


class Whitened(NamedTuple):
    """Each chain's residuals, whitened on its rung, and their products with the patterns."""

    rungs: Array
    residuals: Array
    projections: Array


class LikelihoodValue(NamedTuple):
    """The likelihood of each chain, with what its gradient needs.

    `regional` are the coefficients of the regional patterns.
    """

    log_likelihood: Array
    error_scales: Array
    regional: Array
    whitened: Whitened

    def arrays(self) -> list[Array]:
        """Return all arrays, each with a row for each chain."""
        return [self.log_likelihood, self.error_scales, self.regional, *self.whitened]


class _Rung(NamedTuple):
    """The whitened regional patterns, their products with each other, and the log volume."""

    patterns: Array
    gram: Array
    log_volume: float


class MarginalLikelihood:
    """The likelihood of residuals that come in units of their errors.

    `patterns` are the ``(k, n)`` regional ones in those units, and `owners` the part of each.
    """

    def __init__(
        self,
        whitening: Whitening,
        host_scale: ScalePrior,
        error_scale: ScalePrior,
        patterns: Array,
        owners: Array,
    ) -> None:
        self.whitening = whitening
        self.host_scale = host_scale
        self.error_scale = error_scale
        self._patterns = whitening.rotate(patterns.astype(np.float32))
        self._owners = owners
        self._rungs: dict[int, _Rung] = {}
        self.count = REGIONAL + len(set(owners.tolist()))

    def _rung(self, rung: int) -> _Rung:
        if rung not in self._rungs:
            patterns = self.whitening.whiten(self._patterns, np.full(len(self._patterns), rung))
            precise = patterns.astype(float)
            self._rungs[rung] = _Rung(precise, precise @ precise.T, self.whitening.log_volume(rung))
        return self._rungs[rung]

    def host_scales(self, evaluation: LikelihoodValue) -> Array:
        """Return the host's scales as the ladder has rounded them."""
        ratios = np.exp(self.whitening.spacing * evaluation.whitened.rungs)
        return evaluation.error_scales * ratios

    def _whitened(self, rotated: Array, rungs: Array, known: Whitened | None) -> Whitened:
        """Whiten some residuals. Chains whose rung is that of the `known` ones need no work."""
        if known is None:
            changed = np.arange(len(rungs))
            residuals = self.whitening.whiten(rotated, rungs).astype(float)
            projections = np.empty((len(rungs), len(self._owners)))
        else:
            changed = np.flatnonzero(rungs != known.rungs)
            residuals = known.residuals.copy()
            residuals[changed] = self.whitening.whiten(rotated[changed], rungs[changed])
            projections = known.projections.copy()
        for chain in changed:
            projections[chain] = self._rung(int(rungs[chain])).patterns @ residuals[chain]
        return Whitened(rungs, residuals, projections)

    def at_scales(
        self,
        rotated: Array,
        host_scales: Array,
        error_scales: Array,
        amplitudes: Array,
        normals: Array | None = None,
        known: Whitened | None = None,
    ) -> LikelihoodValue:
        """Evaluate rotated residuals, with ``(chains, parts)`` amplitudes of the regional field.

        With ``(chains, patterns)`` `normals`, the regional coefficients are a draw, not the mean.
        `known` are the same residuals as an earlier evaluation whitened them.
        """
        log_ratios = np.clip(np.log(host_scales / error_scales), -_FARTHEST_RATIO, _FARTHEST_RATIO)
        rungs = np.rint(log_ratios / self.whitening.spacing).astype(int)
        whitened = self._whitened(rotated, rungs, known)
        tables = [self._rung(rung) for rung in rungs.tolist()]
        units = error_scales[:, None]
        gains, coefficients = integrate_out(
            np.array([table.gram for table in tables]),
            whitened.projections / units,
            amplitudes[:, self._owners] / units,
            normals,
        )
        squares = np.einsum("ki,ki->k", whitened.residuals, whitened.residuals)
        log_volumes = np.array([table.log_volume for table in tables])
        log_volumes += self.whitening.freedom * np.log(error_scales)
        log_likelihood = gains - squares / error_scales**2 / 2 - log_volumes
        return LikelihoodValue(log_likelihood, error_scales, coefficients * units, whitened)

    def evaluate(
        self,
        rotated: Array,
        coordinates: Array,
        inflation: Inflation,
        normals: Array | None = None,
        known: Whitened | None = None,
    ) -> LikelihoodValue:
        """Evaluate rotated residuals at ``(chains, count)`` coordinates, as `at_scales` does."""
        host_scales = np.hypot(self.host_scale.at(coordinates[:, HOST]), inflation.host)
        error_scales = np.hypot(self.error_scale.at(coordinates[:, ERROR]), inflation.error)
        amplitudes = regional_amplitude(coordinates[:, REGIONAL:])
        return self.at_scales(rotated, host_scales, error_scales, amplitudes, normals, known)

    def gradient(self, evaluation: LikelihoodValue) -> Array:
        """Return the ``(chains, n)`` gradient of the log likelihood by the residuals."""
        rungs = evaluation.whitened.rungs
        left = evaluation.whitened.residuals.copy()
        for chain in np.flatnonzero(evaluation.regional.any(axis=1)):
            left[chain] -= evaluation.regional[chain] @ self._rung(int(rungs[chain])).patterns
        by_white = (-left / evaluation.error_scales[:, None] ** 2).astype(np.float32)
        return self.whitening.rotate_back(self.whitening.whiten_back(by_white, rungs))

    def _proposal(self, coordinates: Array, random: Draws) -> Array:
        """Move one of host, errors and regional field, so that a stiff one holds no other back."""
        sizes = _SHORTEST_STEP * (_LONGEST_STEP / _SHORTEST_STEP) ** random.uniform(self.count)
        sizes[:, HOST] /= self.host_scale.log_deviation or 1.0
        sizes[:, ERROR] /= self.error_scale.log_deviation or 1.0
        sizes[:, REGIONAL:] = np.sqrt(sizes[:, REGIONAL:])
        chosen = random.integers(REGIONAL + 1, 1)
        moving = np.minimum(np.arange(self.count), REGIONAL) == chosen
        return coordinates + np.where(moving, sizes * random.normal(self.count), 0.0)

    def moved(
        self,
        rotated: Array,
        coordinates: Array,
        current: LikelihoodValue,
        inflation: Inflation,
        random: Draws,
        scales: bool,
    ) -> tuple[Array, LikelihoodValue]:
        """Take a Metropolis step of each chain's coordinates; return them and their evaluation."""
        proposed = self._proposal(coordinates, random)
        if not scales:
            proposed[:, :REGIONAL] = coordinates[:, :REGIONAL]
        trial = self.evaluate(rotated, proposed, inflation, known=current.whitened)
        log_odds = trial.log_likelihood - current.log_likelihood
        log_odds += (coordinates**2 - proposed**2).sum(axis=1) / 2
        accepted = log_odds > np.log1p(-random.uniform())
        for kept, new in zip(current.arrays(), trial.arrays(), strict=True):
            kept[accepted] = new[accepted]
        return np.where(accepted[:, None], proposed, coordinates), current
