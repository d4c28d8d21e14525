"""A first covariance, from the model of least length that fits a survey (thesis, A.16)."""

import numpy as np

from geoinv.cokriging import Problem, conditional_of
from geoinv.cokriging.problem import check_data
from geoinv.covariance import Covariance, Prior
from geoinv.covariance.support import between_points
from geoinv.errors import InputError
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey
from geoinv.runtime.resources import Resources

# So many ranges are tried, from a cell to the whole mesh. A start needs no finer search.
_TRIED_RANGES = 60


def _range_along(values: Array, edges: Array, model: str) -> float:
    """Fit a range to the correlations of ``(cells, ...)`` values, which are NaN in the air."""
    widths = np.diff(edges)
    centres = (edges[1:] + edges[:-1]) / 2
    lags = [0.0]
    correlations = [1.0]
    for lag in range(1, len(centres) // 2 + 1):
        products = values[lag:] * values[:-lag]
        if np.isfinite(products).any():
            lags.append(float(np.median(centres[lag:] - centres[:-lag])))
            correlations.append(float(np.nanmean(products) / np.nanmean(values**2)))
    places = np.outer(lags, [1, 0, 0])

    def misfit(length: float) -> float:
        expected = between_points(Covariance(model, {"unit": 1.0}, length), places[:1], places)
        return float(np.sum((expected - correlations) ** 2))

    candidates = np.geomspace(widths.min(), np.ptp(edges), _TRIED_RANGES)
    return float(min(candidates, key=misfit))


def minimum_length_prior(mesh: Mesh, survey: Survey, *, model: str = "spherical") -> Prior:
    """Return a start for a fit, where geology gives none.

    The model of least length that reproduces the readings is taken as if it were the ground. It is
    smooth and shallow, so the sill is too small and the ranges are no more than a start.

    Parameters
    ----------
    mesh : Mesh
    survey : Gravity or Magnetic
    model : str
        As for `Covariance`.

    Returns
    -------
    Prior
        On cell support, with that model's variance and its ranges in metres along north, east and
        the vertical. No range is shorter than a cell.
    """
    if not isinstance(survey, Survey):
        raise InputError("The model of least length is that of one survey. Give one.")
    sets = check_data(mesh, survey.replace(error=np.zeros(len(survey))))
    if not np.ptp(survey.values):
        raise InputError(f"{survey.name}: the readings are constant, and show no covariance.")
    white = Prior([Covariance("nugget", {survey.property: 1.0})], support="cell")
    least = conditional_of(Problem.on_mesh(mesh, sets, white), Resources.of(None)).mean()
    values = np.where(mesh.active, least[survey.property].reshape(mesh.shape), np.nan)
    values -= np.nanmean(values)
    ranges = [
        _range_along(values.swapaxes(0, 1), mesh.y_edges, model),
        _range_along(values.swapaxes(0, 2), mesh.x_edges, model),
        _range_along(values, mesh.z_edges, model),
    ]
    sill = {survey.property: float(np.nanvar(values))}
    return Prior([Covariance(model, sill, ranges)], support="cell")
