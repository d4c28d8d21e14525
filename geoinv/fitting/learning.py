"""`fit`: from data to a prior and errors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from geoinv.cokriging import Problem
from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.costs import iterative_footprint
from geoinv.cokriging.iterative import IterativeSolver
from geoinv.cokriging.problem import check_data
from geoinv.covariance import Covariance, Prior
from geoinv.errors import InputError, check_choice, warn
from geoinv.fitting.adaptation import MOST_PASSES, Adapted, adapt, adapt_large
from geoinv.fitting.likelihood import Likelihood, RangePriors
from geoinv.fitting.minimum_length import minimum_length_prior
from geoinv.fitting.parameters import Parameters
from geoinv.fitting.reading_groups import lattice_groups
from geoinv.fitting.reporting import AT_BOUND, describe, parameter_table
from geoinv.fitting.rescaling import scaled_prior
from geoinv.fitting.search_space import Limits, SearchSpace
from geoinv.fitting.selection import select_rough, select_smooth
from geoinv.fitting.starting import (
    VERTICAL_RATIO,
    blank_prior,
    check_learnable,
    scaled_to_data,
    starting_parameters,
)
from geoinv.fitting.vv_binning import PlotOptions
from geoinv.fitting.vv_plot import fit_vv, table_of
from geoinv.mesh import Mesh
from geoinv.observations import Observations, Samples
from geoinv.observations.collection import with_stand_in_errors
from geoinv.observations.surveys import surveys_in
from geoinv.runtime.progress import showing, task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import thread_count


@dataclass(frozen=True)
class Fit:
    """A learned prior.

    Attributes
    ----------
    prior : Prior
        With the adapted variance in its `scale`.
    data : list
        The observations with their fitted errors, for `invert`.
    vv : pandas.DataFrame
        The V-V table of the stationary model, as `vv_table` gives it.
    parameters : pandas.DataFrame
        By name: ``value``, a 90% interval ``low`` to ``high``, and ``status``, which is
        "fitted", "fixed", "not needed", "undetermined" or "at a bound".
    passes : int
        Of local adaptation.
    notes : list of str
        What was fitted, in words.
    """

    prior: Prior
    data: list[Observations]
    vv: pd.DataFrame = field(repr=False)
    parameters: pd.DataFrame = field(repr=False)
    passes: int
    notes: list[str] = field(repr=False)

    def __str__(self) -> str:
        return "\n".join(self.notes)


def sample_means(sets: list[Observations]) -> dict[str, float]:
    """Return the mean of each property that only samples see, since no trend takes it up."""
    means = {}
    for name in dict.fromkeys(item.property for item in sets):
        of_property = [item for item in sets if item.property == name]
        samples = [
            item.values - item.background for item in of_property if isinstance(item, Samples)
        ]
        if len(samples) == len(of_property):
            means[name] = float(np.concatenate(samples).mean())
    return means


def _is_large(problem: Problem, budget: int) -> bool:
    """Tell whether the fit must do without the direct solver on the whole mesh."""
    try:
        return choose_solver(problem, budget).kind is IterativeSolver
    except InputError:
        # The start's long tails need more memory than the fitted model may.
        if iterative_footprint(problem) > 4 * budget:
            raise
        return True


def _blank_template(
    mesh: Mesh,
    sets: list[Observations],
    arguments: Mapping[str, Any],
    structures: list[Covariance],
    published: bool,
) -> Prior:
    """Return the prior to start from, given only its keyword `arguments`."""
    surveys = surveys_in(sets)
    if published and surveys:
        least = minimum_length_prior(mesh, max(surveys, key=len)).covariances[0]
        structures = [structures[0].replace(ranges=least.ranges), *structures[1:]]
    mean = sample_means(sets) | dict(arguments.get("mean") or {})
    return Prior(structures, **{**arguments, "mean": mean})


def _range_priors(start: Parameters, search_space: SearchSpace) -> RangePriors:
    """Return the weak priors that keep each structure near its proportions at the start."""
    ratios = []
    for structure in start.structures():
        major, second, third = structure.ranges or (1, 1, VERTICAL_RATIO)
        ratios.append(third / np.sqrt(major * second))
    return RangePriors(search_space.typical_range, ratios)


def _check_regular(state: Likelihood) -> None:
    if not np.isfinite(state.value):
        raise InputError(
            "The errors are so small that the covariance matrix of the data is singular. "
            "Raise the errors, or start the fit from a rougher model."
        )


def learn(
    mesh: Mesh,
    sets: list[Observations],
    start: Prior | Mapping[str, Any],
    resources: Resources,
    *,
    method: str = "likelihood",
    fixed: Iterable[str] = (),
    limits: Limits | None = None,
    adaptive: bool = True,
    form: str = "variogram",
    bins: int | None = None,
    solver: str = "auto",
) -> Fit:
    """Learn a prior and errors from checked data, with the options of `fit`.

    `start` is a prior, or the keyword arguments of one.
    """
    check_choice("fitting method", method, ("likelihood", "vv"))
    plot_options = PlotOptions.of(form, bins)
    published = method == "vv" and form == "published"
    check_learnable(sets)

    if isinstance(start, Prior):
        count = len(start.covariances)
        search_space = SearchSpace(mesh, sets, start.properties, count, fixed, limits)
        template = start
    else:
        properties = list(dict.fromkeys(item.property for item in sets))
        search_space = SearchSpace(mesh, sets, properties, 0, fixed, limits)
        structures = blank_prior(sets, search_space, method)
        template = _blank_template(mesh, sets, start, structures, published)
    # The fit itself makes no use of the sparse solver.
    solver = "auto" if solver == "sparse" else solver
    problem = Problem.on_mesh(mesh, with_stand_in_errors(sets), template, solver)
    large = _is_large(problem, resources.budget)

    # The matrices are small, and idle BLAS threads would spin against the transforms.
    with task("Fitting the covariance", None), threadpool_limits(max(thread_count() // 2, 1)):
        whole_groups = lattice_groups(problem.covariance, sets)
        if search_space.chooses_structures:
            template = template.replace(covariances=scaled_to_data(template, whole_groups))
        parameters = starting_parameters(template, sets, search_space)
        groups = [group.without_determined_rows(parameters) for group in whole_groups]
        plotted_groups = whole_groups if published else groups
        range_priors = _range_priors(parameters, search_space)
        if method == "vv":
            parameters = fit_vv(plotted_groups, parameters, plot_options)
        state = Likelihood(groups, parameters, range_priors)
        if method == "likelihood":
            _check_regular(state)
            state = select_rough(state, search_space)

    subsets = [group.subset for group in whole_groups]
    if not adaptive:
        adapted = Adapted(0, {}, state.parameters, [])
    elif large:
        adapted = adapt_large(mesh, sets, template, state, subsets, resources)
    else:
        adapted = adapt(mesh, sets, template, state.parameters, MOST_PASSES, resources)

    final = adapted.parameters if adapted.passes else state.parameters
    if method == "likelihood" and not adapted.passes:
        rough = state
        state = select_smooth(rough, search_space)
        smoothed = state is not rough
        final = state.parameters if smoothed else adapted.parameters
        # Sills and noise from a coarser lattice or a part of the readings are fitted again on the
        # whole mesh. Adaptation has done that already, but only for the rough model.
        coarse = any(subset.coarsening.max() > 1 for subset in subsets)
        needs_refit = smoothed if adaptive else coarse
        if needs_refit and not large:
            final = adapt(mesh, sets, template, state.parameters, 0, resources).parameters

    vv = table_of(plotted_groups, state.parameters, plot_options)
    table = parameter_table(state, final, sets)
    notes = describe(final, table, sets, adapted.passes if adapted.scores else None)
    if (table["status"] == AT_BOUND).any():
        warn(notes[-1])
    prior = scaled_prior(template, final, adapted.factors)
    return Fit(prior, final.with_errors(sets), vv, table, adapted.passes, notes)


def fit(
    mesh: Mesh,
    data: Observations | Sequence[Observations],
    start: Prior | None = None,
    *,
    method: str = "likelihood",
    fixed: Iterable[str] = (),
    limits: Limits | None = None,
    adaptive: bool = True,
    form: str = "variogram",
    bins: int | None = None,
    memory: float | str | None = None,
    progress: bool | None = None,
) -> Fit:
    """Learn the covariance of the ground, and the noise, from the data.

    Parameters
    ----------
    mesh : Mesh
    data : observations or a list of them
        An error of None is estimated. A survey's stated error may be raised, and 0 stays exact.
    start : Prior, optional
        Its structures, models, mean, scale, depth weighting and support are kept, and its numbers
        are where the fit starts. Without it, the fit also chooses model and nested structures.
    method : {"likelihood", "vv"}
        Restricted maximum likelihood, or the V-V plot.
    fixed : list of str
        What keeps its starting value: "sill", "ranges", "azimuth", "dip", "rake", "correlation",
        "smoothness", "nugget", "model" or "error". Narrower names are such as "ranges.third",
        "sill.density", "error.tmi", and "2.ranges" for the second structure.
    limits : dict, optional
        ``(low, high)`` by the same names, in the units of `Covariance` and of the data.
    adaptive : bool
        Whether the variance may vary from place to place, if held-out readings favour that.
    form : {"variogram", "covariance", "published"}
        Of the V-V plot. The last is the thesis's procedure, whose start without a `start` is
        `minimum_length_prior`. The second has its products and its misfit, in a steadier order.
    bins : int, optional
        Of the V-V plot. By default 20, or 100 as published.
    memory, progress
        As for `invert`.

    Returns
    -------
    Fit
        Pass its `data` and `prior` to `invert`.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> fitted = gi.fit(gi.Mesh.around(gravity, cell=200), gravity, adaptive=False)
    >>> fitted.prior.properties
    ('density',)
    >>> bool((fitted.data[0].error >= gravity.error).all())
    True
    """
    if not isinstance(start, Prior | None):
        raise InputError(f"start must be a Prior, not {type(start).__name__}.")
    with showing(progress):
        sets = check_data(mesh, data)
        resources = Resources.of(memory, progress)
        return learn(
            mesh,
            sets,
            start or {},
            resources,
            method=method,
            fixed=fixed,
            limits=limits,
            adaptive=bool(adaptive),
            form=form,
            bins=bins,
        )
