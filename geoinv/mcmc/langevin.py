"""Preconditioned underdamped Langevin dynamics, by the BAOAB splitting.

There is no Metropolis correction. BAOAB's positions are exact for a Gaussian at any stable step, so
the bias is small. During the warm-up each chain adapts its own preconditioner and step size.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoinv.mcmc.preconditioner import Preconditioner
from geoinv.mcmc.settings import Settings
from geoinv.numerics.arrays import Array
from geoinv.numerics.lanes import LANES, load, repeated, store, zeros
from geoinv.numerics.products import dot_products, plus_two
from geoinv.runtime.compilation import compiled, vectorized

# The usual force is averaged over so many steps.
_FORCE_MEMORY = 30
# The four vectors of a step, by their rows.
_FORCE, _POSITION, _VELOCITY, _NOISE = range(4)


@vectorized(inline="always")
def _noise(number: np.uint32) -> np.float32:
    """Hash a counter to a bell-shaped number of unit variance: the sum of four random bytes."""
    bits = np.uint32(number * np.uint32(0x9E3779B1))
    bits = np.uint32((bits ^ (bits >> np.uint32(15))) * np.uint32(0x85EBCA6B))
    bits = np.uint32((bits ^ (bits >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    bits = np.uint32(bits ^ (bits >> np.uint32(16)))
    pairs = (bits & np.uint32(0x00FF00FF)) + ((bits >> np.uint32(8)) & np.uint32(0x00FF00FF))
    total = np.int32((pairs & np.uint32(0xFFFF)) + (np.uint32(pairs) >> np.uint32(16)))
    return (np.float32(total) - np.float32(510)) * np.float32(1 / 147.8)


@compiled
def _expand(basis: Array, weights: Array, vectors: Array) -> None:
    """Set two vectors to sums of a basis by ``(2, rank)`` weights."""
    rank, size = basis.shape
    whole = size - size % (4 * LANES)
    for i in range(0, whole, 4 * LANES):
        a = b = c = d = (zeros(), zeros())
        for k in range(rank):
            pair = repeated(weights, k), repeated(weights, rank + k)
            a = plus_two(a, load(basis, k * size + i), pair)
            b = plus_two(b, load(basis, k * size + i + LANES), pair)
            c = plus_two(c, load(basis, k * size + i + 2 * LANES), pair)
            d = plus_two(d, load(basis, k * size + i + 3 * LANES), pair)
        for part, sums in enumerate((a, b, c, d)):
            store(vectors, i + part * LANES, sums[0])
            store(vectors, size + i + part * LANES, sums[1])
    for i in range(whole, size):
        for vector in range(2):
            vectors[vector, i] = 0
            for k in range(rank):
                vectors[vector, i] += weights[vector, k] * basis[k, i]


@vectorized
def _advance(
    positions: Array,
    velocities: Array,
    gradients: Array,
    scales: Array,
    bases: Array,
    shrinkages: Array,
    step_sizes: Array,
    limits: Array,
    keys: Array,
    friction: float,
) -> Array:
    """Take one step of each chain in place, and return the sizes of the likelihood's forces."""
    chains, size = positions.shape
    vectors = np.empty((4, size), np.float32)
    stiff_parts = np.empty((2, size), np.float32)
    weights = np.empty((2, bases.shape[1]), np.float32)
    forces = np.empty(chains)
    for chain in range(chains):
        position = positions[chain]
        velocity = velocities[chain]
        scale = scales[chain]
        shrinkage = shrinkages[chain]
        squared_force = np.float32(0)
        for i in range(size):
            vectors[_FORCE, i] = scale[i] * gradients[chain, i]
            vectors[_POSITION, i] = scale[i] * position[i]
            vectors[_VELOCITY, i] = velocity[i]
            vectors[_NOISE, i] = _noise(np.uint32(np.uint32(i) + keys[chain]))
            squared_force += vectors[_FORCE, i] ** 2
        along = dot_products(vectors, bases[chain])
        for k in range(len(shrinkage)):
            squared_force += shrinkage[k] * (2 + shrinkage[k]) * along[_FORCE, k] ** 2
        forces[chain] = np.sqrt(np.maximum(squared_force, 1e-30))

        step = step_sizes[chain]
        share = np.float32(min(1.0, limits[chain] / forces[chain]))
        kept = np.float32(np.exp(-friction * step))
        fresh = np.sqrt(np.float32(1) - kept * kept)
        for k in range(len(shrinkage)):
            push = step * (share * along[_FORCE, k] - along[_POSITION, k])
            pushed = along[_VELOCITY, k] + (1 + shrinkage[k]) * push
            weights[0, k] = shrinkage[k] * push
            weights[1, k] = shrinkage[k] * ((1 + kept) * pushed + fresh * along[_NOISE, k])
        _expand(bases[chain], weights, stiff_parts)
        half_step = step / np.float32(2)
        for i in range(size):
            push = step * (share * vectors[_FORCE, i] - vectors[_POSITION, i])
            pushed = velocity[i] + push + stiff_parts[0, i]
            velocity[i] = kept * pushed + fresh * vectors[_NOISE, i]
            position[i] += half_step * scale[i] * (pushed + velocity[i] + stiff_parts[1, i])
    return forces


