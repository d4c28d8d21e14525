"""The Gaussian host and the errors at scales of one, stated or learned, and how it is stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoinv.cokriging import Problem
from geoinv.cokriging.direct import Assembly
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.cokriging.responses import SurveyOperators, banded_operators, stored_operators
from geoinv.covariance import Covariance, FieldCovariance, Prior
from geoinv.fitting.learning import Fit, sample_means
from geoinv.fitting.parameters import NOISE, Parameters
from geoinv.fitting.starting import VERTICAL_RATIO, blank_prior, check_learnable
from geoinv.geology.prior import Priors, ScalePrior
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations import Observations, Survey
from geoinv.observations.collection import with_noise_model, with_stand_in_errors
from geoinv.observations.surveys import surveys_in
from geoinv.runtime.resources import Resources
from geoinv.sampling.adequacy import without_trends
from geoinv.sampling.host_fit import HostFit, NeighbourHostFit, WholeHostFit, host_search_space
from geoinv.sampling.null_model import NullModel, fit_null_model
from geoinv.sampling.readings import HostCovariances, ReadingsTerm, sampled_errors, whitening_of
from geoinv.sampling.strength import joined_errors, local_strength, unit_errors
from geoinv.sampling.whitening import Whitening

# The host's range, in the lengths of the bodies' fields. A host of longer range would take over the
# broad part of every anomaly, which is the part that tells a body's depth.
_RANGE = 3.5
# The host fades with depth, or thin sheets near the surface would be read as deep bodies. The part
# that fades has half its deviation at this depth, in those lengths.
_FADING_DEPTH = 1.5
# The part that does not fade, beside one for the part that does.
_LASTING_PART = 0.6
# The host's median deviation, as a share of that which explains the data alone.
_HOST_SHARE = 0.12
# Its least. Real ground is never as plain as the units, and a weaker host scores worse.
_LEAST_HOST_SHARE = 0.06
# The prior deviation of the logarithm of the host's scale.
_HOST_LOG_DEVIATION = 1.0
# The same for the errors' scale.
_ERROR_LOG_DEVIATION = 1.0
# A host alone calls the sharpest anomalies noise. So the errors' prior is centred on at most this
# share of a survey's spread, or on the listed errors.
_HOPED_ERROR = 0.05


@dataclass(frozen=True)
class Storage:
    """One way to hold G and the covariances of the host's readings.

    Attributes
    ----------
    survey_operators : callable
        Makes the G of a survey.
    covariances : callable
        Gives those of a problem's noise-free readings.
    host_fit : type
        Learns a host.
    solvers : tuple of str
        Those that a user may ask for with it.
    """

    name: str
    survey_operators: SurveyOperators
    covariances: Callable[[Problem, Resources], HostCovariances]
    host_fit: type[HostFit]
    solvers: tuple[str, ...]


def _whole_matrix(problem: Problem, resources: Resources) -> HostCovariances:
    return Assembly(problem, resources).matrix


def _among_neighbours(problem: Problem, resources: Resources) -> HostCovariances:
    return NeighbourCovariances(problem)


STORED = Storage("stored", stored_operators, _whole_matrix, WholeHostFit, ("auto", "direct"))
MATRIX_FREE = Storage(
    "matrix-free",
    banded_operators,
    _among_neighbours,
    NeighbourHostFit,
    ("auto", "direct", "iterative"),
)


def _fading(mesh: Mesh, length: float) -> Array:
    """Return the ``(nz, ny, nx)`` deviation of the default host, which is one at the surface."""
    depths = np.maximum(mesh.depths, 0) / (_FADING_DEPTH * length)
    return (_LASTING_PART + 1 / (1 + depths**2)) / (_LASTING_PART + 1)


def _surface_deviations(field: FieldCovariance, length: float) -> dict[str, float]:
    """Return the deviation at the surface of a fading host that is as strong near the surface."""
    mesh = field.mesh
    shallowest = mesh.depths[mesh.active].min()
    shallow = mesh.active & (mesh.depths <= shallowest + _FADING_DEPTH * length)
    fading = root_mean_square(_fading(mesh, length)[shallow])
    deviations = {}
    for name in field.properties:
        sill = sum(part.sill.get(name, 0.0) for part in field.prior.covariances if part.ranges)
        sill = sill or sum(part.sill.get(name, 0.0) for part in field.prior.covariances)
        scale = root_mean_square(field.scale[name][shallow.ravel()])
        deviations[name] = float(np.sqrt(sill) * scale / fading)
    return deviations


def host_template(
    mesh: Mesh, sets: list[Observations], options: Mapping[str, Any], length: float
) -> Prior:
    """Return a host of unit sills, for bodies of some length. `options` are a `Prior`'s."""
    check_learnable(sets)
    names = [*dict.fromkeys(item.property for item in sets)]
    ranges = _RANGE * length * np.array([1, 1, VERTICAL_RATIO])
    if mesh._profile:
        ranges[:2] /= mesh._profile.stretch
    shape = Covariance("spherical", dict.fromkeys(names, 1.0), ranges)
    mean = sample_means(sets) | dict(options.get("mean") or {})
    template = Prior([shape], **{**options, "mean": mean})
    if template.support == "point":
        nugget = blank_prior(sets, host_search_space(mesh, sets, names), "likelihood")[1:]
        template = template.replace(covariances=[shape, *nugget])
    Problem.on_mesh(mesh, with_stand_in_errors(sets), template)
    if template.scale or template.depth_weighting:
        return template
    return template.replace(scale=dict.fromkeys(names, _fading(mesh, length)))


