"""The one record of a result. `solve` returns it, a file stores it, and a posterior labels it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import h5py
import xarray as xr

from geoinv.cokriging import Problem, conditional_of
from geoinv.cokriging.bounded import within_bounds
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.distribution import Distribution
from geoinv.covariance.labelled import cell_dataset
from geoinv.fitting import Fit
from geoinv.geology.states import States
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations.collection import projection_of
from geoinv.runtime.resources import Resources
from geoinv.sampling.account import Account, Brief, FitAccount
from geoinv.sampling.mixture import mixture_of


class StoredRealizations:
    """The realizations in a result file, for as long as that file stays as it is."""

    def __init__(self, path: Path, seed: int, names: tuple[str, ...]) -> None:
        self.path = path.absolute()
        self.seed = seed
        self.names = names
        self._state = self._look()

    def _look(self) -> tuple[int, ...]:
        state = self.path.stat() if self.path.is_file() else None
        return (state.st_ino, state.st_mtime_ns, state.st_size) if state else ()

    def count(self) -> int:
        """Return how many the file holds."""
        if self._look() != self._state:
            return 0
        with h5py.File(self.path, "r") as file:
            return len(file["realization"])

    def read(self, count: int) -> Iterator[dict[str, Array]]:
        """Yield up to `count` realizations, as ``(size,)`` values of each property."""
        if self._look() != self._state:
            return
        with h5py.File(self.path, "r") as file:
            variables = {name: file[f"{name}_realizations"] for name in self.names}
            for number in range(min(count, len(file["realization"]))):
                yield {name: item[number].astype(float).ravel() for name, item in variables.items()}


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
class Result:
    """The mean, its ``(n,)`` readings and its account, with all that they follow from.

    Attributes
    ----------
    states : States or None
        The sampled units, if there are any.
    bounds : Bounds or None
        None for Gaussian ground, of which the mean and the deviation say everything. Any other
        ground has them, though they may be empty.
    fit : Fit or None
        A file keeps only its account.
    std, resolved, magnetization : xarray.Dataset or None
        These take long to find. A fresh result has none, and a file has those that it needs.
    left_out : numpy.ndarray or None
        Likewise, the rows of a `LeftOut`.
    realizations : StoredRealizations or None
        Those in the file that it was read from.
    """

    problem: Problem
    mean: xr.Dataset
    predicted: Array
    account: Account
    brief: Brief
    states: States | None = None
    bounds: Bounds | None = None
    fit: Fit | None = None
    std: xr.Dataset | None = None
    resolved: xr.Dataset | None = None
    magnetization: xr.Dataset | None = None
    left_out: Array | None = None
    realizations: StoredRealizations | None = None

    @classmethod
    def of(
        cls,
        distribution: Distribution,
        account: Account,
        brief: Brief,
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
        return cls(problem, mean, distribution.predicted, account, brief, states, bounds, fit)

    def solved_again(self, resources: Resources) -> Distribution:
        """Return the distribution, whose large arrays neither a file nor a pickle holds."""
        if self.bounds is None:
            return conditional_of(self.problem, resources)
        if self.states is None:
            return within_bounds(self.problem, self.bounds, resources)
        return mixture_of(self.problem, self.states, self.bounds, resources)
