"""What the chains ask of a density.

It is given over the standard normal one, as a likelihood is over a whitened prior. So no direction
should be much wider than one. Any may be far narrower.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from geoinv.numerics.arrays import Array


class State(NamedTuple):
    """Where some chains are.

    `position` is ``(chains, size)`` in single precision. `auxiliary` has the ``(chains, k)``
    variables that a density moves by itself, as in Metropolis within Gibbs.
    """

    position: Array
    auxiliary: Array


class Evaluation(NamedTuple):
    """The ``(chains,)`` log likelihood and its gradient, and the auxiliary variables at them."""

    log_likelihood: Array
    gradient: Array
    auxiliary: Array


@dataclass(frozen=True)
class Draws:
    """The random numbers of some `rows` of a group of so many `chains`.

    They are drawn for the whole group, so that no chain's depend on the batch that it moves in.
    Each result has a row for each chain, and then the shape that is given.
    """

    generator: np.random.Generator
    chains: int
    rows: slice = field(default_factory=lambda: slice(None))

    def normal(self, *shape: int) -> Array:
        """Return standard normal numbers."""
        return self.generator.standard_normal((self.chains, *shape))[self.rows]

    def uniform(self, *shape: int) -> Array:
        """Return numbers between 0 and 1."""
        return self.generator.random((self.chains, *shape))[self.rows]

    def integers(self, count: int, *shape: int) -> Array:
        """Return whole numbers from 0 to just under a `count`."""
        return self.generator.integers(count, size=(self.chains, *shape), dtype="u4")[self.rows]

    def happens(self, chance: float) -> bool:
        """Tell whether something happens to the whole group."""
        return self.generator.random() < chance


class Density(Protocol):
    """A density over vectors, for a batch of chains at a time.

    No chain's result may depend on the others in its batch, even by rounding.
    """

    @property
    def caught_at(self) -> float | None:
        """How far under the best log likelihood a chain is in a local optimum, if it may be."""

    def start(self, chains: int, random: np.random.Generator) -> State:
        """Return scattered starts."""

    def evaluate(
        self, state: State, progress: float = 1.0, random: Draws | None = None
    ) -> Evaluation:
        """Evaluate a state. With `random`, its auxiliary variables are moved first.

        The `progress` of the tempering runs from 0 to 1, where the density is the true one.
        """

    def record(self, state: State, random: Draws) -> dict[str, Array]:
        """Return what is kept of a state, with a row for each chain."""


@dataclass(frozen=True)
class PlainDensity:
    """The `Density` of a `function` from ``(chains, size)`` vectors to log density and gradient."""

    function: Callable[[Array], tuple[Array, Array]]
    size: int
    caught_at: float | None = None

    def start(self, chains: int, random: np.random.Generator) -> State:
        """Return standard normal starts."""
        return State(random.standard_normal((chains, self.size), np.float32), np.zeros((chains, 0)))

    def evaluate(
        self, state: State, progress: float = 1.0, random: Draws | None = None
    ) -> Evaluation:
        """Evaluate a state, tempered by a power that rises from a ten-thousandth to one."""
        position = state.position
        log_density, gradient = self.function(position)
        power = 1e-4 ** (1 - progress)
        log_likelihood = power * (log_density + (position**2).sum(axis=1) / 2)
        gradient = (power * (gradient + position)).astype(np.float32)
        return Evaluation(log_likelihood, gradient, state.auxiliary)

    def record(self, state: State, random: Draws) -> dict[str, Array]:
        """Return the position."""
        return {"position": state.position.copy()}
