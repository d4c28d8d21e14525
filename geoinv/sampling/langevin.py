"""Underdamped Langevin dynamics (BAOAB) for chains whose prior is standard normal.

There is no Metropolis correction. BAOAB's positions are exact for a Gaussian at any stable step, so
the bias is small. During warm-up each chain tunes its own masses and its own step, and shares
nothing with the others. After it they stay as they are.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from geoinv.geology.stack import Latent
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

# The step times the stiffest frequency. Past 2 the dynamics would be unstable.
_PACE = 0.8
# It is stable for any draw of the prior, under the first heat.
_FIRST_STEP = 0.08
# Longer steps would jump over the edges of bodies where the force is still small.
_LONGEST_STEP = 0.2
# The steps over which a velocity of the white noise is remembered.
_NOISE_MEMORY = 80
# The parameters forget sooner, because they take up most of the heat that the steps' errors make.
_PARAMETER_MEMORY = 12
# The steps over which squared forces are averaged.
_AVERAGED = 50
# The steps between two updates of the masses.
_BETWEEN_UPDATES = 8
# The white noise's mass is its mean squared force to this power.
_MASS_POWER = 0.85
# A parameter's mass is its mean squared force over the square of this. The fields follow it in
# part, so it may move faster than it could against fields that stood still.
_PARAMETER_PACE = 2.5
# No velocity passes this, in deviations, so that one bad step cannot throw a chain away.
_FASTEST = np.float32(6)
# No parameter's coordinate passes this, beyond which its value may overflow.
_FARTHEST = 4.0
# The steps over which a chain's typical force and step are averaged.
_TYPICAL_OF = 30
# A force is cut back to this many times the typical one. A chain that meets the sharp edge of a
# body would otherwise be thrown far from it.
_STRONGEST_FORCE = 2.0
# A step that can no longer shrink is this share of the typical one.
_FROZEN_STEP = 0.8


@vectorized(inline="always")
def _scrambled(number: np.uint32) -> np.float32:
    """Hash a counter to a uniform number within ±2³¹. Only the variance of the kicks matters."""
    bits = np.uint32(number * np.uint32(0x9E3779B1))
    bits = np.uint32((bits ^ (bits >> np.uint32(15))) * np.uint32(0x85EBCA6B))
    return np.float32(np.int32((bits ^ (bits >> np.uint32(13))) * np.uint32(0xC2B2AE35)))


@vectorized
def _move(
    positions: Array,
    velocities: Array,
    gradients: Array,
    scales: Array,
    steps: Array,
    keys: Array,
    memory: float,
) -> None:
    """Take one step in place. `scales` are the inverse roots of the masses."""
    kept = np.float32(np.exp(-1 / memory))
    fresh = np.float32(np.sqrt(3 * (1 - np.exp(-2 / memory))) / 2**31)
    for chain in range(len(positions)):
        position = positions[chain]
        velocity = velocities[chain]
        gradient = gradients[chain]
        scale = scales[chain]
        step = steps[chain]
        key = keys[chain]
        for i in range(len(position)):
            pushed = velocity[i] + step * (gradient[i] - position[i]) * scale[i]
            pushed = min(max(pushed, -_FASTEST), _FASTEST)
            velocity[i] = kept * pushed + fresh * _scrambled(np.uint32(np.uint32(i) + key))
            position[i] += step * np.float32(0.5) * (pushed + velocity[i]) * scale[i]


@vectorized
def _watch(
    gradients: Array, earlier: Array, velocities: Array, scales: Array, squares: Array, rate: float
) -> Array:
    """Average the squared gradients in place, and keep them as the `earlier` ones.

    Returns for each chain the squared change of the force, and its product with the velocity.
    """
    sums = np.empty((len(gradients), 2))
    for chain in range(len(gradients)):
        gradient = gradients[chain]
        last = earlier[chain]
        velocity = velocities[chain]
        scale = scales[chain]
        square = squares[chain]
        squared_change = along_velocity = np.float32(0)
        for i in range(len(gradient)):
            change = (gradient[i] - last[i]) * scale[i]
            squared_change += change * change
            along_velocity += change * velocity[i]
            last[i] = gradient[i]
            square[i] += np.float32(rate) * (gradient[i] * gradient[i] - square[i])
        sums[chain, 0] = squared_change
        sums[chain, 1] = along_velocity
    return sums


@vectorized
def _squared_norms(gradients: Array, scales: Array) -> Array:
    """Return each chain's squared force, in units in which the mass is one."""
    sums = np.empty(len(gradients))
    for chain in range(len(gradients)):
        gradient = gradients[chain]
        scale = scales[chain]
        total = np.float32(0)
        for i in range(len(gradient)):
            total += (gradient[i] * scale[i]) ** 2
        sums[chain] = total
    return sums


