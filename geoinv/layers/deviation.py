"""The standard deviation of a layer's field, from the errors that it makes on drawn sheets.

Sheets are drawn from the prior, surveyed with noise and estimated. Real fields are rougher in some
places than in others, so the errors are scaled by how far the nearby readings surprise that prior.
"""

import numpy as np
from scipy.spatial import KDTree

from geoinv.errors import InputError
from geoinv.layers.estimation import Estimate, task_of
from geoinv.layers.gaussian import GaussianLayer
from geoinv.layers.quantities import evaluate
from geoinv.layers.sources import Sources
from geoinv.numerics.arrays import Array, root_mean_square, spans
from geoinv.numerics.memory import check_fits
from geoinv.numerics.progress import task as shown_task

_GAUSSIAN_METHODS = ("preconditioned", "spectral")
_DRAWS = 32
_MOST = 100
# The ground goes on beyond a survey, and that is much of the error at its edges.
_MARGIN = 4.0
# The count of the nearest blocks that set the scale.
_NEAREST = 48
# The median of the whole survey has this share of their weight.
_SHRINKAGE = 0.1
# Real fields have more short waves than the prior. Without this, intervals on lines that were left
# out of six surveys were a fifth too narrow.
_ROUGHNESS = 1.25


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
        # The spectral method's settings suit no Gaussian model, and a joint layer has many.
        stated = {"depth": info["depth"], "damping": None if estimate.others else info["damping"]}
        stated = stated if info["method"] == "preconditioned" else {}
        task = task_of(estimate.levelled(), stated, "block_averages" in info)
        system = GaussianLayer(task, _MARGIN)
        random = np.random.default_rng(0)
        size = int(np.prod(system.sheet.grid.shape))
        check_fits(8 * _DRAWS * size, "The layer's deviation", "Cut the survey.")
        errors = np.empty((_DRAWS, size))
        noise = np.sqrt(system.damping)
        with shown_task("Estimating the layer's deviation", None):
            for error in errors:
                drawn = system.drawn(random)
                values = system.product.apply(drawn) + task.projected(random.normal(0, noise))
                error[:] = drawn - system.solve(values, 0.3 * root_mean_square(noise), _MOST)[0]
        self._errors = Sources(system.sheet, errors)
        places, self._squares, self._weights = map(
            np.concatenate, zip(*self._surprises(system), strict=True)
        )
        self._tree = KDTree(places)

    @staticmethod
    def _surprises(system: GaussianLayer) -> list[tuple[Array, Array, Array]]:
        """Return for each survey its blocks' places, squared whitened readings and weights.

        A block with close neighbours tells of the noise, and not of the ground between lines, so
        each weighs by the variance that its neighbours leave it.
        """
        found = []
        start = 0
        for kind, part in enumerate(system.task.parts):
            rows = slice(start, start + len(part.values))
            start = rows.stop
            survey = part.survey._with(
                values=system.task.values[rows], error=np.sqrt(system.damping[rows])
            ).thinned(part.spacing / 2)
            root = system.whitening(survey.stations, np.full(len(survey), kind), survey.error**2)
            variances = root.diagonal() ** -2.0
            weights = (variances / np.quantile(variances, 0.9)).clip(max=1)
            found.append((survey.stations[:, :2], (root @ survey.values) ** 2, weights))
        return found

    def _scale(self, stations: Array) -> Array:
        count = min(_NEAREST, len(self._squares))
        variances = np.empty(len(stations))
        for part in spans(len(stations), 100_000):
            distances, rows = self._tree.query(stations[part, :2], count)
            # The weights fall to zero at the last neighbour, so that the map has no steps.
            weights = (1 - (distances / (1.001 * distances[:, -1:] + 1e-9)) ** 2) ** 2
            weights *= self._weights[rows]
            variances[part] = (weights * self._squares[rows]).sum(axis=1) / weights.sum(axis=1)
        return _ROUGHNESS * np.sqrt(variances + _SHRINKAGE * np.median(self._squares))

    def at(self, stations: Array, component: str, derivative: str) -> Array:
        """Return the ``(n,)`` deviation of a quantity at some stations."""
        errors = evaluate(self._survey, self._errors, stations, component, derivative)
        return np.sqrt(np.mean(errors**2, axis=0)) * self._scale(stations)
