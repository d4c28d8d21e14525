"""The log density of the posterior: a standard normal prior, plus a term for each kind of data."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from geoinv.geology.stack import Ground, Latent, Stack
from geoinv.numerics.arrays import Array
from geoinv.sampling.summaries import body_summaries


class TermValue(NamedTuple):
    """A term's ``(chains,)`` log likelihood, and its gradient by the parts of `Ground` it sees."""

    log_likelihood: Array
    gradient: dict[str, Array]


class Term(Protocol):
    """The likelihood of one kind of data.

    It may have ``(chains, k)`` nuisance variables of its own, such as the scale of its errors.
    `cooled` runs from 0 to 1 while chains are annealed, and the term is exact at 1.
    """

    def start(self, chains: int) -> Array:
        """Return the nuisance variables at which chains start."""

    def evaluate(self, ground: Ground, nuisance: Array, cooled: float) -> TermValue:
        """Return the term and its gradient."""

    def resample(
        self, ground: Ground, nuisance: Array, cooled: float, random: np.random.Generator
    ) -> tuple[Array, TermValue]:
        """Move the nuisance variables given the ground; return them, and `evaluate` there."""

    def record(
        self, ground: Ground, nuisance: Array, random: np.random.Generator
    ) -> dict[str, Array]:
        """Return what a kept state holds of this term, with a row for each chain."""


def _summed(values: Sequence[TermValue]) -> TermValue:
    gradient: dict[str, Array] = {}
    for value in values:
        for part, by_part in value.gradient.items():
            gradient[part] = gradient[part] + by_part if part in gradient else by_part
    return TermValue(np.sum([value.log_likelihood for value in values], axis=0), gradient)


class LogDensity:
    """The sum of some terms, as a function of a stack's latent numbers.

    Those numbers are standard normal before the data, and the dynamics add that prior themselves.
    """

    def __init__(self, stack: Stack, terms: Sequence[Term]) -> None:
        self.stack = stack
        self.terms = terms

    def evaluate(
        self, latent: Latent, nuisances: Sequence[Array], cooled: float = 1.0
    ) -> tuple[Array, Latent]:
        """Return each chain's log likelihood, and its gradient."""
        ground, pullback = self.stack(latent)
        pairs = zip(self.terms, nuisances, strict=True)
        total = _summed([term.evaluate(ground, nuisance, cooled) for term, nuisance in pairs])
        return total.log_likelihood, pullback(Ground(**total.gradient))

    def resample(
        self, latent: Latent, nuisances: Sequence[Array], cooled: float, random: np.random.Generator
    ) -> tuple[list[Array], Array, Latent]:
        """Move the terms' nuisance variables; return them, and `evaluate` there."""
        ground, pullback = self.stack(latent)
        moved = []
        values = []
        for term, nuisance in zip(self.terms, nuisances, strict=True):
            nuisance, value = term.resample(ground, nuisance, cooled, random)
            moved.append(nuisance)
            values.append(value)
        total = _summed(values)
        if "contrasts" not in total.gradient:
            total.gradient["contrasts"] = np.zeros_like(ground.contrasts)
        return moved, total.log_likelihood, pullback(Ground(**total.gradient))

    def record(
        self, latent: Latent, nuisances: Sequence[Array], random: np.random.Generator
    ) -> dict[str, Array]:
        """Return the arrays of a kept state, with a row for each chain."""
        mesh = self.stack.mesh
        ground, _ = self.stack(latent)
        record = {
            "models": ground.contrasts * mesh.active.ravel(),
            "coordinates": latent.coordinates,
        }
        if ground.directions is not None:
            record["directions"] = ground.directions
        if ground.rim is not None:
            record["rim"] = ground.rim
        geology = self.stack.geology(latent)
        record["rocks"] = geology.labels
        record["bases"] = geology.bases
        record["shares"] = geology.shares
        record["summaries"] = body_summaries(mesh, geology.bodies)
        for term, nuisance in zip(self.terms, nuisances, strict=True):
            record |= term.record(ground, nuisance, random)
        return record
