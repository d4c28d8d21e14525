"""The sensitivity matrix G of a survey, in the survey's units."""

from typing import Any

import numpy as np

from geoinv.errors import InputError
from geoinv.kernels.prisms import fill_rows
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_number, spans
from geoinv.numerics.memory import check_fits
from geoinv.numerics.progress import task
from geoinv.numerics.threads import shares, thread_count, thread_map
from geoinv.observations import Magnetic, Survey
from geoinv.observations.surveys import direction

GRAVITATIONAL_CONSTANT = 6.6743e-11
_AXES = {"e": (1.0, 0.0, 0.0), "n": (0.0, 1.0, 0.0), "u": (0.0, 0.0, 1.0), "z": (0.0, 0.0, -1.0)}


def _second_weights(first: Any, second: Any) -> Array:
    product = np.outer(first, second)
    return np.concatenate([np.diag(product), (product + product.T)[[0, 0, 1], [1, 2, 2]]])


def kernel_weights(survey: Survey) -> Array:
    """Return the weights of the potential's derivatives that give a survey's component."""
    axes = survey.component[2:]
    if isinstance(survey, Magnetic):
        field = survey.field
        inducing = direction(field.inclination, field.declination)
        source = direction(*survey.magnetization) if survey.magnetization else inducing
        sensor = inducing if survey.component == "tmi" else _AXES[axes]
        return _second_weights(sensor, source) * field.intensity / (4 * np.pi)
    if len(axes) == 1:
        return np.array(_AXES[axes]) * GRAVITATIONAL_CONSTANT * 1e5
    return _second_weights(_AXES[axes[0]], _AXES[axes[1]]) * GRAVITATIONAL_CONSTANT * 1e9


class PrismRows:
    """Rows of G, computed when they are asked for. Columns of air are not zeroed."""

    def __init__(self, mesh: Mesh, survey: Survey) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(survey, Survey):
            raise InputError(
                "Expected a Mesh and a Gravity or Magnetic survey, not "
                f"{type(mesh).__name__} and {type(survey).__name__}."
            )
        self.mesh, self.stations, self.weights = mesh, survey.stations, kernel_weights(survey)

    def fill(self, rows: slice, out: Array) -> Array:
        """Write some rows to `out`, and return it."""
        stations = self.stations[rows]
        thread_map(
            lambda part: fill_rows(self.mesh.edges, stations[part], self.weights, out[part]),
            shares(len(stations)),
        )
        return out

    def apply(self, models: Array, workspace: int = 64_000_000) -> Array:
        """Return ``G @ models.T`` for ``(k, cells)`` models, within `workspace` bytes."""
        count, size = len(self.stations), self.mesh.size
        step = min(max(workspace // (8 * size), thread_count()), count)
        result, block = np.empty((count, len(models))), np.empty((step, size))
        with task("Forward model", count) as advance:
            for rows in spans(count, step):
                length = rows.stop - rows.start
                result[rows] = self.fill(rows, block[:length]) @ models.T
                advance(length)
        return result


def forward(mesh: Mesh, model: Any, survey: Survey, *, tolerance: float | None = None) -> Array:
    """Compute the readings that a model gives, without storing the sensitivity matrix.

    Parameters
    ----------
    mesh : Mesh
    model : array_like
        ``(nz, ny, nx)`` density contrast in kg/m³ for gravity, or susceptibility in SI for
        magnetics. Air is ignored and may be NaN.
    survey : Gravity or Magnetic
    tolerance : float, optional
        The error allowed, as a share of the peak. The result is exact unless it is given.

    Returns
    -------
    numpy.ndarray
        ``(n,)`` values in the survey's units, without a trend.
    """
    if tolerance is not None:
        as_number("tolerance", tolerance, positive=True)
    return PrismRows(mesh, survey).apply(mesh.flatten("model", model)[None])[:, 0]


def sensitivity(mesh: Mesh, survey: Survey) -> Array:
    """Compute the matrix G that takes a raveled model to a survey's readings.

    Parameters
    ----------
    mesh : Mesh
    survey : Gravity or Magnetic

    Returns
    -------
    numpy.ndarray
        ``(n, mesh.size)`` float64, in the survey's units per kg/m³ or per SI. Columns of air
        are zero.
    """
    rows = PrismRows(mesh, survey)
    check_fits(8 * len(survey) * mesh.size, "The sensitivity", "forward and invert need less.")
    matrix = rows.fill(slice(None), np.empty((len(survey), mesh.size)))
    if not mesh.active.all():
        np.copyto(matrix, 0.0, where=~mesh.active.ravel())
    return matrix