def unit_sills(host: Prior) -> Prior:
    """Return the `host_template` from which a host was learned."""
    parts = [
        Covariance(part.model, dict.fromkeys(part.sill, 1.0), part.ranges)
        for part in host.covariances
    ]
    return host.replace(covariances=parts)


def scaled_problem(problem: Problem, host_scale: float, error_scale: float) -> Problem:
    """Return a problem with its host's deviation and its errors multiplied."""
    if host_scale == error_scale == 1:
        return problem
    covariances = [
        part.replace(sill={name: host_scale**2 * sill for name, sill in part.sill.items()})
        for part in problem.prior.covariances
    ]
    sets = [with_noise_model(item, error_scale, 0.0) for item in problem.sets]
    prior = problem.prior.replace(covariances=covariances)
    return Problem.on_mesh(problem.mesh, sets, prior, problem.solver)


class Noise(NamedTuple):
    """What the units' readings are judged against.

    `error` has the ``(n,)`` errors that the sampler takes, with none at zero. `null_model` has
    the scales that would explain the data without any unit.
    """

    error: Array
    whitening: Whitening
    null_model: NullModel


def with_least_errors(
    mesh: Mesh,
    sets: list[Observations],
    length: float,
    floor: Callable[[Mesh, Survey, float], Array] = unit_errors,
) -> list[Observations]:
    """Raise the surveys' errors to a `floor`. An exact reading stays exact."""
    raised = list(sets)
    for index, item in enumerate(sets):
        if isinstance(item, Survey):
            error = np.maximum(item.error, floor(mesh, item, length))
            raised[index] = item.replace(error=np.where(item.error > 0, error, 0.0))
    return raised


def with_errors_of(priors: Priors, mesh: Mesh, sets: list[Observations]) -> list[Observations]:
    """Give data the errors that they would have under a learned host of these priors."""
    if priors.errors is None:
        return sets
    fitted = [
        with_noise_model(item, *priors.errors[item.name]) if item.name in priors.errors else item
        for item in sets
    ]
    if any(item.error is None for item in fitted):
        return fitted
    return with_least_errors(mesh, fitted, priors.extent.length)


class Host:
    """A host whose covariance and errors are given, for bodies of some `length`.

    Attributes
    ----------
    problem : Problem
        Its prior is the host's, and its sets have the errors, both at a scale of one.
    sets : list
        The observations, with the errors that they came with.
    host_scale, error_scale : ScalePrior
        By default both are fixed at one.
    noise_models : dict or None
        The `Priors.errors`.
    """

    def __init__(
        self,
        problem: Problem,
        length: float,
        resources: Resources,
        storage: Storage,
        priors: Priors | None = None,
    ) -> None:
        self.problem = problem
        self.sets = problem.sets
        self.storage = storage
        self.host_scale = priors.host_scale if priors else ScalePrior()
        self.error_scale = _error_prior(problem) if self.host_scale.sampled else ScalePrior()
        self.noise_models = priors.errors if priors else None
        self._length = length
        self._resources = resources
        self._noise: Noise | None = None

    def scaled(self, priors: Priors) -> Priors:
        """Return priors with this host's scales and errors."""
        return replace(
            priors,
            host_scale=self.host_scale,
            error_scale=self.error_scale,
            errors=self.noise_models,
        )

    def _covariances(self) -> HostCovariances:
        return self.storage.covariances(self.problem, self._resources)

    def errors(self) -> Array:
        """Return the ``(n,)`` errors that the sampler takes, with none at zero."""
        deviations = _surface_deviations(self.problem.covariance, self._length)
        return sampled_errors(self.problem, deviations)

    @property
    def noise(self) -> Noise:
        """The errors and the whitening of the readings, made on first use."""
        if self._noise is None:
            problem = self.problem
            error = self.errors()
            whitening = whitening_of(problem, self._covariances(), error)
            self._noise = Noise(
                error, whitening, fit_null_model(problem, whitening, error, self.error_scale)
            )
        return self._noise

    def readings(self, priors: Priors) -> ReadingsTerm:
        """Return the term of the readings, for units of some priors in this host."""
        error, whitening, null_model = self.noise
        operators = self.storage.survey_operators
        return ReadingsTerm.of(self.problem, priors, whitening, error, null_model, operators)

    @property
    def deviations(self) -> dict[str, float]:
        """By property, the deviation at the surface of a host that explains the data alone."""
        deviations = _surface_deviations(self.problem.covariance, self._length)
        return {
            name: self.noise.null_model.host_scale * value for name, value in deviations.items()
        }

    def finished(
        self, host_scale: float, error_scale: float, readings: Array
    ) -> tuple[Problem, Fit | None]:
        """Return the problem at some scales, and its fit beside ``(k, n)`` readings of states."""
        return scaled_problem(self.problem, host_scale, error_scale), None


