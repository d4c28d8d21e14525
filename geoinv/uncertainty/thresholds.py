"""The cut-offs to use where the user states none."""

from typing import Any

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.uncertainty.posterior import PosteriorLike

# A Gaussian model rings, and so has weaker lows than this beside any high.
_RIVAL = 0.7


def inner_columns(shape: tuple[int, ...]) -> Array:
    """Return ``(ny, nx)``, False near the sides, whose cells also stand for ground beyond them."""
    inner = np.zeros(shape[-2:], bool)
    inner[tuple(slice(n // 8, n - n // 8) for n in inner.shape)] = True
    return inner


def inner_values(values: Array) -> Array:
    """Return the ``(z, y, x)`` values away from the sides, if any of those is ground."""
    inner = values[:, inner_columns(values.shape)]
    return inner if np.isfinite(inner).any() else values


def strong_low(posterior: PosteriorLike, name: str) -> float:
    """Return the least mean away from the sides, if it is a low that rivals the highs; else 0."""
    mean = inner_values(posterior.mean[name].values)
    low, high = float(np.nanmin(mean)), float(np.nanmax(mean))
    return low if -low > max(_RIVAL * high, 0) else 0.0


def _expected_contrasts(posterior: PosteriorLike, name: str, signs: list[float]) -> list[float]:
    """Return the contrast that the prior expects, with each sign, the stronger in the mean first.

    That follows from the data alone. The sampled contrast would move a cut-off with the seed.
    """
    mean = inner_values(posterior.mean[name].values)
    mean = mean - np.nanmedian(mean)
    signs = sorted(signs, key=lambda sign: -np.nanmax(sign * mean))
    return [float(sign * posterior.account.contrasts[name]) for sign in signs]


def default_thresholds(posterior: PosteriorLike, name: str) -> list[float]:
    """Return half the typical contrast, for each sign that matters; negative for a low.

    A low that is weak beside the highs is no target. One of susceptibility must be a `strong_low`.
    """
    high, low = posterior.typical_contrasts(name)
    peaks = [high] if name != "density" and high else [high, low]
    strongest = max(map(abs, peaks)) or 1.0
    kept = sorted((peak for peak in peaks if abs(peak) > strongest / 2), key=abs, reverse=True)
    if name in posterior.account.contrasts:
        kept = _expected_contrasts(posterior, name, [np.sign(peak) for peak in peaks if peak])
    # A body's contrast is with the prior mean, which a model's own peak already includes.
    mean = posterior.prior.mean.get(name, 0.0) if posterior.account.has_bodies else 0.0
    base = float(np.nanmedian(mean))
    levels = [(base + peak / 2, peak) for peak in kept]
    # The sign of a threshold tells its side, so one that would tell the wrong side is no use.
    usable = [float(f"{level:.{2 + bool(base)}g}") for level, peak in levels if level * peak > 0]
    if name == "susceptibility" and high and (trough := strong_low(posterior, name)):
        usable.append(float(f"{trough / 2:.2g}"))
    return usable or [max(base, 0) + strongest]


def threshold_keyword(threshold: float, below: bool | None = None) -> dict[str, Any]:
    """Return the argument of `probability` for a threshold. By default its sign tells the side."""
    return {"below" if (threshold < 0 if below is None else below) else "above": threshold}
