"""The cut-offs to use where the user states none."""

import numpy as np

from geoinv.result import LabelledResult
from geoinv.result.typical_contrasts import inner_values

# A Gaussian model rings, and so has weaker lows than this beside any high.
_RIVAL = 0.7


def to_digits(value: float, digits: int = 2) -> float:
    """Round to some significant digits, so that a cut-off can be read and typed again."""
    return float(f"{value:.{digits}g}")


def strong_low(posterior: LabelledResult, name: str) -> float:
    """Return the least mean away from the sides, if it is a low that rivals the highs; else 0."""
    mean = inner_values(posterior.mean[name].values)
    low = float(np.nanmin(mean))
    high = float(np.nanmax(mean))
    return low if -low > max(_RIVAL * high, 0) else 0.0


def _expected_contrasts(posterior: LabelledResult, name: str, signs: list[float]) -> list[float]:
    """Return the contrast that the prior expects, with each sign, the stronger in the mean first.

    That follows from the data alone. The sampled contrast would move a cut-off with the seed.
    """
    mean = inner_values(posterior.mean[name].values)
    mean = mean - np.nanmedian(mean)
    signs = sorted(signs, key=lambda sign: -np.nanmax(sign * mean))
    return [float(sign * posterior.account.contrasts[name]) for sign in signs]


def default_thresholds(posterior: LabelledResult, name: str) -> list[float]:
    """Return half the typical contrast, for each sign that matters; negative for a low.

    A low that is weak beside the highs is no target. One of susceptibility must be a `strong_low`.
    """
    high, low = posterior.typical_contrasts(name)
    peaks = [high] if name != "density" and high else [high, low]
    strongest = max(map(abs, peaks)) or 1.0
    if name in posterior.account.contrasts:
        signs = [np.sign(peak) for peak in peaks if peak]
        contrasts = _expected_contrasts(posterior, name, signs)
    else:
        strong = [peak for peak in peaks if abs(peak) > strongest / 2]
        contrasts = sorted(strong, key=abs, reverse=True)

    # A body's contrast is with the prior mean, which a model's own peak already includes.
    background = 0.0
    if posterior.account.has_bodies:
        background = float(np.nanmedian(posterior.prior.mean.get(name, 0.0)))
    digits = 3 if background else 2
    thresholds = []
    for contrast in contrasts:
        threshold = background + contrast / 2
        # The sign of a threshold tells its side, so one that would tell the wrong side is no use.
        if threshold * contrast > 0:
            thresholds.append(to_digits(threshold, digits))
    if name == "susceptibility" and high:
        trough = strong_low(posterior, name)
        if trough:
            thresholds.append(to_digits(trough / 2))
    return thresholds or [max(background, 0) + strongest]
