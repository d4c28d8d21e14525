"""What a user knows of the bodies, and of the rock of any unit."""

import re
from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError
from geoinv.numerics.arrays import Immutable, as_finite, as_number
from geoinv.observations.properties import check_property_name

Interval = tuple[float, float]
# The rock of all ground that lies in no unit.
HOST = "host"


def as_interval(label: str, stated: ArrayLike) -> Interval:
    """Return one number, or a low and a high one, as an interval."""
    ends = as_finite(label, stated)
    if ends.shape not in ((), (2,)):
        raise InputError(f"{label} must be one number or (low, high), not {stated!r}.")
    low, high = np.broadcast_to(ends, 2).tolist()
    if low > high:
        raise InputError(f"{label} runs from {low:g} down to {high:g}. Give the lower end first.")
    return low, high


def optional_interval(label: str, stated: ArrayLike | None) -> Interval | None:
    """Do as `as_interval`, but leave None as it is."""
    return None if stated is None else as_interval(label, stated)


def as_contrasts(stated: Mapping[str, ArrayLike]) -> dict[str, Interval]:
    """Return by property the interval of a stated contrast."""
    if not isinstance(stated, Mapping):
        raise InputError(
            "contrast must map each property to a value or (low, high), as in "
            f"{{'density': (300, 800)}}, not {stated!r}."
        )
    for name in stated:
        check_property_name(name)
    contrasts = {
        name: as_interval(f"The contrast of {name}", ends) for name, ends in stated.items()
    }
    size = max(map(abs, contrasts.get("density", (0,))))
    if 0 < size < 5:
        raise InputError(
            f"A density contrast of {size:g} looks like g/cm³. Give kg/m³: multiply by 1000."
        )
    return contrasts


def _ranges(stated: Any) -> tuple[Interval, ...]:
    three = isinstance(stated, list | tuple | np.ndarray) and len(stated) == 3
    ranges = tuple(as_interval("ranges", part) for part in (stated if three else [stated] * 3))
    if min(low for low, _ in ranges) <= 0:
        raise InputError(f"ranges must be above zero, not {stated!r}.")
    return ranges


def as_rock_name(name: object) -> str:
    """Return the name of a unit's rock."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name) or name == HOST:
        raise InputError(
            f"A rock's name is letters, digits, spaces and dashes, and is not {HOST!r}, which is "
            f"the ground in no unit. It cannot be {name!r}."
        )
    return name


def _spreads(stated: Mapping[str, float]) -> dict[str, float]:
    spreads = {name: as_number(f"The spread of {name}", size) for name, size in stated.items()}
    if min(spreads.values(), default=0) < 0:
        raise InputError(f"spread is a deviation within the rock, and cannot be {stated!r}.")
    return {name: value for name, value in spreads.items() if value}


def _call(name: str, arguments: Mapping[str, object]) -> str:
    listed = ", ".join(f"{keyword}={value!r}" for keyword, value in arguments.items())
    return f"{name}({listed})"


class StatedRock(Immutable):
    """What any unit may state of its rock."""

    name: str
    contrast: dict[str, Interval]
    spread: dict[str, float]

    def __init__(
        self,
        name: str,
        contrast: Mapping[str, ArrayLike] | None,
        spread: Mapping[str, float] | None,
    ) -> None:
        self._set(contrast={} if contrast is None else as_contrasts(contrast))
        self._set(name=as_rock_name(name), spread=_spreads(spread or {}))

    def rock_names(self) -> list[str]:
        """Return the names by which logs and results know its rocks."""
        return [self.name]

    def _stated(self) -> dict[str, Any]:
        """Return the keyword arguments that were stated as plain values."""
        stated = {name: getattr(self, name, None) for name in signature(type(self)).parameters}
        return {
            name: value
            for name, value in stated.items()
            if isinstance(value, str | tuple | dict) and value
        }

    def __repr__(self) -> str:
        return _call(type(self).__name__, self._stated())


class Bodies(StatedRock):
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
    name : str
        The name of their rock, for logs and results.
    spread : dict, optional
        By property, its deviation from cell to cell within the rock. It needs a list of units.

    Examples
    --------
    >>> import geoinv as gi
    >>> gi.Bodies({"density": (300, 900)}, azimuth=45).contrast
    {'density': (300.0, 900.0)}
    """

    proportion: Interval | None
    ranges: tuple[Interval, ...] | None
    azimuth: Interval | None
    dip: Interval | None
    rake: Interval | None

    def __init__(
        self,
        contrast: Mapping[str, ArrayLike] | None = None,
        proportion: ArrayLike | None = None,
        ranges: Any = None,
        azimuth: ArrayLike | None = None,
        dip: ArrayLike | None = None,
        *,
        rake: ArrayLike | None = None,
        name: str = "bodies",
        spread: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(name, contrast, spread)
        self._set(ranges=None if ranges is None else _ranges(ranges))
        self._set(proportion=optional_interval("proportion", proportion))
        self._set(azimuth=optional_interval("azimuth", azimuth))
        self._set(dip=optional_interval("dip", dip))
        self._set(rake=optional_interval("rake", rake))
        if self.proportion and not 0 < self.proportion[0] <= self.proportion[1] < 1:
            raise InputError(
                f"proportion is a share of the ground between 0 and 1, not {proportion!r}. "
                "Write 5% as 0.05."
            )

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that build this description."""
        arguments = self._stated()
        if self.name == "bodies":
            del arguments["name"]
        return arguments

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bodies) and self.arguments() == other.arguments()

    def __hash__(self) -> int:
        return hash((self.proportion, self.ranges))

    def __repr__(self) -> str:
        return _call("Bodies", self.arguments())
