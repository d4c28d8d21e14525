"""From a survey to its sources: the checks, the level, and the choice of method."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from geoinv.errors import InputError, check_choice, warn
from geoinv.layers.levelling import check_levelled, levels_of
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
    "jirigalatu",
)
_FEWEST_READINGS = 9
# From these sizes on: building the preconditioner costs more than the excess-mass iteration; it
# takes too much memory; and readings much closer than the sources are averaged first.
_LARGE_GRID, _HUGE_GRID, _DENSE = 30_000, 2_000_000, 200_000
_STABILITY_NOISES = (0.005, 0.01, 0.02, 0.04)


@dataclass
class Estimate:
    """A survey, its sources, the coefficients of its trend, and an account of the fit."""

    survey: Survey
    sources: Sources
    trend: Array
    info: dict[str, Any]


def _automatic(task: Task) -> str:
    count = len(task.stations)
    if task.level_grid and count > _LARGE_GRID and task.survey.component == "g_z":
        return "excess_mass"
    return "cgls" if task.level_grid and count > _HUGE_GRID else "preconditioned"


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


def estimate_layer(survey: Survey, method: str, stated: dict[str, Any]) -> Estimate:
    """Estimate the sources with the `stated` depth, damping, iterations and tolerance."""
    check_choice("method", method, ("auto", *METHODS))
    if not isinstance(survey, Survey) or survey.values is None:
        raise InputError("A layer needs one Gravity or Magnetic survey with its readings.")
    if len(survey) < _FEWEST_READINGS:
        raise InputError(f"A layer needs at least {_FEWEST_READINGS} readings, not {len(survey)}.")
    check_metres(survey.stations)
    check_units(survey._with(values=survey.values[:: len(survey) // 10_000 + 1]))
    trend = _trend(survey, stated)
    task = whole = Task(_levelled(survey, trend), stated)
    if method == "auto":
        method = _automatic(task)
        if task.nodes is None and len(survey) > _DENSE:
            thinned = task.survey.thinned(min(task.spacing / 2, stated["depth"] or np.inf))
            task = Task(thinned, stated)
            task.notes["block_averages"] = len(thinned)
    sources = _run(method, task)
    residual = task.notes.pop("residual", None) if task is whole else None
    if residual is None:
        left = whole.values - evaluate(survey, sources, survey.stations, survey.component)
        residual = root_mean_square(left)
    info = {"method": method, "depth": task.depth, "iterations": 0, **task.notes}
    info |= {"residual": residual, "sources": len(sources.strengths), "spacing": task.spacing}
    if survey.trend == "lines":
        info["levels"] = survey.line_levels(trend)
    if task.depth < 0.75 * task.spacing:
        warn(
            f"Sources {task.depth:g} m under stations {task.spacing:.3g} m apart fit the readings "
            "and not the field between or above them. Use a depth of at least 1.5 spacings."
        )
    if not residual <= 0.2 * whole.values.std() and not residual <= 2 * task.noise:
        warn(
            f"The layer leaves an RMS residual of {residual:.3g} {survey.units}, beside a spread "
            f"of {whole.values.std():.3g}. Try a smaller depth, more iterations or another method."
        )
    return Estimate(survey, sources, trend, info)


def stability(estimate: Estimate, seed: int) -> float:
    """Return the slope of the sources' relative change against that of the data, under noise."""
    info, survey = estimate.info, _levelled(estimate.survey, estimate.trend)
    # Each solution gets the same work, or stopping early would pass for stability.
    stated = {key: info.get(key) for key in ("depth", "damping", "tolerance", "rank")}
    stated["iterations"] = info["iterations"] or None

    def strengths(values: Array) -> Array:
        return _run(info["method"], Task(survey.with_values(values, 0), stated)).strengths

    base, random = strengths(survey.values), np.random.default_rng(seed)
    size, changes = root_mean_square(survey.values), []
    for share in _STABILITY_NOISES:
        noise = random.normal(0, share * size, len(survey))
        change = root_mean_square(strengths(survey.values + noise) - base) / root_mean_square(base)
        changes.append((root_mean_square(noise) / size, change))
    data, model = np.transpose(changes)
    return float(data @ model / (data @ data))
