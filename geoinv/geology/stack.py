"""The units of the ground, laid down from the oldest to the youngest."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geoinv.geology.bed import BedPrior
from geoinv.geology.bodies import BodiesPrior
from geoinv.geology.magnetization import Directions, MagnetizationPrior
from geoinv.geology.parameters import ParameterPrior, Transform
from geoinv.geology.rocks import Unit, lay
from geoinv.geology.strata import StrataPrior
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

UnitPrior = StrataPrior | BedPrior | BodiesPrior
_NUMBERED_COLUMN = re.compile(r"(kind|field)_(\d+)_(.*)")


@dataclass(frozen=True)
class StackPrior:
    """The priors of all units, oldest first, and of the magnetization if its direction is open."""

    properties: tuple[str, ...]
    units: tuple[UnitPrior, ...]
    magnetization: MagnetizationPrior | None = None

    def parts(self) -> list[UnitPrior | MagnetizationPrior]:
        """Return all that has parameters, in their order."""
        return [*self.units, self.magnetization] if self.magnetization else [*self.units]

    def parameters(self) -> list[ParameterPrior]:
        """Return the priors of all parameters, in the order of their values."""
        return [prior for part in self.parts() for prior in part.parameters().values()]


class Latent(NamedTuple):
    """The standard normal numbers that fix the ground of some chains, or a gradient by them.

    `white_noise` is ``(chains, size)`` in single precision, and `coordinates` are the
    ``(chains, count)`` ones of the free parameters.
    """

    white_noise: Array
    coordinates: Array


class Ground(NamedTuple):
    """The ground of some chains without its host, or a gradient by it.

    `contrasts` are ``(chains, properties, cells)`` in single precision, and are not blanked in air.
    `directions` are ``(chains, 3, columns)``, or None for a known magnetization.
    """

    contrasts: Array
    directions: Array | None = None


def _slices(counts: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *counts]).tolist())]


class Stack:
    """A `StackPrior` on a mesh. It keeps no state, so threads may share it.

    `limits` are ``(2, properties, cells)`` contrasts to which the ground is clipped.

    Attributes
    ----------
    size, count : int
        The numbers in a chain's white noise, and its free parameters.
    """

    def __init__(self, prior: StackPrior, mesh: Mesh, limits: Array | None = None) -> None:
        self.prior = prior
        self.mesh = mesh
        self._limits = limits
        self._units: list[Unit] = [unit.on(mesh) for unit in prior.units]
        self._directions = prior.magnetization and Directions(prior.magnetization, mesh)
        sizes = [unit.size for unit in self._units]
        if self._directions:
            sizes.append(self._directions.size)
        self._noise_of = _slices(sizes)
        self._values_of = _slices([len(part.parameters()) for part in prior.parts()])
        self._transform = Transform(prior.parameters())
        self.size = sum(sizes)
        self.count = len(self._transform.free)

    def draw(self, random: np.random.Generator, count: int) -> Latent:
        """Draw some grounds from the prior."""
        white_noise = random.standard_normal((count, self.size), np.float32)
        return Latent(white_noise, random.standard_normal((count, self.count)))

    def __call__(
        self, latent: Latent, first_unit: int = 0
    ) -> tuple[Ground, Callable[[Ground], Latent]]:
        """Lay the units, from one of them on.

        Returns the ground, and a function that carries a gradient by it back to the latent numbers.
        That function overwrites the gradient that it is given.
        """
        values, derivatives = self._transform(latent.coordinates)
        shape = (len(values), len(self.prior.properties), self.mesh.size)
        contrasts = np.zeros(shape, np.float32)
        pullbacks = {}
        for index in range(first_unit, len(self._units)):
            white_noise = latent.white_noise[:, self._noise_of[index]]
            own_values = values[:, self._values_of[index]]
            unit = self._units[index]
            rocks, unit_pullback = unit.rocks(white_noise, own_values)
            pullbacks[index] = (lay(rocks, contrasts, unit.replaces), unit_pullback)

        unclipped = contrasts
        if self._limits is not None:
            contrasts = np.clip(unclipped, *self._limits)
        directions = None
        if self._directions:
            directions, direction_pullback = self._directions(
                latent.white_noise[:, self._noise_of[-1]], values[:, self._values_of[-1]]
            )

        def pullback(gradient: Ground) -> Latent:
            by_noise = np.zeros_like(latent.white_noise)
            by_value = np.zeros_like(values)
            by_contrast = np.ascontiguousarray(gradient.contrasts)
            if self._limits is not None:
                by_contrast *= contrasts == unclipped
            for index, (lay_back, unit_pullback) in reversed(pullbacks.items()):
                by_unit = unit_pullback(lay_back(by_contrast))
                by_noise[:, self._noise_of[index]], by_value[:, self._values_of[index]] = by_unit
            if gradient.directions is not None:
                by_part = direction_pullback(gradient.directions)
                by_noise[:, self._noise_of[-1]], by_value[:, self._values_of[-1]] = by_part
            return Latent(by_noise, by_value[:, self._transform.free] * derivatives)

        return Ground(contrasts, directions), pullback

    def bodies(self, latent: Latent) -> Array:
        """Return the ``(chains, properties, cells)`` contrasts without the country rock."""
        first_unit = 1 if isinstance(self.prior.units[0], StrataPrior) else 0
        return self(latent, first_unit)[0].contrasts

    def columns(self, coordinates: Array) -> dict[str, Array]:
        """Return the parameters as users see them. Kinds and fields are numbered throughout."""
        values, _ = self._transform(coordinates)
        columns = {}
        counts: Counter[str] = Counter()
        for unit, own in zip(self._units, self._values_of, strict=False):
            earlier = counts.copy()
            for name, column in unit.columns(values[:, own]).items():
                if match := _NUMBERED_COLUMN.fullmatch(name):
                    word, number, rest = match.groups()
                    counts[word] = earlier[word] + int(number)
                    name = f"{word}_{counts[word]}_{rest}"
                columns[name] = column
        return columns
