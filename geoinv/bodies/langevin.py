"""Underdamped Langevin dynamics (BAOAB) for a group of chains with standard normal priors.

There is no Metropolis correction. Each chain's step follows the stiffest frequency that it meets,
and BAOAB's positions are exact for a Gaussian at any stable step, so the bias is small.
"""

from collections.abc import Mapping

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

# The step times the stiffest frequency; past 2 the dynamics would be unstable.
_PACE = 0.8
_FIRST_STEP, _LONGEST_STEP = 0.08, 0.2
# The steps over which a velocity is remembered, and over which the masses are averaged.
_MEMORY, _AVERAGED = 80, 50
# The share of the noise's mass that the slopes ask for, in the logarithm.
_MASS_POWER = 0.85
# A parameter's mass is the variance of its slope over the square of this. The bodies follow it in
# part, so it may move faster than it could against bodies that stood still.
_PARAMETER_PACE = 2.5
# Each chain has ridges of its own, and takes only this share of that mass from the others.
_POOLED = 0.2
_FASTEST, _FARTHEST = np.float32(6), 4.0
_KEPT = np.float32(np.exp(-1 / _MEMORY))
_FRESH = np.float32(np.sqrt(3 * (1 - np.exp(-2 / _MEMORY))) / 2**31)


@vectorized(inline="always")
def _scrambled(number: np.uint32) -> np.float32:
    """Hash a counter to a uniform number within ±2³¹. Only the variance of the kicks matters."""
    bits = np.uint32(number * np.uint32(0x9E3779B1))
    bits = np.uint32((bits ^ (bits >> np.uint32(15))) * np.uint32(0x85EBCA6B))
    return np.float32(np.int32((bits ^ (bits >> np.uint32(13))) * np.uint32(0xC2B2AE35)))


@vectorized
def _advance(
    places: Array,
    speeds: Array,
    slopes: Array,
    before: Array,
    roots: Array,
    steps: Array,
    keys: Array,
) -> tuple[Array, Array]:
    """Take one step in place. Return the squared slopes' sums, and what the step's rule needs."""
    squares, sums = np.zeros(places.shape[1], np.float32), np.empty((len(places), 2))
    for chain in range(len(places)):
        place, speed, slope, last = places[chain], speeds[chain], slopes[chain], before[chain]
        step, key, changes, along = steps[chain], keys[chain], np.float32(0), np.float32(0)
        for i in range(len(place)):
            change = (slope[i] - last[i]) * roots[i]
            changes += change * change
            along += change * speed[i]
            last[i] = slope[i]
            squares[i] += slope[i] * slope[i]
            kicked = speed[i] - step * (slope[i] + place[i]) * roots[i]
            kicked = min(max(kicked, -_FASTEST), _FASTEST)
            speed[i] = _KEPT * kicked + _FRESH * _scrambled(np.uint32(np.uint32(i) + key))
            place[i] += step * np.float32(0.5) * (kicked + speed[i]) * roots[i]
        sums[chain, 0], sums[chain, 1] = changes, along
    return squares, sums


class Langevin:
    """The state of some chains: ``(chains, size)`` `noise` and ``(chains, count)`` `scores`.

    The noise has a diagonal mass, and the few parameters' scores a dense one. Both are learned from
    the slopes.
    """

    _OF_A_CHAIN = (
        "noise",
        "scores",
        "steps",
        "_speeds",
        "_turning",
        "_slopes",
        "_torques",
        "_information",
        "_turn",
    )
    _SHARED = ("_mass", "_roots", "_taken")

    def __init__(self, chains: int, size: int, count: int, random: np.random.Generator) -> None:
        self.noise, self._speeds = random.standard_normal((2, chains, size), np.float32)
        self.scores = 0.5 * random.standard_normal((chains, count))
        self._turning = random.standard_normal((chains, count), np.float32)
        self._slopes, self._torques = np.zeros_like(self.noise), np.zeros_like(self._turning)
        self.steps = np.full(chains, _FIRST_STEP, np.float32)
        self._mass, self._roots = np.ones((2, size), np.float32)
        self._information, self._turn = np.zeros((2, chains, count, count))
        self._taken = np.zeros((), int)

    def advance(
        self, along_noise: Array, along_scores: Array, learning: bool, random: np.random.Generator
    ) -> None:
        """Take a step, given the slopes of the negative log likelihood."""
        chains, taken = len(self.steps), int(self._taken)
        rate = max(1 / _AVERAGED, 1 / (taken + 1))
        if learning:
            own = along_scores[:, :, None] * along_scores[:, None]
            own = (1 - _POOLED) * own + _POOLED * own.mean(axis=0)
            self._information += rate * (own - self._information)
            if taken < 8 or taken % 8 == 0:
                values, vectors = np.linalg.eigh(self._information)
                paces = 1 / np.sqrt(1 + values.clip(0) / _PARAMETER_PACE**2)
                self._turn = (vectors * paces[:, None]) @ vectors.swapaxes(1, 2)
        keys = random.integers(2**32, size=(2, chains), dtype=np.uint32)
        squares, sums = _advance(
            self.noise, self._speeds, along_noise, self._slopes, self._roots, self.steps, keys[0]
        )
        # The scores move in coordinates in which their mass is one, from an origin where they are.
        torques = ((along_scores + self.scores)[:, None] @ self._turn)[:, 0].astype(np.float32)
        moved, ones = np.zeros_like(torques), np.ones(torques.shape[1], np.float32)
        sums += _advance(moved, self._turning, torques, self._torques, ones, self.steps, keys[1])[1]
        self.scores = np.clip(
            self.scores + (moved[:, None] @ self._turn)[:, 0], -_FARTHEST, _FARTHEST
        )
        if learning:
            self._mass += np.float32(rate) * (1 + squares / np.float32(chains) - self._mass)
            if taken < 8 or taken % 4 == 0:
                self._roots = self._mass ** np.float32(-_MASS_POWER / 2)
        if taken > 2:
            # The slopes' squared change, over its part along the step, is a squared frequency.
            stiffness = sums[:, 0] / np.maximum(np.abs(sums[:, 1]) * self.steps, 1e-20)
            ratio = np.clip(_PACE / np.sqrt(stiffness + 4) / self.steps, 0.05, 1.3)
            steps = self.steps * ratio ** np.where(ratio < 0.7, 0.3, 0.1)
            self.steps = np.minimum(steps, _LONGEST_STEP).astype(np.float32)
        self._taken = self._taken + 1

    def copy_chain(self, source: int, target: int) -> None:
        """Put one chain where another is. Their random kicks part them again."""
        for name in self._OF_A_CHAIN:
            getattr(self, name)[target] = getattr(self, name)[source]

    def state(self) -> dict[str, Array]:
        """Return all that `restore` needs."""
        return {name: getattr(self, name) for name in self._OF_A_CHAIN + self._SHARED}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a copy of a `state`."""
        for name in self._OF_A_CHAIN + self._SHARED:
            setattr(self, name, np.array(state[name]))
