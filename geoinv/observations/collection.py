"""Sets of observations as a run handles them: their names, and checked changes to them."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.observations.base import Observations
from geoinv.observations.properties import Differences
from geoinv.observations.surveys import Survey

# What users give as data: one set, or several.
Data = Observations | Sequence[Observations]
AnySet = TypeVar("AnySet", bound=Observations)
AnySurvey = TypeVar("AnySurvey", bound=Survey)


def gather(data: Data) -> list[Observations]:
    """Return a list of sets that all have values, with default names numbered where they repeat."""
    items: list[object] = list(data) if isinstance(data, list | tuple) else [data]
    sets = []
    if not items:
        raise InputError("There are no data. Give at least one survey or set of samples.")
    for item in items:
        if not isinstance(item, Observations):
            raise InputError(
                "data must be Gravity, Magnetic, Samples, CellValues or Differences, or a list "
                f"of them, not {type(item).__name__}. geoinv.io.read_survey reads a file."
            )
        if item.values is None:
            raise InputError(f"{item.name} has no values. Give the readings to invert.")
        sets.append(item)
    given = Counter(item.name for item in sets if item.named)
    for name, count in given.items():
        if count > 1:
            raise InputError(f"{count} data sets are named {name!r}. Give each its own name.")
    counts = Counter(item.name for item in sets)
    taken = set(given)
    taken |= {name for name, count in counts.items() if count == 1}
    for index, item in enumerate(sets):
        if not item.named and counts[item.name] > 1:
            candidates = (f"{item.name}_{number}" for number in range(1, 2 * len(sets) + 1))
            name = next(name for name in candidates if name not in taken)
            taken.add(name)
            sets[index] = item.replace(name=name)
    return sets


def with_stand_in_errors(sets: list[Observations]) -> list[Observations]:
    """Give sets without errors one of 1, so that an inversion can be checked before its fit."""
    return [item if item.error is not None else item.with_values(item.values, 1) for item in sets]


def inside_rectangle(item: Observations, low: Array, high: Array) -> Array:
    """Return a mask of the readings that lie between two corners in plan."""
    ends = (item.first, item.second) if isinstance(item, Differences) else (item.locations,)
    return np.all([(end[:, :2] >= low) & (end[:, :2] <= high) for end in ends], axis=(0, 2))


def projection_of(sets: list[Observations]) -> str | None:
    """Return the first projection that is known."""
    return next(filter(None, (item.crs for item in sets)), None)


def counterpart(query: Observations, sets: list[Observations]) -> Observations | None:
    """Return the set whose trend and noise a prediction takes, or None if there is none."""
    alike = [item for item in sets if item.identity()[:2] == query.identity()[:2]]
    for item in alike:
        if item.name == query.name:
            return item
    if query.named:
        if any(item.name == query.name for item in sets):
            raise InputError(
                f"The inverted data named {query.name!r} measure another quantity than this "
                "survey. Use another name."
            )
        return None
    if len(alike) > 1:
        raise InputError(
            f"{query.name!r} could mean any of {', '.join(item.name for item in alike)}, which "
            "have their own levels and errors. Give the survey one of those names."
        )
    return alike[0] if alike else None


def with_noise_model(item: AnySet, factor: float, floor: float) -> AnySet:
    """Give a set the errors ``hypot(factor * error, floor)``. A listed zero stays zero."""
    if item.error is None:
        return item.replace(error=floor, noise_model=(0.0, floor))
    error = np.where(item.error > 0, np.hypot(factor * item.error, floor), 0.0)
    earlier_factor, earlier_floor = item.noise_model
    model = (factor * earlier_factor, float(np.hypot(factor * earlier_floor, floor)))
    return item.replace(error=error, noise_model=model)


def without_field(survey: Survey, field: Array) -> Survey:
    """Take the ``(n,)`` field of outside ground off a survey, and keep it as ``removed``."""
    removed = field if survey.removed is None else survey.removed + field
    return survey.replace(values=survey.values - field, removed=removed)


def with_plane(survey: AnySurvey) -> AnySurvey:
    """Make a survey's trend a plane, or a level if its stations are in one line.

    The levels of lines stay, and stand in for the plane.
    """
    if survey.trend == "lines":
        return survey
    offsets = survey.stations[:, :2] - survey.stations[0, :2]
    in_one_line = np.linalg.matrix_rank(offsets, 1e-3) < 2
    return survey.replace(trend="constant" if in_one_line else "plane")