@vectorized
def _stiffness(
    changes: Array, velocities: Array, scales: Array, bases: Array, shrinkages: Array
) -> Array:
    """Return each chain's highest squared frequency, from a change of gradient per unit time.

    That is the squared change over its part along the move, in units in which the mass is one.
    """
    chains, size = changes.shape
    vectors = np.empty((2, size), np.float32)
    stiffness = np.empty(chains)
    for chain in range(chains):
        squared = with_move = np.float32(0)
        for i in range(size):
            vectors[0, i] = scales[chain, i] * changes[chain, i]
            vectors[1, i] = velocities[chain, i]
            squared += vectors[0, i] ** 2
            with_move += vectors[0, i] * vectors[1, i]
        along = dot_products(vectors, bases[chain])
        for k, shrinkage in enumerate(shrinkages[chain]):
            squared += shrinkage * (2 + shrinkage) * along[0, k] ** 2
            with_move += shrinkage * along[0, k] * along[1, k]
        stiffness[chain] = np.maximum(squared, 0) / (abs(with_move) + 1e-20)
    return stiffness


@dataclass
class Langevin:
    """The dynamics of some chains. Every array has a row for each.

    Velocities are in units in which the mass is one. The `last_gradient` and the `changes` since
    the preconditioner's last update serve only the adaptation.
    """

    velocity: Array
    step_size: Array
    usual_force: Array
    last_gradient: Array
    changes: Array
    preconditioner: Preconditioner

    @classmethod
    def at_rest(cls, position: Array, settings: Settings, random: np.random.Generator) -> Self:
        """Return the dynamics of chains that have learned nothing yet."""
        chains, size = position.shape
        return cls(
            random.standard_normal((chains, size), np.float32),
            np.full(chains, settings.first_step_size, np.float32),
            np.full(chains, np.inf),
            np.zeros((chains, size), np.float32),
            np.zeros((chains, settings.update_interval, size), np.float32),
            Preconditioner.unit(chains, size, settings.rank),
        )

    def adapt(self, gradient: Array, step: int, settings: Settings) -> None:
        """Learn from the gradient at a step of the warm-up, which are counted from 1."""
        slot = (step - 2) % settings.update_interval
        change = self.changes[:, slot]
        np.subtract(gradient, self.last_gradient, out=change)
        change /= self.step_size[:, None]
        self.last_gradient = gradient
        if step == 1:
            return
        mass = self.preconditioner
        if step % 2 == 0 or step < settings.update_interval:
            stiffness = _stiffness(change, self.velocity, mass.scales, mass.basis, mass.shrinkage)
            wanted = settings.stability / np.sqrt(stiffness + 4)
            ratios = np.clip(wanted / self.step_size, 0.05, 1.3)
            # A step that is far too long must shrink quickly.
            step_size = self.step_size * ratios ** np.where(ratios < 0.7, 0.4, 0.15)
            self.step_size = np.minimum(step_size, settings.largest_step_size).astype(np.float32)
        if slot + 1 == settings.update_interval:
            mass.update(self.changes, (slot + 1) / min(step - 1, settings.memory), settings)

    def advance(
        self, position: Array, gradient: Array, step: int, settings: Settings, keys: Array
    ) -> None:
        """Move the `position` in place. `keys` are a random 32 bits for each chain."""
        mass = self.preconditioner
        limits = settings.force_limit * self.usual_force
        forces = _advance(
            position,
            self.velocity,
            gradient,
            mass.scales,
            mass.basis,
            mass.shrinkage,
            self.step_size,
            limits,
            keys,
            settings.friction,
        )
        if step == 1:
            self.usual_force = forces
        elif step <= settings.warm_up:
            self.usual_force += (forces - self.usual_force) / min(step, _FORCE_MEMORY)
