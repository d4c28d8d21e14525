"""The base level or plane that a layer leaves out: it does not fade with height, as fields do."""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.observations import Survey

# So many random readings outline even a large survey.
_SAMPLE = 20_000
# The outline is the farthest reading in each of so many sectors around the middle.
_SECTORS = 64
# Half of a trend is taken off when its mean square is so many times that of the scatter about it.
_HALF_TAKEN = 4


def _outline(stations: Array) -> Array:
    """Return the rows of some stations along the outline."""
    rows = np.arange(len(stations))
    if len(rows) > _SAMPLE:
        rows = np.random.default_rng(0).integers(len(stations), size=_SAMPLE)
    places = stations[rows, :2] - stations[rows, :2].mean(axis=0)
    x, y = (places / np.maximum(np.ptp(places, axis=0), 1e-300)).T
    sectors = (np.arctan2(y, x) * _SECTORS / (2 * np.pi)).round() % _SECTORS
    farthest_first = np.argsort(-np.hypot(x, y), kind="stable")
    _, first_of_sector = np.unique(sectors[farthest_first], return_index=True)
    return rows[farthest_first[first_of_sector]]


def border_trend(survey: Survey) -> Array:
    """Return the coefficients of the survey's trend, from the readings along its outline.

    A trend that is small beside the scatter of those readings is more likely the tails of the
    anomalies, which do fade with height, and is shrunk toward zero.
    """
    if survey.trend is None:
        return np.empty(0)
    border = _outline(survey.stations)
    design = survey.smooth_columns(survey.stations[border])
    values = survey.values[border]
    trend = np.linalg.lstsq(design, values, rcond=None)[0]
    fitted = design @ trend
    size = np.mean(fitted**2)
    scatter = np.mean((values - fitted) ** 2)
    share = size**2 / (size**2 + (_HALF_TAKEN * scatter) ** 2) if size else 0.0
    return share * trend
