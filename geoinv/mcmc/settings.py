"""All that can be chosen of a run of chains."""

from dataclasses import dataclass, replace
from typing import Self

# More effort makes chains up to so many times as long. Beyond that it makes more of them too.
_LONGEST = 10.0


@dataclass(frozen=True)
class Settings:
    """The course of a run, and its dynamics.

    Time is in units in which a standard normal variable swings once in 2π.

    Attributes
    ----------
    groups, chains_in_group : int
        Chains move in groups, because products with a matrix like wide batches. They share nothing.
    tempering, warm_up : int
        The steps until the density is the true one, and until the adaptation ends.
    draws, thinning : int
        The states that each chain then gives, and the steps between them.
    friction : float
        The rate at which a velocity is forgotten.
    first_step_size, largest_step_size : float
    stability : float
        The step size is adapted until this is its product with the highest frequency. At 2 the
        dynamics would be unstable.
    rank : int
        Of the part of the preconditioner that is not diagonal.
    diagonal_power : float
        The diagonal part is the curvature's to this power. At 1 it would also slow all that moves
        together with a stiff direction.
    memory, update_interval : int
        The steps over which the curvature is averaged, and between two updates of the
        preconditioner.
    force_limit : float
        A force is cut back to so many times the usual one, so that no single step throws a chain.
    divergence : float
        A chain may still be thrown, and then falls back. A state is not kept if its log likelihood
        is so many deviations under its chain's median.
    lag : float
        A chain that is caught in a local optimum starts again from a better one, but only if it
        also lags the best by so many of that one's deviations.
    """

    groups: int = 2
    chains_in_group: int = 8
    tempering: int = 550
    warm_up: int = 680
    draws: int = 16
    thinning: int = 20
    friction: float = 0.6
    first_step_size: float = 0.08
    largest_step_size: float = 0.3
    stability: float = 1.1
    rank: int = 24
    diagonal_power: float = 0.5
    memory: int = 120
    update_interval: int = 16
    force_limit: float = 3.0
    divergence: float = 8.0
    lag: float = 4.0

    @property
    def chains(self) -> int:
        """The count of all chains."""
        return self.groups * self.chains_in_group

    @property
    def steps(self) -> int:
        """The steps of each chain."""
        return self.warm_up + self.draws * self.thinning

    @property
    def restarts(self) -> list[int]:
        """The steps after which chains in a local optimum start again."""
        third = (self.warm_up - self.tempering) // 3
        return [self.tempering + third, self.tempering + 2 * third] if third else []

    def with_effort(self, effort: float) -> Self:
        """Return the settings for so many times the gradients."""
        groups = round(self.groups * max(effort / _LONGEST, 1))
        longer = effort * self.groups / groups
        thinning = max(round(longer * self.thinning), 1)
        warm_up = max(round(longer * self.steps) - self.draws * thinning, 1)
        tempering = max(round(warm_up * self.tempering / self.warm_up), 1)
        return replace(self, groups=groups, tempering=tempering, warm_up=warm_up, thinning=thinning)
