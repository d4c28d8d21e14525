"""A logarithm and an arctangent without branches, so that the loops around them vectorize."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from geoinv.runtime.compilation import compiled

_MANTISSA_BITS = np.uint64(52)
_BIAS = np.uint64(1024 << 52)
_BIAS_AND_HALF = np.uint64((1024 << 52) + (1 << 51))
_TWO_TO_52 = np.uint64(0x4330000000000000)
_TAN_EIGHTH = math.tan(math.pi / 8)


def _bit_cast(source: Any, target: Any) -> Any:
    def cast(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(cast)


_to_bits = _bit_cast(types.float64, types.uint64)
_from_bits = _bit_cast(types.uint64, types.float64)


@compiled(inline="always")
def log_ratio(numerator: float, denominator: float) -> float:
    """Return ``log(numerator / denominator)`` of positive numbers with a ratio within 1e±300."""
    # The difference of the bits is nearly the binary logarithm. All stays unsigned, and the
    # exponent becomes a float by its bits, since AVX2 has neither operation on signed integers.
    top = _to_bits(numerator)
    biased = (top - _to_bits(denominator) + _BIAS_AND_HALF) >> _MANTISSA_BITS
    scaled = _from_bits(top - (biased << _MANTISSA_BITS) + _BIAS)
    exponent = _from_bits(biased | _TWO_TO_52) - (2.0**52 + 1024)
    s = (scaled - denominator) / (scaled + denominator)
    u = s * s
    v = u * u
    # Chebyshev fit of 2 arctanh(s) / s on |s| <= 0.2012, in pairs to shorten the chain.
    low = 0.6666666666667618 * u + 2.0 + v * (0.2857142954158218 * u + 0.39999999995074775)
    high = 0.18186713855809228 * u + 0.2222212855686877
    high += v * (0.15414996019010888 * u + 0.15243693657565766)
    return s * (low + v * v * high) + exponent * 0.6931471805599453


@compiled(inline="always")
def arctan_ratio(numerator: float, denominator: float) -> float:
    """Return ``arctan(numerator / denominator)``; the two must not both be zero."""
    top = abs(numerator)
    bottom = abs(denominator)
    steep = top > bottom
    low = top if top < bottom else bottom
    high = top if steep else bottom
    turned = low > _TAN_EIGHTH * high
    t = (low - high if turned else low) / (low + high if turned else high)
    u = t * t
    # Chebyshev economization of arctan(t) / t on |t| <= tan(pi / 8).
    v = u * u
    even = (0.037985607685565206 * v + 0.05847071977809275) * v + 0.07692047912901954
    even = ((even * v + 0.11111110750611304) * v + 0.19999999999942258) * v + 1.0
    odd = (-0.01782681529846552 * v - 0.050359375323660804) * v - 0.06662979711761823
    odd = ((odd * v - 0.09090896962572438) * v - 0.1428571427937341) * v - 0.33333333333333126
    p = even + u * odd
    angle = t * p + (math.pi / 4 if turned else 0.0)
    angle = math.pi / 2 - angle if steep else angle
    return math.copysign(angle, numerator * denominator)
