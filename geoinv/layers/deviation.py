"""The standard deviation of a layer's field, from the errors that it makes on drawn sheets.

Sheets are drawn from the prior, surveyed with noise and estimated. Real fields are rougher in some
places than in others, so the errors are scaled by how far the nearby readings surprise that prior.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoinv.errors import InputError
from geoinv.layers.estimation import Estimate, task_of
from geoinv.layers.gaussian import GaussianLayer
from geoinv.layers.quantities import evaluate
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import LayerSettings
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.runtime.memory import check_fits
from geoinv.runtime.progress import task as shown_task
from geoinv.runtime.threads import spans

_GAUSSIAN_METHODS = ("preconditioned", "spectral")
# So many draws give a deviation to about 13%.
_DRAWS = 32
# A draw need not be solved closely, and gets no more iterations than this.
_MOST_ITERATIONS = 100
# The ground goes on beyond a survey, and that is much of the error at its edges.
_MARGIN = 4.0
# The count of the nearest blocks that set the scale.
_NEAREST = 48
# The median of the whole survey has this share of their weight.
_SHRINKAGE = 0.1
# Real fields have more short waves than the prior. Without this, intervals on lines that were left
# out of six surveys were a fifth too narrow.
_ROUGHNESS = 1.25


class _Surprises(NamedTuple):
    """The places of some blocks of readings in plan, their squared whitened values, and weights."""

    places: Array
    squares: Array
    weights: Array


def _settings_of(estimate: Estimate) -> LayerSettings:
    """Return the settings of the Gaussian layer that stands for an estimate."""
    info = estimate.info
    if info["method"] == "spectral":
        # Its depth and damping suit no Gaussian model.
        return LayerSettings()
    if estimate.others:
        # Each of several surveys has a damping, and the account keeps only the first.
        return LayerSettings(depth=info["depth"])
    return LayerSettings(depth=info["depth"], damping=info["damping"])


class Deviation:
    """The errors of the sources on some drawn sheets, and the local scale of the real one."""

    def __init__(self, estimate: Estimate) -> None:
        info = estimate.info
        self._survey = estimate.survey
        if info["method"] not in _GAUSSIAN_METHODS:
            raise InputError(
                f"The {info['method']} method gives no standard deviation. Fit the layer with "
                "method='preconditioned'."
            )
        task = task_of(estimate.levelled(), _settings_of(estimate), thin="block_averages" in info)
        system = GaussianLayer(task, _MARGIN)
        random = np.random.default_rng(0)
        size = int(np.prod(system.sheet.grid.shape))
        check_fits(8 * _DRAWS * size, "The layer's deviation", "Cut the survey.")
        errors = np.empty((_DRAWS, size))
        noise = np.sqrt(system.damping)
        enough = 0.3 * root_mean_square(noise)
        with shown_task("Estimating the layer's deviation", None):
            for error in errors:
                drawn = system.drawn(random)
                values = system.product.apply(drawn) + task.projected(random.normal(0, noise))
                error[:] = drawn - system.solve(values, enough, _MOST_ITERATIONS).strengths
        self._errors = EquivalentSources(system.sheet, errors)
        of_surveys = self._surprises(system)
        self._tree = KDTree(np.vstack([surprises.places for surprises in of_surveys]))
        self._squares = np.concatenate([surprises.squares for surprises in of_surveys])
        self._weights = np.concatenate([surprises.weights for surprises in of_surveys])

    @staticmethod
    def _surprises(system: GaussianLayer) -> list[_Surprises]:
        """Return for each survey how far its readings surprise the prior.

        A block with close neighbours tells of the noise, and not of the ground between lines, so
        each weighs by the variance that its neighbours leave it.
        """
        found = []
        start = 0
        for kind, part in enumerate(system.task.parts):
            rows = slice(start, start + len(part.values))
            start = rows.stop
            survey = part.survey.replace(
                values=system.task.values[rows], error=np.sqrt(system.damping[rows])
            ).thinned(part.spacing / 2)
            root = system.whitening(survey.stations, np.full(len(survey), kind), survey.error**2)
            variances = root.diagonal() ** -2.0
            weights = (variances / np.quantile(variances, 0.9)).clip(max=1)
            found.append(_Surprises(survey.stations[:, :2], (root @ survey.values) ** 2, weights))
        return found

    def _scale(self, stations: Array) -> Array:
        count = min(_NEAREST, len(self._squares))
        variances = np.empty(len(stations))
        for part in spans(len(stations), 100_000):
            distances, rows = self._tree.query(stations[part, :2], count)
            # The weights fall to zero at the last neighbour, so that the map has no steps.
            reach = 1.001 * distances[:, -1:] + 1e-9
            weights = (1 - (distances / reach) ** 2) ** 2 * self._weights[rows]
            variances[part] = (weights * self._squares[rows]).sum(axis=1) / weights.sum(axis=1)
        return _ROUGHNESS * np.sqrt(variances + _SHRINKAGE * np.median(self._squares))

    def at(self, stations: Array, component: str, derivative: str) -> Array:
        """Return the ``(n,)`` deviation of a quantity at some stations."""
        errors = evaluate(self._survey, self._errors, stations, component, derivative)
        return np.sqrt(np.mean(errors**2, axis=0)) * self._scale(stations)
