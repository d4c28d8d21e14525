"""The priors of single parameters, each as a function of a standard normal coordinate."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from geoinv.numerics.arrays import Array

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


class Transform:
    """Takes standard normal coordinates to the values of some parameters.

    Attributes
    ----------
    free : numpy.ndarray
        The indices of the parameters that are not fixed. Only they have a coordinate.
    """

    def __init__(self, priors: Sequence[ParameterPrior]) -> None:
        columns = np.array([astuple(prior) for prior in priors], float).T
        centre, deviation, low, high, self._sign, self._skew, self._cubic = columns
        low = np.maximum(low, centre - _FAR * deviation)
        high = np.minimum(high, centre + _FAR * deviation)
        self._middle = (low + high) / 2
        self._half_width = (high - low) / 2
        half_width = np.where(self._half_width > 0, self._half_width, 1.0)
        start = (centre - self._middle) / half_width
        self._offset = np.arctanh(start)
        self._slope = deviation / (half_width * (1 - start**2))
        self._logarithmic = self._sign != 0
        self.free = np.flatnonzero(deviation > 0)

    def __call__(self, free_coordinates: Array) -> tuple[Array, Array]:
        """Return ``(chains, parameters)`` values, and the free ones' derivatives."""
        coordinates = np.zeros((len(free_coordinates), len(self._middle)))
        coordinates[:, self.free] = free_coordinates
        squares = coordinates**2
        root = np.sqrt(squares + 0.25)
        shaped = coordinates * (1 + self._cubic * (squares - 1))
        shaped += self._skew * (coordinates - root)
        derivatives = 1 + self._cubic * (3 * squares - 1) + self._skew * (1 - coordinates / root)

        bent = np.tanh(self._offset + self._slope * shaped)
        values = self._middle + self._half_width * bent
        derivatives *= self._half_width * self._slope * (1 - bent**2)

        grown = self._sign * np.exp(np.where(self._logarithmic, values, 0))
        values = np.where(self._logarithmic, grown, values)
        derivatives = np.where(self._logarithmic, grown * derivatives, derivatives)
        return values, derivatives[:, self.free]


def value_at(prior: ParameterPrior, coordinate: float) -> float:
    """Return a parameter's value at a standard normal coordinate. At 0 it is the median."""
    values, _ = Transform([prior])(np.array([[coordinate]]))
    return float(values[0, 0])
