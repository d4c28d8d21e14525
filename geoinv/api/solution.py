"""What a posterior starts from: a fresh solution, or the contents of a file."""

import json
from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from geoinv.cokriging import Problem
from geoinv.cokriging.distribution import Distribution
from geoinv.covariance.labelled import cell_dataset
from geoinv.fitting import Fit
from geoinv.io.stored.result import StoredResult
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations.collection import projection_of
from geoinv.uncertainty.account import Account, FitAccount


def _fit_to_data(problem: Problem, distribution: Distribution) -> dict[str, Any]:
    """Return the items of an `Account` on each set's misfit and trend."""
    residual = problem.observed - distribution.predicted
    items: dict[str, Any] = {"misfits": {}, "residuals": {}, "trends": {}}
    for term in problem.terms:
        name = term.data.name
        error = term.data.error
        misses = residual[term.rows]
        items["misfits"][name] = root_mean_square(misses[error > 0] / error[error > 0])
        items["residuals"][name] = root_mean_square(misses[term.data.sound()])
        trend = distribution.trend[term.trend]
        if term.data.trend == "lines":
            items.setdefault("levels", {})[name] = term.data.line_levels(trend)
            trend = trend[:1]
        items["trends"][name] = trend.tolist()
    return items


@dataclass(frozen=True)
class Solution:
    """The mean, its ``(n,)`` readings and its account. One of `distribution` and `file` is set."""

    mean: xr.Dataset
    predicted: Array
    account: Account
    fit: Fit | None = None
    distribution: Distribution | None = None
    file: StoredResult | None = None

    @classmethod
    def of(
        cls, problem: Problem, distribution: Distribution, account: Account, fit: Fit | None
    ) -> Self:
        """Take the mean from a solved problem, and add the solver and the misfit to an account."""
        mean = cell_dataset(problem.mesh, distribution.mean(), projection_of(problem.sets))
        account = account.replace(**distribution.account(), **_fit_to_data(problem, distribution))
        if fit is not None:
            parameters = json.loads(fit.parameters.to_json(orient="index"))
            account = account.replace(
                fit=FitAccount(notes=fit.notes, passes=fit.passes, parameters=parameters)
            )
        return cls(mean, distribution.predicted, account, fit, distribution)

    @classmethod
    def stored(cls, file: StoredResult) -> Self:
        """Take all from a file."""
        return cls(file.mean, file.predicted, file.account, file=file)
