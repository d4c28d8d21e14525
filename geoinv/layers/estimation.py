"""From a survey to its sources: the checks, the levels, and the account of the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geoinv.errors import InputError, check_choice, warn
from geoinv.layers.choice import METHODS, automatic_method, physical_method, run_method
from geoinv.layers.joint import JOINT_METHODS, JointTask
from geoinv.layers.levelling import check_levelled, levels_of
from geoinv.layers.quantities import evaluate
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import LayerSettings, Task
from geoinv.layers.trend import border_trend
from geoinv.mesh.design import check_metres
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations import Survey
from geoinv.observations.plausibility import check_units

# Three readings each way are the fewest that show a field's curvature.
_FEWEST_READINGS = 9
# From so many readings on, those that are much closer than the sources are averaged first.
_DENSE = 200_000
# So many readings are enough to tell whether their unit is plausible.
_CHECKED_READINGS = 10_000
# Sources that are shallower than so many station spacings ripple between the stations.
_SHALLOW = 0.75
# A residual is objected to if it is over this share of the readings' spread, and twice their noise.
_POOR_FIT = 0.2
# The noises that are added, as shares of the readings' root mean square.
_NOISE_SHARES = (0.005, 0.01, 0.02, 0.04)


@dataclass
class Estimate:
    """A survey, its sources, the coefficients of its trend, and an account of the fit.

    `others` are any further surveys, each with its trend.
    """

    survey: Survey
    sources: EquivalentSources
    trend: Array
    info: dict[str, Any]
    others: list[tuple[Survey, Array]] = field(default_factory=list)

    def levelled(self) -> list[Survey]:
        """Return all the surveys without their trends."""
        return [
            _levelled(survey, trend) for survey, trend in [(self.survey, self.trend), *self.others]
        ]


def _levelled(survey: Survey, trend: Array) -> Survey:
    smooth = survey.smooth_columns(survey.stations)
    values = survey.values - smooth @ trend[: smooth.shape[1]]
    if survey.trend != "lines":
        return survey.replace(values=values)
    lines = survey.line_columns(survey.labels)
    return survey.replace(values=values - lines @ trend[1:], trend="constant")


def _trend(survey: Survey, stated: LayerSettings) -> Array:
    """Return the coefficients of a survey's level or plane, followed by those of any lines."""
    if survey.trend != "lines":
        check_levelled(survey)
        return border_trend(survey)
    of_lines = levels_of(survey, stated).departures
    without_lines = _levelled(survey, np.append(0.0, of_lines))
    return np.append(border_trend(without_lines), of_lines)


def _check_alike(surveys: list[Survey]) -> None:
    def refuse(what: str, remedy: str) -> None:
        raise InputError(f"One layer cannot fit surveys with {what}. {remedy}.")

    if len({survey.property for survey in surveys}) > 1:
        refuse("gravity and magnetics", "Fit a layer to each kind")
    if len({survey.crs for survey in surveys} - {None}) > 1:
        refuse("two projections", "Read them with one crs")
    if len({str(getattr(survey, "magnetization", None)) for survey in surveys}) > 1:
        refuse("two magnetizations", "State the same one for each")


