"""Bodies that vary from cell to cell, as ore does.

Without this, the sharp anomalies over a shallow body could only be called noise.
"""

import numpy as np

from geoinv.bodies.laws import Law, Laws
from geoinv.bodies.style import Style
from geoinv.numerics.arrays import Array
from geoinv.numerics.threads import vectorized

_ONE, _HALF = np.float32(1), np.float32(0.5)


@vectorized
def _vary(models: Array, noise: Array, spreads: Array) -> Array:
    """Multiply each cell by a positive factor with a mean of one and about the given deviation."""
    out = np.empty_like(models)
    for chain in range(len(models)):
        half, white = _HALF * spreads[chain], noise[chain]
        norm = _ONE / (_ONE + half * half)
        for index in range(models.shape[1]):
            model, varied = models[chain, index], out[chain, index]
            for i in range(len(model)):
                root = _ONE + half * white[i]
                varied[i] = model[i] * norm * root * root
    return out


@vectorized
def _vary_back(models: Array, noise: Array, spreads: Array, slopes: Array) -> tuple[Array, Array]:
    along_noise, along_spreads = np.zeros_like(noise), np.zeros(len(noise))
    for chain in range(len(models)):
        half, white, out = _HALF * spreads[chain], noise[chain], along_noise[chain]
        norm = _ONE / (_ONE + half * half)
        for index in range(models.shape[1]):
            model, slope, total = models[chain, index], slopes[chain, index], np.float32(0)
            for i in range(len(model)):
                root = _ONE + half * white[i]
                common = slope[i] * model[i] * norm * root
                out[i] += common * spreads[chain]
                total += common * (white[i] - root * half * norm)
                slope[i] *= norm * root * root
            along_spreads[chain] += total
    return along_noise, along_spreads


class Textured:
    """A `Style` whose cells depart from another's contrasts, by a share that has the law given."""

    def __init__(self, style: Style, cells: int, spread: Law) -> None:
        self._style, self.size = style, style.size + cells
        self.laws = Laws([*style.laws.laws, spread])

    def paint(self, noise: Array, values: Array) -> Array:
        """Return ``(chains, properties, cells)`` contrasts in single precision."""
        inner, own = (part.copy() for part in np.split(noise, [self._style.size], axis=1))
        self._last = self._style.paint(inner, values[:, :-1]), own, values[:, -1].astype(np.float32)
        return _vary(*self._last)

    def back(self, slopes: Array) -> tuple[Array, Array]:
        """Carry slopes along the last painting, which it destroys, to its noise and values."""
        own_noise, spreads = _vary_back(*self._last, slopes)
        noise, values = self._style.back(slopes)
        return np.hstack([noise, own_noise]), np.column_stack([values, spreads])

    def describe(self, values: Array) -> dict[str, Array]:
        """Return the inner style's columns, and the ``variation``."""
        return {"variation": values[:, -1], **self._style.describe(values[:, :-1])}
