"""The Gaussian host: its covariance and the noise, stated or learned beside the bodies."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.linalg
from scipy.special import ndtri

from geoinv.cokriging import Problem
from geoinv.cokriging.direct import Assembly
from geoinv.cokriging.functionals import place
from geoinv.covariance import Covariance, FieldCovariance, Prior
from geoinv.covariance.support import between_points
from geoinv.errors import InputError
from geoinv.fitting.learning import Fit, sample_means, without_determined_rows
from geoinv.fitting.likelihood import Likelihood, Ties
from geoinv.fitting.newton import polish
from geoinv.fitting.panel import FixedPanel, LatticePanel, Panel
from geoinv.fitting.parameters import NOISE, Parameters
from geoinv.fitting.reporting import AT_BOUND, UNDETERMINED, describe, parameter_table
from geoinv.fitting.starting import (
    VERTICAL_RATIO,
    blank_prior,
    check_learnable,
    detrended,
    scaled_to_data,
    setting_of,
    starting_parameters,
)
from geoinv.fitting.steering import Steering
from geoinv.fitting.subsets import choose_subsets, neighbourhoods
from geoinv.fitting.vv_plot import table_of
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
# The host's deviation, over that of a field without bodies: its median, the deviation of its
# logarithm, and the least that a fit may give.
_LEVEL, _LEVEL_DEVIATION, _LEAST_LEVEL = 0.12, 1.0, 0.15
# A refit that moves errors, or sills against each other, by less in the logarithm is not followed.
_SLIGHT = 0.12
# The error at which sampling starts, at most, as a share of a survey's spread.
_HOPED = 0.05
_NEIGHBOURS, _EXACT_SHARE = 450, 0.01

AnyPanel = TypeVar("AnyPanel", bound=Panel)


def _nugget_unit(problem: Problem, nugget: Covariance) -> Array:
    """Return the ``(n, n)`` covariances of a nugget of unit sill, which only samples see."""
    terms = [term for term in problem.terms if term.functional.on_points]
    rows = np.concatenate([np.arange(term.rows.start, term.rows.stop) for term in terms])
    scale = np.concatenate([term.functional.of_mean(problem.covariance.scale) for term in terms])
    unit = np.zeros((problem.count, problem.count))
    same = between_points(nugget, problem.points, problem.points)
    unit[np.ix_(rows, rows)] = same * scale * scale[:, None]
    return unit


def _less(panel: AnyPanel, readings: Array) -> AnyPanel:
    changed = copy.copy(panel)
    changed.residual = panel.residual - readings
    return changed


def _nearly_exact(item: Observations) -> Observations:
    """Give exact readings a slight error, so that none determines another in a fit."""
    if item.error is None or item.error.all():
        return item
    slight = _EXACT_SHARE * (detrended(item).std() or np.abs(item.values).max())
    return item._with(error=np.where(item.error > 0, item.error, slight))


def _for_most(state: Likelihood) -> Parameters:
    """Lower the errors of a set whose few worst readings have raised them for all the others.

    They are then such that nine readings in ten lie in their 90% interval.
    """
    here, values = state.parameters, {}
    scores = np.abs(np.concatenate([part.scores() for part in state.parts]))
    owners = np.concatenate([panel.owners for panel in state.panels])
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
    deviations : dict
        By property, the host's deviation at a level of one.
    level_law : numpy.ndarray
        The mean and the deviation of the logarithm of the level.
    """

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.problem, self.level_law = problem, np.zeros(2)
        self._matrix = Assembly(problem, resources).matrix
        active, field = problem.mesh.active.ravel(), problem.covariance
        self.deviations = {
            name: float(np.sqrt(field.variance(name)[active].mean())) for name in field.properties
        }

    def matrix(self) -> Array:
        """Return the ``(n, n)`` covariance of the host's readings."""
        return self._matrix

    def refit(self, readings: Array) -> bool:
        """Learn from what the ``(k, n)`` readings of bodies leave; tell whether anything moved."""
        return False

    def finished(self, models: Array, readings: Array) -> tuple[Problem, Fit | None]:
        """Return the problem on which realizations are conditioned, and the fit if one was made.

        `models` are the ``(k, properties, cells)`` bodies whose `readings` are given.
        """
        return self.problem, None


