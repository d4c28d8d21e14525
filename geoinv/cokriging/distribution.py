"""What a conditioned ground offers in plain arrays, whether it is Gaussian or sampled."""

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from geoinv.cokriging.functionals import Fields
from geoinv.cokriging.leaving_out import LeftOut
from geoinv.cokriging.problem import Problem, Term
from geoinv.cokriging.realizations import Batch
from geoinv.kernels.rows import WORKSPACE
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations
from geoinv.runtime.checkpoints import Checkpoint
from geoinv.runtime.threads import spans


class Distribution(Protocol):
    """The ground given the data."""

    problem: Problem

    @property
    def trend(self) -> Array:
        """The ``(m,)`` mean coefficients of the trends."""

    @property
    def predicted(self) -> Array:
        """The ``(n,)`` noise-free readings of the mean model, trends included."""

    def account(self) -> dict[str, object]:
        """Return plain values that say how it was computed."""

    def fingerprint(self) -> str:
        """Return a text that differs between solutions that have different realizations."""

    def mean(self) -> Fields:
        """Return the ``(size,)`` mean of each property."""

    def variance(self) -> Fields:
        """Return the ``(size,)`` variance of each property."""

    def predict(
        self, query: Observations, term: Term | None, spread: bool = True
    ) -> tuple[Array, Array]:
        """Return the mean and the variance of noise-free readings, with the trend of `term`."""

    def covariances(
        self, query: Observations, term: Term | None, name: str, weights: Array
    ) -> tuple[Array, Array]:
        """Return two ``(k, k)`` matrices that say what new readings could tell of a region.

        They are the posterior covariance of the noise-free readings, and their effects. The effect
        of two readings is the sum of the products of their covariances with each cell of the
        property `name`, times the ``(size,)`` `weights`.
        """

    def leave_out(self, groups: Array | None = None, resample: bool = False) -> LeftOut:
        """Predict each reading from all but itself and the others of its group.

        With `resample`, a ground that is sampled runs new chains, and does not reweight its states.
        """

    def realizations(
        self, seed: int, numbers: range, method: str = "fftma", most: int = 50
    ) -> Iterator[Batch]:
        """Yield some realizations, in batches of at most `most`."""


def kept_realizations(
    ground: Distribution, seed: int, count: int, kept: Path | None
) -> Iterator[Batch]:
    """Return realizations. With checkpoints, first draw those that they lack, then read all.

    Checkpoints hold single precision, and no readings.
    """
    if kept is None:
        return ground.realizations(seed, range(count))
    names = ground.problem.prior.properties
    checkpoint = Checkpoint(kept / f"{ground.fingerprint()}-{seed}")
    done = next((number for number in range(count) if number not in checkpoint), count)
    for batch in ground.realizations(seed, range(done, count)):
        for row, number in enumerate(batch.numbers):
            cells = np.array([batch.fields[name][row] for name in names], np.float32)
            checkpoint.write(number, {"cells": cells, "trends": batch.trends[:, row]})

    def read(number: int) -> Batch:
        arrays = checkpoint.read(number)
        fields = dict(zip(names, arrays["cells"][:, None].astype(float), strict=True))
        return Batch(range(number, number + 1), fields, np.empty((0, 1)), arrays["trends"][:, None])

    return map(read, range(count))


def sampled_covariances(
    readings: Array, cells: Array, weights: Array, chains: Array
) -> tuple[Array, Array]:
    """Return `covariances` from ``(k, count)`` readings of ``(count, cells)`` realizations.

    Squared sample covariances are too large by about as much as one reading tells. So the effects
    use only pairs of realizations that are independent: those of different `chains`.
    """
    readings = readings - readings.mean(axis=1, keepdims=True)
    products = 0.0
    for part in spans(len(weights), WORKSPACE // (8 * len(cells))):
        departures = cells[:, part] - cells[:, part].mean(axis=0, dtype=float)
        products = products + (departures * weights[part]) @ departures.T
    apart = chains[:, None] != chains
    effects = readings @ (products * apart / apart.sum()) @ readings.T
    return readings @ readings.T / (len(cells) - 1), effects
