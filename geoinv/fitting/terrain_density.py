"""The density of the terrain, from how free-air readings follow its attraction."""

from itertools import product

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geoinv.mesh.design import station_spacing
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey

_MOST_READINGS = 1200
_PATCHES = 12
_DEPTHS_IN_SPACINGS = 2.0 ** np.arange(0, 5.5, 0.5)
_NOISE_SHARES = 10.0 ** np.arange(-7, 1, 0.5)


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
    trend = scipy.linalg.orth(survey._with_plane().trend_columns()[rows])
    detrended = attraction[rows] - trend @ (trend.T @ attraction[rows])
    freedom = len(rows) - trend.shape[1] - 1
    if freedom < 5 or np.linalg.norm(detrended) <= 1e-6 * np.linalg.norm(attraction[rows]):
        return np.nan, np.inf
    columns = np.column_stack([trend, detrended, survey.values[rows]])
    places = survey.stations[rows]
    squares = cdist(*[places[:, :2]] * 2, "sqeuclidean")
    rises = places[:, 2] - places[:, 2].min()
    spectra = []
    trials = []
    for depth in _DEPTHS_IN_SPACINGS * station_spacing(survey.stations):
        down = depth + rises + rises[:, None]
        values, vectors = np.linalg.eigh(depth**2 * down / (squares + down**2) ** 1.5)
        spectra.append((np.maximum(values, 0), vectors.T @ columns))
    for (values, turned), share in product(spectra, _NOISE_SHARES):
        root = np.linalg.qr(turned / np.sqrt(values + share)[:, None])[1]
        sizes = np.maximum(np.abs(np.diag(root)), 1e-300)
        cost = (
            np.log(values + share).sum() / 2
            + np.log(sizes[:-1]).sum()
            + freedom * np.log(sizes[-1])
        )
        trials.append((cost, root[-2, -1] / root[-2, -2], sizes[-1] / sizes[-2] / freedom**0.5))
    _, density, deviation = min(trials)
    return float(density), float(deviation)
