"""Fitting a covariance to the V-V plot, and tabulating that plot for any prior."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize

from geoinv.cokriging import Problem
from geoinv.cokriging.problem import check_data
from geoinv.covariance import Prior
from geoinv.fitting.parameters import ANGLES, GEOMETRY, Key, Parameters, Variable
from geoinv.fitting.reading_groups import LatticeGroup, ReadingGroup, lattice_groups
from geoinv.fitting.search_space import SearchSpace
from geoinv.fitting.starting import starting_parameters
from geoinv.fitting.vv_binning import Binning, PlotOptions
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations

# Beside the start, these multiples of its ranges are tried before the search.
_START_FACTORS = (0.25, 0.5, 2.0, 4.0)
# The simplex starts this wide, in the logarithm of a range.
_SPAN = 0.35
# The search after the pairs are ordered again starts near its end, and so this wide.
_SECOND_SPAN = 0.15
# In the simplex, so many degrees of an angle count as one unit of that logarithm.
_DEGREES_PER_UNIT = 40.0
# Each trial needs a new product with G, so there are at most so many for each variable.
_TRIALS_PER_VARIABLE = 40
# The absolute misfit is rounded off under this residual, so that it has a gradient.
_ROUNDED_RESIDUAL = 0.003


class _Trial(NamedTuple):
    misfit: float
    parameters: Parameters


def _fit_linear(binnings: list[Binning], start: Parameters) -> _Trial:
    """Fit sills and noise for one geometry."""
    variables = start.among(GEOMETRY, wanted=False)
    absolute = binnings[0].form != "variogram"

    def residuals(steps: Array) -> Array:
        moved = start.moved(variables, steps)
        return np.concatenate([binning.residuals(moved) for binning in binnings])

    steps = np.zeros(len(variables))
    if variables:
        lowest, highest = np.transpose([start.room(variable) for variable in variables])
        bounds = (lowest - 1e-9, highest + 1e-9)
        loss = {"loss": "soft_l1", "f_scale": _ROUNDED_RESIDUAL} if absolute else {}
        steps = least_squares(residuals, steps, bounds=bounds, ftol=1e-4, max_nfev=30, **loss).x
    final = residuals(steps)
    misfit = np.mean(np.abs(final) if absolute else final**2)
    return _Trial(float(misfit), start.moved(variables, steps))


def _tied_ranges(parameters: Parameters, form: str) -> Parameters:
    """Let a structure without horizontal anisotropy keep its proportions.

    As published, only one that is isotropic in all three directions does.
    """
    free: list[Variable] = list(parameters.free)
    for variable in parameters.free:
        third = Key("ranges", variable[0].owner, 2)
        if len(variable) != 2 or (third,) not in free:
            continue
        isotropic = parameters.values[third] == parameters.values[variable[0]]
        if isotropic or form != "published":
            free.remove((third,))
            free[free.index(variable)] = (*variable, third)
    return replace(parameters, free=tuple(free))


def _simplex(
    binned: Callable[[Parameters], list[Binning]], start: Parameters, span: float
) -> Parameters:
    """Search the geometry by Nelder-Mead, with the sills and the noise fitted at each trial."""
    best = _fit_linear(binned(start), start)
    variables = start.among(GEOMETRY)
    if not variables:
        return best.parameters
    keys = [key for variable in variables for key in variable]
    is_angle = [variable[0].name in ANGLES for variable in variables]
    units = np.where(is_angle, _DEGREES_PER_UNIT, 1.0)

    def misfit(steps: Array) -> float:
        nonlocal best
        shaped = start.moved(variables, steps * units)
        guess = best.parameters.changed({key: shaped.values[key] for key in keys})
        trial = _fit_linear(binned(guess), guess)
        if trial.misfit < best.misfit:
            best = trial
        return trial.misfit

    # The simplex opens towards the side that has room.
    signs = [1 if start.room(variable)[1] > 0.1 else -1 for variable in variables]
    corners = np.vstack([np.zeros(len(variables)), span * np.diag(signs)])
    settings = {
        "initial_simplex": corners,
        "xatol": 0.03,
        "fatol": np.inf,
        "maxfev": _TRIALS_PER_VARIABLE * len(variables),
    }
    minimize(misfit, corners[0], method="Nelder-Mead", options=settings)
    return best.parameters


def fit_vv(
    reading_groups: list[LatticeGroup], start: Parameters, options: PlotOptions
) -> Parameters:
    """Fit by Nelder-Mead.

    As published, each trial orders the pairs anew. That lets a model hide its misfit by shuffling
    them, so the other forms keep the order, start from the best of several ranges, and then order
    the pairs once more.
    """

    def binned(parameters: Parameters) -> list[Binning]:
        return [Binning(reading_group, parameters, options) for reading_group in reading_groups]

    start = _tied_ranges(start, options.form)
    if options.form == "published":
        return _simplex(binned, start, _SPAN)
    first = binned(start)
    ranges = start.among(["ranges"])
    trials = [_fit_linear(first, start)]
    for factor in _START_FACTORS:
        resized = start.moved(ranges, [np.log(factor)] * len(ranges))
        trials.append(_fit_linear(first, resized))
    best = min(trials, key=lambda trial: trial.misfit).parameters
    best = _simplex(lambda _: first, best, _SPAN)
    second = binned(best)
    return _simplex(lambda _: second, best, _SECOND_SPAN)


def table_of(
    reading_groups: Sequence[ReadingGroup], parameters: Parameters, options: PlotOptions
) -> pd.DataFrame:
    """Return the bins of all panels."""
    tables = [
        Binning(reading_group, parameters, options).table(parameters)
        for reading_group in reading_groups
    ]
    return pd.concat(tables, ignore_index=True)


def vv_table(
    mesh: Mesh,
    data: Observations | Sequence[Observations],
    prior: Prior,
    *,
    form: str = "variogram",
    bins: int | None = None,
) -> pd.DataFrame:
    """Compare any prior with the data, on the subset of them that a fit would use.

    Parameters
    ----------
    mesh : Mesh
    data : observations or a list of them, with errors
    prior : Prior
    form : {"variogram", "covariance", "published"}
        Half squared differences in bins that grow from the closest pairs, or products in bins
        of equal counts. Pairs from two sets of data are always products. See `fit`.
    bins : int, optional
        By default 20, or 100 as published.

    Returns
    -------
    pandas.DataFrame
        A row for each bin: the sets ``first`` and ``second``, ``form``, ``units``, ``pairs``,
        and the ``theoretical`` and ``experimental`` means, which a good model makes equal.
    """
    options = PlotOptions.of(form, bins)
    problem = Problem.on_mesh(mesh, check_data(mesh, data), prior)
    sets = problem.sets
    search_space = SearchSpace(mesh, sets, prior.properties, 1, fixed=["error"])
    parameters = starting_parameters(prior, sets, search_space)
    return table_of(lattice_groups(problem.covariance, sets), parameters, options)
