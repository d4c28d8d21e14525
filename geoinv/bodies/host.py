"""The Gaussian host: its covariance and the noise, stated or learned beside the bodies."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.linalg
from scipy.special import ndtri

from geoinv.bodies.likelihood import BodyLikelihood, DenseLikelihood
from geoinv.bodies.sparse_likelihood import SparseLikelihood
from geoinv.bodies.strength import local_strength
from geoinv.cokriging import Problem
from geoinv.cokriging.direct import Assembly
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.covariance import Covariance, FieldCovariance, Prior
from geoinv.covariance.support import between_points
from geoinv.errors import InputError
from geoinv.fitting.learning import Fit, sample_means, without_determined_rows
from geoinv.fitting.likelihood import Likelihood, RangePriors
from geoinv.fitting.newton import polish
from geoinv.fitting.parameters import NOISE, Parameters
from geoinv.fitting.reading_groups import LatticeGroup, PrecomputedGroup, ReadingGroup
from geoinv.fitting.reporting import AT_BOUND, UNDETERMINED, describe, parameter_table
from geoinv.fitting.starting import (
    VERTICAL_RATIO,
    SearchSpace,
    blank_prior,
    check_learnable,
    detrended,
    scaled_to_data,
    search_space_of,
    starting_parameters,
)
from geoinv.fitting.steering import Steering
from geoinv.fitting.subsets import choose_subsets, neighbourhoods
from geoinv.fitting.vv_plot import PlotOptions, table_of
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.numerics.resources import Resources
from geoinv.observations import Observations, Survey
from geoinv.observations.collection import with_stand_in_errors

# The host's range, in the lengths of the bodies' fields. A host of longer range would take over the
# broad part of every anomaly, which is the part that tells a body's depth.
_MODEL, _RANGE = "spherical", 3.5
# A host that fades has half its deviation at this depth, in those lengths.
_FADING = 1.5
# The host's level is its deviation as a share of that of a fit without bodies. These are the prior
# median of the level, the prior deviation of its logarithm, and the least that a fit may give.
_LEVEL, _LEVEL_DEVIATION, _LEAST_LEVEL = 0.12, 1.0, 0.15
# A refit that moves errors, or sills against each other, by less in the logarithm is not followed.
_SLIGHT = 0.12
# The error at which sampling starts, at most, as a share of a survey's spread.
_HOPED = 0.05
_NEIGHBOURS, _EXACT_SHARE = 450, 0.01
# Without a stored matrix: the readings in a neighbourhood, the most neighbourhoods of a set, and
# the step by which readings are thinned for the neighbourhoods that show the longer scales.
_FEW_NEIGHBOURS, _MOST_GROUPS, _SPARSE = 200, 16, 16
_MOST_BINNED = 4

AnyGroup = TypeVar("AnyGroup", bound=ReadingGroup)


def _nugget_unit(problem: Problem, nugget: Covariance, rows: Array) -> Array:
    """Return the covariances of a nugget of unit sill, which only samples see, among some rows."""
    terms = [term for term in problem.terms if term.functional.on_points]
    sampled, unit = np.zeros(problem.count, bool), np.zeros((rows.sum(),) * 2)
    for term in terms:
        sampled[term.rows] = True
    if (sampled & rows).any():
        scale = np.concatenate([t.functional.of_mean(problem.covariance.scale) for t in terms])
        scale, points = scale[rows[sampled]], problem.points[rows[sampled]]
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


def host_template(
    mesh: Mesh, sets: list[Observations], options: Mapping[str, Any], length: float
) -> Prior:
    """Return a host of unit sills, for bodies of a `typical_length`. `options` are a `Prior`'s."""
    check_learnable(sets)
    names = [*dict.fromkeys(item.property for item in sets)]
    ranges = _RANGE * length * np.array([1, 1, VERTICAL_RATIO])
    shape = Covariance(_MODEL, dict.fromkeys(names, 1.0), ranges)
    mean = sample_means(sets) | dict(options.get("mean") or {})
    template = Prior([shape], **{**options, "mean": mean})
    if template.support == "point":
        nugget = blank_prior(sets, _search_space(mesh, sets, names), "likelihood")[1:]
        template = template.replace(covariances=[shape, *nugget])
    Problem.on_mesh(mesh, with_stand_in_errors(sets), template)
    return template


