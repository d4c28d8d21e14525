"""Priors as plain values: of single parameters by a normal coordinate, and arrays as texts."""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

# A parameter without limits of its own is bent back from this many deviations.
_FAR = 12.0
# With this deviation inside the hyperbolic tangent, a value is nearly uniform in its interval.
_UNIFORM = 0.8
# The standard normal coordinate of a 90th percentile.
NINETIETH = 1.2816


@dataclass(frozen=True)
class ParameterPrior:
    """A normal distribution, bent so that it stays between `low` and `high`.

    Attributes
    ----------
    sign : float
        With 1 or -1, all other numbers describe the logarithm of a value of that sign.
    skew : float
        Lengthens the lower tail.
    cubic : float
        The share of the coordinate that is cubed. At 1, most values lie near the centre and a few
        lie far from it.
    """

    centre: float
    deviation: float = 0.0
    low: float = -np.inf
    high: float = np.inf
    sign: float = 0.0
    skew: float = 0.0
    cubic: float = 0.0

    def signs(self) -> set[int]:
        """Return the signs that the value may have."""
        if self.sign:
            return {int(self.sign)}
        ends = (self.low, self.high) if self.deviation else (self.centre,)
        return {int(np.sign(end)) for end in ends if end}


# It wraps around the compass so often that no direction is the likelier.
ANY_AZIMUTH = ParameterPrior(0.0, 240.0)


def fixed(value: float) -> ParameterPrior:
    """Return the prior of a parameter that is known."""
    return ParameterPrior(float(value))


def normal(mean: float, deviation: float) -> ParameterPrior:
    """Return a normal prior."""
    return ParameterPrior(float(mean), float(deviation))


def lognormal(median: float, log_deviation: float) -> ParameterPrior:
    """Return the prior of a positive value whose logarithm is normal."""
    return ParameterPrior(float(np.log(median)), log_deviation, sign=1)


def uniform(low: float, high: float) -> ParameterPrior:
    """Return a prior that is about uniform in an interval."""
    low = float(low)
    high = float(high)
    return ParameterPrior((low + high) / 2, _UNIFORM * (high - low) / 2, low, high)


def log_uniform(first: float, second: float) -> ParameterPrior:
    """Return a prior that is about uniform in the logarithm, between two values of one sign."""
    low, high = sorted(np.log(np.abs([first, second])).tolist())
    sign = float(np.sign(first))
    return ParameterPrior((low + high) / 2, _UNIFORM * (high - low) / 2, low, high, sign)


# It is over sooner than another thread could take the interpreter's lock.
@compiled(nogil=False)
def _bend(coordinates: Array, free: Array, table: Array, values: Array, derivatives: Array) -> None:
    """Fill in the `free` parameters' values, and their derivatives by the coordinates."""
    for index, column in enumerate(free):
        middle, half_width, offset, slope, sign, skew, cubic = table[column]
        for chain in range(len(coordinates)):
            coordinate = coordinates[chain, index]
            square = coordinate**2
            root = math.sqrt(square + 0.25)
            shaped = coordinate * (1 + cubic * (square - 1)) + skew * (coordinate - root)
            derivative = 1 + cubic * (3 * square - 1) + skew * (1 - coordinate / root)
            bent = math.tanh(offset + slope * shaped)
            value = middle + half_width * bent
            derivative *= half_width * slope * (1 - bent**2)
            if sign:
                value = sign * math.exp(value)
                derivative *= value
            values[chain, column] = value
            derivatives[chain, index] = derivative


class Transform:
    """Takes standard normal coordinates to the values of some parameters.

    Attributes
    ----------
    free : numpy.ndarray
        The indices of the parameters that are not fixed. Only they have a coordinate.
    """

    def __init__(self, priors: Sequence[ParameterPrior]) -> None:
        columns = np.array([astuple(prior) for prior in priors], float).T
        centre, deviation, low, high, sign, skew, cubic = columns
        low = np.maximum(low, centre - _FAR * deviation)
        high = np.minimum(high, centre + _FAR * deviation)
        middle = (low + high) / 2
        half_width = np.where(high > low, (high - low) / 2, 1.0)
        start = (centre - middle) / half_width
        slope = deviation / (half_width * (1 - start**2))
        self._table = np.column_stack(
            [middle, half_width, np.arctanh(start), slope, sign, skew, cubic]
        )
        self._fixed = np.where(sign, sign * np.exp(np.where(sign, middle, 0)), middle)
        self.free = np.flatnonzero(deviation > 0)

    def __call__(self, free_coordinates: Array) -> tuple[Array, Array]:
        """Return ``(chains, parameters)`` values, and the free ones' derivatives."""
        values = self._fixed[None].repeat(len(free_coordinates), axis=0)
        derivatives = np.empty(free_coordinates.shape)
        coordinates = np.ascontiguousarray(free_coordinates, float)
        _bend(coordinates, self.free, self._table, values, derivatives)
        return values, derivatives


def value_at(prior: ParameterPrior, coordinate: float) -> float:
    """Return a parameter's value at a standard normal coordinate. At 0 it is the median."""
    values, _ = Transform([prior])(np.array([[coordinate]]))
    return float(values[0, 0])


def packed(values: Array) -> str:
    """Return some values as a compressed text, in single precision."""
    return base64.b64encode(zlib.compress(np.asarray(values, "<f4").tobytes())).decode()


def unpacked(text: str) -> Array:
    """Return the flat values of a `packed` text."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f4").astype(np.float32)
