"""From a survey to its sources: the checks, the level, and the choice of method."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from scipy.ndimage import binary_erosion

from geoinv.errors import InputError, check_choice, warn
from geoinv.layers.joint import JOINT_METHODS, JointTask
from geoinv.layers.levelling import check_levelled, levels_of
from geoinv.layers.methods import spectral
from geoinv.layers.quantities import evaluate
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.layers.trend import border_trend
from geoinv.mesh.design import check_metres
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations import Survey
from geoinv.observations.plausibility import check_units

# Each is a module of `geoinv.layers.methods` with a function `estimate`.
METHODS = (
    "preconditioned",
    "spectral",
    "excess_mass",
    "cgls",
    "wiener",
    "classical",
    "equivalent_data",
    "moving_window",
    "gradient_boosting",
    "column_action",
    "polynomial",
    "subspace",
    "quadtree",
    "wavelet",
    "siqueira",
    "xia_sprowl",
    "jirigalatu",
)
_FEWEST_READINGS = 9
_FEWEST_ROWS = 24
# From so many nodes on, building the preconditioner costs more than the excess-mass iteration.
_LARGE_GRID = 30_000
# From so many on, it takes too much memory.
_HUGE_GRID = 2_000_000
# From so many readings on, those that are much closer than the sources are averaged first.
_DENSE = 200_000
# A layer that predicts left-out readings to this share of their spread loses none of their waves.
_EXACT = 1e-4
_STABILITY_NOISES = (0.005, 0.01, 0.02, 0.04)


@dataclass
class Estimate:
    """A survey, its sources, the coefficients of its trend, and an account of the fit.

    `others` are any further surveys, each with its trend.
    """

    survey: Survey
    sources: Sources
    trend: Array
    info: dict[str, Any]
    others: list[tuple[Survey, Array]] = field(default_factory=list)

    def levelled(self) -> list[Survey]:
        """Return all the surveys without their trends."""
        return [_levelled(*pair) for pair in [(self.survey, self.trend), *self.others]]


def _physical_method(task: Task) -> str:
    """Choose among the methods whose sources have the survey's own kernel."""
    count = len(task.stations)
    grid = task.level_grid
    if grid and count > _LARGE_GRID and task.survey.component == "g_z":
        return "excess_mass"
    return "cgls" if grid and count > _HUGE_GRID else "preconditioned"


def _is_solid_grid(task: Task) -> bool:
    """Tell whether the readings are a level grid on which most have their four neighbours."""
    if not task.level_grid or min(task.level_grid.shape) < _FEWEST_ROWS:
        return False
    if task.level_grid.index is None:
        return True
    known = ~np.isnan(task.readings_on_grid)
    return bool(binary_erosion(known, border_value=True).sum() > known.sum() / 2)


def _automatic(task: Task) -> str:
    error = task.survey.error
    if not _is_solid_grid(task) or (error is not None and np.ptp(error)):
        return _physical_method(task)
    if len(task.values) > _LARGE_GRID:
        # Sources under the grid give an isolated anomaly its true tails, which matter less as the
        # grid grows.
        isolated = len(task.values) <= _DENSE and spectral.is_isolated(task)
        return _physical_method(task) if isolated and spectral.shows_noise(task) else "spectral"
    # The Gaussian layer is the better one at the edges, as long as it smooths only noise away.
    lossless = spectral.shows_noise(task) or task.validation_error < _EXACT * task.values.std()
    return "preconditioned" if lossless else "spectral"


def _run(method: str, task: Task) -> Sources:
    return import_module(f"geoinv.layers.methods.{method}").estimate(task)


def _levelled(survey: Survey, trend: Array) -> Survey:
    smooth = survey.smooth_columns(survey.stations)
    values = survey.values - smooth @ trend[: smooth.shape[1]]
    if survey.trend != "lines":
        return survey._with(values=values)
    lines = survey.line_columns(survey.labels)
    return survey._with(values=values - lines @ trend[1:], trend="constant")


