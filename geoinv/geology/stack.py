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
from geoinv.geology.continuation import ContinuationPrior, Rim
from geoinv.geology.cover import CoverPrior, CoverUnit
from geoinv.geology.description import HOST
from geoinv.geology.fields import FieldPrior
from geoinv.geology.levels import Levels
from geoinv.geology.magnetic_rocks import MagneticRockPrior, MagneticRocks, Magnetizer
from geoinv.geology.magnetization import Directions, MagnetizationPrior
from geoinv.geology.parameters import ParameterPrior, Transform, value_at
from geoinv.geology.polyhedra import PolyhedronPrior, PolyhedronUnit
from geoinv.geology.probes import Probes
from geoinv.geology.rocks import Rocks, Unit, UnitPullback, added_in_cells
from geoinv.geology.shares import SharpUnit
from geoinv.geology.solid import SolidPrior
from geoinv.geology.strata import StrataPrior, StrataUnit
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import cell_places
from geoinv.numerics.arrays import Array

UnitPrior = StrataPrior | BedPrior | BodiesPrior | SolidPrior | PolyhedronPrior | CoverPrior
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
        By property, the layers of cells in which the country rock loses its `Levels`, as far as
        it goes on beyond the mesh.
    continuation : ContinuationPrior or None
        Without it, all units end with the mesh.
    magnetic : tuple
        Of the units that are not just magnetized along the inducing field.
    """

    properties: tuple[str, ...]
    units: tuple[UnitPrior, ...]
    magnetization: MagnetizationPrior | None = None
    texture: FieldPrior | None = None
    listed: bool = False
    levelled: dict[str, tuple[int, ...]] = field(default_factory=dict)
    continuation: ContinuationPrior | None = None
    magnetic: tuple[MagneticRockPrior, ...] = ()

    def polyhedra(self) -> dict[str, PolyhedronPrior]:
        """Return the plates and the pipes, by name."""
        return {unit.name: unit for unit in self.units if isinstance(unit, PolyhedronPrior)}

    def turns_rim(self) -> bool:
        """Tell whether a unit with a magnetization of its own goes on beyond the mesh."""
        return any(self.fills_map()[rock.unit] for rock in self.magnetic)

    def fills_map(self) -> list[bool]:
        """Tell of each unit whether it lies under all of the map, and so goes on beyond it."""
        return [isinstance(unit, StrataPrior | BedPrior | CoverPrior) for unit in self.units]

    def sharp_names(self) -> list[str]:
        """Return the named rocks whose shares of the cells are exact."""
        units = [unit for unit in self.units if not isinstance(unit, StrataPrior | BodiesPrior)]
        return [name for unit in units for name in unit.rock_names() if name != HOST]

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
        """Return the rocks that are neither country rock nor cover.

        Plates and pipes come first, and known solids last.
        """
        units = [unit for unit in self.units if not isinstance(unit, StrataPrior | CoverPrior)]
        units.sort(
            key=lambda unit: isinstance(unit, SolidPrior) - isinstance(unit, PolyhedronPrior)
        )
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

    def parts(self) -> list[UnitPrior | MagnetizationPrior | MagneticRockPrior | ContinuationPrior]:
        """Return all that has parameters, in their order."""
        parts = (*self.units, self.magnetization, *self.magnetic, self.continuation)
        return [part for part in parts if part]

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
    those of `Probes` for the rocks of all units, or None without any. `rim` has the contrasts that
    go on beyond the cells of the `Rim`, or is None if none do. `turned` has the
    ``(chains, 3, cells)`` vectors in SI that the `magnetic` rocks add to the induced ones. Where
    those rocks go on, the rim has the same three planes after its properties.
    """

    contrasts: Array
    directions: Array | None = None
    margins: Array | None = None
    rim: Array | None = None
    turned: Array | None = None
    magnetic: MagneticRocks | None = None


class Geology(NamedTuple):
    """The rocks of some chains.

    `labels` are the ``(chains, cells)`` ones at the cells' centres, and `bases` the
    ``(chains, covers, columns)`` depths of the covers. `bodies` are the
    ``(chains, properties, cells)`` contrasts without the country rock, and `shares` the
    ``(chains, sharp rocks, cells)`` ones that no younger rock hides.
    """

    labels: Array
    bases: Array
    bodies: Array
    shares: Array


# Takes the gradients by the cells, by the rim, by magnetic units' rocks and by the margins. Gives
# those by each unit's noise and values, and that by the share that is continued.
_UnitsPullback = Callable[
    [Array, Array, dict[int, Rocks], Array | None], tuple[dict[int, tuple[Array, Array]], Array]
]


