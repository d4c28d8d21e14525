"""The changes that the steps of a run make to observations. Each returns a checked copy."""

from typing import TypeVar

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.observations.base import Observations
from geoinv.observations.surveys import Survey

AnySet = TypeVar("AnySet", bound=Observations)
AnySurvey = TypeVar("AnySurvey", bound=Survey)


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
