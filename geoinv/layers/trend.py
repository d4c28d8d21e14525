"""The base level or plane that a layer leaves out: it does not fade with height, as fields do."""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.observations import Survey

_SAMPLE = 20_000
_SECTORS = 64


def border_trend(survey: Survey) -> Array:
    """Return the coefficients of the survey's trend, from the readings along its outline.

    A trend that is small beside the scatter of those readings is more likely the tails of the
    anomalies, which do fade with height, and is shrunk toward zero.
    """
    if survey.trend is None:
        return np.empty(0)
    rows = np.arange(len(survey))
    if len(rows) > _SAMPLE:
        rows = np.random.default_rng(0).integers(len(survey), size=_SAMPLE)
    places = survey.stations[rows, :2] - survey.stations[rows, :2].mean(axis=0)
    x, y = (places / np.maximum(np.ptp(places, axis=0), 1e-300)).T
    sectors = (np.arctan2(y, x) * _SECTORS / (2 * np.pi)).round() % _SECTORS
    order = np.argsort(-np.hypot(x, y), kind="stable")
    border = rows[order[np.unique(sectors[order], return_index=True)[1]]]
    design = survey.smooth_columns(survey.stations[border])
    values = survey.values[border]
    trend = np.linalg.lstsq(design, values, rcond=None)[0]
    size, scatter = np.mean((design @ trend) ** 2), np.mean((values - design @ trend) ** 2)
    return trend * (size**2 / (size**2 + (4 * scatter) ** 2) if size else 0.0)
