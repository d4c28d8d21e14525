"""What a posterior starts from: a fresh solution, or the contents of a file."""

import json
from dataclasses import dataclass
from typing import Self

import xarray as xr

from geoinv.cokriging import Problem, conditional_of
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.distribution import Distribution
from geoinv.covariance.labelled import cell_dataset
from geoinv.fitting import Fit
from geoinv.geology.states import States
from geoinv.io.stored.result import StoredResult
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations.collection import projection_of
from geoinv.runtime.resources import Resources
from geoinv.sampling.mixture import Mixture
from geoinv.uncertainty.account import Account, FitAccount


def _with_fit_to_data(account: Account, distribution: Distribution) -> Account:
    """Add to an account each set's misfit and trend."""
    problem = distribution.problem
    residual = problem.observed - distribution.predicted
    misfits = {}
    residuals = {}
    trends = {}
    levels = {}
    for term in problem.terms:
        name = term.data.name
        error = term.data.error
        misses = residual[term.rows]
        misfits[name] = root_mean_square(misses[error > 0] / error[error > 0])
        residuals[name] = root_mean_square(misses[term.data.sound()])
        trend = distribution.trend[term.trend]
        if term.data.trend == "lines":
            levels[name] = term.data.line_levels(trend)
            trend = trend[:1]
        trends[name] = trend.tolist()
    account = account.replace(misfits=misfits, residuals=residuals, trends=trends)
    return account.replace(levels=levels) if levels else account


@dataclass(frozen=True)
class Solution:
    """The mean, its ``(n,)`` readings and its account, with all that they follow from.

    Attributes
    ----------
    states : States or None
        The sampled units, if there are any.
    bounds : Bounds or None
        None for Gaussian ground, of which the mean and the deviation say everything. Any other
        ground has them, though they may be empty.
    file : StoredResult or None
        What it was read from.
    """

    problem: Problem
    mean: xr.Dataset
    predicted: Array
    account: Account
    states: States | None = None
    bounds: Bounds | None = None
    fit: Fit | None = None
    file: StoredResult | None = None

    @classmethod
    def of(
        cls,
        distribution: Distribution,
        account: Account,
        fit: Fit | None,
        states: States | None = None,
        bounds: Bounds | None = None,
    ) -> Self:
        """Take the mean from a solved problem, and add the solver and the misfit to an account."""
        problem = distribution.problem
        mean = cell_dataset(problem.mesh, distribution.mean(), projection_of(problem.sets))
        account = _with_fit_to_data(account.replace(**distribution.account()), distribution)
        if fit is not None:
            parameters = json.loads(fit.parameters.to_json(orient="index"))
            fitted = FitAccount(notes=fit.notes, passes=fit.passes, parameters=parameters)
            account = account.replace(fit=fitted)
        return cls(problem, mean, distribution.predicted, account, states, bounds, fit)

    @classmethod
    def stored(cls, file: StoredResult) -> Self:
        """Take all from a file."""
        problem = Problem.on_mesh(file.mesh, file.sets, file.prior, file.account.solver)
        parts = (file.mean, file.predicted, file.account, file.states, file.bounds)
        return cls(problem, *parts, file=file)

    def solved_again(self, resources: Resources) -> Distribution:
        """Return the distribution, whose large arrays neither a file nor a pickle holds."""
        if self.bounds is None:
            return conditional_of(self.problem, resources)
        return Mixture(self.problem, self.states, self.bounds, resources)
