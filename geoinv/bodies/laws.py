"""The priors of single parameters, each as a function of a standard normal variable."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from geoinv.numerics.arrays import Array

# Without limits of its own, a parameter is bent back from this many deviations.
_FAR = 12.0
# With this deviation inside the hyperbolic tangent, a value is nearly uniform in its interval.
_UNIFORM = 0.8


class Law(NamedTuple):
    """A normal law, bent so that it stays between `low` and `high`.

    With a `sign` of 1 or -1, it is the law of the logarithm of a value of that sign. `skew`
    lengthens its lower tail.
    """

    centre: float
    deviation: float = 0.0
    low: float = -np.inf
    high: float = np.inf
    sign: float = 0.0
    skew: float = 0.0

    @classmethod
    def within(cls, low: float, high: float, sign: float = 0.0) -> "Law":
        """Return the law that is about uniform in an interval, or in its logarithm if signed."""
        if sign:
            low, high = sorted(np.log(np.abs([low, high])))
        return cls((low + high) / 2, _UNIFORM * (high - low) / 2, low, high, sign)


class Laws:
    """Many laws at once, for ``(chains, parameters)`` arrays."""

    def __init__(self, laws: Sequence[Law]) -> None:
        centre, deviation, low, high, self._sign, self._skew = np.array(laws, float).T
        low = np.maximum(low, centre - _FAR * deviation)
        high = np.minimum(high, centre + _FAR * deviation)
        self._middle, self._half = (low + high) / 2, (high - low) / 2
        half = np.where(self._half > 0, self._half, 1.0)
        start = (centre - self._middle) / half
        self._offset, self._slope = np.arctanh(start), deviation / (half * (1 - start**2))
        self._laws, self.count, self._logarithmic = laws, len(laws), self._sign != 0

    def __iter__(self) -> Iterator[Law]:
        return iter(self._laws)

    def values(self, scores: Array) -> tuple[Array, Array]:
        """Return the values at standard normal scores, and their derivatives."""
        root = np.sqrt(scores**2 + 0.25)
        bent = np.tanh(self._offset + self._slope * (scores + self._skew * (scores - root)))
        values = self._middle + self._half * bent
        slopes = self._half * self._slope * (1 - bent**2) * (1 + self._skew * (1 - scores / root))
        grown = self._sign * np.exp(values * self._logarithmic)
        return (
            np.where(self._logarithmic, grown, values),
            np.where(self._logarithmic, grown * slopes, slopes),
        )