def _error_prior(problem: Problem) -> ScalePrior:
    """Return the prior of a factor on the errors, which never takes them under those in use."""
    return ScalePrior(1.0, _ERROR_LOG_DEVIATION, 1.0) if problem.error.any() else ScalePrior()


class LearnedHost(Host):
    """A host of one fixed shape, which `template` has, whose sills and errors are fitted."""

    def __init__(
        self,
        mesh: Mesh,
        sets: list[Observations],
        template: Prior,
        length: float,
        resources: Resources,
        storage: Storage,
        solver: str = "auto",
    ) -> None:
        self.sets = sets
        self.storage = storage
        self._mesh = mesh
        self._length = length
        self._solver = solver
        self._floor = unit_errors
        self._fit = storage.host_fit(mesh, sets, template, resources)
        fading = _fading(mesh, length)
        self._fades = any(np.array_equal(scale, fading) for scale in template.scale.values())
        self._adopt(self._with_hoped_errors(self._fit.alone))
        self._deviations = _surface_deviations(self.problem.covariance, length)

    @property
    def deviations(self) -> dict[str, float]:
        """By property, the deviation at the surface of a host that explains the data alone."""
        return self._deviations

    @property
    def needs_pilot(self) -> bool:
        """Whether more is unknown than one sill, and one factor on listed errors."""
        return len(self.sets) > 1 or self.sets[0].error is None

    def _covariances(self) -> HostCovariances:
        return self._fit.covariances(self.problem)

    def _with_hoped_errors(self, parameters: Parameters) -> Parameters:
        values = {}
        for key, value in parameters.values.items():
            if key.name in NOISE and isinstance(self.sets[key.owner], Survey):
                survey = self.sets[key.owner]
                hoped = _HOPED_ERROR * survey.detrended().std()
                if survey.error is not None:
                    hoped = float(key.name == "factor")
                values[key] = min(value, hoped)
        return parameters.changed(values)

    def _adopt(self, parameters: Parameters) -> None:
        self._parameters = parameters
        fitted = parameters.with_errors(self.sets)
        sets = with_least_errors(self._mesh, fitted, self._length, self._floor)
        prior = self._fit.template.replace(covariances=parameters.structures())
        self.problem = Problem.on_mesh(self._mesh, sets, prior, self._solver)
        sill_ratios = np.diag(self._fit.alone.sill_matrix(0)) / np.diag(parameters.sill_matrix(0))
        alone = float(np.exp(np.log(sill_ratios).mean() / 2))
        self.host_scale = ScalePrior(
            _HOST_SHARE * alone, _HOST_LOG_DEVIATION, _LEAST_HOST_SHARE * alone
        )
        self.error_scale = _error_prior(self.problem)
        self.noise_models = {
            item.name: parameters.noise_model(index) for index, item in enumerate(self.sets)
        }
        self._noise = None

    def refit(self, readings: Array) -> None:
        """Fit the sills and the errors to what the ``(k, n)`` readings of some states leave."""
        self._adopt(self._fit.beside_units(self._parameters, readings))

    def vary_with_place(self, readings: Array) -> None:
        """Let the host be as strong in each place as what ``(k, n)`` readings of states leave.

        It can then draw the detail that units cannot, so that is no longer taken for error.
        """
        assert isinstance(self._fit, NeighbourHostFit)
        residuals = without_trends(self.problem, self.problem.residual - readings)
        left = {survey.name: residuals[:, rows] for survey, rows in self.problem.survey_terms}
        spreads = {name: values.std(axis=1).mean() for name, values in left.items()}

        def floor(mesh: Mesh, survey: Survey, length: float) -> Array:
            return joined_errors(mesh, survey, length, spreads[survey.name])

        self._floor = floor
        scale = dict(self._fit.template.scale)
        for name in self.problem.prior.properties:
            if seeing := [survey for survey in surveys_in(self.sets) if survey.property == name]:
                survey = max(seeing, key=len)
                strength = local_strength(
                    self._mesh, survey.stations, left[survey.name], self._length
                )
                scale[name] = scale.get(name, np.ones(self._mesh.shape)) * strength
        self._fit.rescale(scale)
        self._adopt(self._parameters)

    def finished(
        self, host_scale: float, error_scale: float, readings: Array
    ) -> tuple[Problem, Fit | None]:
        """Return the problem at some scales, and its fit beside ``(k, n)`` readings of states."""
        problem = scaled_problem(self.problem, host_scale, error_scale)
        factors = {"sill": host_scale**2, **dict.fromkeys(NOISE, error_scale)}
        values = {
            key: factors.get(key.name, 1.0) * value
            for key, value in self._parameters.values.items()
        }
        final = replace(self._parameters, values=values)
        return problem, self._fit.described(final, readings, problem, self._fades)
