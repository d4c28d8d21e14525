"""The log density of the posterior: a standard normal prior, plus a term for each kind of data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from geoinv.geology.stack import Ground, Latent, Stack
from geoinv.mcmc import Draws, Evaluation, Settings, State
from geoinv.numerics.arrays import Array
from geoinv.sampling.diagnostics import body_summaries

# A plate that starts far too strong would be thrown out of the survey's sight.
_CANDIDATES = 24
# The log likelihood of a dozen parameters seldom falls by so much.
_CAUGHT = 8.0
# Fields still differ by tens while they settle. To restart for that would leave one chain's answer.
_CAUGHT_AMONG_FIELDS = 50.0


class TermValue(NamedTuple):
    """A term's ``(chains,)`` log likelihood, at its nuisance variables.

    Its `gradient` is by the parts of `Ground` that it sees, and no other term does.
    """

    log_likelihood: Array
    gradient: dict[str, Array]
    nuisance: Array


class LikelihoodTerm(Protocol):
    """The likelihood of one kind of data.

    It may have ``(chains, k)`` nuisance variables of its own, such as the scale of its errors.
    The `progress` of the tempering runs from 0 to 1, where the term is exact.
    """

    def start(self, chains: int) -> Array:
        """Return the nuisance variables at which chains start."""

    def evaluate(
        self, ground: Ground, nuisance: Array, progress: float, random: Draws | None
    ) -> TermValue:
        """Return the term. With `random`, its nuisance variables are first moved."""

    def record(self, ground: Ground, nuisance: Array, random: Draws) -> dict[str, Array]:
        """Return what a kept state holds of this term, with a row for each chain."""


class LogDensity:
    """The posterior as a `geoinv.mcmc.Density`: the sum of some terms, over a stack's numbers.

    A position is the stack's white noise followed by its parameters' coordinates. The auxiliary
    variables are the terms' nuisance variables. All are standard normal before the data.
    """

    def __init__(self, stack: Stack, terms: Sequence[LikelihoodTerm]) -> None:
        self.stack = stack
        self.terms = terms
        self._cuts = np.cumsum([term.start(1).shape[1] for term in terms])[:-1]

    @property
    def caught_at(self) -> float | None:
        """The depth of a local optimum. Only a shape or a remanence cannot grow anew elsewhere."""
        prior = self.stack.prior
        if not (prior.polyhedra() or any(rock.is_remanent for rock in prior.magnetic)):
            return None
        return _CAUGHT_AMONG_FIELDS if self.stack.size else _CAUGHT

    def suited(self, short: Settings) -> Settings:
        """Return the settings of a short run, with room for restarts if chains may be caught."""
        if not self.caught_at:
            return short
        return replace(short, chains_in_group=6, tempering=200, warm_up=350)

    def start(self, chains: int, random: np.random.Generator) -> State:
        """Start at a draw of the prior, with its parameters halfway to their medians.

        With local optima, each chain takes the best of several whole draws instead.
        """
        nuisance = np.hstack([term.start(chains) for term in self.terms])
        if not self.caught_at:
            white_noise, coordinates = self.stack.draw(random, chains)
            return State(np.hstack([white_noise, coordinates / 2], dtype=np.float32), nuisance)
        best = np.zeros((chains, self.stack.size + self.stack.count), np.float32)
        best_fits = np.full(chains, -np.inf)
        for _ in range(_CANDIDATES):
            position = np.hstack(self.stack.draw(random, chains), dtype=np.float32)
            fits = self.evaluate(State(position, nuisance), progress=0).log_likelihood
            best[fits > best_fits] = position[fits > best_fits]
            best_fits = np.fmax(fits, best_fits)
        return State(best, nuisance)

    def _parts(self, state: State) -> tuple[Latent, list[Array]]:
        white_noise, coordinates = np.split(state.position, [self.stack.size], axis=1)
        latent = Latent(white_noise, coordinates.astype(float))
        return latent, np.split(state.auxiliary, self._cuts, axis=1)

    def evaluate(
        self, state: State, progress: float = 1.0, random: Draws | None = None
    ) -> Evaluation:
        """Return the log likelihood and its gradient. With `random`, the terms first move."""
        latent, nuisances = self._parts(state)
        ground, pullback = self.stack(latent)
        pairs = zip(self.terms, nuisances, strict=True)
        values = [term.evaluate(ground, nuisance, progress, random) for term, nuisance in pairs]
        by_part: dict[str, Any] = {}
        for value in values:
            by_part |= value.gradient
        if "contrasts" not in by_part:
            by_part["contrasts"] = np.zeros_like(ground.contrasts)
        return Evaluation(
            np.sum([value.log_likelihood for value in values], axis=0),
            np.hstack(pullback(Ground(**by_part)), dtype=np.float32),
            np.hstack([value.nuisance for value in values]),
        )

    def log_posterior(self, state: State) -> Array:
        """Return each chain's log density, but for a constant."""
        squares = (np.hstack(state, dtype=float) ** 2).sum(axis=1)
        return self.evaluate(state).log_likelihood - squares / 2

    def record(self, state: State, random: Draws) -> dict[str, Array]:
        """Return the arrays of a kept state, with a row for each chain."""
        mesh = self.stack.mesh
        latent, nuisances = self._parts(state)
        ground, _ = self.stack(latent)
        record = {
            "models": ground.contrasts * mesh.active.ravel(),
            "coordinates": latent.coordinates,
        }
        if ground.directions is not None:
            record["directions"] = ground.directions
        if ground.magnetic:
            planes = ground.magnetic.planes * mesh.active.ravel()
            record |= ground.magnetic._replace(planes=planes)._asdict()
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
