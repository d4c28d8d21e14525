"""Measurements of a property itself: core samples, known cells and known differences."""

from typing import Any, ClassVar

from numpy.typing import ArrayLike

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array, as_number, as_points
from geoinv.observations.base import Observations


def property_units(name: str) -> str:
    """Return the unit of a property; empty where the package does not know it."""
    return {"density": "kg/m³", "susceptibility": "SI"}.get(name, "")


def check_property_name(name: object) -> None:
    """Refuse a name that cannot label a variable in a result."""
    reserved = ("x", "y", "z", "realization", "point")
    plain = isinstance(name, str) and name.strip() and name.isprintable() and "/" not in name
    if not plain or name in reserved:
        raise InputError(
            f"{name!r} cannot name a property. Use a text such as 'density', on one line, "
            f"without '/', other than {', '.join(reserved)}."
        )


class PropertyValues(Observations):
    """Values of a property at points."""

    _per_row: ClassVar[tuple[str, ...]] = ("points",)

    points: Array

    def _checked(self, name: str, value: Any) -> dict[str, object]:
        if name != "points":
            return super()._checked(name, value)
        points = as_points(f"{self.name} points", value)
        return {"points": points, "locations": points}

    def _row_names(self, rows: Array, numbers: list[int]) -> list[str]:
        if self.labels is None:
            return super()._row_names(rows, numbers)
        holes = self.labels[rows]
        return [f"{number} ({hole})" for number, hole in zip(numbers, holes, strict=True)]

    def _measure(self, property: str, name: str | None, **columns: ArrayLike | None) -> None:
        check_property_name(property)
        self._set(property=property, units=property_units(property))
        self._name(name, property)
        self._assign(**columns)


class Samples(PropertyValues):
    """Core samples or log readings, on point support.

    Parameters
    ----------
    property : str
        ``"density"`` (kg/m³), ``"susceptibility"`` (SI), or any other name.
    points : array_like
        ``(n, 3)`` x, y and elevation in metres, inside active cells.
    values : array_like or None
        ``(n,)`` values as measured. None describes places to predict at.
    error : float or array_like or None
        Standard deviation of measurement. 0 means exact; a fit estimates None.
    background : float
        Subtracted from the values to give the contrast that the model holds.
    name : str, optional
    holes : array_like, optional
        ``(n,)`` hole names, for messages and for validation by hole.
    """

    def __init__(
        self,
        property: str,
        points: ArrayLike,
        values: ArrayLike | None,
        error: ArrayLike | None = 0.0,
        *,
        background: float = 0.0,
        name: str | None = None,
        holes: ArrayLike | None = None,
    ) -> None:
        self._set(background=as_number("background", background))
        self._measure(property, name, points=points, values=values, error=error, labels=holes)


class CellValues(PropertyValues):
    """Known contrasts of whole cells.

    Parameters
    ----------
    property : str
    points : array_like
        ``(n, 3)`` points in metres, one inside each known cell.
    values : array_like
        ``(n,)`` contrasts, in the property's unit.
    error : float or array_like
        Standard deviation. 0 means exact.
    name : str, optional
    """

    def __init__(
        self,
        property: str,
        points: ArrayLike,
        values: ArrayLike | None,
        error: ArrayLike | None = 0.0,
        *,
        name: str | None = None,
    ) -> None:
        self._measure(property, name, points=points, values=values, error=error)


class Differences(PropertyValues):
    """Known differences between pairs of cells, such as a gradient across a contact.

    Parameters
    ----------
    property : str
    first, second : array_like
        ``(n, 3)`` points in metres.
    values : array_like
        ``(n,)``: the cell at each second point minus the cell at the first.
    error : float or array_like
        Standard deviation. 0 means exact.
    name : str, optional
    """

    _per_row = ("points", "first", "second")

    first: Array
    second: Array

    def __init__(
        self,
        property: str,
        first: ArrayLike,
        second: ArrayLike,
        values: ArrayLike | None,
        error: ArrayLike | None = 0.0,
        *,
        name: str | None = None,
    ) -> None:
        first = as_points("first", first)
        second = as_points("second", second)
        if len(first) != len(second):
            raise InputError(
                f"first has {len(first):,} points and second has {len(second):,}. Give pairs."
            )
        self._set(first=first, second=second)
        self._measure(property, name, points=(first + second) / 2, values=values, error=error)
