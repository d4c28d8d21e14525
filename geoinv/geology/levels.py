"""Taking the country rock's level off each layer of cells.

A level layer that goes on beyond a survey makes no anomaly. If it stayed in the ground, a light
body could as well be a gap in a dense layer, and every cell's range would span both.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

# A level is the mean of a layer's values between these quantiles. One cell, as a plain median has,
# would take the whole layer's gradient.
_MIDDLE = (0.4, 0.6)
# No rock has much less than no susceptibility, so that level is the least magnetic rock's.
_LEAST = (0.0, 0.05)
# About so many columns along each axis stand for all of them.
_COLUMNS_ACROSS = 16


class Levels:
    """The levels of some `layers` of a mesh, which are given by property.

    Air counts as ground of no contrast. So the layers that hills are made of keep their level,
    which the readings do see.
    """

    def __init__(
        self, mesh: Mesh, properties: Sequence[str], layers: Mapping[str, Sequence[int]]
    ) -> None:
        cells = np.arange(mesh.size).reshape(mesh.shape)
        spread = [np.linspace(0, size - 1, _COLUMNS_ACROSS) for size in mesh.shape[1:]]
        rows, columns = (np.unique(places.round().astype(int)) for places in spread)
        self._judged = cells[:, rows[:, None], columns].reshape(len(cells), -1)
        self._is_ground = mesh.active.ravel()[self._judged]
        self._planes = []
        for name, levelled in layers.items():
            low, high = _LEAST if name == MAGNETIC_PROPERTY else _MIDDLE
            count = self._judged.shape[1]
            ranks = slice(int(low * count), int(np.ceil(high * count)))
            is_levelled = np.isin(np.arange(len(cells)), levelled)
            self._planes.append((properties.index(name), ranks, is_levelled))

    def __call__(self, ground: Array) -> tuple[Array, Callable[[Array, Array], None]]:
        """Return the ``(chains, properties, nz)`` levels of ``(chains, properties, cells)`` ground.

        With them comes a function that adds a gradient by the levels to one by the ground.
        """
        layers = np.arange(len(self._judged))[:, None]
        chain_rows = np.arange(len(ground))[:, None, None]
        levels = np.zeros((*ground.shape[:2], len(layers)), np.float32)
        parts = []
        for index, ranks, is_levelled in self._planes:
            values = ground[:, index, self._judged] * self._is_ground
            chosen = np.argsort(values, axis=2)[:, :, ranks]
            cells = self._judged[layers, chosen]
            weights = self._is_ground[layers, chosen] * is_levelled[:, None] / chosen.shape[2]
            levels[:, index] = (ground[chain_rows, index, cells] * weights).sum(axis=2)
            parts.append((index, cells, weights))

        def pullback(by_level: Array, by_ground: Array) -> None:
            for index, cells, weights in parts:
                by_ground[chain_rows, index, cells] += by_level[:, index, :, None] * weights

        return levels, pullback
