"""Every component of a survey as derivatives of 1/r, along directions at the station."""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic, Survey
from geoinv.observations.surveys import direction

GRAVITATIONAL_CONSTANT = 6.6743e-11
# The field of a dipole in nT, for μ0 / 4π in SI.
DIPOLE_CONSTANT = 100.0
AXES = {"e": (1.0, 0.0, 0.0), "n": (0.0, 1.0, 0.0), "u": (0.0, 0.0, 1.0), "z": (0.0, 0.0, -1.0)}


def derivatives_of(survey: Survey, component: str | None = None) -> tuple[Array, float]:
    """Return ``(order, 3)`` directions, and the factor for a source of 1 kg or 1 A m².

    For magnetics the directions are those of the sensor and of the magnetization.
    """
    component = component or survey.component
    axes = component[2:]
    if isinstance(survey, Magnetic):
        inducing = direction(survey.field.inclination, survey.field.declination)
        source = direction(*survey.magnetization) if survey.magnetization else inducing
        return np.array([inducing if component == "tmi" else AXES[axes], source]), DIPOLE_CONSTANT
    factor = GRAVITATIONAL_CONSTANT * (1e5 if len(axes) == 1 else 1e9)
    return np.array([AXES[axis] for axis in axes]), factor