@dataclass
class Langevin:
    """The state of some chains. Every array has a row for each.

    The white noise has a diagonal mass, and the parameters' few coordinates a dense one. Velocities
    are in units in which the mass is one. The ``_scales`` are inverse roots of the masses, and the
    ``_squares`` and ``_earlier`` gradients serve only the tuning.
    """

    white_noise: Array
    coordinates: Array
    steps: Array
    noise_velocities: Array
    noise_scales: Array
    noise_squares: Array
    noise_earlier: Array
    parameter_velocities: Array
    parameter_scales: Array
    parameter_squares: Array
    parameter_earlier: Array
    typical_force: Array
    typical_step: Array

    def arrays(self) -> dict[str, Array]:
        """Return all of the state by name, with a row for each chain."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def starting_at(cls, latent: Latent, random: np.random.Generator) -> Self:
        """Start chains at a draw of the prior, with its parameters halfway to their medians."""
        white_noise, coordinates = latent
        chains, count = coordinates.shape
        return cls(
            white_noise,
            coordinates / 2,
            steps=np.full(chains, _FIRST_STEP, np.float32),
            noise_velocities=random.standard_normal(white_noise.shape, np.float32),
            noise_scales=np.ones_like(white_noise),
            noise_squares=np.zeros_like(white_noise),
            noise_earlier=np.zeros_like(white_noise),
            parameter_velocities=random.standard_normal((chains, count), np.float32),
            parameter_scales=np.tile(np.eye(count), (chains, 1, 1)),
            parameter_squares=np.zeros((chains, count, count)),
            parameter_earlier=np.zeros((chains, count)),
            typical_force=np.zeros(chains),
            typical_step=np.zeros(chains),
        )

    @property
    def latent(self) -> Latent:
        """Where the chains are."""
        return Latent(self.white_noise, self.coordinates)

    def _in_unit_mass(self, forces: Array) -> Array:
        return (self.parameter_scales @ forces[:, :, None])[:, :, 0]

    def _force(self, gradient: Latent) -> Array:
        on_noise = _squared_norms(gradient.white_noise, self.noise_scales)
        on_parameters = (self._in_unit_mass(gradient.coordinates) ** 2).sum(axis=1)
        return np.sqrt(on_noise + on_parameters) + 1e-9

    def freeze(self) -> None:
        """End the tuning, and fix each chain's step."""
        self.steps = (_FROZEN_STEP * self.typical_step).astype(np.float32)

    def tune(self, gradient: Latent, taken: int) -> None:
        """Learn the masses and the steps from the gradient at a step of the warm-up."""
        rate = max(1 / _AVERAGED, 1 / (taken + 1))
        sums = _watch(
            gradient.white_noise,
            self.noise_earlier,
            self.noise_velocities,
            self.noise_scales,
            self.noise_squares,
            rate,
        )
        forces = gradient.coordinates
        change = self._in_unit_mass(forces - self.parameter_earlier)
        self.parameter_earlier = forces
        self.parameter_squares *= 1 - rate
        self.parameter_squares += (rate * forces)[:, :, None] * forces[:, None]
        if taken < _BETWEEN_UPDATES or taken % _BETWEEN_UPDATES == 0:
            self.noise_scales = (1 + self.noise_squares) ** np.float32(-_MASS_POWER / 2)
            masses = np.eye(forces.shape[1]) + self.parameter_squares / _PARAMETER_PACE**2
            self.parameter_scales = np.linalg.inv(np.linalg.cholesky(masses))
        typical_rate = max(1 / _TYPICAL_OF, 1 / (taken + 1))
        self.typical_force += typical_rate * (self._force(gradient) - self.typical_force)
        self.typical_step += typical_rate * (self.steps - self.typical_step)
        if taken > 2:
            squared_change = sums[:, 0] + (change**2).sum(axis=1)
            along_velocity = sums[:, 1] + (change * self.parameter_velocities).sum(axis=1)
            # The force's squared change, over its part along the step, is a squared frequency.
            stiffness = squared_change / np.maximum(np.abs(along_velocity) * self.steps, 1e-20)
            ratios = np.clip(_PACE / np.sqrt(stiffness + 4) / self.steps, 0.05, 1.3)
            # A step that is far too long must shrink quickly.
            steps = self.steps * ratios ** np.where(ratios < 0.7, 0.3, 0.1)
            self.steps = np.minimum(steps, _LONGEST_STEP).astype(np.float32)

    def advance(self, gradient: Latent, random: np.random.Generator) -> None:
        """Take a step, given the gradient of the log likelihood."""
        strongest = _STRONGEST_FORCE * self.typical_force
        shares = np.minimum(1, strongest / self._force(gradient))[:, None]
        if shares.min() < 1:
            on_noise = gradient.white_noise * shares.astype(np.float32)
            gradient = Latent(on_noise, gradient.coordinates * shares)
        noise_keys, parameter_keys = random.integers(
            2**32, size=(2, len(self.steps)), dtype=np.uint32
        )
        _move(
            self.white_noise,
            self.noise_velocities,
            gradient.white_noise,
            self.noise_scales,
            self.steps,
            noise_keys,
            _NOISE_MEMORY,
        )
        # The parameters move in units in which their mass is one, from an origin where they are.
        forces = self._in_unit_mass(gradient.coordinates - self.coordinates).astype(np.float32)
        moves = np.zeros_like(forces)
        ones = np.ones_like(forces)
        _move(
            moves,
            self.parameter_velocities,
            forces,
            ones,
            self.steps,
            parameter_keys,
            _PARAMETER_MEMORY,
        )
        moved = self.coordinates + (moves[:, None] @ self.parameter_scales)[:, 0]
        self.coordinates = np.clip(moved, -_FARTHEST, _FARTHEST)
