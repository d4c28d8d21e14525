"""The numbers that a fit moves, and the covariances and errors that they stand for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from geoinv.covariance import Covariance
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations
from geoinv.observations.collection import with_noise_model

ANGLES = ("azimuth", "dip", "rake")
# A change of one of these needs a new product with G.
GEOMETRY = ("ranges", "smoothness", *ANGLES)
# A set's error is the root of (factor * listed)² + floor².
NOISE = ("factor", "floor")
# Steps in these are steps in their logarithm.
_POSITIVE = ("sill", "ranges", "smoothness", *NOISE)

Interval = tuple[float, float]


class Key(NamedTuple):
    """One number: `owner` counts structures, or sets of data for the noise.

    `part` is a property for a sill, an axis for a range, and a pair for a partial correlation.
    """

    name: str
    owner: int
    part: Any = None


# Numbers that move together, such as the two horizontal ranges of an isotropic structure.
Variable = tuple[Key, ...]


def range_keys(index: int) -> list[Key]:
    """Return the keys of a structure's major, second and third range."""
    return [Key("ranges", index, axis) for axis in range(3)]


def unit_shape(structure: Covariance) -> Covariance:
    """Return a structure's spatial part, with a unit sill."""
    return structure.replace(sill={"unit": 1.0}, correlation=0.0)


def partial_correlations(matrix: Array) -> Array:
    """Return, under the diagonal, each correlation given the properties before its column."""
    count = len(matrix)
    lower = np.zeros((count, count))
    partial = np.zeros((count, count))
    for i in range(count):
        for j in range(i):
            unexplained = np.sqrt(max(1 - float(lower[i, :j] @ lower[i, :j]), 0))
            if unexplained * lower[j, j] > 1e-9:
                lower[i, j] = (matrix[i, j] - lower[i, :j] @ lower[j, :j]) / lower[j, j]
                partial[i, j] = np.clip(lower[i, j] / unexplained, -1, 1)
        lower[i, i] = np.sqrt(max(1 - float(lower[i, :i] @ lower[i, :i]), 0))
    return partial


@dataclass(frozen=True)
class Parameters:
    """Values, bounds and free variables. Any partial correlations within ±1 make valid sills."""

    properties: tuple[str, ...]
    models: tuple[str, ...]
    values: dict[Key, float]
    bounds: dict[Key, Interval]
    free: tuple[Variable, ...]

    def changed(self, values: Mapping[Key, float]) -> Parameters:
        """Return a copy with some values replaced, each kept within its bounds."""
        clipped = {}
        for key, value in values.items():
            low, high = self.bounds.get(key, (-np.inf, np.inf))
            clipped[key] = float(np.clip(value, low, high))
        return replace(self, values=self.values | clipped)

    def is_open(self, key: Key) -> bool:
        """Tell whether the bounds of a number leave it room to move."""
        low, high = self.bounds[key]
        return low < high

    def open_noise(self) -> list[Variable]:
        """Return a variable for each number of the noise that may move, free as yet or not."""
        return [(key,) for key in self.bounds if key.name in NOISE and self.is_open(key)]

    def stepped(self, variable: Variable, step: float) -> dict[Key, float]:
        """Return a variable's values after a step, whatever its bounds."""
        if variable[0].name in _POSITIVE:
            return {key: self.values[key] * float(np.exp(step)) for key in variable}
        return {key: self.values[key] + step for key in variable}

    def moved(self, variables: Iterable[Variable], steps: Iterable[float]) -> Parameters:
        """Return the parameters after a step in each variable."""
        values: dict[Key, float] = {}
        for variable, step in zip(variables, steps, strict=True):
            values |= self.stepped(variable, float(np.clip(step, *self.room(variable))))
        return self.changed(values)

    def nudged(self, variable: Variable, size: float) -> tuple[Parameters, float]:
        """Return the parameters a small step away, towards the side with room, and that step."""
        low, high = self.room(variable)
        step = size if high >= min(size, -low) else -size
        return replace(self, values=self.values | self.stepped(variable, step)), step

    def room(self, variable: Variable) -> Interval:
        """Return the lowest and highest step that the bounds allow."""
        lowest = -np.inf
        highest = np.inf
        for key in variable:
            ends = np.array(self.bounds[key])
            value = self.values[key]
            down, up = np.log(ends / value) if key.name in _POSITIVE else ends - value
            lowest = max(lowest, float(down))
            highest = min(highest, float(up))
        return min(lowest, 0.0), max(highest, 0.0)

    def among(self, names: Sequence[str], wanted: bool = True) -> list[Variable]:
        """Return the free variables that have, or do not have, one of some names."""
        return [variable for variable in self.free if (variable[0].name in names) == wanted]

    def members(self, index: int) -> list[str]:
        """Return the properties that have a sill in a structure."""
        return [name for name in self.properties if Key("sill", index, name) in self.values]

    def sill_matrix(self, index: int) -> Array:
        """Return a structure's ``(p, p)`` sills."""
        lower = np.zeros((len(self.properties),) * 2)
        for i, name in enumerate(self.properties):
            unexplained = 1.0
            for j, other in enumerate(self.properties[:i]):
                partial = self.values.get(Key("correlation", index, (other, name)), 0.0)
                lower[i, j] = partial * unexplained
                unexplained *= np.sqrt(max(1 - partial**2, 0))
            lower[i, i] = unexplained
            lower[i] *= np.sqrt(self.values.get(Key("sill", index, name), 0.0))
        return lower @ lower.T

    def shape(self, index: int) -> Covariance:
        """Return a structure's spatial part, with a unit sill."""
        model = self.models[index]
        if model == "nugget":
            return Covariance(model, {"unit": 1.0})
        options = {name: self.values[Key(name, index)] for name in ANGLES}
        if model == "matern":
            options["smoothness"] = self.values[Key("smoothness", index)]
        ranges = [self.values[key] for key in range_keys(index)]
        return Covariance(model, {"unit": 1.0}, ranges, **options)

    def structure(self, index: int) -> Covariance:
        """Return a whole structure."""
        sill = {name: self.values[Key("sill", index, name)] for name in self.members(index)}
        pairs = list(combinations(sill, 2))
        if not pairs:
            return self.shape(index).replace(sill=sill)
        if len(pairs) == 1:
            # Between two properties, the partial correlation is the whole one.
            correlation = self.values[Key("correlation", index, pairs[0])]
            return self.shape(index).replace(sill=sill, correlation=correlation)
        matrix = self.sill_matrix(index)
        correlations = {}
        for first, second in pairs:
            cross_sill = matrix[self.properties.index(first), self.properties.index(second)]
            correlation = cross_sill / np.sqrt(sill[first] * sill[second])
            correlations[first, second] = float(np.clip(correlation, -1, 1))
        return self.shape(index).replace(sill=sill, correlation=correlations)

    def structures(self) -> list[Covariance]:
        """Return all the structures."""
        return [self.structure(index) for index in range(len(self.models))]

    def noise_model(self, index: int) -> tuple[float, float]:
        """Return the factor and the floor of a set's error."""
        return self.values.get(Key("factor", index), 1.0), self.values.get(Key("floor", index), 0.0)

    def error(self, index: int, item: Observations) -> Array:
        """Return the errors of a set, or of a subset of it."""
        return with_noise_model(item, *self.noise_model(index)).error

    def with_errors(self, sets: list[Observations]) -> list[Observations]:
        """Return the data with their fitted errors."""
        return [with_noise_model(item, *self.noise_model(index)) for index, item in enumerate(sets)]
