"""Laying a rock that has sharp surfaces, by its share of each cell's volume.

As a surface moves through a cell, the share grows along a ramp. A rock between two surfaces has the
difference of two ramps, and so keeps its volume however thin it is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoinv.geology.rocks import ALL, Cells, LevelSet, Rocks
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_heights
from geoinv.numerics.arrays import Array
from geoinv.numerics.products import single
from geoinv.runtime.compilation import vectorized

_ONE = np.float32(1)
_ZERO = np.float32(0)
# A potential that no cell reaches.
_ENDLESS = np.float32(1e30)


@vectorized
def _ramps(potential: Array, limits: Array, starts: Array, slopes: Array) -> Array:
    shares = np.empty_like(potential)
    for chain in range(len(potential)):
        low, high = limits[chain]
        for cell in range(len(starts)):
            reached = potential[chain, cell] - starts[cell]
            over_low = slopes[cell] * (reached - low)
            over_high = slopes[cell] * (reached - high)
            shares[chain, cell] = min(max(over_low, _ZERO), _ONE) - min(max(over_high, _ZERO), _ONE)
    return shares


@vectorized
def _ramps_back(
    potential: Array, limits: Array, starts: Array, slopes: Array, gradient: Array
) -> Array:
    """Turn a gradient by the shares into that by the potential; return that by the limits."""
    by_limit = np.empty(limits.shape)
    for chain in range(len(potential)):
        low, high = limits[chain]
        by_low = by_high = _ZERO
        for cell in range(len(starts)):
            reached = potential[chain, cell] - starts[cell]
            over_low = slopes[cell] * (reached - low)
            over_high = slopes[cell] * (reached - high)
            by_ramp = slopes[cell] * gradient[chain, cell]
            at_low = by_ramp * np.float32((over_low > _ZERO) & (over_low < _ONE))
            at_high = by_ramp * np.float32((over_high > _ZERO) & (over_high < _ONE))
            gradient[chain, cell] = at_low - at_high
            by_low -= at_low
            by_high += at_high
        by_limit[chain, 0] = by_low
        by_limit[chain, 1] = by_high
    return by_limit


@dataclass(frozen=True)
class Ramps:
    """For each cell, the potential at which its share starts, and that share's slope from there."""

    starts: Array
    slopes: Array

    @classmethod
    def upright(cls, mesh: Mesh) -> "Ramps":
        """Return those of a potential that is the height of a cell's middle over a surface."""
        heights = ground_heights(mesh).ravel().astype(np.float32)
        return cls(-heights / 2, 1 / heights)


def ground_middles(mesh: Mesh) -> Array:
    """Return the ``(nz, columns)`` elevations of the middles of the cells, with their skin."""
    middles = mesh.z_edges[:-1, None, None] + ground_heights(mesh) / 2
    return middles.reshape(len(middles), -1)


@vectorized
def _mix(shares: Array, contrasts: Array, ground: Array, replaces: bool) -> Array:
    """Mix in place, and return how far each cell's contrast was from that of the older ground."""
    chains, properties, cells = ground.shape
    gaps = np.empty(ground.shape, np.float32)
    hidden = np.float32(replaces)
    varies = contrasts.shape[2] > 1
    for chain in range(chains):
        for index in range(properties):
            gap = gaps[chain, index]
            older = ground[chain, index]
            contrast = contrasts[chain, index]
            even = contrast[0]
            for cell in range(cells):
                gap[cell] = (contrast[cell] if varies else even) - hidden * older[cell]
                older[cell] += shares[chain, cell] * gap[cell]
    return gaps


@vectorized
def _mix_back(
    shares: Array, gaps: Array, gradient: Array, replaces: bool, contrasts: int
) -> tuple[Array, Array]:
    chains, properties, cells = gaps.shape
    by_share = np.zeros(shares.shape, np.float32)
    by_contrast = np.empty((chains, properties, contrasts), np.float32)
    hidden = np.float32(replaces)
    inside = np.empty(cells, np.float32)
    for chain in range(chains):
        for index in range(properties):
            by_ground = gradient[chain, index]
            by_cell = by_contrast[chain, index] if contrasts > 1 else inside
            total = _ZERO
            for cell in range(cells):
                by_share[chain, cell] += by_ground[cell] * gaps[chain, index, cell]
            for cell in range(cells):
                by_cell[cell] = by_ground[cell] * shares[chain, cell]
                total += by_cell[cell]
                by_ground[cell] -= hidden * by_cell[cell]
            if contrasts == 1:
                by_contrast[chain, index, 0] = total
    return by_share, by_contrast


def mix(
    shares: Array, contrasts: Array, ground: Array, replaces: bool
) -> Callable[[Array], tuple[Array, Array]]:
    """Lay ``(chains, properties, cells or 1)`` contrasts by ``(chains, cells)`` shares, in place.

    Returns a function that turns the gradient by the new ground into that by the older, in place,
    and returns those by the shares and by the contrasts.
    """
    contrasts = single(contrasts)
    gaps = _mix(shares, contrasts, ground, replaces)
    return lambda gradient: _mix_back(shares, gaps, gradient, replaces, contrasts.shape[2])


class SharpUnit(LevelSet):
    """A unit of one rock with sharp surfaces.

    The rock lies over its threshold or, with a negative edge, within that of zero.

    Attributes
    ----------
    replaces : bool
        Otherwise its contrast is with the rock around it, and is added to that.
    """

    ramps: Ramps
    replaces = True

    def _limits(self, rocks: Rocks) -> Array:
        thresholds = rocks.thresholds.astype(np.float32)
        if rocks.edges[0, 0] < 0:
            return np.hstack([-thresholds, thresholds])
        return np.hstack([thresholds, np.full_like(thresholds, _ENDLESS)])

    def shares(self, rocks: Rocks) -> Array:
        """Return the rock's ``(chains, cells)`` shares."""
        return _ramps(rocks.potential, self._limits(rocks), self.ramps.starts, self.ramps.slopes)

    def lay(self, rocks: Rocks, ground: Array, cells: Cells = ALL) -> Callable[[Array], Rocks]:
        """Lay the rock on some ground, by its share of each cell."""
        potential = np.ascontiguousarray(rocks.potential[:, cells])
        ramps = potential, self._limits(rocks), self.ramps.starts[cells], self.ramps.slopes[cells]
        varies = rocks.contrasts.shape[2] > 1
        contrasts = rocks.contrasts[:, :, cells] if varies else rocks.contrasts
        mix_pullback = mix(_ramps(*ramps), contrasts, ground, self.replaces)

        def pullback(gradient: Array) -> Rocks:
            by_potential, by_contrast = mix_pullback(gradient)
            by_low, by_high = _ramps_back(*ramps, by_potential).T
            by_threshold = by_high - by_low if rocks.edges[0, 0] < 0 else by_low
            by_edge = np.zeros_like(rocks.edges)
            return Rocks(by_potential, by_threshold[:, None], by_edge, by_contrast)

        return pullback
