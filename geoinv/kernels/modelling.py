"""The forward model of a survey, and its matrix."""

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError
from geoinv.kernels.demagnetization import magnetization_of, vector_readings
from geoinv.kernels.rows import PrismRows, convolved
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import Magnetic, Survey
from geoinv.observations.surveys import direction, is_remanent
from geoinv.runtime.memory import check_fits


def _check_known(survey: Survey) -> None:
    if is_remanent(survey):
        raise InputError(
            "Readings cannot be computed for an unknown magnetization. State its inclination and "
            "declination, or use the predict method of an inversion's result."
        )


def forward(
    mesh: Mesh,
    model: ArrayLike,
    survey: Survey,
    *,
    tolerance: float | None = None,
    demagnetize: bool = False,
) -> Array:
    """Compute the readings that a model gives, without storing the sensitivity matrix.

    Parameters
    ----------
    mesh : Mesh
    model : array_like
        ``(nz, ny, nx)`` density contrast in kg/m³ for gravity, or susceptibility in SI for
        magnetics. Air is ignored and may be NaN.
    survey : Gravity or Magnetic
    tolerance : float, optional
        The error allowed, as a share of the peak. From 2e-5 up, it lets scattered stations use
        transforms, as level grids do anyway. The result is exact unless it is given.
    demagnetize : bool
        Whether each cell is also magnetized by the field of all cells, which matters from about
        0.1 SI. ``tmi`` is then the change of the field's strength, and not its projection. Each
        cell is magnetized evenly, so let a body be several cells thick.

    Returns
    -------
    numpy.ndarray
        ``(n,)`` values in the survey's units, without a trend.

    Examples
    --------
    A wide slab, 100 m thick and of 1,000 kg/m³, gives Bouguer's 4.19 mGal.

    >>> import geoinv as gi
    >>> slab = gi.Mesh([-1e6, 1e6], [-1e6, 1e6], [-100, 0])
    >>> gi.forward(slab, 1000, gi.Gravity([[0, 0, 1]])).round(2)
    array([4.19])

    A cube of 3 SI makes only half of the field that its susceptibility suggests.

    >>> cube = gi.Mesh([-5, 5], [-5, 5], [-105, -95])
    >>> survey = gi.Magnetic([[0, 0, 0]], field=gi.Field(50_000, 90, 0))
    >>> gi.forward(cube, 3, survey).round(1), gi.forward(cube, 3, survey, demagnetize=True).round(1)
    (array([23.9]), array([11.9]))
    """
    allowed = 0.0 if tolerance is None else as_number("tolerance", tolerance, positive=True)
    _check_known(survey)
    rows = PrismRows(mesh, survey)
    values = mesh.flatten("model", model)[None]

    def readings(rows: PrismRows, models: Array) -> Array:
        return (convolved(rows, allowed) or rows).apply(models)

    if not demagnetize:
        return readings(rows, values)[0]
    if not isinstance(survey, Magnetic):
        raise InputError(f"{survey.name} is not magnetic, so nothing is to be demagnetized.")
    if values.min() <= -1:
        raise InputError(
            f"The model falls to {values.min():g} SI, and no susceptibility is -1 or less. To "
            "demagnetize, give the rocks' own values in SI."
        )
    inducing = direction(*survey.angles())[:, None]
    vectors = magnetization_of(mesh, values * inducing, lambda field: values * field)
    return vector_readings(
        survey, vectors[:, None], lambda part, models: readings(PrismRows(mesh, part), models)
    )[0]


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

    Examples
    --------
    >>> import geoinv as gi
    >>> mesh = gi.Mesh.regular((0, 0, -100), (4, 3, 2), 50)
    >>> gi.sensitivity(mesh, gi.Gravity([[100, 75, 1], [0, 0, 1]])).shape
    (2, 24)
    """
    _check_known(survey)
    rows = PrismRows(mesh, survey)
    check_fits(8 * len(survey) * mesh.size, "The sensitivity", "forward and invert need less.")
    matrix = rows.fill(slice(None), np.empty((len(survey), mesh.size)))
    if not mesh.active.all():
        np.copyto(matrix, 0.0, where=~mesh.active.ravel())
    return matrix