class LearnedHost(StatedHost):
    """A host of one fixed shape, whose sills and noise are fitted to what the bodies leave.

    `options` are keyword arguments of its `Prior`, and `length` is that of the bodies' fields.
    """

    def __init__(
        self,
        mesh: Mesh,
        sets: list[Observations],
        options: Mapping[str, Any],
        length: float,
        resources: Resources,
    ) -> None:
        check_learnable(sets)
        self._mesh, self._sets, names = mesh, sets, [*dict.fromkeys(s.property for s in sets)]
        steering = Steering(["ranges"], None, names, [item.name for item in sets], 1)
        self._setting = setting_of(mesh, sets, steering, False)
        ranges = _RANGE * length * np.array([1, 1, VERTICAL_RATIO])
        shape = Covariance(_MODEL, dict.fromkeys(names, 1.0), ranges)
        mean = sample_means(sets) | dict(options.get("mean") or {})
        template = Prior([shape], **{**options, "mean": mean})
        if template.support == "point":
            nugget = blank_prior(sets, self._setting, "likelihood")[1:]
            template = template.replace(covariances=[shape, *nugget])
        Problem.on_mesh(mesh, with_stand_in_errors(sets), template)
        self._subsets = choose_subsets(mesh, sets, template.support)
        candidates = [template]
        if not template.scale and not template.depth_weighting:
            # Thin sheets near the surface would otherwise be read as deep bodies.
            fade = 1 / (1 + (np.maximum(mesh.depths, 0) / (_FADING * length)) ** 2)
            candidates.append(template.replace(scale=dict.fromkeys(names, fade)))
        states = [self._alone(candidate) for candidate in candidates]
        best = int(np.argmax([state.value for state in states]))
        self._template, self._state, self.fades = candidates[best], states[best], bool(best)
        self.deviations = dict(zip(names, self._deviations(states[0].parameters), strict=True))
        self._adopt(self._hopeful(self._state.parameters))
        # With unit sills and a full correlation, one matrix serves all sills.
        unit = self._template.replace(covariances=[shape.replace(correlation=1.0)])
        problem = Problem.on_mesh(mesh, self.problem.sets, unit)
        self._units = {_MODEL: Assembly(problem, resources).matrix}
        if len(template.covariances) > 1:
            self._units["nugget"] = _nugget_unit(problem, template.covariances[1])

    def _alone(self, template: Prior) -> Likelihood:
        """Fit the sills and the noise as if there were no bodies."""
        field = FieldCovariance(self._mesh, template)
        panels = [LatticePanel(subset, field) for subset in self._subsets]
        scaled = template.replace(covariances=scaled_to_data(template, list(panels)))
        start = starting_parameters(scaled, self._sets, self._setting)
        panels = [
            without_determined_rows(panel, subset, field, start)
            for panel, subset in zip(panels, self._subsets, strict=True)
        ]
        state = polish(Likelihood(panels, start, Ties(1.0, [VERTICAL_RATIO])), 0.3)
        if not np.isfinite(state.value):
            raise InputError(
                "The errors are too small for a fit: some readings determine others to rounding. "
                "Raise the errors, or leave them out to have them learned."
            )
        return state

    def _hopeful(self, parameters: Parameters) -> Parameters:
        """Lower each survey's fitted error to about the listed one.

        A host alone calls the sharpest anomalies noise, and bodies would then leave them alone.
        """
        values = {}
        for key, value in parameters.values.items():
            if key.name in NOISE and isinstance(item := self._sets[key.owner], Survey):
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
            self._mesh, parameters.with_errors(self._sets), prior, "direct"
        )
        alone = np.divide(self._deviations(self._state.parameters), self._deviations(parameters))
        self.level_law = np.array([np.log(_LEVEL * alone).mean(), _LEVEL_DEVIATION])

    def matrix(self) -> Array:
        """Return the ``(n, n)`` covariance of the host's readings, at the present sills."""
        problem, field = self.problem, self.problem.covariance
        owners = [field.properties.index(item.property) for item in problem.sets]
        kinds = np.repeat(owners, [len(item) for item in problem.sets])
        parts = zip(field.sills, self._units.values(), strict=True)
        return np.sum([sills[np.ix_(kinds, kinds)] * unit for sills, unit in parts], axis=0)

    def _panels(self, readings: Array) -> list[list[FixedPanel]]:
        """Return what each of some bodies leaves, for each neighbourhood of the readings.

        A subset of the readings would not do: the few that bodies cannot fit would govern it.
        """
        problem, sets, panels = self.problem, [*map(_nearly_exact, self._sets)], []
        parts = neighbourhoods(np.vstack([item.locations for item in sets]), _NEIGHBOURS)
        for index, part in enumerate(parts):
            rows = np.isin(np.arange(problem.count), part)
            panel = FixedPanel(problem, sets, rows, self._units)
            columns = panel.design[:, panel.design.any(axis=0)]
            panel.design = scipy.linalg.orth(columns) if columns.size else columns
            own = np.roll(readings, index, axis=0)[: max(len(readings) // len(parts), 1), rows]
            panels.append([_less(panel, values) for values in own])
        return panels

    def _beside(self, panels: list[list[FixedPanel]]) -> Parameters:
        """Fit the sills and the noise to what bodies leave."""
        here, alone = self._parameters, self._state.parameters
        bounds = dict(here.bounds)
        for key in (key for key in bounds if key.name == "sill" and key.owner == 0):
            bounds[key] = (_LEAST_LEVEL**2 * alone.values[key], bounds[key][1])
        # Errors that were held back while the host had to explain the anomalies are now free.
        noise = [(key,) for key, (low, high) in bounds.items() if key.name in NOISE and low < high]
        start = replace(here, bounds=bounds, free=(*here.among(NOISE, False), *noise))
        every = [panel for copies in panels for panel in copies]
        return _for_most(polish(Likelihood(every, start, self._state.ties), 0.3 * len(panels[0])))

    def refit(self, readings: Array) -> bool:
        """Learn from what the ``(k, n)`` readings of bodies leave; tell whether anything moved."""
        old, new = self._parameters, self._beside(self._panels(readings))
        moves = [
            abs(new.values[k] - v) / 2 for k, v in old.values.items() if k.name == "correlation"
        ]
        for index, item in enumerate(self._sets):
            before, after = old.error(index, item), new.error(index, item)
            moves.append(root_mean_square(np.log(after[before > 0] / before[before > 0])))
        # The sampled level follows a change that all sills share.
        gains = [np.log(new.values[k] / v) for k, v in old.values.items() if k.name == "sill"]
        moves.append(np.ptp(gains) / 4)
        if moved := max(moves) > _SLIGHT:
            self._adopt(new)
        return moved

    def finished(self, models: Array, readings: Array) -> tuple[Problem, Fit | None]:
        """Return the problem on which realizations are conditioned, and its fit."""
        self._adopt(final := self._beside(panels := self._panels(readings)))
        # The bodies are draws given the same readings, which count only once.
        once = Likelihood([copies[0] for copies in panels], final, self._state.ties)
        table = parameter_table(once, final, self._sets)
        # A host or a noise of next to nothing is an ordinary result beside bodies.
        plain = table[~table["status"].isin([AT_BOUND, UNDETERMINED])]
        notes = describe(final, plain, self._sets, None)
        notes[0] = f"Host, {notes[0]}" + "; it fades with depth" * self.fades
        bodies = dict(zip(final.properties, models[0].astype(float), strict=True))
        left: list[Any] = []
        for panel in self._state.panels:
            rows = (place(self._mesh, item, self._template.support) for item in panel.sets.values())
            left.append(_less(panel, np.concatenate([own.of_mean(bodies) for own in rows])))
        vv = table_of(left, final, "variogram")
        return self.problem, Fit(self.problem.prior, self.problem.sets, vv, table, 0, notes)
