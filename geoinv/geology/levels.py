"""Taking the country rock's level off each layer of cells.

A level layer that goes on beyond a survey makes no anomaly. If it stayed in the ground, a light
body could as well be a gap in a dense layer, and every cell's range would span both.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

# A level is the mean of a layer's values between these quantiles. One cell, as a plain median has,
# would take the whole layer's gradient.
_MIDDLE = (0.4, 0.6)
# No rock has much less than no susceptibility, so that level is the least magnetic rock's.
_LEAST = (0.0, 0.05)
# About so many columns along each axis stand for all of them.
_COLUMNS_ACROSS = 16


@compiled
def _mean_back(
    values: Array,
    counted: Array,
    by_mean: Array,
    cells: Array,
    is_ground: Array,
    by_ground: Array,
    index: int,
) -> None:
    """Add the gradient by the means of the sorted values that are `counted` to their cells.

    Of the values that equal the least or the greatest of those, the first ones count.
    """
    chains, layers, count = counted.shape
    for chain in range(chains):
        for layer in range(layers):
            low = counted[chain, layer, 0]
            high = counted[chain, layer, -1]
            lows = highs = 0
            for value in counted[chain, layer]:
                lows += value == low
                highs += value == high and value > low
            for place, value in enumerate(values[chain, layer]):
                if low <= value <= high:
                    lows -= value == low
                    highs -= value == high
                    is_spare = lows < 0 if value == low else value == high and highs < 0
                    if is_ground[layer, place] and not is_spare:
                        by_ground[chain, index, cells[layer, place]] += (
                            by_mean[chain, layer] / count
                        )


class Levels:
    """The levels of some `layers` of a mesh, which are given by property.

    Air counts as ground of no contrast. So the layers that hills are made of keep their level,
    which the readings do see. With `as_median`, susceptibility's level too is the usual rock's.
    """

    def __init__(
        self,
        mesh: Mesh,
        properties: Sequence[str],
        layers: Mapping[str, Sequence[int]],
        as_median: bool = False,
    ) -> None:
        cells = np.arange(mesh.size).reshape(mesh.shape)
        spread = [np.linspace(0, size - 1, _COLUMNS_ACROSS) for size in mesh.shape[1:]]
        rows, columns = (np.unique(places.round().astype(int)) for places in spread)
        self._judged = cells[:, rows[:, None], columns].reshape(len(cells), -1)
        self._is_ground = mesh.active.ravel()[self._judged]
        self._planes = []
        for name, levelled in layers.items():
            low, high = _LEAST if name == MAGNETIC_PROPERTY and not as_median else _MIDDLE
            count = self._judged.shape[1]
            ranks = slice(int(low * count), int(np.ceil(high * count)))
            is_levelled = np.isin(np.arange(len(cells)), levelled)
            self._planes.append((properties.index(name), ranks, is_levelled))

    def __call__(self, ground: Array) -> tuple[Array, Callable[[Array, Array], None]]:
        """Return the ``(chains, properties, nz)`` levels of ``(chains, properties, cells)`` ground.

        With them comes a function that adds a gradient by the levels to one by the ground.
        """
        levels = np.zeros((*ground.shape[:2], len(self._judged)), np.float32)
        parts = []
        for index, ranks, is_levelled in self._planes:
            values = ground[:, index].take(self._judged, axis=1) * self._is_ground
            counted = np.sort(values, axis=2)[:, :, ranks]
            levels[:, index] = counted.mean(axis=2) * is_levelled
            parts.append((index, values, np.ascontiguousarray(counted), is_levelled))

        def pullback(by_level: Array, by_ground: Array) -> None:
            for index, values, counted, is_levelled in parts:
                by_mean = by_level[:, index] * is_levelled
                _mean_back(
                    values, counted, by_mean, self._judged, self._is_ground, by_ground, index
                )

        return levels, pullback