def _trend(survey: Survey, stated: dict[str, Any]) -> Array:
    if survey.trend != "lines":
        check_levelled(survey)
        return border_trend(survey)
    trend = np.append(0.0, levels_of(survey, stated).departures)
    return np.append(border_trend(_levelled(survey, trend)), trend[1:])


def _checked(data: Any) -> list[Survey]:
    surveys = list(data) if isinstance(data, list | tuple) else [data]
    if not surveys or any(not isinstance(s, Survey) or s.values is None for s in surveys):
        raise InputError(
            "A layer needs one Gravity or Magnetic survey with its readings, or a list of them."
        )
    for survey in surveys:
        if len(survey) < _FEWEST_READINGS:
            raise InputError(
                f"A layer needs at least {_FEWEST_READINGS} readings, not {len(survey)}."
            )
        check_metres(survey.stations)
        check_units(survey.subset(slice(None, None, len(survey) // 10_000 + 1)))
    for found, what, remedy in (
        ({s.property for s in surveys}, "gravity and magnetics", "Fit a layer to each kind"),
        ({s.crs for s in surveys} - {None}, "two projections", "Read them with one crs"),
        (
            {str(getattr(s, "magnetization", None)) for s in surveys},
            "two magnetizations",
            "State the same one for each",
        ),
    ):
        if len(found) > 1:
            raise InputError(f"One layer cannot fit surveys with {what}. {remedy}.")
    return surveys


def task_of(surveys: list[Survey], stated: dict[str, Any], thin: bool) -> Task:
    """Return the task of some levelled surveys. With `thin`, dense ones are averaged in blocks."""
    parts = [Task(survey, stated) for survey in surveys]
    for index, part in enumerate(parts):
        if thin and part.nodes is None and len(part.values) > _DENSE:
            block = min(part.spacing / 2, stated.get("depth") or np.inf)
            parts[index] = Task(part.survey.thinned(block), stated)
    task = parts[0] if len(parts) == 1 else JointTask(parts)
    if len(task.values) < sum(map(len, surveys)):
        task.notes["block_averages"] = len(task.values)
    return task


def _field(survey: Survey, sources: Sources) -> Array:
    return evaluate(survey, sources, survey.stations, survey.component)


def _with_levels(surveys: list[Survey], sources: Sources, trends: list[Array]) -> list[float]:
    """Add to each trend what the sources leave of it, and return the RMS residuals."""
    residuals = []
    for survey, trend in zip(surveys, trends, strict=True):
        columns = survey.smooth_columns(survey.stations)
        left = survey.values - _field(survey, sources)
        shift = np.linalg.lstsq(columns, left, rcond=None)[0]
        trend[: len(shift)] += shift
        residuals.append(root_mean_square(left - columns @ shift))
    return residuals


def _weaken(surveys: list[Survey], sources: Sources) -> None:
    """Scale sources that fit worse than none would, to what fits the best."""
    shared = squared = 0.0
    for survey in surveys:
        basis = np.linalg.qr(survey.smooth_columns(survey.stations))[0]
        values, found = (
            (v - basis @ (v @ basis)) / (_spread(survey) or 1.0)
            for v in (survey.values, _field(survey, sources))
        )
        shared = shared + values @ found
        squared = squared + found @ found
    usable = 0 < squared < np.inf
    sources.strengths = (
        sources.strengths * shared / squared if usable else np.zeros_like(sources.strengths)
    )


def _spread(survey: Survey) -> float:
    """Return the RMS residual that no sources would leave."""
    return float(survey.values.std()) if survey.trend else root_mean_square(survey.values)


def _check_fit(task: Task, surveys: list[Survey], residuals: list[float]) -> None:
    if task.depth < 0.75 * task.spacing:
        warn(
            f"Sources {task.depth:g} m under stations {task.spacing:.3g} m apart fit the readings "
            "and not the field between or above them. Use a depth of at least 1.5 spacings."
        )
    for part, survey, residual in zip(task.parts, surveys, residuals, strict=True):
        if not residual <= 0.2 * survey.values.std() and not residual <= 2 * part.noise:
            warn(
                f"The layer leaves an RMS residual of {residual:.3g} {survey.units}, beside a "
                f"spread of {survey.values.std():.3g}. If the readings join several surveys, give "
                "them apart, so that each gets its own level. Otherwise try a smaller depth, more "
                "iterations or another method."
            )


def estimate_layer(data: Any, method: str, stated: dict[str, Any]) -> Estimate:
    """Estimate the sources of a survey, or of a list of them, with the `stated` settings."""
    check_choice("method", method, ("auto", *METHODS))
    surveys = _checked(data)
    if len(surveys) > 1:
        check_choice("method for several surveys", method, ("auto", *JOINT_METHODS))
    trends = [_trend(survey, stated) for survey in surveys]
    levelled = [_levelled(*pair) for pair in zip(surveys, trends, strict=True)]
    task = task_of(levelled, stated, method == "auto")
    method = _automatic(task) if method == "auto" else method
    sources = _run(method, task)
    residuals = [task.notes.pop("residual", None)]
    trends[0][:1] += task.level
    if len(surveys) > 1:
        residuals = _with_levels(levelled, sources, trends)
    elif residuals[0] is None or "block_averages" in task.notes:
        residuals = [root_mean_square(levelled[0].values - _field(levelled[0], sources))]
    if not all(left <= _spread(s) for left, s in zip(residuals, levelled, strict=True)):
        levelled = [_levelled(*pair) for pair in zip(surveys, trends, strict=True)]
        _weaken(levelled, sources)
        residuals = _with_levels(levelled, sources, trends)
    info = {"method": method, "depth": task.depth, "iterations": 0, **task.notes}
    info |= {"residual": residuals[0], "sources": len(sources.strengths), "spacing": task.spacing}
    if method == "spectral" and sources.harmonic:
        info["stated"] = task.stated
    if stated.get("published"):
        info["published"] = True
    if surveys[0].trend == "lines":
        info["levels"] = surveys[0].line_levels(trends[0])
    if len(surveys) > 1:
        info |= {"residuals": residuals, "survey_levels": [float(t[:1].sum()) for t in trends]}
    _check_fit(task, levelled, residuals)
    others = list(zip(surveys[1:], trends[1:], strict=True))
    return Estimate(surveys[0], sources, trends[0], info, others)


def physical(estimate: Estimate) -> Estimate:
    """Return a layer that gives other components: this one, unless it is spectral and stands in."""
    if not (estimate.sources.harmonic and estimate.info["method"] == "spectral"):
        return estimate
    method = _physical_method(Task(estimate.survey, {}))
    return estimate_layer(estimate.survey, method, estimate.info["stated"])


def stability(estimate: Estimate, seed: int) -> float:
    """Return the slope of the sources' relative change against that of the data, under noise."""
    info = estimate.info
    surveys = estimate.levelled()
    # Each solution gets the same work, or stopping early would pass for stability.
    stated = {
        key: info.get(key)
        for key in ("depth", "damping", "tolerance", "rank", "published", "fineness")
    }
    stated["iterations"] = info["iterations"] or None
    survey = surveys[0]
    if estimate.others:
        raise InputError("The stability is measured on a layer of one survey. Fit one alone.")

    def strengths(values: Array) -> Array:
        return _run(info["method"], Task(survey.with_values(values, 0), stated)).strengths

    base = strengths(survey.values)
    random = np.random.default_rng(seed)
    size = root_mean_square(survey.values)
    changes = []
    for share in _STABILITY_NOISES:
        noise = random.normal(0, share * size, len(survey))
        change = root_mean_square(strengths(survey.values + noise) - base) / root_mean_square(base)
        changes.append((root_mean_square(noise) / size, change))
    data, model = np.transpose(changes)
    return float(data @ model / (data @ data))
