"""A group of chains of one style, which move together on one thread."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geoinv.bodies.langevin import Langevin
from geoinv.bodies.likelihood import Annealing, BodyLikelihood
from geoinv.bodies.responses import Responses
from geoinv.bodies.style import Style
from geoinv.numerics.arrays import Array, spans

CHAINS = 8
# Chains start where the data hardly matter, and cool for this many steps.
COOLING = 175
# Along the cooling: the host that is added, over that which would explain the data alone.
_HOST_HEAT = ((0, 0.12, 0.9, 1), np.log([5, 1, 0.15, 0.01]))
_NOISE_HEAT = 30.0
# A chain is lost if its cost passes the median by this many roots of the count of readings.
_LOST = 3.0
_SAMPLER_STREAM = 3


@dataclass
class Target:
    """The posterior that chains sample.

    Attributes
    ----------
    evidence : list of Evidence
        Each serves an equal part of a group's chains.
    level_law : numpy.ndarray
        The mean and the deviation of the logarithm of the host's level.
    alone : float
        The level of a host that explains the data without bodies.
    """

    responses: Responses
    likelihood: list[BodyLikelihood]
    level_law: Array
    alone: float

    def annealing(self, step: int) -> Annealing:
        """Return the annealing at a step."""
        if (done := step / COOLING) >= 1:
            return Annealing()
        return Annealing(
            self.alone * np.exp(np.interp(done, *_HOST_HEAT)), _NOISE_HEAT ** (1 - done)
        )


class Chains:
    """Some chains. `key`, a seed and the group's number, fixes all their random numbers.

    Attributes
    ----------
    logs, costs : numpy.ndarray
        Each chain's log level of the host, and its negative log likelihood at the last step.
    taken : int
        The count of steps so far.
    """

    def __init__(self, name: str, style: Style, key: tuple[int, int], count: int = CHAINS) -> None:
        self.name, self.style, self.key, self.taken = name, style, key, 0
        self.dynamics = Langevin(count, style.size, style.laws.count, self._random(0))
        self.logs, self.costs = np.zeros(count), np.zeros(count)

    def _random(self, purpose: int) -> np.random.Generator:
        spawn = (self.key[1], _SAMPLER_STREAM, self.taken, purpose)
        return np.random.default_rng(np.random.SeedSequence(self.key[0], spawn_key=spawn))

    def values(self) -> Array:
        """Return the ``(chains, parameters)`` values of the style's parameters."""
        return self.style.laws.values(self.dynamics.scores)[0]

    def models(self) -> Array:
        """Return the bodies as their style paints them. Air is not blanked."""
        return self.style.paint(self.dynamics.noise, self.values())

    def slopes(
        self, target: Target, annealing: Annealing, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Move the host's levels, and return the cost's slopes along the noise and the scores."""
        values, derivatives = self.style.laws.values(self.dynamics.scores)
        models = self.style.paint(self.dynamics.noise, values)
        readings = target.responses.apply(models)
        parts = spans(len(models), len(models) // len(target.likelihood))
        for own, likelihood in zip(parts, target.likelihood, strict=True):
            self.costs[own], readings[own] = likelihood.cost_and_gradient(
                readings[own], self.logs[own], annealing, target.level_law, random
            )
        along_noise, along_values = self.style.back(target.responses.adjoint(readings))
        return along_noise, along_values * derivatives

    def run(self, target: Target, steps: int, learning: bool) -> None:
        """Take some steps. While `learning`, the masses adapt."""
        random = self._random(1)
        for _ in range(steps):
            slopes = self.slopes(target, target.annealing(self.taken), random)
            self.dynamics.advance(*slopes, learning, random)
            self.taken += 1

    def revive(self, target: Target, margin: float = _LOST) -> None:
        """Restart each chain that fits worse than the median, by a margin, from a better one."""
        random, count = self._random(2), len(self.costs)
        for own in spans(count, count // len(target.likelihood)):
            costs = self.costs[own]
            limit = np.median(costs) + margin * np.sqrt(len(target.responses.noise))
            for lost in own.start + np.flatnonzero(~(costs <= limit)):
                source = own.start + random.choice(np.argsort(costs)[: len(costs) // 2])
                self.dynamics.copy_chain(source, lost)
                self.logs[lost], self.costs[lost] = self.logs[source], self.costs[source]

    def state(self) -> dict[str, Array]:
        """Return all that `restore` needs."""
        own = {"logs": self.logs, "costs": self.costs, "taken": np.array(self.taken)}
        return self.dynamics.state() | own

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a copy of a `state`."""
        self.dynamics.restore(state)
        self.logs, self.costs = state["logs"].copy(), state["costs"].copy()
        self.taken = int(state["taken"])
