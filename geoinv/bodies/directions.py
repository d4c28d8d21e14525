"""Bodies whose direction of magnetization is sampled with them.

The direction is that of a vector which has a common part and a part that varies smoothly over the
map. The size of the second is sampled, so bodies share one direction unless the data part them.
"""

import numpy as np

from geoinv.bodies.laws import Law, Laws
from geoinv.bodies.style import Style
from geoinv.bodies.waves import Waves
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

# The common part is centred on the inducing field's unit vector, with this deviation on each axis.
_COMMON = 1.5
_VARYING = Law(np.log(0.5), 1.0, sign=1)
# In lengths of the bodies' fields: that of the varying part, and the margin of its period.
_LENGTH, _MARGIN = 4.0, 24.0
# The highest wavenumber of that part, over the inverse of its length.
_BAND = 2.0
# A vector that passes zero turns over about this length, and so keeps a finite slope.
_SOFT = np.float32(0.15)
_PARAMETERS = 4


@vectorized
def _turn(models: Array, index: int, directions: Array) -> Array:
    """Append the three components of one property to ``(chains, properties, nz, columns)``."""
    chains, properties, layers, columns = models.shape
    out = np.empty((chains, properties + 3, layers, columns), np.float32)
    for chain in range(chains):
        for layer in range(layers):
            for own in range(properties):
                source, target = models[chain, own, layer], out[chain, own, layer]
                for i in range(columns):
                    target[i] = source[i]
            for axis in range(3):
                source, target = models[chain, index, layer], out[chain, properties + axis, layer]
                way = directions[chain, axis]
                for i in range(columns):
                    target[i] = source[i] * way[i]
    return out


@vectorized
def _turn_back(models: Array, index: int, directions: Array, slopes: Array, own: Array) -> Array:
    """Add the components' slopes to the `own` ones of their property; return the directions'."""
    chains, properties, layers, columns = models.shape
    along = np.zeros_like(directions)
    for chain in range(chains):
        for layer in range(layers):
            for axis in range(3):
                given, target = slopes[chain, properties + axis, layer], own[chain, index, layer]
                way, size = directions[chain, axis], models[chain, index, layer]
                total = along[chain, axis]
                for i in range(columns):
                    target[i] += given[i] * way[i]
                    total[i] += given[i] * size[i]
    return along


class Magnetized:
    """A `Style` that paints, after the properties of another, three components of one of them.

    They are those of the property of this `index`, to the east, to the north and upward. `places`
    are the columns' x and y, `length` is that of the bodies' fields, and `inducing` a unit vector.
    """

    def __init__(
        self, style: Style, index: int, places: list[Array], length: float, inducing: Array
    ) -> None:
        self._style, self._index, own = style, index, _LENGTH * length
        self._waves = Waves([*places, np.zeros(1)], [_MARGIN * length] * 3, [_BAND / own] * 2 + [0])
        self._shape = np.array([1, own, own, own, 0, 0, 0, 0, 0, 0])
        self.size = style.size + 3 * self._waves.size
        self.laws = Laws([*style.laws, *(Law(part, _COMMON) for part in inducing), _VARYING])

    def paint(self, noise: Array, values: Array) -> Array:
        """Return ``(chains, properties + 3, cells)`` contrasts in single precision."""
        chains, size = len(noise), self._style.size
        models = self._style.paint(noise[:, :size].copy(), values[:, :-_PARAMETERS])
        white, shapes = noise[:, size:].reshape(3 * chains, -1), [self._shape] * (3 * chains)
        varying = self._waves.fields(white.copy(), np.array(shapes)).reshape(chains, 3, -1)
        own = values[:, -_PARAMETERS:, None].astype(np.float32)
        vectors = own[:, :3] + own[:, 3:] * varying
        sizes = np.sqrt((vectors**2).sum(axis=1, keepdims=True) + _SOFT**2)
        layered = models.reshape(*models.shape[:2], -1, vectors.shape[2])
        self._last = layered, (directions := vectors / sizes), sizes, varying, own[:, 3:]
        return _turn(layered, self._index, directions).reshape(chains, -1, models.shape[2])

    def back(self, slopes: Array) -> tuple[Array, Array]:
        """Carry slopes along the last painting, which it destroys, to its noise and values."""
        models, directions, sizes, varying, strength = self._last
        chains, properties = models.shape[:2]
        layered = slopes.reshape(chains, -1, *models.shape[2:])
        own = layered[:, :properties].copy()
        along = _turn_back(models, self._index, directions, layered, own)
        along = (along - directions * (along * directions).sum(axis=1, keepdims=True)) / sizes
        noise, values = self._style.back(own.reshape(chains, properties, -1))
        white = self._waves.back((along * strength).reshape(3 * chains, -1))[0]
        return (
            np.hstack([noise, white.reshape(chains, -1)]),
            np.column_stack([values, along.sum(axis=2), (along * varying).sum(axis=(1, 2))]),
        )

    def describe(self, values: Array) -> dict[str, Array]:
        """Return the columns of the other style."""
        return self._style.describe(values[:, :-_PARAMETERS])
