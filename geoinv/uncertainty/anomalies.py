"""The anomaly that one source makes, in units of the readings' errors."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from geoinv.kernels import PrismRows
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh, on_map
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey
from geoinv.observations.surveys import as_if_induced

# So many stations stand for all that lie around a source.
_MOST_STATIONS = 300
# Fewer do for a source of very many cells, whose anomaly is broad. This bounds the entries of G.
_MOST_ENTRIES = 10_000_000
# No fewer are taken, so that a level and a slope cannot explain the anomaly away.
_FEWEST_STATIONS = 30
# Stations count out to so many times the source's distance from the nearest one.
_REACH = 3.0
# An exact reading is taken to have an error of this share of its survey's spread.
_LEAST_ERROR = 1e-3


class Anomaly(NamedTuple):
    """What the readings see of the flat `cells` of a source.

    `signal` is the root of the sum of its squared readings over their errors. The product of the
    `weights` with any values of those cells is the share of this anomaly that they make.
    """

    cells: Array
    signal: float
    weights: Array


class StationIndex:
    """The readings of a survey, indexed so that those around any source are found quickly."""

    def __init__(self, mesh: Mesh, survey: Survey) -> None:
        self._survey = as_if_induced(survey)
        self._in_space = KDTree(survey.stations)
        self._in_plan = KDTree(in_mesh(mesh, survey.stations)[:, :2])
        self._is_sound = survey.sound()
        least_error = _LEAST_ERROR * survey.values.std() or 1.0
        self._errors = np.where(survey.error > 0, survey.error, least_error)

    def _around(self, part: Mesh, centre: Array) -> Array:
        """Return the rows of the stations that lie over and around a part of the mesh."""
        low, high = np.transpose([edges[[0, -1]] for edges in part.edges[:2]])
        middle = (low + high) / 2
        reach = _REACH * self._in_space.query(centre)[0]
        fewest = min(_FEWEST_STATIONS, len(self._survey))
        (holding_fewest,), _ = self._in_plan.query(middle, [fewest], p=np.inf)
        radius = (high - low).max() + max(reach, holding_fewest)
        near = np.sort(self._in_plan.query_ball_point(middle, radius, p=np.inf))
        places = self._in_plan.data[near]
        outside = np.maximum(low - places, places - high).max(axis=1)
        reach = max(reach, np.partition(outside, fewest - 1)[fewest - 1])
        return near[(outside <= reach) & self._is_sound[near]]

    def scaled_rows(self, part: Mesh, centre: Array) -> Array:
        """Return rows of G over their errors, without what a level and a slope could make."""
        around = self._around(part, centre)
        most = np.clip(_MOST_ENTRIES // part.size, _FEWEST_STATIONS, _MOST_STATIONS)
        chosen = np.sort(np.random.default_rng(0).permutation(around)[:most])
        block = PrismRows(part, self._survey).subset(chosen)
        rows = block.fill(slice(None), np.empty((len(chosen), part.size)))
        errors = self._errors[chosen, None]
        rows *= np.sqrt(len(around) / len(chosen)) / errors
        if not self._survey.trend:
            return rows
        offsets = self._survey.stations[chosen, :2] - centre[:2]
        plane = np.column_stack([np.ones(len(chosen)), offsets]) / errors
        return rows - plane @ (np.linalg.pinv(plane, 1e-9) @ rows)


def anomaly_of(
    mesh: Mesh, surveys: list[StationIndex], box: tuple[slice, ...], source: Array
) -> Anomaly:
    """Return the anomaly of the positive values of a `source`, which fills a `box` of a mesh."""
    part = mesh.window(box)
    indices = ndimage.center_of_mass(source * part.volumes)
    centre = np.array(
        [
            np.interp(index, np.arange(len(centres)), centres)
            for index, centres in zip(indices[::-1], part.centres, strict=True)
        ]
    )
    centre = on_map(part, centre[None])[0]
    inside = np.flatnonzero(source)
    rows = np.vstack([survey.scaled_rows(part, centre)[:, inside] for survey in surveys])
    readings = rows @ source.ravel()[inside]
    squares = float(readings @ readings)
    corner = np.array([[along.start] for along in box])
    cells = np.ravel_multi_index(tuple(np.nonzero(source) + corner), mesh.shape)
    return Anomaly(cells, squares**0.5, readings @ rows / (squares or 1.0))
