"""What the design of a mesh needs to know of observations, whose classes lie above it."""

from collections.abc import Iterable
from typing import Protocol, cast

from geoinv.numerics.arrays import Array


class Located(Protocol):
    """Any set of observations."""

    @property
    def name(self) -> str | None:
        """What messages call the set."""

    @property
    def locations(self) -> Array:
        """``(n, 3)`` places, in metres."""

    def name_rows(self, rows: Array) -> str:
        """Return some rows as a message names them."""


class Surveyed(Located, Protocol):
    """A survey of gravity or magnetics."""

    @property
    def stations(self) -> Array:
        """``(n, 3)`` places of the sensor, in metres."""

    @property
    def property(self) -> str:
        """The property of the ground that the survey sees."""


def is_survey(item: object) -> bool:
    """Tell whether some observations were made at stations, and not in the ground."""
    return hasattr(item, "stations")


def surveys_among(sets: Iterable[Located]) -> list[Surveyed]:
    """Return those of some sets that are surveys."""
    return [cast(Surveyed, item) for item in sets if is_survey(item)]