class _Laying(NamedTuple):
    """A unit's rocks, and the two steps that take a gradient by the ground back to its numbers.

    The first takes the gradients by the cells and by the rim.
    """

    rocks: Rocks
    to_rocks: Callable[[Array, Array], Rocks]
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
        self._rim = Rim(mesh).cells if prior.continuation else np.empty(0, int)
        self._rim_layers = np.eye(mesh.shape[0], dtype="f4")[self._rim // mesh.active[0].size]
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
        self._magnetizer = Magnetizer(prior.magnetic, self._units, prior.properties)
        self._planes = len(prior.properties) * (2 if self._texture else 1)
        # The magnetic rocks' values lie between the units' and the continuation's.
        count = sum(len(rock.parameters()) for rock in prior.magnetic)
        end = len(prior.parameters()) - bool(prior.continuation)
        self._magnetic_values = slice(end - count, end)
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

    def _lay(self, index: int, latent: Latent, values: Array, laid: Array, rim: Array) -> _Laying:
        """Lay one unit on the cells and, if it goes on beyond them, on the rim."""
        unit = self._units[index]
        rocks, to_latent = self._rocks(index, latent, values)
        marked, unmarked = self._magnetizer.with_own_planes(index, rocks)
        from_cells = unit.lay(marked, laid)
        if not (rim.size and self.prior.fills_map()[index]):
            return _Laying(rocks, lambda by_laid, by_rim: unmarked(from_cells(by_laid)), to_latent)
        from_rim = unit.lay(marked, rim, self._rim)

        def to_rocks(by_laid: Array, by_rim: Array) -> Rocks:
            return unmarked(added_in_cells(from_cells(by_laid), from_rim(by_rim), self._rim))

        return _Laying(rocks, to_rocks, to_latent)

    def _level(self, laid: Array, rim: Array, shares: Array) -> Callable[[Array, Array], Array]:
        """Take ``(chains, 1, 1)`` shares of its levels off the ground, in place.

        Returns what carries the gradients by the cells and the rim back in place, and gives that by
        the shares.
        """
        levels, levels_pullback = self._levels(laid)
        laid.reshape(*levels.shape, -1)[:] -= (shares * levels)[..., None]
        rim -= shares * levels @ self._rim_layers.T

        def pullback(by_laid: Array, by_rim: Array) -> Array:
            by_taken = -by_laid.reshape(*levels.shape, -1).sum(axis=3) - by_rim @ self._rim_layers
            levels_pullback(shares * by_taken, by_laid)
            return (by_taken * levels).sum(axis=(1, 2))

        return pullback

    def _empty_ground(self, chains: int, cells: int) -> Array:
        """Return planes for the properties, for any spreads, and for each magnetic rock."""
        return np.zeros((chains, self._planes + len(self.prior.magnetic), cells), np.float32)

    def _clipped(self, contrasts: Array) -> Array:
        return contrasts if self._limits is None else np.clip(contrasts, *self._limits)

    def _lay_all(
        self, latent: Latent, values: Array, continued: Array
    ) -> tuple[Array, Array, list[Rocks], _UnitsPullback]:
        """Lay the units from the oldest, and level the country rock by the share `continued`.

        Returns the cells, the rim, each unit's rocks, and their pullback.
        """
        laid = self._empty_ground(len(values), self.mesh.size)
        rim = self._empty_ground(len(values), len(self._rim))
        country = self.prior.country_units() if self.prior.levelled else 0
        layings = []
        for index in range(len(self._units)):
            layings.append(self._lay(index, latent, values, laid, rim))
            if index + 1 == country:
                level_pullback = self._level(laid, rim, continued)

        def pullback(
            by_laid: Array, by_rim: Array, by_unit: dict[int, Rocks], by_margins: Array | None
        ) -> tuple[dict[int, tuple[Array, Array]], Array]:
            by_continued = (by_rim * rim).sum(axis=(1, 2))
            by_rim *= continued
            by_part = {}
            for index, laying in reversed(list(enumerate(layings))):
                if index + 1 == country:
                    by_continued += level_pullback(by_laid, by_rim)
                by_rocks = laying.to_rocks(by_laid, by_rim)
                if index in by_unit:
                    by_rocks = Rocks(*map(np.add, by_rocks, by_unit[index]))
                if self._probes and by_margins is not None:
                    by_margin = by_margins[:, self._rocks_of[index]]
                    self._probes.add_gradient(self._units[index], laying.rocks, by_margin, by_rocks)
                by_part[index] = laying.to_latent(by_rocks)
            return by_part, by_continued

        return laid, rim, [laying.rocks for laying in layings], pullback

    def __call__(self, latent: Latent) -> tuple[Ground, Callable[[Ground], Latent]]:
        """Lay the units.

        Returns the ground, and a function that carries a gradient by it back to the latent numbers.
        That function overwrites the gradient that it is given.
        """
        values, derivatives = self._transform(latent.coordinates)
        continued = np.ones((len(values), 1, 1), np.float32)
        if self.prior.continuation:
            continued[:, 0, 0] = values[:, -1]
        laid, rim, rocks_of_units, units_pullback = self._lay_all(latent, values, continued)
        texture_noise = self._noise_of[-1]
        laid, own_planes = np.split(laid, [self._planes], axis=1)
        unclipped, texture_pullback = self._textured(laid, latent.white_noise[:, texture_noise])
        contrasts = self._clipped(unclipped)
        properties = contrasts.shape[1]
        beyond = rim[:, :properties]
        magnetic = turned = None
        if self.prior.magnetic:
            magnetic, magnetic_pullback = self._magnetizer(
                rocks_of_units, own_planes, values[:, self._magnetic_values]
            )
            turned = magnetic.turned()
            on_rim = magnetic._replace(planes=rim[:, self._planes :])
            if self.prior.turns_rim():
                beyond = np.concatenate([beyond, on_rim.turned()], axis=1)
        margins = None
        if self._probes:
            margins = np.hstack([*map(self._probes.margins, self._units, rocks_of_units)])
        directions = None
        # The directions' numbers follow those of the units.
        last = len(self._units)
        if self._directions:
            directions, direction_pullback = self._directions(
                latent.white_noise[:, self._noise_of[last]], values[:, self._values_of[last]]
            )

        def pullback(gradient: Ground) -> Latent:
            by_noise = np.zeros(latent.white_noise.shape, np.float32)
            by_value = np.zeros_like(values)
            by_contrast = np.ascontiguousarray(gradient.contrasts)
            if self._limits is not None:
                by_contrast *= contrasts == unclipped
            by_laid = texture_pullback(by_contrast, by_noise[:, texture_noise])
            by_rim = np.zeros_like(rim)
            if gradient.rim is not None:
                by_rim[:, :properties] = gradient.rim[:, :properties]
            by_unit: dict[int, Rocks] = {}
            if magnetic:
                by_planes, by_turns = magnetic.turned_back(gradient.turned)
                if gradient.rim is not None and self.prior.turns_rim():
                    by_vector = gradient.rim[:, properties:]
                    by_rim[:, self._planes :], of_rim = on_rim.turned_back(by_vector)
                    by_turns += continued * of_rim
                by_value[:, self._magnetic_values], by_unit = magnetic_pullback(by_turns, by_planes)
                by_laid = np.concatenate([by_laid, by_planes], axis=1)
            by_part, by_continued = units_pullback(by_laid, by_rim, by_unit, gradient.margins)
            if gradient.directions is not None:
                by_part[last] = direction_pullback(gradient.directions)
            for index, (of_noise, of_values) in by_part.items():
                by_noise[:, self._noise_of[index]] = of_noise
                by_value[:, self._values_of[index]] = of_values
            if self.prior.continuation:
                by_value[:, -1] = by_continued
            return Latent(by_noise, by_value[:, self._transform.free] * derivatives)

        going_on = continued * beyond if rim.size else None
        return Ground(contrasts, directions, margins, going_on, turned, magnetic), pullback

    def geology(self, latent: Latent) -> Geology:
        """Return what a geologist would see of some chains' ground."""
        values, _ = self._transform(latent.coordinates)
        labels = np.zeros((len(values), self.mesh.size), np.uint8)
        bases = np.zeros((len(values), 0, self.mesh.active[0].size), np.float32)
        laid = np.zeros((len(values), self._planes, self.mesh.size), np.float32)
        sharp_names = self.prior.sharp_names()
        shares = np.zeros((len(values), len(sharp_names), self.mesh.size), np.float32)
        for index, unit in enumerate(self._units):
            rocks, _ = self._rocks(index, latent, values)
            potential = rocks.potential
            if isinstance(unit, PolyhedronUnit):
                potential, _ = unit.inside_by(rocks, cell_places(self.mesh))
            last_cells = np.s_[..., -potential.shape[1] :]
            taken = np.zeros(potential.shape, np.float32)
            for rock, label in enumerate(self.prior.rock_labels()[self._rocks_of[index]]):
                over = potential > rocks.thresholds[:, [rock]].astype(np.float32)
                inside = over == (rocks.edges[:, [rock]] > 0)
                np.copyto(labels[last_cells], label, "unsafe", where=inside)
                taken[inside] = 1
            if isinstance(unit, SharpUnit):
                taken = unit.shares(rocks)
            shares[last_cells] *= 1 - taken[:, None]
            name = self.prior.units[index].rock_names()[0]
            if name in sharp_names:
                shares[:, sharp_names.index(name)] = taken
            if isinstance(unit, CoverUnit):
                bases = np.concatenate([bases, unit.base(rocks)[:, None]], axis=1)
            is_country_rock = index == 0 and isinstance(unit, StrataUnit)
            if not is_country_rock:
                unit.lay(rocks, laid)
        bodies, _ = self._textured(laid, latent.white_noise[:, self._noise_of[-1]])
        return Geology(labels, bases, self._clipped(bodies), shares.astype(np.float16))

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
        columns |= self._magnetizer.columns(values[:, self._magnetic_values])
        spreads = tuple(f"{spread_name(name)}_contrast" for name in self.prior.properties)
        return {name: column for name, column in columns.items() if not name.endswith(spreads)}
