"""The density of the terrain, from how free-air readings follow its attraction."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geoinv.mesh.design import station_spacing
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey
from geoinv.observations.collection import with_plane

# Each depth takes an eigendecomposition among the readings, so there are no more than this.
_MOST_READINGS = 1200
# They are taken in so many patches.
_PATCHES = 12
# The depths of the buried masses that are tried, from one station spacing to 32.
_DEPTHS_IN_SPACINGS = 2.0 ** np.arange(0, 5.5, 0.5)
# The variances of the noise that are tried, as shares of that of the anomalies.
_NOISE_SHARES = 10.0 ** np.arange(-7, 1, 0.5)
# Fewer degrees of freedom than this give no usable deviation.
_LEAST_FREEDOM = 5


class _DensityTrial(NamedTuple):
    """The negative restricted log likelihood of one covariance, and the density that it gives."""

    cost: float
    density: float
    deviation: float


def _regression(columns: Array, variances: Array, freedom: int) -> _DensityTrial:
    """Regress the last of some columns on the others, whose rows have independent `variances`.

    The last but one is the terrain's, and the triangle of QR holds all that is needed of it.
    """
    triangle = np.linalg.qr(columns / np.sqrt(variances)[:, None])[1]
    sizes = np.maximum(np.abs(np.diag(triangle)), 1e-300)
    misfit = sizes[-1]
    cost = np.log(variances).sum() / 2 + np.log(sizes[:-1]).sum() + freedom * np.log(misfit)
    density = triangle[-2, -1] / triangle[-2, -2]
    return _DensityTrial(float(cost), float(density), float(misfit / sizes[-2] / freedom**0.5))


def _chosen(stations: Array) -> Array:
    """Return the rows of a few patches. Close stations tell terrain from deeper sources best."""
    if len(stations) <= _MOST_READINGS:
        return np.arange(len(stations))
    centres = stations[np.random.default_rng(0).choice(len(stations), _PATCHES, replace=False)]
    return np.unique(KDTree(stations).query(centres, _MOST_READINGS // _PATCHES)[1])


def terrain_density(survey: Survey, attraction: Array) -> tuple[float, float]:
    """Return the density in kg/m³ and its deviation, given the ``(n,)`` `attraction` of 1 kg/m³.

    The attraction is one more column of the trend. Plain regression would take any anomaly under a
    hill for terrain, so the anomalies are a random field of buried masses, whose depth and noise
    have the greatest restricted likelihood. The deviation is infinite where there is no relief.
    """
    rows = _chosen(survey.stations)
    trend = scipy.linalg.orth(with_plane(survey).trend_columns()[rows])
    detrended = attraction[rows] - trend @ (trend.T @ attraction[rows])
    freedom = len(rows) - trend.shape[1] - 1
    if freedom < _LEAST_FREEDOM or np.linalg.norm(detrended) <= 1e-6 * np.linalg.norm(
        attraction[rows]
    ):
        return np.nan, np.inf
    columns = np.column_stack([trend, detrended, survey.values[rows]])
    places = survey.stations[rows]
    squared_distances = cdist(places[:, :2], places[:, :2], "sqeuclidean")
    rises = places[:, 2] - places[:, 2].min()
    trials = []
    for depth in _DEPTHS_IN_SPACINGS * station_spacing(survey.stations):
        heights = depth + rises + rises[:, None]
        covariance = depth**2 * heights / (squared_distances + heights**2) ** 1.5
        eigenvalues, vectors = np.linalg.eigh(covariance)
        decorrelated = vectors.T @ columns
        for share in _NOISE_SHARES:
            trials.append(_regression(decorrelated, np.maximum(eigenvalues, 0) + share, freedom))
    best = min(trials)
    return best.density, best.deviation
