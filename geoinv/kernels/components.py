"""Every component of a survey as derivatives of 1/r, along directions at the station."""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic, Survey
from geoinv.observations.surveys import direction

GRAVITATIONAL_CONSTANT = 6.6743e-11
# The field of a dipole in nT, for μ0 / 4π in SI.
DIPOLE_CONSTANT = 100.0
AXES = {"e": (1.0, 0.0, 0.0), "n": (0.0, 1.0, 0.0), "u": (0.0, 0.0, 1.0), "z": (0.0, 0.0, -1.0)}
# Differentiating along both of these diagonals gives g_uv = (g_nn - g_ee) / 2.
_DIAGONALS = np.array([[1, 1, 0], [-1, 1, 0]]) / np.sqrt(2)


def derivatives_of(survey: Survey, component: str | None = None) -> tuple[Array, float]:
    """Return ``(order, 3)`` directions, and the factor for a source of 1 kg or 1 A m².

    For magnetics the directions are those of the sensor, of the magnetization and of any gradient.
    An unknown magnetization counts as induced, as that of the host is.
    """
    component = component or survey.component
    axes = component.partition("_")[2]
    if isinstance(survey, Magnetic):
        inducing = direction(survey.field.inclination, survey.field.declination)
        source = direction(*survey.angles())
        if component.startswith("tmi"):
            return np.array([inducing, source, *(AXES[axis] for axis in axes)]), DIPOLE_CONSTANT
        return np.array([AXES[axes], source]), DIPOLE_CONSTANT
    factor = GRAVITATIONAL_CONSTANT * (1e5 if len(axes) == 1 else 1e9)
    return np.array(_DIAGONALS if axes == "uv" else [AXES[axis] for axis in axes]), factor
