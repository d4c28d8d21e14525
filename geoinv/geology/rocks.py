"""What every unit gives, and the one rule by which its rocks are laid over older ground.

A unit is an implicit model: a potential over the cells, and for each of its rocks a threshold. A
rock's share of a cell is ``logistic((potential - threshold) / edge)``, and the cell then becomes
``ground + share * (contrast - ground)``. Units with sharp
surfaces take their shares from `geoinv.geology.shares` instead.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

_ONE = np.float32(1)
_ZERO = np.float32(0)

# Some cells by their flat indices, none of them twice.
Cells = Array | slice
ALL = slice(None)


class Rocks(NamedTuple):
    """The rocks of one unit, oldest first. The gradient by them has the same form.

    Attributes
    ----------
    potential : numpy.ndarray
        ``(chains, cells)`` in single precision. With fewer cells than the mesh, they are its last
        ones, which are the top layers.
    thresholds, edges : numpy.ndarray
        ``(chains, rocks)``. A rock with a negative edge lies under its threshold, not over it.
    contrasts : numpy.ndarray
        ``(chains, rocks, properties)``; or, for a sharp unit's one rock,
        ``(chains, properties, cells or 1)``.
    """

    potential: Array
    thresholds: Array
    edges: Array
    contrasts: Array


# Takes the gradient by a unit's rocks to those by its white noise and by its parameters' values.
UnitPullback = Callable[[Rocks], tuple[Array, Array]]


class Unit(Protocol):
    """A unit on a mesh: a pure function of white noise and of the values of its parameters.

    Attributes
    ----------
    size : int
        The count of numbers in its white noise.
    """

    size: int

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""

    def lay(self, rocks: Rocks, ground: Array, cells: Cells = ALL) -> Callable[[Array], Rocks]:
        """Lay its rocks on ground that has only some `cells`, as the function `lay` does."""

    def tolerance(self, metres: float, depths: Array) -> Array:
        """Return the change of the potential over some metres, at points of these depths."""

    def columns(self, values: Array) -> dict[str, Array]:
        """Return ``(states, parameters)`` values as the columns that users see."""


@vectorized(inline="always")
def logistic(x: np.float32) -> np.float32:
    """Return ``1 / (1 + exp(-x))`` to about 1e-5, in operations that vectorize."""
    y = min(max(x, np.float32(-20)), np.float32(20)) * np.float32(-1 / 64)
    power = _ONE + y * (_ONE + y * (np.float32(0.5) + y * np.float32(1 / 6)))
    for _ in range(6):
        power *= power
    return _ONE / (_ONE + power)


@vectorized
def _cover(potential: Array, rock: Array, older: Array, ground: Array) -> None:
    """Lay one rock on the last cells of some ground, and keep what they were in `older`.

    `rock` has for each chain the slope and the offset of the logistic function, then the contrasts.
    """
    chains, properties, cells = older.shape
    for chain in range(chains):
        slope = rock[chain, 0]
        offset = rock[chain, 1]
        for index in range(properties):
            contrast = rock[chain, 2 + index]
            covered = ground[chain, index, ground.shape[2] - cells :]
            for cell in range(cells):
                share = logistic(slope * potential[chain, cell] - offset)
                before = covered[cell]
                older[chain, index, cell] = before
                covered[cell] = before + share * (contrast - before)


@vectorized
def _uncover(
    potential: Array,
    rock: Array,
    older: Array,
    gradient: Array,
    by_potential: Array,
    by_rock: Array,
) -> None:
    """Carry a gradient under one rock in place, and add those by its potential and its numbers."""
    chains, properties, cells = older.shape
    for chain in range(chains):
        slope = rock[chain, 0]
        offset = rock[chain, 1]
        for index in range(properties):
            contrast = rock[chain, 2 + index]
            by_ground = gradient[chain, index, gradient.shape[2] - cells :]
            by_slope = by_offset = by_contrast = _ZERO
            for cell in range(cells):
                # To find the share again is quicker than to keep it.
                share = logistic(slope * potential[chain, cell] - offset)
                inside = by_ground[cell] * share
                gap = contrast - older[chain, index, cell]
                by_argument = gap * inside * (_ONE - share)
                by_ground[cell] -= inside
                by_potential[chain, cell] += slope * by_argument
                by_slope += by_argument * potential[chain, cell]
                by_offset -= by_argument
                by_contrast += inside
            by_rock[chain, 0] += by_slope
            by_rock[chain, 1] += by_offset
            by_rock[chain, 2 + index] = by_contrast


def lay(rocks: Rocks, ground: Array) -> Callable[[Array], Rocks]:
    """Lay some rocks on ``(chains, properties, cells)`` ground, in place.

    Returns a function that takes the gradient by the new ground, turns it in place into that by the
    older ground, and returns the gradient by the rocks.
    """
    potential = np.ascontiguousarray(rocks.potential)
    slopes = 1 / rocks.edges
    offsets = slopes * rocks.thresholds
    by_chain = np.dstack([slopes, offsets, rocks.contrasts])
    numbers = np.ascontiguousarray(by_chain.swapaxes(0, 1), np.float32)
    older = np.empty((len(numbers), *ground.shape[:2], potential.shape[1]), np.float32)
    for rock, under_it in zip(numbers, older, strict=True):
        _cover(potential, rock, under_it, ground)

    def pullback(gradient: Array) -> Rocks:
        by_potential = np.zeros_like(potential)
        by_numbers = np.zeros(numbers.shape)
        for rock, under_it, by_rock in zip(
            numbers[::-1], older[::-1], by_numbers[::-1], strict=True
        ):
            _uncover(potential, rock, under_it, gradient, by_potential, by_rock)
        by_slope = by_numbers[:, :, 0].T
        by_offset = by_numbers[:, :, 1].T
        by_edge = -slopes * (slopes * by_slope + offsets * by_offset)
        by_contrast = by_numbers[:, :, 2:].swapaxes(0, 1)
        return Rocks(by_potential, slopes * by_offset, by_edge, by_contrast)

    return pullback


def in_all_cells(gradient: Array, cells: Cells, size: int) -> Array:
    """Return a gradient by ``(..., cells)`` values as one by those of all cells."""
    if isinstance(cells, slice):
        return gradient
    whole = np.zeros((*gradient.shape[:-1], size), gradient.dtype)
    whole[..., cells] = gradient
    return whole


class LevelSet:
    """What units share. Their potential changes by about `slope` over a metre."""

    slope = 1.0

    def lay(self, rocks: Rocks, ground: Array, cells: Cells = ALL) -> Callable[[Array], Rocks]:
        """Lay its rocks with logistic edges. Those that do not fill the map take `ALL` cells."""
        return lay(rocks, ground)

    def tolerance(self, metres: float, depths: Array) -> Array:
        """Return the change of the potential over some metres, at points of these depths."""
        return np.full(len(depths), self.slope * metres)