def _search_space(mesh: Mesh, sets: list[Observations], names: Sequence[str]) -> SearchSpace:
    steering = Steering(["ranges"], None, list(names), [item.name for item in sets], 1)
    return search_space_of(mesh, sets, steering, False)


def _less(reading_group: AnyGroup, readings: Array) -> AnyGroup:
    changed = copy.copy(reading_group)
    changed.residual = reading_group.residual - readings
    return changed


def _nearly_exact(item: Observations) -> Observations:
    """Give exact readings a slight error, so that none determines another in a fit."""
    if item.error is None or item.error.all():
        return item
    slight = _EXACT_SHARE * (detrended(item).std() or np.abs(item.values).max())
    return item._with(error=np.where(item.error > 0, item.error, slight))


def _with_robust_errors(state: Likelihood) -> Parameters:
    """Lower the errors of a set whose few worst readings have raised them for all the others.

    They are then such that nine readings in ten lie in their 90% interval.
    """
    here, values = state.parameters, {}
    scores = np.abs(np.concatenate([part.scores() for part in state.parts]))
    owners = np.concatenate([reading_group.owners for reading_group in state.reading_groups])
    for key in (key for key in here.values if key.name in NOISE):
        own = scores[owners == key.owner]
        ratio = np.quantile(own, 0.9) / ndtri(0.95) / max(root_mean_square(own), 1e-300)
        # In a normal sample of this size, the ratio stays above this.
        if ratio < min(1 - 2 / np.sqrt(len(own)), 0.9):
            values[key] = ratio * here.values[key]
    return here.changed(values)


class StatedHost:
    """A host whose covariance and errors are given.

    Attributes
    ----------
    problem : Problem
        Its prior has the host's mean and properties, and its sets the errors now in use.
    sets : list
        The observations, with the errors that they came with.
    matrix_free : bool
        Whether only the covariances among nearby readings are used.
    deviations : dict
        By property, the host's deviation at a level of one.
    level_law : numpy.ndarray
        The mean and the deviation of the logarithm of the level.
    """

    def __init__(self, problem: Problem, resources: Resources, matrix_free: bool) -> None:
        self.problem, self.level_law, self.matrix_free = problem, np.zeros(2), matrix_free
        self.sets = problem.sets
        if not matrix_free:
            self._whole = Assembly(problem, resources).matrix
        active, field = problem.mesh.active.ravel(), problem.covariance
        self.deviations = {
            name: float(np.sqrt(field.variance(name)[active].mean())) for name in field.properties
        }

    def _matrix(self) -> Array:
        return self._whole

    def likelihood(self, noise: Array, units: Array) -> BodyLikelihood:
        """Return the likelihood of bodies in this host. See `DenseLikelihood` for the arguments."""
        problem = self.problem
        if self.matrix_free:
            return SparseLikelihood(
                NeighbourCovariances(problem), noise, problem.design, problem.residual, units
            )
        return DenseLikelihood(self._matrix(), noise, problem.design, problem.residual, units)

    def refit(self, readings: Array) -> bool:
        """Learn from what the ``(k, n)`` readings of bodies leave; tell whether anything moved."""
        return False

    def finished(self, readings: Array) -> tuple[Problem, Fit | None]:
        """Return the problem on which realizations are conditioned, and the fit if one was made."""
        return self.problem, None


