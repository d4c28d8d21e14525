"""The likelihood of the bodies, with the host and the trends integrated out.

What the bodies leave of the data is Gaussian, with the covariance ``level² H + R``, where H is that
of the host's readings. In the eigenbasis of H over R it is diagonal at every level, so that the
host's level is sampled almost for free. A chain's cost is its negative log likelihood.
"""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import compiled
from geoinv.numerics.thin_products import ThinProducts

# Steps of the logarithm of the level: one for when it is free, and two for when the data hold it.
_LEVEL_STEPS = np.array([0.8, 0.15, 0.08])


class Annealing(NamedTuple):
    """While chains are annealed, a level of host is added, and the noise's variance multiplied."""

    host: float = 0.0
    noise: float = 1.0


@compiled
def _cost(squares: Array, spread: Array, host: float, noise: float) -> float:
    total, product = 0.0, 1.0
    for i in range(len(squares)):
        variance = noise + host * spread[i]
        total += squares[i] / variance
        product *= variance
        if product > 1e200:
            total, product = total + np.log(product), 1.0
    return (total + np.log(product)) / 2


@compiled
def _move_levels(
    squares: Array,
    spread: Array,
    annealing: Annealing,
    law: Array,
    steps: Array,
    odds: Array,
    logs: Array,
) -> Array:
    """Take Metropolis steps of each chain's log level, in place, and return the chains' costs."""
    costs = np.full(len(logs), np.inf)
    for chain in range(len(logs)):
        prior = 0.0
        for index in range(-1, steps.shape[1] if law[1] else 0):
            trial = logs[chain] + (steps[chain, index] if index >= 0 else 0.0)
            cost = _cost(
                squares[chain], spread, np.exp(2 * trial) + annealing[0] ** 2, annealing[1]
            )
            penalty = ((trial - law[0]) / law[1]) ** 2 / 2 if law[1] else 0.0
            if index < 0 or odds[chain, index] < costs[chain] + prior - cost - penalty:
                logs[chain], costs[chain], prior = trial, cost, penalty
    return costs


def independent_columns(columns: Array) -> Array:
    """Return an orthonormal basis of some columns, of any sizes."""
    columns = columns[:, columns.any(axis=0)]
    return scipy.linalg.orth(columns / np.linalg.norm(columns, axis=0)) if columns.size else columns


class BodyLikelihood(Protocol):
    """The likelihood of some readings, given the response of the bodies."""

    def cost_and_gradient(
        self,
        readings: Array,
        logs: Array,
        annealing: Annealing,
        law: Array,
        random: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Return each chain's cost, and its slopes along the bodies' ``(chains, n)`` readings.

        The chains' log levels are first sampled in place, under a normal `law`.
        """

    def level_without_bodies(self) -> float:
        """Return the most likely level of a host that explains the data alone."""


class DenseLikelihood:
    """The exact `BodyLikelihood`.

    Parameters
    ----------
    host : numpy.ndarray
        ``(n, n)`` H at a level of one.
    noise, design, residual : numpy.ndarray
        The deviations of R, all above zero; X; and the data less their prior mean.
    units : numpy.ndarray
        ``(n,)`` units in which the bodies' readings will come.
    kept : numpy.ndarray, optional
        A mask of the readings that count.
    """

    def __init__(
        self,
        host: Array,
        noise: Array,
        design: Array,
        residual: Array,
        units: Array,
        kept: Array | None = None,
    ) -> None:
        rows = np.arange(len(noise)) if kept is None else np.flatnonzero(kept)
        weights = 1 / noise[rows]
        matrix = host[np.ix_(rows, rows)] * weights * weights[:, None]
        trends = independent_columns(design[rows] * weights[:, None])
        # Give the trends a negative eigenvalue, so that they sort first and can be dropped.
        mixed = matrix @ trends
        mixed -= trends @ (trends.T @ mixed - (1 + matrix.trace()) * np.eye(trends.shape[1])) / 2
        matrix -= trends @ mixed.T + mixed @ trends.T
        spread, vectors = scipy.linalg.eigh(matrix, overwrite_a=True, driver="evd")
        self.spread = np.maximum(spread[trends.shape[1] :], 0)
        basis = np.zeros((len(self.spread), len(noise)))
        basis[:, rows] = vectors[:, trends.shape[1] :].T * weights
        self._data, self._basis = basis @ residual, ThinProducts(basis * units)

    def cost_and_gradient(
        self,
        readings: Array,
        logs: Array,
        annealing: Annealing,
        law: Array,
        random: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Do as `BodyLikelihood.cost_and_gradient`."""
        misfits, shape = self._data - self._basis.apply(readings), (len(logs), len(_LEVEL_STEPS))
        steps, odds = _LEVEL_STEPS * random.standard_normal(shape), -random.exponential(size=shape)
        costs = _move_levels(misfits**2, self.spread, annealing, law, steps, odds, logs)
        variances = annealing.noise + (np.exp(2 * logs)[:, None] + annealing.host**2) * self.spread
        return costs, self._basis.adjoint(-misfits / variances)

    def level_without_bodies(self) -> float:
        """Return the most likely level of a host that explains the data alone."""
        levels = np.geomspace(1e-3, 1e3, 139)
        costs = [_cost(self._data**2, self.spread, level**2, 1.0) for level in levels]
        return float(levels[np.argmin(costs)])
