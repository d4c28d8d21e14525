"""What the styles of body share: each paints cells from white noise and some parameters."""

from typing import Protocol

import numpy as np

from geoinv.bodies.laws import Laws
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

_ONE = np.float32(1)


class Style(Protocol):
    """A prior of bodies. It remembers its last painting, so each thread needs its own copy.

    Attributes
    ----------
    size : int
        The count of standard normal numbers in a chain's noise.
    laws : Laws
        Of its parameters.
    """

    size: int
    laws: Laws

    def paint(self, noise: Array, values: Array) -> Array:
        """Return ``(chains, properties, cells)`` contrasts in single precision."""

    def back(self, slopes: Array) -> tuple[Array, Array]:
        """Carry slopes along the last painting, which it destroys, to its noise and values."""

    def describe(self, values: Array) -> dict[str, Array]:
        """Return ``(states, parameters)`` values as the columns that users see."""


class Clipped:
    """A `Style` that keeps another within ``(2, properties, cells)`` limits."""

    def __init__(self, style: Style, limits: Array) -> None:
        self._style, self._limits, self.size, self.laws = style, limits, style.size, style.laws

    def paint(self, noise: Array, values: Array) -> Array:
        """Return ``(chains, properties, cells)`` contrasts in single precision."""
        models = np.clip(free := self._style.paint(noise, values), *self._limits)
        self._inside = models == free
        return models

    def back(self, slopes: Array) -> tuple[Array, Array]:
        """Carry slopes along the last painting to its noise and values."""
        return self._style.back(slopes * self._inside)

    def describe(self, values: Array) -> dict[str, Array]:
        """Return the columns of the other style."""
        return self._style.describe(values)


@vectorized(inline="always")
def logistic(x: np.float32) -> np.float32:
    """Return ``1 / (1 + exp(-x))`` to about 1e-5, in operations that vectorize."""
    y = min(max(x, np.float32(-20)), np.float32(20)) * np.float32(-1 / 64)
    power = _ONE + y * (_ONE + y * (np.float32(0.5) + y * np.float32(1 / 6)))
    for _ in range(6):
        power *= power
    return _ONE / (_ONE + power)