class LearnedHost(StatedHost):
    """A host of one fixed shape, whose sills and noise are fitted to what the bodies leave.

    `template` has that shape, and `length` is that of the bodies' fields.
    """

    def __init__(
        self,
        mesh: Mesh,
        sets: list[Observations],
        template: Prior,
        length: float,
        resources: Resources,
        matrix_free: bool,
        solver: str = "auto",
    ) -> None:
        self._mesh, self.sets, names = mesh, sets, template.properties
        self._resources, self.matrix_free, self._solver = resources, matrix_free, solver
        if matrix_free:
            self._parts = _spread_parts(sets, np.arange(sum(map(len, sets))))
        else:
            self._parts = neighbourhoods(np.vstack([item.locations for item in sets]), _NEIGHBOURS)
        candidates = [template]
        if not template.scale and not template.depth_weighting:
            # Thin sheets near the surface would otherwise be read as deep bodies.
            fade = 1 / (1 + (np.maximum(mesh.depths, 0) / (_FADING * length)) ** 2)
            candidates.append(template.replace(scale=dict.fromkeys(names, fade)))
        states = [self._fit_without_bodies(candidate) for candidate in candidates]
        best = int(np.argmax([state.value for state in states]))
        self._template, self._state, self.fades = candidates[best], states[best], bool(best)
        self.deviations = dict(zip(names, self._deviations(states[0].parameters), strict=True))
        self._adopt(self._with_lowered_errors(self._state.parameters))
        if matrix_free:
            self._near: list[Any] = list(self._state.reading_groups[: len(self._parts)])
        else:
            self._whole = Assembly(self._unit_problem(self._template), resources).matrix
            self._near = self._reading_groups_of(self._template, self._parts)

    def _unit_problem(self, template: Prior) -> Problem:
        """Return the problem of unit sills and full correlation, whose matrix serves all sills."""
        sill = dict.fromkeys(template.properties, 1.0)
        shape = template.covariances[0].replace(sill=sill, correlation=1.0)
        return Problem.on_mesh(
            self._mesh, with_stand_in_errors(self.sets), template.replace(covariances=[shape])
        )

    def _reading_groups_of(self, template: Prior, parts: list[Array]) -> list[Any]:
        """Return a group of the readings of each neighbourhood."""
        problem, sets, reading_groups = (
            self._unit_problem(template),
            [*map(_nearly_exact, self.sets)],
            [],
        )
        among = (
            NeighbourCovariances(problem).among
            if self.matrix_free
            else lambda rows: self._whole[np.ix_(rows, rows)]
        )
        for part in parts:
            rows = np.isin(np.arange(problem.count), part)
            units = {_MODEL: among(rows)}
            for nugget in template.covariances[1:]:
                units["nugget"] = _nugget_unit(problem, nugget, rows)
            reading_group = PrecomputedGroup(problem, sets, rows, units)
            columns = reading_group.design[:, reading_group.design.any(axis=0)]
            reading_group.design = scipy.linalg.orth(columns) if columns.size else columns
            reading_groups.append(reading_group)
        return reading_groups

    def _fit_without_bodies(self, template: Prior) -> Likelihood:
        """Fit the sills and the noise as if there were no bodies."""
        if self.matrix_free:
            order = np.random.default_rng(0).permutation(sum(map(len, self.sets)))
            wide = _spread_parts(self.sets, order[: max(len(order) // _SPARSE, _FEW_NEIGHBOURS)])
            reading_groups, subsets = self._reading_groups_of(template, self._parts + wide), []
        else:
            field = FieldCovariance(self._mesh, template)
            subsets = choose_subsets(self._mesh, self.sets, template.support)
            reading_groups = [LatticeGroup(subset, field) for subset in subsets]
        scaled = template.replace(covariances=scaled_to_data(template, reading_groups))
        search_space = _search_space(self._mesh, self.sets, template.properties)
        start = starting_parameters(scaled, self.sets, search_space)
        for index, subset in enumerate(subsets):
            reading_groups[index] = without_determined_rows(
                reading_groups[index], subset, field, start
            )
        state = polish(Likelihood(reading_groups, start, RangePriors(1.0, [VERTICAL_RATIO])), 0.3)
        if not np.isfinite(state.value):
            raise InputError(
                "The errors are so small that the covariance matrix of the data is singular. "
                "Raise the errors, or leave them out to have them learned."
            )
        return state

    def _with_lowered_errors(self, parameters: Parameters) -> Parameters:
        """Lower each survey's fitted error to about the listed one.

        A host alone calls the sharpest anomalies noise, and bodies would then leave them alone.
        """
        values = {}
        for key, value in parameters.values.items():
            if key.name in NOISE and isinstance(item := self.sets[key.owner], Survey):
                hoped = _HOPED * detrended(item).std()
                if key.name == "factor":
                    hoped = max(hoped / root_mean_square(item.error), 1.0)
                values[key] = min(value, hoped)
        return parameters.changed(values)

    @staticmethod
    def _deviations(parameters: Parameters) -> list[float]:
        return np.sqrt(np.diag(parameters.sill_matrix(0))).tolist()

    def _adopt(self, parameters: Parameters) -> None:
        self._parameters = parameters
        prior = self._template.replace(covariances=parameters.structures())
        self.problem = Problem.on_mesh(
            self._mesh, parameters.with_errors(self.sets), prior, self._solver
        )
        alone = np.divide(self._deviations(self._state.parameters), self._deviations(parameters))
        self.level_law = np.array([np.log(_LEVEL * alone).mean(), _LEVEL_DEVIATION])

    def _matrix(self) -> Array:
        problem, field = self.problem, self.problem.covariance
        owners = [field.properties.index(item.property) for item in problem.sets]
        kinds = np.repeat(owners, [len(item) for item in problem.sets])
        every, nuggets = np.ones(problem.count, bool), self._template.covariances[1:]
        units = [self._whole, *(_nugget_unit(problem, nugget, every) for nugget in nuggets)]
        parts = zip(field.sills, units, strict=True)
        return np.sum([sills[np.ix_(kinds, kinds)] * unit for sills, unit in parts], axis=0)

    def vary(self, readings: Array, length: float) -> None:
        """Let the host be as strong in each place as what ``(k, n)`` readings of bodies leave."""
        problem, scale = self.problem, dict(self._template.scale)
        for name in problem.prior.properties:
            if surveys := [
                t for t in problem.terms if t.functional.dense and t.data.property == name
            ]:
                term = max(surveys, key=lambda term: len(term.data))
                left = (problem.residual - readings)[:, term.rows]
                strength = local_strength(self._mesh, term.data.locations, left, length)
                scale[name] = scale.get(name, np.ones(self._mesh.shape)) * strength
        self._template = self._template.replace(scale=scale)
        self._near = self._reading_groups_of(self._template, self._parts)
        self._adopt(self._parameters)

    def _reading_groups(self, readings: Array) -> list[list[PrecomputedGroup]]:
        """Return what each of some bodies leaves, for each neighbourhood of the readings.

        Scattered readings would not do: the few that bodies cannot fit would govern them.
        """
        copies = max(len(readings) // len(self._near), 1)
        return [
            [
                _less(reading_group, own[reading_group.rows])
                for own in np.roll(readings, index, axis=0)[:copies]
            ]
            for index, reading_group in enumerate(self._near)
        ]

    def _fit_to_residuals(self, reading_groups: list[list[PrecomputedGroup]]) -> Parameters:
        """Fit the sills and the noise to what bodies leave."""
        here, alone = self._parameters, self._state.parameters
        bounds = dict(here.bounds)
        for key in (key for key in bounds if key.name == "sill" and key.owner == 0):
            bounds[key] = (_LEAST_LEVEL**2 * alone.values[key], bounds[key][1])
        # Errors that were held back while the host had to explain the anomalies are now free.
        noise = [(key,) for key, (low, high) in bounds.items() if key.name in NOISE and low < high]
        start = replace(here, bounds=bounds, free=(*here.among(NOISE, False), *noise))
        every = [reading_group for copies in reading_groups for reading_group in copies]
        return _with_robust_errors(
            polish(Likelihood(every, start, self._state.range_priors), 0.3 * len(reading_groups[0]))
        )

    def refit(self, readings: Array) -> bool:
        """Learn from what the ``(k, n)`` readings of bodies leave; tell whether anything moved."""
        old, new = self._parameters, self._fit_to_residuals(self._reading_groups(readings))
        moves = [
            abs(new.values[k] - v) / 2 for k, v in old.values.items() if k.name == "correlation"
        ]
        for index, item in enumerate(self.sets):
            before, after = old.error(index, item), new.error(index, item)
            moves.append(root_mean_square(np.log(after[before > 0] / before[before > 0])))
        # The sampled level follows a change that all sills share.
        gains = [np.log(new.values[k] / v) for k, v in old.values.items() if k.name == "sill"]
        moves.append(np.ptp(gains) / 4)
        if moved := max(moves) > _SLIGHT:
            self._adopt(new)
        return moved

    def finished(self, readings: Array) -> tuple[Problem, Fit | None]:
        """Return the problem on which realizations are conditioned, and its fit."""
        self._adopt(
            final := self._fit_to_residuals(reading_groups := self._reading_groups(readings))
        )
        # Take one copy of each group, or its readings would count often and narrow the intervals.
        once = Likelihood([copies[0] for copies in reading_groups], final, self._state.range_priors)
        table = parameter_table(once, final, self.sets)
        # A host or a noise of next to nothing is an ordinary result beside bodies.
        plain = table[~table["status"].isin([AT_BOUND, UNDETERMINED])]
        notes = describe(final, plain, self.sets, None)
        notes[0] = f"Host, {notes[0]}" + "; it fades with depth" * self.fades
        vv = table_of(once.reading_groups[:_MOST_BINNED], final, PlotOptions())
        return self.problem, Fit(self.problem.prior, self.problem.sets, vv, table, 0, notes)
