"""What a user knows of the bodies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoinv.errors import InputError
from geoinv.numerics.arrays import Immutable, as_finite
from geoinv.observations.properties import check_property_name

Interval = tuple[float, float]


def _interval(label: str, stated: Any) -> Interval:
    ends = as_finite(label, stated)
    if ends.shape not in ((), (2,)):
        raise InputError(f"{label} must be one number or (low, high), not {stated!r}.")
    low, high = np.broadcast_to(ends, 2).tolist()
    if low > high:
        raise InputError(f"{label} runs from {low:g} down to {high:g}. Give the lower end first.")
    return low, high


def _contrasts(stated: Any) -> dict[str, Interval]:
    if not isinstance(stated, Mapping):
        raise InputError(
            "contrast must map each property to a value or (low, high), as in "
            f"{{'density': (300, 800)}}, not {stated!r}."
        )
    for name in stated:
        check_property_name(name)
    contrasts = {name: _interval(f"The contrast of {name}", v) for name, v in stated.items()}
    if 0 < (size := max(map(abs, contrasts.get("density", (0,))))) < 5:
        raise InputError(
            f"A density contrast of {size:g} looks like g/cm³. Give kg/m³: multiply by 1000."
        )
    return contrasts


def _ranges(stated: Any) -> tuple[Interval, ...]:
    three = isinstance(stated, list | tuple | np.ndarray) and len(stated) == 3
    ranges = tuple(_interval("ranges", part) for part in (stated if three else [stated] * 3))
    if min(low for low, _ in ranges) <= 0:
        raise InputError(f"ranges must be above zero, not {stated!r}.")
    return ranges


class Bodies(Immutable):
    """What is known of the bodies, for ``invert(..., ground=Bodies(...))``.

    Each argument is a value, which is then fixed, or an interval ``(low, high)``, within which
    it is learned. What is left out is learned within the limits that rocks have.

    Parameters
    ----------
    contrast : dict, optional
        By property, the contrast of a body with its host: kg/m³ for density, SI for
        susceptibility. An interval of one sign rules out bodies of the other.
    proportion : float or tuple, optional
        The share of the ground that is body, between 0 and 1, as expected before the data.
    ranges : optional
        The size of the bodies, as practical ranges in metres. A typical body is about half as
        long. One value or interval serves all axes, and three are (major, second, third).
    azimuth, dip, rake : float or tuple, optional
        The orientation in degrees, as for `Covariance`: the major axis clockwise from north, its
        dip (negative down), and the turn about it.

    Examples
    --------
    >>> import geoinv as gi
    >>> gi.Bodies({"density": (300, 900)}, azimuth=45).contrast
    {'density': (300.0, 900.0)}
    """

    contrast: dict[str, Interval]
    proportion: Interval | None
    ranges: tuple[Interval, ...] | None
    azimuth: Interval | None
    dip: Interval | None
    rake: Interval | None

    def __init__(
        self,
        contrast: Mapping[str, Any] | None = None,
        proportion: Any = None,
        ranges: Any = None,
        azimuth: Any = None,
        dip: Any = None,
        *,
        rake: Any = None,
    ) -> None:
        self._set(contrast={} if contrast is None else _contrasts(contrast))
        self._set(ranges=None if ranges is None else _ranges(ranges))
        others = {"proportion": proportion, "azimuth": azimuth, "dip": dip, "rake": rake}
        self._set(**{k: None if v is None else _interval(k, v) for k, v in others.items()})
        if self.proportion and not 0 < self.proportion[0] <= self.proportion[1] < 1:
            raise InputError(
                f"proportion is a share of the ground between 0 and 1, not {proportion!r}. "
                "Write 5% as 0.05."
            )

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that build this description."""
        return {name: value for name, value in vars(self).items() if value}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bodies) and self.arguments() == other.arguments()

    def __hash__(self) -> int:
        return hash((self.proportion, self.ranges))

    def __repr__(self) -> str:
        return f"Bodies({', '.join(f'{k}={v!r}' for k, v in self.arguments().items())})"
