"""The geometry of drillholes: desurveying by minimum curvature, and compositing."""

import numpy as np

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array

# For each convention, the sign and the offset that give a dip that is negative down.
DIP_CONVENTIONS = {"negative_down": (1, 0), "positive_down": (-1, 0), "from_vertical": (1, -90)}
# No hole turns by this between two stations. Its table has dips of both conventions.
_REVERSAL = np.radians(170)


def _turn(first: Array, second: Array) -> Array:
    """Return the radians between unit vectors, in a form that stays exact for small angles."""
    apart = np.linalg.norm(first - second, axis=1)
    together = np.linalg.norm(first + second, axis=1)
    return 2 * np.arctan2(apart, together)


def _tangents(azimuths: Array, dips: Array) -> Array:
    azimuths = np.radians(azimuths)
    dips = np.radians(dips)
    in_plan = np.cos(dips)
    return np.column_stack([np.sin(azimuths) * in_plan, np.cos(azimuths) * in_plan, np.sin(dips)])


def turns_between(azimuths: Array, dips: Array) -> Array:
    """Return the radians by which a hole turns from each survey station to the next."""
    tangents = _tangents(azimuths, dips)
    return _turn(tangents[:-1], tangents[1:])


def _arc(first: Array, second: Array, length: Array) -> Array:
    """Return the chord of a circular arc from its length and its end tangents."""
    half = _turn(first, second) / 2
    return (length / 2 * np.sinc(half / np.pi) / np.cos(half))[:, None] * (first + second)


def desurvey(depths: Array, azimuths: Array, dips: Array, wanted: Array) -> Array:
    """Return ``(n, 3)`` offsets from the collar of places at distances along a hole.

    Survey stations are at ascending `depths`, with angles in degrees and dip negative down. The
    hole is straight before the first and after the last, and vertical without any.
    """
    if not len(depths):
        return wanted[:, None] * np.array([0.0, 0.0, -1.0])
    tangents = _tangents(azimuths, dips)
    turns = turns_between(azimuths, dips)
    if (turns > _REVERSAL).any():
        raise InputError(f"it turns back on itself after {depths[turns.argmax()]:g} m")
    steps = _arc(tangents[:-1], tangents[1:], np.diff(depths))
    stations = np.cumsum(np.vstack([depths[0] * tangents[:1], steps]), axis=0)
    before = np.clip(np.searchsorted(depths, wanted, "right") - 1, 0, len(depths) - 1)
    after = np.minimum(before + 1, len(depths) - 1)
    along = wanted - depths[before]
    gap = depths[after] - depths[before]
    share = np.clip(along / np.where(gap > 0, gap, np.inf), 0, 1)[:, None]
    turn = np.append(turns, 0)[before, None] / np.pi
    mixed = (1 - share) * np.sinc((1 - share) * turn) * tangents[before]
    mixed += share * np.sinc(share * turn) * tangents[after]
    return stations[before] + _arc(tangents[before], mixed / np.sinc(turn), along)


def composite_weights(
    starts: Array, ends: Array, length: float
) -> tuple[Array, Array, Array, Array]:
    """Cut one hole's intervals at multiples of `length`.

    Returns, for each piece: its composite, its interval, its share of the composite, and the
    depth of its middle. Readings without thickness weigh alike.
    """
    first = np.floor(starts / length + 1e-9).astype(int)
    counts = np.maximum(np.ceil(ends / length - 1e-9).astype(int) - first, 1)
    source = np.repeat(np.arange(len(starts)), counts)
    bins = first[source] + np.arange(len(source)) - np.repeat(counts.cumsum() - counts, counts)
    top = np.maximum(starts[source], bins * length)
    bottom = np.minimum(ends[source], (bins + 1) * length)
    weights = np.maximum(bottom - top, 1e-12 * length)
    composite = np.unique(bins, return_inverse=True)[1]
    shares = weights / np.bincount(composite, weights)[composite]
    return composite, source, shares, (top + bottom) / 2
