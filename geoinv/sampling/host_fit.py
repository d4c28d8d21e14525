"""Fitting the sills of a host of fixed shape, and the errors, to what some units leave."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.special import ndtri

from geoinv.cokriging import Problem
from geoinv.cokriging.direct import Assembly
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.covariance import Covariance, FieldCovariance, Prior
from geoinv.covariance.support import between_points
from geoinv.errors import InputError
from geoinv.fitting.learning import Fit
from geoinv.fitting.likelihood import Likelihood, RangePriors
from geoinv.fitting.newton import polish
from geoinv.fitting.parameters import NOISE, Parameters
from geoinv.fitting.reading_groups import PrecomputedGroup, ReadingGroup, lattice_groups
from geoinv.fitting.reporting import AT_BOUND, UNDETERMINED, describe, parameter_table
from geoinv.fitting.search_space import SearchSpace
from geoinv.fitting.starting import (
    VERTICAL_RATIO,
    scaled_to_data,
    starting_parameters,
)
from geoinv.fitting.subsets import neighbourhoods
from geoinv.fitting.vv_plot import PlotOptions, table_of
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations import Observations
from geoinv.observations.collection import with_stand_in_errors
from geoinv.runtime.resources import Resources

# Beside units, a fit leaves the host at least this share of the deviation that it has alone.
_LEAST_SHARE = 0.15
# The readings in a neighbourhood, where the matrix is stored.
_NEIGHBOURS = 450
# The same where it is not.
_FEW_NEIGHBOURS = 200
# Without a stored matrix, a set has at most so many neighbourhoods.
_MOST_GROUPS = 16
# Readings are thinned by this step for the neighbourhoods that show the longer scales.
_THINNING = 16
# In a fit, exact readings have an error of this share of their spread.
_ERROR_IN_FIT = 0.01
# The V-V table takes so many neighbourhoods.
_MOST_BINNED = 4
# A fit ends when a step gains less than this in log likelihood, for each copy of the readings.
_LEAST_GAIN = 0.3


def _nugget_unit(problem: Problem, nugget: Covariance, rows: Array) -> Array:
    """Return the covariances of a nugget of unit sill, which only samples see, among some rows."""
    terms = [term for term in problem.terms if term.functional.on_points]
    sampled = np.zeros(problem.count, bool)
    unit = np.zeros((rows.sum(), rows.sum()))
    for term in terms:
        sampled[term.rows] = True
    if (sampled & rows).any():
        scale = np.concatenate(
            [term.functional.of_mean(problem.covariance.scale) for term in terms]
        )
        scale = scale[rows[sampled]]
        points = problem.points[rows[sampled]]
        same = between_points(nugget, points, points)
        unit[np.ix_(sampled[rows], sampled[rows])] = same * scale * scale[:, None]
    return unit


def _spread_parts(sets: list[Observations], chosen: Array) -> list[Array]:
    """Return a few small neighbourhoods among some readings, spread over each set."""
    places = np.vstack([item.locations for item in sets])
    owners = np.repeat(np.arange(len(sets)), [len(item) for item in sets])
    parts = [chosen[part] for part in neighbourhoods(places[chosen], _FEW_NEIGHBOURS)]
    kept: set[int] = set()
    for owner in range(len(sets)):
        holding = [index for index, part in enumerate(parts) if owner in owners[part]]
        kept.update(np.random.default_rng(0).permutation(holding)[:_MOST_GROUPS].tolist())
    return [parts[index] for index in sorted(kept)]


def host_search_space(mesh: Mesh, sets: list[Observations], names: Sequence[str]) -> SearchSpace:
    """Return the limits of a fit in which the ranges are fixed."""
    return SearchSpace(mesh, sets, names, 1, fixed=["ranges"])


def _less(reading_group: PrecomputedGroup, readings: Array) -> PrecomputedGroup:
    changed = copy.copy(reading_group)
    changed.residual = reading_group.residual - readings
    return changed


def _nearly_exact(item: Observations) -> Observations:
    """Give exact readings a slight error, so that none determines another in a fit."""
    if item.error is None or item.error.all():
        return item
    slight = _ERROR_IN_FIT * (item.detrended().std() or np.abs(item.values).max())
    return item.replace(error=np.where(item.error > 0, item.error, slight))


def _with_robust_errors(state: Likelihood) -> Parameters:
    """Lower the errors of a set whose few worst readings have raised them for all the others.

    They are then such that nine readings in ten lie in their 90% interval.
    """
    here = state.parameters
    values = {}
    scores = np.abs(np.concatenate([part.scores() for part in state.parts]))
    owners = np.concatenate([reading_group.owners for reading_group in state.reading_groups])
    for key in (key for key in here.values if key.name in NOISE):
        of_owner = scores[owners == key.owner]
        ratio = np.quantile(of_owner, 0.9) / ndtri(0.95) / max(root_mean_square(of_owner), 1e-300)
        # In a normal sample of this size, the ratio stays above this.
        if ratio < min(1 - 2 / np.sqrt(len(of_owner)), 0.9):
            values[key] = ratio * here.values[key]
    return here.changed(values)


def _polished(reading_groups: Sequence[ReadingGroup], start: Parameters) -> Likelihood:
    range_priors = RangePriors(1.0, [VERTICAL_RATIO])
    return polish(Likelihood(list(reading_groups), start, range_priors), _LEAST_GAIN)


class HostFit(ABC):
    """Fits a `template` of unit sills, over neighbourhoods of the readings.

    Attributes
    ----------
    alone : Parameters
        The sills and the errors that explain the data without any unit.
    """

    # The rows of each neighbourhood, and their groups. `_fit_alone` makes both.
    _parts: list[Array]
    _near: list[PrecomputedGroup]

    def __init__(
        self, mesh: Mesh, sets: list[Observations], template: Prior, resources: Resources
    ) -> None:
        self._mesh = mesh
        self._sets = sets
        self.template = template
        state = self._fit_alone(resources)
        if not np.isfinite(state.value):
            raise InputError(
                "The errors are so small that the covariance matrix of the data is singular. "
                "Raise the errors, or leave them out to have them learned."
            )
        self.alone = state.parameters
        self._range_priors = state.range_priors

    @abstractmethod
    def _fit_alone(self, resources: Resources) -> Likelihood: ...

    @abstractmethod
    def _unit_covariances(self, problem: Problem) -> Callable[[Array], Array]:
        """Return what gives the covariances among a mask of the `_unit_problem`'s readings."""

    @abstractmethod
    def covariances(self, problem: Problem) -> Array | NeighbourCovariances:
        """Return the covariances of the host's readings, in a problem that has this shape."""

    def _unit_problem(self) -> Problem:
        """Return the problem of unit sills and full correlation, whose matrix serves all sills."""
        sill = dict.fromkeys(self.template.properties, 1.0)
        shape = self.template.covariances[0].replace(sill=sill, correlation=1.0)
        prior = self.template.replace(covariances=[shape])
        return Problem.on_mesh(self._mesh, with_stand_in_errors(self._sets), prior)

    def _reading_groups(self, parts: list[Array]) -> list[PrecomputedGroup]:
        """Return a group of the readings of each neighbourhood."""
        problem = self._unit_problem()
        sets = [_nearly_exact(item) for item in self._sets]
        among = self._unit_covariances(problem)
        shape, *nuggets = self.template.covariances
        reading_groups = []
        for part in parts:
            rows = np.isin(np.arange(problem.count), part)
            units = {shape.model: among(rows)}
            for nugget in nuggets:
                units["nugget"] = _nugget_unit(problem, nugget, rows)
            reading_group = PrecomputedGroup(problem, sets, rows, units)
            columns = reading_group.design[:, reading_group.design.any(axis=0)]
            reading_group.design = scipy.linalg.orth(columns) if columns.size else columns
            reading_groups.append(reading_group)
        return reading_groups

    def _start(self, reading_groups: Sequence[ReadingGroup]) -> Parameters:
        covariances = scaled_to_data(self.template, list(reading_groups))
        scaled = self.template.replace(covariances=covariances)
        search_space = host_search_space(self._mesh, self._sets, self.template.properties)
        return starting_parameters(scaled, self._sets, search_space)

    def _left_by(self, readings: Array, copies: int) -> list[PrecomputedGroup]:
        """Return what each of so many states leaves, for each neighbourhood of the readings.

        Scattered readings would not do: the few that units cannot fit would govern them.
        """
        return [
            _less(reading_group, of_state[reading_group.rows])
            for index, reading_group in enumerate(self._near)
            for of_state in np.roll(readings, index, axis=0)[:copies]
        ]

    def beside_units(self, start: Parameters, readings: Array) -> Parameters:
        """Fit the sills and the errors to what the ``(k, n)`` readings of some states leave."""
        bounds = dict(start.bounds)
        for key in bounds:
            if key.name == "sill" and key.owner == 0:
                bounds[key] = (_LEAST_SHARE**2 * self.alone.values[key], bounds[key][1])
        # Errors that were held back while the host had to explain the anomalies are now free.
        errors = [(key,) for key, (low, high) in bounds.items() if key.name in NOISE and low < high]
        start = replace(start, bounds=bounds, free=(*start.among(NOISE, False), *errors))
        copies = max(len(readings) // len(self._near), 1)
        state = Likelihood(self._left_by(readings, copies), start, self._range_priors)
        return _with_robust_errors(polish(state, _LEAST_GAIN * copies))

    def described(self, final: Parameters, readings: Array, problem: Problem, fades: bool) -> Fit:
        """Return the `Fit` of a problem's host, beside the ``(k, n)`` readings of some states."""
        state = Likelihood(self._left_by(readings, 1), final, self._range_priors)
        table = parameter_table(state, final, self._sets)
        # A host or a noise of next to nothing is an ordinary result beside units.
        plain = table[~table["status"].isin([AT_BOUND, UNDETERMINED])]
        notes = describe(final, plain, self._sets, None)
        notes[0] = f"Host, {notes[0]}"
        if fades:
            notes[0] += "; it fades with depth"
        vv = table_of(state.reading_groups[:_MOST_BINNED], final, PlotOptions())
        return Fit(problem.prior, problem.sets, vv, table, 0, notes)


class WholeHostFit(HostFit):
    """A fit that stores the exact covariances of all readings."""

    def _fit_alone(self, resources: Resources) -> Likelihood:
        field = FieldCovariance(self._mesh, self.template)
        whole_groups = lattice_groups(field, self._sets)
        start = self._start(whole_groups)
        reading_groups = [group.without_determined_rows(start) for group in whole_groups]
        state = _polished(reading_groups, start)
        self._whole = Assembly(self._unit_problem(), resources).matrix
        places = np.vstack([item.locations for item in self._sets])
        self._parts = neighbourhoods(places, _NEIGHBOURS)
        self._near = self._reading_groups(self._parts)
        return state

    def _unit_covariances(self, problem: Problem) -> Callable[[Array], Array]:
        return lambda rows: self._whole[np.ix_(rows, rows)]

    def covariances(self, problem: Problem) -> Array:
        """Return the covariances of the host's readings, in a problem that has this shape."""
        field = problem.covariance
        owners = [field.properties.index(item.property) for item in problem.sets]
        kinds = np.repeat(owners, [len(item) for item in problem.sets])
        every = np.ones(problem.count, bool)
        units = [self._whole]
        units += [_nugget_unit(problem, nugget, every) for nugget in self.template.covariances[1:]]
        parts = zip(field.sills, units, strict=True)
        return np.sum([sills[np.ix_(kinds, kinds)] * unit for sills, unit in parts], axis=0)


class NeighbourHostFit(HostFit):
    """A fit that takes the covariances of a few neighbourhoods from tables."""

    def _fit_alone(self, resources: Resources) -> Likelihood:
        count = sum(map(len, self._sets))
        self._parts = _spread_parts(self._sets, np.arange(count))
        order = np.random.default_rng(0).permutation(count)
        thinned = order[: max(count // _THINNING, _FEW_NEIGHBOURS)]
        reading_groups = self._reading_groups(self._parts + _spread_parts(self._sets, thinned))
        self._near = reading_groups[: len(self._parts)]
        return _polished(reading_groups, self._start(reading_groups))

    def _unit_covariances(self, problem: Problem) -> Callable[[Array], Array]:
        return NeighbourCovariances(problem).among

    def covariances(self, problem: Problem) -> NeighbourCovariances:
        """Return the covariances of the host's readings, in a problem that has this shape."""
        return NeighbourCovariances(problem)

    def rescale(self, scale: dict[str, float | Array]) -> None:
        """Give the template another scale in each cell."""
        self.template = self.template.replace(scale=scale)
        self._near = self._reading_groups(self._parts)
