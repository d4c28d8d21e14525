"""Numbers as a reader wants them."""

import numpy as np

from geoinv.mesh import Mesh

_COMPASS = (
    *("north", "north-east", "east", "south-east"),
    *("south", "south-west", "west", "north-west"),
)
# By quantity, its units from the smallest: each with its size, and the least value that takes it.
_UNITS = {
    "volume": (("m³", 1, 0), ("million m³", 1e6, 1e5), ("km³", 1e9, 1e9)),
    "mass": (("t", 1e3, 0), ("kt", 1e6, 1e6), ("Mt", 1e9, 1e9), ("Gt", 1e12, 1e12)),
    "moment": (("A·m²", 1, 0), ("million A·m²", 1e6, 1e5), ("billion A·m²", 1e9, 1e9)),
    "area": (("m²", 1, 0), ("km²", 1e6, 1e5)),
    "length": (("m", 1, 0), ("km", 1e3, 5e3)),
}


def rounded(value: float, digits: int = 3) -> str:
    """Write a number to a few digits, without an exponent unless it is tiny."""
    short = float(f"{value:.{digits}g}")
    return f"{short:,.0f}" if abs(short) >= 1000 else f"{short:g}"


def range_in_words(low: float, high: float) -> str:
    """Write a range to two digits, or one number if its ends are alike."""
    return " to ".join(dict.fromkeys([rounded(low, 2), rounded(high, 2)]))


def with_unit(quantity: str, low: float, high: float) -> str:
    """Write a range of a "volume", "area", "mass", "moment" or "length", given in SI."""
    if np.isnan(low):
        return "–"
    largest = max(abs(low), abs(high))
    unit, size, _ = [row for row in _UNITS[quantity] if row[2] <= largest][-1]
    return f"{range_in_words(low / size, high / size)} {unit}"


def quantity_in_words(quantity: str, low: float, high: float) -> str:
    """Write a range of any of a target's quantities, with its unit."""
    if quantity == "dip":
        return f"{range_in_words(low, high)}°"
    return with_unit(quantity if quantity in _UNITS else "length", low, high)


def _depth_step(mesh: Mesh) -> float:
    """Return a power of ten between a twentieth and a half of the thinnest layer."""
    return float(10 ** np.floor(np.log10(np.diff(mesh.z_edges).min() / 2)))


def depth_in_words(mesh: Mesh, depth: float) -> str:
    """Write a depth in metres, to no more digits than the layers give."""
    step = _depth_step(mesh)
    return rounded(step * round(depth / step), 2)


def depth_range(mesh: Mesh, low: float, high: float) -> str:
    """Write two depths in metres, rounded outward to what the layers give."""
    if np.isnan(low):
        return "–"
    step = _depth_step(mesh)
    return range_in_words(step * np.floor(low / step + 1e-6), step * np.ceil(high / step - 1e-6))


def compass_point(azimuth: float) -> str:
    """Return the nearest of eight directions."""
    return _COMPASS[round(azimuth / 45) % len(_COMPASS)]
