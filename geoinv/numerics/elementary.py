"""A logarithm and an arctangent without branches, so that the loops around them vectorize."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from geoinv.numerics.threads import compiled

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_TAN_EIGHTH = math.tan(math.pi / 8)


def _bit_cast(source: Any, target: Any) -> Any:
    def cast(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(cast)


_to_bits = _bit_cast(types.float64, types.int64)
_from_bits = _bit_cast(types.int64, types.float64)


@compiled(inline="always")
def log(x: float) -> float:
    """Return the natural logarithm of a positive, normal number."""
    bits = _to_bits(x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    u = s * s
    high = 1 / 11 + u * (1 / 13 + u * (1 / 15 + u * (1 / 17 + u * (1 / 19))))
    series = 1.0 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u * high))))
    return 2.0 * s * series + exponent * 0.6931471805599453


@compiled(inline="always")
def arctan_ratio(numerator: float, denominator: float) -> float:
    """Return ``arctan(numerator / denominator)``; the two must not both be zero."""
    top, bottom = abs(numerator), abs(denominator)
    steep = top > bottom
    low = bottom if steep else top
    high = top if steep else bottom
    turned = low > _TAN_EIGHTH * high
    t = (low - high if turned else low) / (low + high if turned else high)
    u = t * t
    # Chebyshev economization of arctan(t) / t on |t| <= tan(pi / 8).
    p = -0.01782681529846552 * u + 0.037985607685565206
    p = (p * u - 0.050359375323660804) * u + 0.05847071977809275
    p = (p * u - 0.06662979711761823) * u + 0.07692047912901954
    p = (p * u - 0.09090896962572438) * u + 0.11111110750611304
    p = (p * u - 0.1428571427937341) * u + 0.19999999999942258
    p = (p * u - 0.33333333333333126) * u + 1.0
    angle = t * p + (math.pi / 4 if turned else 0.0)
    angle = math.pi / 2 - angle if steep else angle
    return -angle if (numerator < 0.0) != (denominator < 0.0) else angle
