"""What a user knows of the bodies, and of the rock of any unit."""

import re
import unicodedata
from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, check_choice
from geoinv.numerics.arrays import Immutable, as_finite, as_number
from geoinv.observations.properties import check_property_name

Interval = tuple[float, float]
# The rock of all ground that lies in no unit.
HOST = "host"
# No rock has a greater Königsberger ratio.
_MOST_RATIO = 1e4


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
    """Return a stated value or pair as an interval, and None as it is."""
    return None if stated is None else as_interval(label, stated)


def azimuths(label: str, stated: ArrayLike | None) -> Interval | None:
    """Return one azimuth, or two that run clockwise and may pass north, as an interval."""
    if stated is None:
        return None
    ends = as_finite(label, stated)
    passes_north = ends.shape == (2,) and ends[0] > ends[1]
    return as_interval(label, ends + np.array([0, 360]) if passes_north else stated)


def limited(label: str, stated: ArrayLike | None, least: float, most: float) -> Interval | None:
    """Return a stated interval, after refusing one that passes some limits."""
    interval = optional_interval(label, stated)
    if interval and not least <= interval[0] <= interval[1] <= most:
        raise InputError(f"{label} must be from {least:g} to {most:g}, not {stated!r}.")
    return interval


def _remanence(stated: Mapping[str, ArrayLike]) -> dict[str, Interval]:
    """Return the items of a remanence that are stated."""
    if not isinstance(stated, Mapping):
        raise InputError(
            "remanence must be a table such as {'ratio': (1, 5), 'inclination': -30}, or {} to "
            f"learn it all, not {stated!r}."
        )
    for key in stated:
        check_choice("item of remanence", key, ("ratio", "inclination", "declination"))
    items = {
        "ratio": limited("The remanence's ratio", stated.get("ratio"), 0, _MOST_RATIO),
        "inclination": limited("The remanence's inclination", stated.get("inclination"), -90, 90),
        "declination": azimuths("The remanence's declination", stated.get("declination")),
    }
    return {key: interval for key, interval in items.items() if interval}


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
    if isinstance(name, str):
        name = unicodedata.normalize("NFC", name)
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
    remanence: dict[str, Interval] | None

    def __init__(
        self,
        name: str,
        contrast: Mapping[str, ArrayLike] | None,
        spread: Mapping[str, float] | None,
        remanence: Mapping[str, ArrayLike] | None,
    ) -> None:
        self._set(remanence=None if remanence is None else _remanence(remanence))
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
            if isinstance(value, str | tuple | dict) and (value or name == "remanence")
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
    remanence : dict, optional
        Any of the Königsberger ``ratio`` of remanent to induced magnetization, and the
        ``inclination`` and ``declination`` of the remanent part in degrees. ``{}`` learns them all.
        The contrast of susceptibility is then the one that core shows. Bodies with a remanence are
        a list of one unit, without the default's strata, bed and caps.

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
        remanence: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(name, contrast, spread, remanence)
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
