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
    replaces : bool
        Whether its rocks replace older ground. Otherwise their contrasts are added to it.
    """

    size: int
    replaces: bool

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""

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
def _fill_shares(potential: Array, threshold: float, edge: float, share: Array) -> None:
    slope = np.float32(1 / edge)
    offset = np.float32(threshold / edge)
    for i in range(len(potential)):
        share[i] = logistic(slope * potential[i] - offset)


@vectorized
def _cover(
    share: Array, contrast: np.float32, replaced: np.float32, ground: Array, gap: Array
) -> None:
    """Lay one rock, and keep the `gap` between its contrast and what it covers."""
    for i in range(len(share)):
        gap[i] = contrast - replaced * ground[i]
        ground[i] += share[i] * gap[i]


@vectorized
def _uncover(share: Array, replaced: np.float32, gradient: Array, gap: Array) -> np.float32:
    """Carry a gradient under one rock; return that by its contrast.

    The `gap` becomes the gradient by the argument of the logistic function.
    """
    by_contrast = _ZERO
    for i in range(len(share)):
        inside = gradient[i] * share[i]
        by_contrast += inside
        gradient[i] -= replaced * inside
        gap[i] *= inside * (_ONE - share[i])
    return by_contrast


@vectorized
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


@vectorized
def _lay(
    potential: Array,
    thresholds: Array,
    edges: Array,
    contrasts: Array,
    replaced: np.float32,
    ground: Array,
) -> tuple[Array, Array]:
    chains, rocks, properties = contrasts.shape
    cells = potential.shape[1]
    shares = np.empty((chains, rocks, cells), np.float32)
    gaps = np.empty((chains, rocks, properties, cells), np.float32)
    for chain in range(chains):
        for rock in range(rocks):
            share = shares[chain, rock]
            _fill_shares(potential[chain], thresholds[chain, rock], edges[chain, rock], share)
            for index in range(properties):
                contrast = np.float32(contrasts[chain, rock, index])
                gap = gaps[chain, rock, index]
                _cover(share, contrast, replaced, ground[chain, index, -cells:], gap)
    return shares, gaps


@vectorized
def _lay_back(
    potential: Array,
    thresholds: Array,
    edges: Array,
    shares: Array,
    gaps: Array,
    replaced: np.float32,
    gradient: Array,
) -> tuple[Array, Array, Array, Array]:
    chains, rocks, properties, cells = gaps.shape
    by_potential = np.zeros_like(potential)
    by_threshold = np.zeros((chains, rocks))
    by_edge = np.zeros((chains, rocks))
    by_contrast = np.zeros((chains, rocks, properties))
    for chain in range(chains):
        for rock in range(rocks - 1, -1, -1):
            share = shares[chain, rock]
            slope = np.float32(1 / edges[chain, rock])
            for index in range(properties):
                gap = gaps[chain, rock, index]
                by_ground = gradient[chain, index, -cells:]
                by_contrast[chain, rock, index] = _uncover(share, replaced, by_ground, gap)
                total, moment = _collect(gap, potential[chain], slope, by_potential[chain])
                by_threshold[chain, rock] -= total
                by_edge[chain, rock] -= slope * (moment - thresholds[chain, rock] * total)
    return by_potential, by_threshold, by_edge, by_contrast


def lay(rocks: Rocks, ground: Array, replaces: bool = True) -> Callable[[Array], Rocks]:
    """Lay some rocks on ``(chains, properties, cells)`` ground, in place.

    Returns a function that takes the gradient by the new ground, turns it in place into that by the
    older ground, and returns the gradient by the rocks.
    """
    potential, thresholds, edges, contrasts = (np.ascontiguousarray(array) for array in rocks)
    replaced = np.float32(replaces)
    shares, gaps = _lay(potential, thresholds, edges, contrasts, replaced, ground)

    def pullback(gradient: Array) -> Rocks:
        return Rocks(*_lay_back(potential, thresholds, edges, shares, gaps, replaced, gradient))

    return pullback