def _checked(data: Survey | Sequence[Survey]) -> list[Survey]:
    surveys = list(data) if isinstance(data, Sequence) else [data]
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
        check_units(survey.subset(slice(None, None, len(survey) // _CHECKED_READINGS + 1)))
    _check_alike(surveys)
    return surveys


def task_of(surveys: list[Survey], stated: LayerSettings, thin: bool) -> Task:
    """Return the task of some levelled surveys. With `thin`, dense ones are averaged in blocks."""
    parts = [Task(survey, stated) for survey in surveys]
    for index, part in enumerate(parts):
        if thin and part.nodes is None and len(part.values) > _DENSE:
            block = min(part.spacing / 2, stated.depth or np.inf)
            parts[index] = Task(part.survey.thinned(block), stated)
    task = parts[0] if len(parts) == 1 else JointTask(parts)
    if len(task.values) < sum(map(len, surveys)):
        task.notes["block_averages"] = len(task.values)
    return task


def _field(survey: Survey, sources: EquivalentSources) -> Array:
    return evaluate(survey, sources, survey.stations, survey.component)


def _with_levels(
    surveys: list[Survey], sources: EquivalentSources, trends: list[Array]
) -> list[float]:
    """Add to each trend what the sources leave of it, and return the RMS residuals."""
    residuals = []
    for survey, trend in zip(surveys, trends, strict=True):
        columns = survey.smooth_columns(survey.stations)
        residual = survey.values - _field(survey, sources)
        shift = np.linalg.lstsq(columns, residual, rcond=None)[0]
        trend[: len(shift)] += shift
        residuals.append(root_mean_square(residual - columns @ shift))
    return residuals


def _weaken(surveys: list[Survey], sources: EquivalentSources) -> None:
    """Scale sources that fit worse than none would, to what fits the best."""
    product = 0.0
    power = 0.0
    for survey in surveys:
        basis = np.linalg.qr(survey.smooth_columns(survey.stations))[0]
        spread = _spread(survey) or 1.0
        predicted = _field(survey, sources)
        predicted = (predicted - basis @ (predicted @ basis)) / spread
        observed = (survey.values - basis @ (survey.values @ basis)) / spread
        product += observed @ predicted
        power += predicted @ predicted
    if 0 < power < np.inf:
        sources.strengths = sources.strengths * product / power
    else:
        sources.strengths = np.zeros_like(sources.strengths)


def _spread(survey: Survey) -> float:
    """Return the RMS residual that no sources would leave."""
    return float(survey.values.std()) if survey.trend else root_mean_square(survey.values)


def _check_fit(task: Task, surveys: list[Survey], residuals: list[float]) -> None:
    if task.depth < _SHALLOW * task.spacing:
        warn(
            f"Sources {task.depth:g} m under stations {task.spacing:.3g} m apart fit the readings "
            "and not the field between or above them. Use a depth of at least 1.5 spacings."
        )
    for part, survey, residual in zip(task.parts, surveys, residuals, strict=True):
        if not residual <= _POOR_FIT * survey.values.std() and not residual <= 2 * part.noise:
            warn(
                f"The layer leaves an RMS residual of {residual:.3g} {survey.units}, beside a "
                f"spread of {survey.values.std():.3g}. If the readings join several surveys, give "
                "them apart, so that each gets its own level. Otherwise try a smaller depth, more "
                "iterations or another method."
            )


def estimate_layer(data: Survey | Sequence[Survey], method: str, stated: LayerSettings) -> Estimate:
    """Estimate the sources of a survey, or of a list of them, with the `stated` settings."""
    check_choice("method", method, ("auto", *METHODS))
    surveys = _checked(data)
    several = len(surveys) > 1
    if several:
        check_choice("method for several surveys", method, ("auto", *JOINT_METHODS))
    trends = [_trend(survey, stated) for survey in surveys]
    levelled = list(map(_levelled, surveys, trends))
    task = task_of(levelled, stated, thin=method == "auto")
    if method == "auto":
        method = automatic_method(task)
    sources = run_method(method, task)
    # The slice is empty for a survey without a trend.
    trends[0][:1] += task.level

    reported = task.notes.pop("residual", None)
    if several:
        residuals = _with_levels(levelled, sources, trends)
    elif reported is None or "block_averages" in task.notes:
        residuals = [root_mean_square(levelled[0].values - _field(levelled[0], sources))]
    else:
        residuals = [reported]
    pairs = zip(residuals, levelled, strict=True)
    if not all(residual <= _spread(survey) for residual, survey in pairs):
        levelled = list(map(_levelled, surveys, trends))
        _weaken(levelled, sources)
        residuals = _with_levels(levelled, sources, trends)

    info = {
        "method": method,
        "depth": task.depth,
        "iterations": 0,
        **task.notes,
        "residual": residuals[0],
        "sources": len(sources.strengths),
        "spacing": task.spacing,
    }
    if method == "spectral" and sources.harmonic:
        # `physical` fits a second layer with these.
        info["stated"] = stated.as_arguments()
    if stated.published:
        info["published"] = True
    if surveys[0].trend == "lines":
        info["levels"] = surveys[0].line_levels(trends[0])
    if several:
        info["residuals"] = residuals
        info["survey_levels"] = [float(trend[0]) if len(trend) else 0.0 for trend in trends]
    _check_fit(task, levelled, residuals)
    others = list(zip(surveys[1:], trends[1:], strict=True))
    return Estimate(surveys[0], sources, trends[0], info, others)


def physical(estimate: Estimate) -> Estimate:
    """Return a layer that gives other components: this one, unless it is spectral and stands in."""
    if not (estimate.sources.harmonic and estimate.info["method"] == "spectral"):
        return estimate
    method = physical_method(Task(estimate.survey, LayerSettings()))
    return estimate_layer(estimate.survey, method, LayerSettings(**estimate.info["stated"]))


def stability(estimate: Estimate, seed: int) -> float:
    """Return the slope of the sources' relative change against that of the data, under noise."""
    if estimate.others:
        raise InputError("The stability is measured on a layer of one survey. Fit one alone.")
    info = estimate.info
    (survey,) = estimate.levelled()
    # Each solution gets the same work, or stopping early would pass for stability.
    stated = LayerSettings(
        depth=info["depth"],
        damping=info.get("damping"),
        tolerance=info.get("tolerance"),
        iterations=info["iterations"] or None,
        published=info.get("published", False),
        rank=info.get("rank"),
        fineness=info.get("fineness"),
    )

    def strengths_of(values: Array) -> Array:
        task = Task(survey.with_values(values, 0), stated)
        return run_method(info["method"], task).strengths

    strengths = strengths_of(survey.values)
    random = np.random.default_rng(seed)
    size = root_mean_square(survey.values)
    data_changes = []
    source_changes = []
    for share in _NOISE_SHARES:
        noise = random.normal(0, share * size, len(survey))
        change = strengths_of(survey.values + noise) - strengths
        data_changes.append(root_mean_square(noise) / size)
        source_changes.append(root_mean_square(change) / root_mean_square(strengths))
    return float(np.dot(data_changes, source_changes) / np.dot(data_changes, data_changes))
