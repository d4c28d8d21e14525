"""The units of the ground, laid down from the oldest to the youngest."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geoinv.geology.bed import BedPrior
from geoinv.geology.bodies import BodiesPrior
from geoinv.geology.cover import CoverPrior, CoverUnit
from geoinv.geology.description import HOST
from geoinv.geology.fields import FieldPrior
from geoinv.geology.levels import Levels
from geoinv.geology.magnetization import Directions, MagnetizationPrior
from geoinv.geology.parameters import ParameterPrior, Transform, value_at
from geoinv.geology.probes import Probes
from geoinv.geology.rocks import Rocks, Unit, UnitPullback
from geoinv.geology.solid import SolidPrior
from geoinv.geology.strata import StrataPrior, StrataUnit
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

UnitPrior = StrataPrior | BedPrior | BodiesPrior | SolidPrior | CoverPrior
_NUMBERED_COLUMN = re.compile(r"(kind|field)_(\d+)_(.*)")


def spread_name(name: str) -> str:
    """Return the name under which the spread of a property stands among a rock's contrasts."""
    return f"{name} spread"


@dataclass(frozen=True)
class StackPrior:
    """The priors of all units, oldest first, and of the magnetization if its direction is open.

    Attributes
    ----------
    texture : FieldPrior or None
        Of the variation within rocks. With it, each rock's contrasts are followed by its spreads.
    listed : bool
        Whether the user listed the units. Otherwise they are the default ones.
    levelled : dict
        By property, the layers of cells in which the country rock loses its `Levels`.
    """

    properties: tuple[str, ...]
    units: tuple[UnitPrior, ...]
    magnetization: MagnetizationPrior | None = None
    texture: FieldPrior | None = None
    listed: bool = False
    levelled: dict[str, tuple[int, ...]] = field(default_factory=dict)

    def country_units(self) -> int:
        """Return how many of the oldest units are country rock of no stated contrast."""
        count = 0
        for unit in self.units:
            is_strata = isinstance(unit, StrataPrior) and not unit.named_values
            if not (is_strata or (isinstance(unit, BedPrior) and unit.rock == HOST)):
                break
            count += 1
        return count

    def rock_names(self) -> list[str]:
        """Return the names of all rocks, the host first. A rock's label is its place among them."""
        return [*dict.fromkeys([HOST, *(n for unit in self.units for n in unit.rock_names())])]

    def rock_labels(self) -> list[int]:
        """Return the label of each rock of each unit, in the order in which they are laid."""
        names = self.rock_names()
        return [names.index(name) for unit in self.units for name in unit.rock_names()]

    def cover_names(self) -> list[str]:
        """Return the names of the covers, oldest first."""
        return [unit.name for unit in self.units if isinstance(unit, CoverPrior)]

    def ore_names(self) -> list[str]:
        """Return the rocks that are neither country rock nor cover. Known solids come last."""
        units = [unit for unit in self.units if not isinstance(unit, StrataPrior | CoverPrior)]
        units.sort(key=lambda unit: isinstance(unit, SolidPrior))
        names = [name for unit in units for name in unit.rock_names() if name != HOST]
        return [*dict.fromkeys(names)]

    def contrast_columns(self, rock: str, name: str) -> list[str]:
        """Return the parameters, as users see them, that are a rock's contrast of a property.

        Bodies may have several kinds. Country rock has none, and a cover's changes with depth.
        """
        columns = []
        kinds = 0
        for unit in self.units[self.country_units() :]:
            is_rock = rock in unit.rock_names()
            if isinstance(unit, BodiesPrior):
                numbers = range(kinds + 1, kinds + len(unit.kinds) + 1)
                columns += [f"kind_{number}_{name}_contrast" for number in numbers if is_rock]
                kinds += len(unit.kinds)
            elif is_rock and not isinstance(unit, CoverPrior):
                columns.append(f"{rock}_{name}_contrast")
        return columns

    def logged_as(self, name: str) -> frozenset[str]:
        """Return the rocks that a logged name stands for. Strata hide the host, and so are it."""
        first = self.units[0]
        if name == HOST and isinstance(first, StrataPrior):
            return frozenset([HOST, *first.rock_names()])
        return frozenset([name])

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
    `directions` are ``(chains, 3, columns)``, or None for a known magnetization. `margins` are
    those of `Probes` for the rocks of all units, or None without any.
    """

    contrasts: Array
    directions: Array | None = None
    margins: Array | None = None


class Geology(NamedTuple):
    """The rocks of some chains.

    `labels` are the ``(chains, cells)`` ones at the cells' centres, and `bases` the
    ``(chains, covers, columns)`` depths of the covers. `bodies` are the
    ``(chains, properties, cells)`` contrasts without the country rock.
    """

    labels: Array
    bases: Array
    bodies: Array


class _Laying(NamedTuple):
    """A unit's rocks, and the two steps that take a gradient by the ground back to its numbers."""

    rocks: Rocks
    to_rocks: Callable[[Array], Rocks]
    to_latent: UnitPullback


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

    def __init__(
        self,
        prior: StackPrior,
        mesh: Mesh,
        limits: Array | None = None,
        probes: Probes | None = None,
    ) -> None:
        self.prior = prior
        self.mesh = mesh
        self._limits = limits
        self._probes = probes
        self._units: list[Unit] = [unit.on(mesh) for unit in prior.units]
        self._levels = Levels(mesh, prior.properties, prior.levelled)
        self._directions = prior.magnetization and Directions(prior.magnetization, mesh)
        sizes = [unit.size for unit in self._units]
        if self._directions:
            sizes.append(self._directions.size)
        self._texture = prior.texture and prior.texture.in_cells(mesh)
        sizes.append(len(prior.properties) * self._texture.size if self._texture else 0)
        self._noise_of = _slices(sizes)
        self._rocks_of = _slices([len(unit.rock_names()) for unit in prior.units])
        self._values_of = _slices([len(part.parameters()) for part in prior.parts()])
        self._transform = Transform(prior.parameters())
        self.size = sum(sizes)
        self.count = len(self._transform.free)

    def draw(self, random: np.random.Generator, count: int) -> Latent:
        """Draw some grounds from the prior."""
        white_noise = random.standard_normal((count, self.size), np.float32)
        return Latent(white_noise, random.standard_normal((count, self.count)))

    def _rocks(self, index: int, latent: Latent, values: Array) -> tuple[Rocks, UnitPullback]:
        white_noise = latent.white_noise[:, self._noise_of[index]]
        return self._units[index].rocks(white_noise, values[:, self._values_of[index]])

    def _textured(
        self, laid: Array, white_noise: Array
    ) -> tuple[Array, Callable[[Array, Array], Array]]:
        """Vary the contrasts that were `laid` by the spreads that were laid after them.

        The pullback fills the gradient by this noise, and returns that by all that was laid.
        """
        if not self._texture or not self.prior.texture:
            return laid, lambda by_contrast, by_noise: by_contrast
        contrasts, spreads = np.split(laid, 2, axis=1)
        noises = white_noise.reshape(-1, self._texture.size)
        shape = [value_at(prior, 0) for prior in self.prior.texture.shape.parameters().values()]
        fields, field_pullback = self._texture(noises, np.tile(shape, (len(noises), 1)))
        fields = fields.reshape(spreads.shape)

        def pullback(by_contrast: Array, by_noise: Array) -> Array:
            by_field = (by_contrast * spreads).reshape(len(noises), -1)
            by_noise[:] = field_pullback(by_field)[0].reshape(by_noise.shape)
            return np.concatenate([by_contrast, by_contrast * fields], axis=1)

        return contrasts + spreads * fields, pullback

    def _laid(self, latent: Latent, values: Array) -> tuple[Array, list[_Laying]]:
        """Return the contrasts of all units, followed by any spreads, and how each was laid."""
        laid = self._empty_ground(len(values))
        layings = []
        for index, unit in enumerate(self._units):
            rocks, unit_pullback = self._rocks(index, latent, values)
            to_rocks = unit.lay(rocks, laid)
            if index + 1 == self.prior.country_units():
                to_rocks = self._levelled(laid, to_rocks)
            layings.append(_Laying(rocks, to_rocks, unit_pullback))
        return laid, layings

    def _levelled(
        self, laid: Array, to_rocks: Callable[[Array], Rocks]
    ) -> Callable[[Array], Rocks]:
        """Level the ground that was `laid`, and return `to_rocks` for a gradient by the result."""
        level_pullback = self._levels.take_off(laid)

        def pullback(gradient: Array) -> Rocks:
            level_pullback(gradient)
            return to_rocks(gradient)

        return pullback

    def _empty_ground(self, chains: int) -> Array:
        planes = len(self.prior.properties) * (2 if self._texture else 1)
        return np.zeros((chains, planes, self.mesh.size), np.float32)

    def _clipped(self, contrasts: Array) -> Array:
        return contrasts if self._limits is None else np.clip(contrasts, *self._limits)

    def __call__(self, latent: Latent) -> tuple[Ground, Callable[[Ground], Latent]]:
        """Lay the units.

        Returns the ground, and a function that carries a gradient by it back to the latent numbers.
        That function overwrites the gradient that it is given.
        """
        values, derivatives = self._transform(latent.coordinates)
        laid, layings = self._laid(latent, values)
        texture_noise = self._noise_of[-1]
        unclipped, texture_pullback = self._textured(laid, latent.white_noise[:, texture_noise])
        contrasts = self._clipped(unclipped)
        margins = None
        if self._probes:
            rocks_of_units = [laying.rocks for laying in layings]
            margins = np.hstack([*map(self._probes.margins, self._units, rocks_of_units)])
        directions = None
        # The directions' numbers follow those of the units.
        last = len(self._units)
        if self._directions:
            directions, direction_pullback = self._directions(
                latent.white_noise[:, self._noise_of[last]], values[:, self._values_of[last]]
            )

        def pullback(gradient: Ground) -> Latent:
            by_noise = np.zeros_like(latent.white_noise)
            by_value = np.zeros_like(values)

            def keep(index: int, by_part: tuple[Array, Array]) -> None:
                by_noise[:, self._noise_of[index]] = by_part[0]
                by_value[:, self._values_of[index]] = by_part[1]

            by_contrast = np.ascontiguousarray(gradient.contrasts)
            if self._limits is not None:
                by_contrast *= contrasts == unclipped
            by_laid = texture_pullback(by_contrast, by_noise[:, texture_noise])
            for index, laying in reversed(list(enumerate(layings))):
                by_rocks = laying.to_rocks(by_laid)
                if self._probes and gradient.margins is not None:
                    by_margin = gradient.margins[:, self._rocks_of[index]]
                    self._probes.add_gradient(self._units[index], laying.rocks, by_margin, by_rocks)
                keep(index, laying.to_latent(by_rocks))
            if gradient.directions is not None:
                keep(last, direction_pullback(gradient.directions))
            return Latent(by_noise, by_value[:, self._transform.free] * derivatives)

        return Ground(contrasts, directions, margins), pullback

    def geology(self, latent: Latent) -> Geology:
        """Return what a geologist would see of some chains' ground."""
        values, _ = self._transform(latent.coordinates)
        labels = np.zeros((len(values), self.mesh.size), np.uint8)
        bases = np.zeros((len(values), 0, self.mesh.active[0].size), np.float32)
        laid = self._empty_ground(len(values))
        for index, unit in enumerate(self._units):
            rocks, _ = self._rocks(index, latent, values)
            covered = labels[:, -rocks.potential.shape[1] :]
            for rock, label in enumerate(self.prior.rock_labels()[self._rocks_of[index]]):
                over = rocks.potential > rocks.thresholds[:, [rock]].astype(np.float32)
                np.copyto(covered, label, "unsafe", where=over == (rocks.edges[:, [rock]] > 0))
            if isinstance(unit, CoverUnit):
                bases = np.concatenate([bases, unit.base(rocks)[:, None]], axis=1)
            is_country_rock = index == 0 and isinstance(unit, StrataUnit)
            if not is_country_rock:
                unit.lay(rocks, laid)
        bodies, _ = self._textured(laid, latent.white_noise[:, self._noise_of[-1]])
        return Geology(labels, bases, self._clipped(bodies))

    def columns(self, coordinates: Array) -> dict[str, Array]:
        """Return the parameters as users see them. Kinds and fields are numbered throughout."""
        values, _ = self._transform(coordinates)
        columns = {}
        counts: Counter[str] = Counter()
        for unit, value_slice in zip(self._units, self._values_of, strict=False):
            earlier = counts.copy()
            for name, column in unit.columns(values[:, value_slice]).items():
                if match := _NUMBERED_COLUMN.fullmatch(name):
                    word, number, rest = match.groups()
                    counts[word] = earlier[word] + int(number)
                    name = f"{word}_{counts[word]}_{rest}"
                columns[name] = column
        spreads = tuple(f"{spread_name(name)}_contrast" for name in self.prior.properties)
        return {name: column for name, column in columns.items() if not name.endswith(spreads)}
