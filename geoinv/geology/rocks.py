"""What every unit gives, and the one rule by which its rocks are laid over older ground.

A unit is an implicit model: a potential over the cells, and for each of its rocks a threshold. A
rock's share of a cell is ``logistic((potential - threshold) / edge)``, and the cell then becomes
``ground + share * (contrast - ground)``. A unit whose contrast is with the rock around it, and not
with the host, gives ``ground + share * contrast``, and so vanishes with that contrast.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

_ONE = np.float32(1)
_ZERO = np.float32(0)
# Cells are laid so many at a time, which keeps their shares in the processor's fastest cache.
_PIECE = 512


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
        ``(chains, rocks, properties)``.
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

    def lay(self, rocks: Rocks, ground: Array) -> Callable[[Array], Rocks]:
        """Lay its rocks on some ground, as the function `lay` does."""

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


@vectorized(forceinline=True)
def _fill_shares(potential: Array, threshold: float, edge: float, share: Array) -> None:
    slope = np.float32(1 / edge)
    offset = np.float32(threshold / edge)
    for i in range(len(potential)):
        share[i] = logistic(slope * potential[i] - offset)


@vectorized(forceinline=True)
def _cover(
    share: Array, contrast: np.float32, replaced: np.float32, ground: Array, gap: Array
) -> None:
    """Lay one rock, and keep the `gap` between its contrast and what it covers."""
    for i in range(len(ground)):
        gap[i] = contrast - replaced * ground[i]
        ground[i] += share[i] * gap[i]


@vectorized(forceinline=True)
def _uncover(share: Array, replaced: np.float32, gradient: Array, gap: Array) -> np.float32:
    """Carry a gradient under one rock; return that by its contrast.

    The `gap` becomes the gradient by the argument of the logistic function.
    """
    by_contrast = _ZERO
    for i in range(len(gradient)):
        inside = gradient[i] * share[i]
        by_contrast += inside
        gradient[i] -= replaced * inside
        gap[i] *= inside * (_ONE - share[i])
    return by_contrast


@vectorized(forceinline=True)
def _collect(
    by_argument: Array, potential: Array, slope: np.float32, by_potential: Array
) -> tuple[np.float32, np.float32]:
    """Add to the gradient by the potential; return its sum, and its product with the potential."""
    total = moment = _ZERO
    for i in range(len(potential)):
        part = slope * by_argument[i]
        by_potential[i] += part
        total += part
        moment += part * potential[i]
    return total, moment


@vectorized(forceinline=True)
def _lay_piece(
    potential: Array,
    thresholds: Array,
    edges: Array,
    contrasts: Array,
    replaced: np.float32,
    ground: Array,
    shares: Array,
    gaps: Array,
) -> None:
    """Lay one chain's rocks on some cells of one property, and fill `shares` and `gaps`."""
    for rock in range(len(thresholds)):
        _fill_shares(potential, thresholds[rock], edges[rock], shares[rock])
        _cover(shares[rock], np.float32(contrasts[rock]), replaced, ground, gaps[rock])


@vectorized
def _lay(rocks: Rocks, replaced: np.float32, ground: Array) -> None:
    chains, count, properties = rocks.contrasts.shape
    cells = rocks.potential.shape[1]
    shares = np.empty((count, _PIECE), np.float32)
    gaps = np.empty((count, _PIECE), np.float32)
    for chain in range(chains):
        thresholds = rocks.thresholds[chain]
        edges = rocks.edges[chain]
        for index in range(properties):
            contrasts = rocks.contrasts[chain, :, index]
            covered = ground[chain, index, -cells:]
            for start in range(0, cells, _PIECE):
                potential = rocks.potential[chain, start : start + _PIECE]
                piece = covered[start : start + _PIECE]
                _lay_piece(potential, thresholds, edges, contrasts, replaced, piece, shares, gaps)


@vectorized
def _lay_back(
    rocks: Rocks, replaced: np.float32, older: Array, gradient: Array, by_rocks: Rocks
) -> None:
    """Lay each piece again on the `older` ground, which is quicker than keeping its shares."""
    chains, count, properties = rocks.contrasts.shape
    cells = rocks.potential.shape[1]
    shares = np.empty((count, _PIECE), np.float32)
    gaps = np.empty((count, _PIECE), np.float32)
    scratch = np.empty(_PIECE, np.float32)
    for chain in range(chains):
        thresholds = rocks.thresholds[chain]
        edges = rocks.edges[chain]
        for index in range(properties):
            contrasts = rocks.contrasts[chain, :, index]
            by_covered = gradient[chain, index, -cells:]
            for start in range(0, cells, _PIECE):
                potential = rocks.potential[chain, start : start + _PIECE]
                piece = scratch[: len(potential)]
                before = older[chain, index, start : start + _PIECE]
                for i in range(len(piece)):
                    piece[i] = before[i]
                _lay_piece(potential, thresholds, edges, contrasts, replaced, piece, shares, gaps)
                by_ground = by_covered[start : start + _PIECE]
                by_potential = by_rocks.potential[chain, start : start + _PIECE]
                for rock in range(count - 1, -1, -1):
                    slope = np.float32(1 / edges[rock])
                    by_contrast = _uncover(shares[rock], replaced, by_ground, gaps[rock])
                    total, moment = _collect(gaps[rock], potential, slope, by_potential)
                    by_rocks.contrasts[chain, rock, index] += by_contrast
                    by_rocks.thresholds[chain, rock] -= total
                    by_rocks.edges[chain, rock] -= slope * (moment - thresholds[rock] * total)


def lay(rocks: Rocks, ground: Array, replaces: bool = True) -> Callable[[Array], Rocks]:
    """Lay some rocks on ``(chains, properties, cells)`` ground, in place.

    Returns a function that takes the gradient by the new ground, turns it in place into that by the
    older ground, and returns the gradient by the rocks.
    """
    rocks = Rocks(*(np.ascontiguousarray(array) for array in rocks))
    replaced = np.float32(replaces)
    older = ground[:, :, -rocks.potential.shape[1] :].copy()
    _lay(rocks, replaced, ground)

    def pullback(gradient: Array) -> Rocks:
        by_rocks = Rocks(*(np.zeros_like(array) for array in rocks))
        _lay_back(rocks, replaced, older, gradient, by_rocks)
        return by_rocks

    return pullback


class LevelSet:
    """What the units with logistic edges share.

    Attributes
    ----------
    replaces : bool
        Whether its rocks replace older ground. Otherwise their contrasts are added to it.
    slope : float
        About how much its potential changes over a metre.
    """

    replaces = True
    slope = 1.0

    def lay(self, rocks: Rocks, ground: Array) -> Callable[[Array], Rocks]:
        """Lay its rocks on some ground."""
        return lay(rocks, ground, self.replaces)

    def tolerance(self, metres: float, depths: Array) -> Array:
        """Return the change of the potential over some metres, at points of these depths."""
        return np.full(len(depths), self.slope * metres)
