"""The anomalies of a survey, under which plates and pipes start if they state no place."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.spatial import KDTree

from geoinv.geology.default_stack import Extent
from geoinv.geology.stated_units import Pipe, Plate, StatedUnit
from geoinv.mesh.design import station_spacing
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Survey
from geoinv.observations.surveys import surveys_in

# Readings are smoothed over so many lengths, which joins the high and the low of one source.
_ANOMALY_IN_LENGTHS = 1.5
# Two peaks are two anomalies if the power between them falls to this share of the lesser.
_SADDLE = 0.7


def _power_map(surveys: Sequence[Survey], x: Array, y: Array) -> Array:
    """Return the ``(ny, nx)`` squared anomalies of some surveys, each over its own greatest."""
    nodes = np.reshape(np.meshgrid(x, y), (2, -1)).T
    power = np.zeros(len(nodes))
    for survey in surveys:
        distances, nearest = KDTree(survey.stations[:, :2]).query(nodes)
        anomalies = survey.detrended() - np.median(survey.detrended())
        squares = anomalies**2 / max((anomalies**2).max(), 1e-300)
        reach = max(2 * station_spacing(survey.stations), x[1] - x[0])
        power += squares[nearest] * (distances <= reach)
    return power.reshape(len(y), len(x))


def _anomalies(surveys: Sequence[Survey], length: float) -> list[tuple[float, float]]:
    """Return the x and y of each anomaly, the strongest first."""
    stations = np.vstack([survey.stations[:, :2] for survey in surveys])
    step = length / 2
    x, y = (np.arange(along.min(), along.max() + 2 * step, step) for along in stations.T)
    power = gaussian_filter(_power_map(surveys, x, y), _ANOMALY_IN_LENGTHS * length / step)
    peaks = np.argwhere((power == maximum_filter(power, 3)) & (power > 0))
    kept: list[Array] = []
    for peak in sorted(peaks, key=lambda peak: -power[*peak]):
        paths = [np.linspace(peak, other, max(power.shape)).round().astype(int) for other in kept]
        if all(power[*path.T].min() < _SADDLE * power[*peak] for path in paths):
            kept.append(peak)
    return [(float(x[column]), float(y[row])) for row, column in kept]


def starting_places(
    units: Sequence[StatedUnit], sets: list[Observations], extent: Extent
) -> dict[str, tuple[float, float]]:
    """Give each plate or pipe that states no place the strongest anomaly that is still free."""
    shapes = [unit for unit in units if isinstance(unit, Plate | Pipe)]
    names = [unit.name for unit in shapes if unit.near is None]
    surveys = surveys_in(sets)
    found = _anomalies(surveys, extent.length) if names and surveys else []
    strongest = found[0] if found else extent.centre[:2]
    for place in (unit.near for unit in shapes if unit.near):
        if found:
            found.pop(int(np.linalg.norm(np.subtract(found, place), axis=1).argmin()))
    return dict(zip(names, found + [strongest] * len(names), strict=False))
