"""A folded bed: one layer of even thickness, whose elevation is a Gaussian field in plan."""

from collections.abc import Sequence

import numpy as np

from geoinv.bodies.laws import Law, Laws
from geoinv.bodies.style import logistic
from geoinv.bodies.waves import SHAPE_PARAMETERS, Waves
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

# With an edge of this share of a layer, a cell holds about the part of it that the bed fills.
_EDGE = 0.25
_ONE, _ZERO = np.float32(1), np.float32(0)


@vectorized
def _lay(middles: Array, halves: Array, heights: Array, slopes: Array) -> tuple[Array, Array]:
    """Return how far the bed's top, and its base, are above each cell, from 0 to 1."""
    shape = (len(middles), len(heights), middles.shape[1])
    tops, bases = np.empty(shape, np.float32), np.empty(shape, np.float32)
    for chain in range(len(middles)):
        for layer in range(len(heights)):
            middle, top, base = middles[chain], tops[chain, layer], bases[chain, layer]
            half, height, slope = halves[chain], heights[layer], slopes[layer]
            for i in range(len(middle)):
                top[i] = logistic((middle[i] + half - height) * slope)
            for i in range(len(middle)):
                base[i] = logistic((middle[i] - half - height) * slope)
    return tops, bases


@vectorized
def _lay_back(tops: Array, bases: Array, slopes: Array, given: Array) -> tuple[Array, Array]:
    middles, halves = np.zeros((len(tops), tops.shape[2]), np.float32), np.zeros(len(tops))
    for chain in range(len(tops)):
        for layer in range(len(slopes)):
            middle, top, base = middles[chain], tops[chain, layer], bases[chain, layer]
            own, slope, total = given[chain, layer], slopes[layer], _ZERO
            for i in range(len(middle)):
                upper = own[i] * slope * top[i] * (_ONE - top[i])
                lower = own[i] * slope * base[i] * (_ONE - base[i])
                middle[i] += upper - lower
                total += upper + lower
            halves[chain] += total
    return middles, halves


class Bed:
    """A `Style` of one bed.

    `laws` are those of its field's shape, then of its mean height over the mesh's top (which is
    negative), its relief, its thickness, and its contrasts.
    """

    def __init__(self, mesh: Mesh, waves: Waves, laws: Sequence[Law], names: Sequence[str]) -> None:
        self._waves, self._names, self._top = waves, names, mesh.z_edges[-1]
        self.laws, self.size = Laws(laws), waves.size
        self._heights = (mesh.centres[2] - self._top).astype(np.float32)
        self._slopes = (1 / (_EDGE * np.diff(mesh.z_edges))).astype(np.float32)

    def paint(self, noise: Array, values: Array) -> Array:
        """Return ``(chains, properties, cells)`` contrasts in single precision."""
        field = self._waves.fields(noise, values[:, :SHAPE_PARAMETERS].copy())
        own = values[:, SHAPE_PARAMETERS:].astype(np.float32)
        middles = own[:, :1] + own[:, 1:2] * field
        tops, bases = _lay(middles, own[:, 2] / 2, self._heights, self._slopes)
        share = (tops - bases).reshape(len(noise), 1, -1)
        self._last = field, own, tops, bases, share
        return own[:, 3:, None] * share

    def back(self, slopes: Array) -> tuple[Array, Array]:
        """Carry slopes along the last painting to its noise and values."""
        field, own, tops, bases, share = self._last
        given = np.einsum("cp,cpi->ci", own[:, 3:], slopes).reshape(tops.shape)
        middles, halves = _lay_back(tops, bases, self._slopes, given)
        noise, shapes = self._waves.back(middles * own[:, 1:2])
        contrasts = np.einsum("cpi,ci->cp", slopes, share[:, 0])
        level, relief = middles.sum(axis=1), (middles * field).sum(axis=1)
        return noise, np.column_stack([shapes, level, relief, halves / 2, contrasts])

    def describe(self, values: Array) -> dict[str, Array]:
        """Return the bed's mean elevation, relief, thickness and contrasts."""
        level, relief, thickness, *contrasts = values[:, SHAPE_PARAMETERS:].T
        columns = {"elevation": level + self._top, "relief": relief, "thickness": thickness}
        columns |= {f"{n}_contrast": c for n, c in zip(self._names, contrasts, strict=True)}
        return {f"bed_{key}": column for key, column in columns.items()}
