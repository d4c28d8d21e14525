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
from geoinv.runtime.compilation import vectorized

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
        ones, which are the top layers. A polyhedron has its ``(chains, n, 3, 3)`` triangles here,
        from which its potential follows at any point.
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
# Takes a gradient by demagnetizing factors to those by the susceptibility and by a potential.
FactorsPullback = Callable[[Array], tuple[Array | float, Array | float]]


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
        """Lay the rocks on ground that has only some `cells`, and return the pullback."""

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
def _cover(
    potentials: Array, thresholds: Array, edges: Array, contrasts: Array, ground: Array
) -> Array:
    """Lay rocks on the last cells of some ground, and return what those were under each."""
    chains, rocks, properties = contrasts.shape
    cells = potentials.shape[1]
    older = np.empty((chains, rocks, properties, cells), np.float32)
    for chain in range(chains):
        potential = potentials[chain]
        for rock in range(rocks):
            slope = np.float32(1 / edges[chain, rock])
            offset = np.float32(thresholds[chain, rock] / edges[chain, rock])
            for index in range(properties):
                contrast = np.float32(contrasts[chain, rock, index])
                covered = ground[chain, index, ground.shape[2] - cells :]
                under_it = older[chain, rock, index]
                for cell in range(cells):
                    share = logistic(slope * potential[cell] - offset)
                    before = covered[cell]
                    under_it[cell] = before
                    covered[cell] = before + share * (contrast - before)
    return older


@vectorized
def _uncover(
    potentials: Array,
    thresholds: Array,
    edges: Array,
    contrasts: Array,
    older: Array,
    gradient: Array,
) -> tuple[Array, Array, Array, Array]:
    """Carry a gradient under the rocks in place, and return those by the first four arguments."""
    chains, rocks, properties, cells = older.shape
    by_potentials = np.zeros(potentials.shape, np.float32)
    by_thresholds = np.zeros(thresholds.shape)
    by_edges = np.zeros(thresholds.shape)
    by_contrasts = np.zeros(contrasts.shape)
    for chain in range(chains):
        potential = potentials[chain]
        by_potential = by_potentials[chain]
        for rock in range(rocks - 1, -1, -1):
            slope = np.float32(1 / edges[chain, rock])
            offset = np.float32(thresholds[chain, rock] / edges[chain, rock])
            for index in range(properties):
                contrast = np.float32(contrasts[chain, rock, index])
                by_ground = gradient[chain, index, gradient.shape[2] - cells :]
                under_it = older[chain, rock, index]
                by_stretch = by_shift = by_contrast = _ZERO
                for cell in range(cells):
                    argument = slope * potential[cell] - offset
                    # To find the share again is quicker than to keep it.
                    share = logistic(argument)
                    inside = by_ground[cell] * share
                    by_argument = (contrast - under_it[cell]) * inside * (_ONE - share)
                    by_ground[cell] -= inside
                    by_potential[cell] += slope * by_argument
                    by_stretch += by_argument * argument
                    by_shift += by_argument
                    by_contrast += inside
                by_thresholds[chain, rock] -= slope * by_shift
                by_edges[chain, rock] -= slope * by_stretch
                by_contrasts[chain, rock, index] = by_contrast
    return by_potentials, by_thresholds, by_edges, by_contrasts


def lay(rocks: Rocks, ground: Array) -> Callable[[Array], Rocks]:
    """Lay some rocks on ``(chains, properties, cells)`` ground, in place.

    Returns a function that takes the gradient by the new ground, turns it in place into that by the
    older ground, and returns the gradient by the rocks.
    """
    contiguous = Rocks(*map(np.ascontiguousarray, rocks))
    older = _cover(*contiguous, ground)
    return lambda gradient: Rocks(*_uncover(*contiguous, older, gradient))


def added_in_cells(whole: Rocks, part: Rocks, cells: Array) -> Rocks:
    """Add a gradient by the rocks in some `cells` to one by those in all, which is overwritten."""
    whole.potential[:, cells] += part.potential
    varies = whole.contrasts.shape != part.contrasts.shape
    whole.contrasts[..., cells if varies else ALL] += part.contrasts
    return whole._replace(
        thresholds=whole.thresholds + part.thresholds, edges=whole.edges + part.edges
    )


class LevelSet:
    """What units share. Their potential changes by about `slope` over a metre."""

    slope = 1.0

    def lay(self, rocks: Rocks, ground: Array, cells: Cells = ALL) -> Callable[[Array], Rocks]:
        """Lay its rocks with logistic edges. Those that do not fill the map take `ALL` cells."""
        return lay(rocks, ground)

    def tolerance(self, metres: float, depths: Array) -> Array:
        """Return the change of the potential over some metres, at points of these depths."""
        return np.full(len(depths), self.slope * metres)
