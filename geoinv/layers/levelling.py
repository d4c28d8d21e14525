"""The level of each line, by generalized least squares under the covariance of a layer.

Crossings count the most, as a layer's field hardly changes over a short way. Lines that cross none
are tied to their neighbours, as far as the field is smooth between them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoinv.errors import InputError, warn
from geoinv.layers.covariance import LOCAL_PARTS, sheet_covariance, sheet_variance
from geoinv.layers.nodes import scatter_spacing
from geoinv.layers.task import LayerSettings, Task
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.numerics.vecchia import inverse_root
from geoinv.observations import Survey

# Level errors pass for noise while the layer is tuned, so it is tuned again without them.
_PASSES = 3
# Student's degrees of freedom. With them, quiet ground governs the levels, and not the anomalies.
_FREEDOM = 4.0
# The weights of that robust fit settle within so many steps.
_REWEIGHTINGS = 6
# From so many readings on, they are averaged along the lines. A check takes ten times that.
_MANY = 6_000
# The check needs so many lines to judge their scatter.
_FEWEST_LINES = 4
# A label with fewer readings than this is no line.
_SHORTEST_LINE = 8
# Levels are noticed if they are so many times their standard errors.
_BEYOND_CHANCE = 3.0
# They must also be so many times the noise.
_BEYOND_NOISE = 1.0
# A normal variable's standard deviation, over its median absolute deviation.
_DEVIATION_OVER_MEDIAN = 1.48


@dataclass
class LineLevels:
    """The coefficients of a survey's `line_columns`, the RMS of their errors, and the noise."""

    departures: Array
    error: float
    noise: float


def _whitening(task: Task) -> sparse.csr_array:
    damping = task.damping * sheet_variance(task.kernel, task.depth)

    def entries(members: Array) -> Array:
        places = task.stations[members]
        places[..., 2] -= places[..., 2].min(axis=1, keepdims=True) - task.depth
        matrices = sheet_covariance(task.kernel, places, task.depth, LOCAL_PARTS)
        np.einsum("kii->ki", matrices)[:] += damping
        return matrices

    return inverse_root(task.stations[:, :2], entries)


def _robust_fit(design: sparse.csr_array, values: Array) -> tuple[Array, Array]:
    """Return the coefficients, and their standard errors."""
    weights = np.ones(len(values))
    for _ in range(_REWEIGHTINGS):
        weighted = sparse.diags_array(weights) @ design
        inverse = np.linalg.pinv((design.T @ weighted).toarray(), hermitian=True)
        coefficients = inverse @ (weighted.T @ values)
        squares = (values - design @ coefficients) ** 2
        variance = max(np.mean(weights * squares), 1e-300)
        weights = (_FREEDOM + 1) / (_FREEDOM + squares / variance)
    return coefficients, np.sqrt(variance * np.diag(inverse))


def _averaged(survey: Survey) -> Survey:
    return survey.thinned(scatter_spacing(survey.stations) / 2) if len(survey) > _MANY else survey


def levels_of(survey: Survey, stated: LayerSettings) -> LineLevels:
    """Estimate the levels of a survey whose trend is "lines"."""
    survey = _averaged(survey)
    lines = survey.line_columns(survey.labels)
    design = sparse.hstack([np.ones((len(survey), 1)), lines], format="csr")
    departures = np.zeros(lines.shape[1])
    values = survey.values - np.median(survey.values)
    for _ in range(_PASSES):
        task = Task(survey.replace(values=values - lines @ departures, error=None), stated)
        root = _whitening(task)
        coefficients, errors = _robust_fit(root @ design, root @ values)
        departures = coefficients[1:]
    return LineLevels(departures, root_mean_square(errors[1:]), task.noise)


def check_levelled(survey: Survey) -> None:
    """Object to lines whose levels differ, if the survey has lines and leaves them alone."""
    if survey.labels is None or survey.trend == "lines":
        return
    offsets = np.abs(survey.stations[:, :2] - np.median(survey.stations[:, :2], axis=0))
    central_first = np.argsort(offsets.max(axis=1), kind="stable")
    part = survey.subset(central_first[: 10 * _MANY])
    names, index, counts = np.unique(part.labels, return_inverse=True, return_counts=True)
    long = counts >= _SHORTEST_LINE
    if long.sum() < max(_FEWEST_LINES, len(names) / 2):
        return
    try:
        levels = levels_of(part.subset(long[index]).replace(trend="lines"), LayerSettings())
    except InputError:
        # Stations along one line have no neighbours to be compared with.
        return
    # A few short or odd lines are no fault of the survey.
    deviations = np.abs(levels.departures - np.median(levels.departures))
    size = _DEVIATION_OVER_MEDIAN * np.median(deviations)
    if size > max(_BEYOND_CHANCE * levels.error, _BEYOND_NOISE * levels.noise):
        warn(
            f"{survey.name}: the levels of the lines differ by about {size:.2g} {survey.units}, "
            f"beside a noise of {levels.noise:.2g} {survey.units}. That would show as stripes. "
            "Estimate a level for each line with trend='lines' (--trend lines)."
        )
