"""The term of the readings: surveys and samples, which are linear in the ground."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoinv.cokriging import Problem
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.cokriging.responses import Responses, SurveyOperators, TotalFields, stored_operators
from geoinv.geology.magnetization import MAGNETIC_PROPERTY, components_back, with_components
from geoinv.geology.prior import Priors, ScalePrior
from geoinv.geology.stack import Ground
from geoinv.mcmc import Draws
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import direction
from geoinv.sampling.density import TermValue
from geoinv.sampling.likelihood import ERROR, Inflation, MarginalLikelihood
from geoinv.sampling.null_model import NullModel
from geoinv.sampling.regional import RegionalPatterns, RimPatterns
from geoinv.sampling.whitening import (
    DenseWhitening,
    SparseWhitening,
    Whitening,
    independent_columns,
)

# The sampler takes exact readings to have an error of this share of their set's size.
_ERROR_IN_CHAINS = 0.01
# G is compressed as far as the errors allow, or as this share of a set's size does.
_COMPRESSION_SHARE = 0.02
# The progress at which the added host is given. It is interpolated between them.
_ADDED_AT = (0, 0.12, 0.9, 1)
# The host that is added, over one that would explain the data alone. Long waves are fitted first.
_ADDED_HOSTS = (3, 1, 0.1, 0.01)
# At the start, the errors' variance is so many times its own.
_ERROR_INFLATION = 30.0
# The errors' scale starts at this share of the one that a host alone leaves.
_FIRST_ERROR = 1 / 3
# The share of the tempering that has added host and errors. The scales are held to its end.
_INFLATED = 0.8
# While they are held, the regional amplitudes move in this share of the steps.
_EARLY_MOVES = 0.25
# Beside finished states, so many chains sample those amplitudes.
_AMPLITUDE_CHAINS = 4
# They take about as many steps as the chains of the units.
_AMPLITUDE_STEPS = 600

HostCovariances = Array | NeighbourCovariances


def _sizes(problem: Problem, contrasts: dict[str, float]) -> Array:
    """Return for each reading its survey's spread or, for a sample, the contrast of a body."""
    sizes = np.empty(problem.count)
    for term in problem.terms:
        if term.functional.dense:
            sizes[term.rows] = term.data.subset(term.data.sound()).detrended().std()
        else:
            sizes[term.rows] = contrasts[term.data.property]
    return np.maximum(sizes, 1e-10)


def sampled_errors(problem: Problem, contrasts: dict[str, float]) -> Array:
    """Return the ``(n,)`` errors at a scale of one, with none at zero."""
    return np.where(problem.error > 0, problem.error, _ERROR_IN_CHAINS * _sizes(problem, contrasts))


def whitening_of(
    problem: Problem, host: HostCovariances, error: Array, kept: Array | None = None
) -> Whitening:
    """Return the whitening of a problem's readings, or of a mask of them."""
    kept = np.ones(problem.count, bool) if kept is None else kept
    if isinstance(host, NeighbourCovariances):
        return SparseWhitening(host, error, problem.design, kept)
    return DenseWhitening(host, error, problem.design, kept)


def scaled_data(problem: Problem, error: Array, readings: Array | float = 0.0) -> Array:
    """Return the data, less any ``(k, n)`` readings, over their errors and in single precision."""
    # A level may be far larger than the anomalies, which single precision would then lose.
    data = (problem.residual - readings) / error
    trends = independent_columns(problem.design / error[:, None])
    return (data - (data @ trends) @ trends.T).astype(np.float32)


@dataclass(frozen=True)
class ReadingsTerm:
    """A `LikelihoodTerm`. Its nuisance variables are the coordinates of its `likelihood`.

    Attributes
    ----------
    data, error : numpy.ndarray
        The ``(n,)`` `scaled_data`, and the errors that they are scaled by.
    magnetic : int
        The index of the property that has directions, where the ground has any.
    inducing : numpy.ndarray or None
        The field's direction, where the ground has magnetic rocks.
    """

    responses: Responses
    regional: RegionalPatterns
    likelihood: MarginalLikelihood
    data: Array
    error: Array
    null_model: NullModel
    magnetic: int
    rim: RimPatterns | None
    inducing: Array | None = None
    total_fields: TotalFields | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        priors: Priors,
        whitening: Whitening,
        error: Array,
        null_model: NullModel,
        survey_operators: SurveyOperators = stored_operators,
    ) -> Self:
        """Build the term for a whitening of readings with these errors."""
        tolerances = np.maximum(error, _COMPRESSION_SHARE * _sizes(problem, priors.contrasts))
        largest = {name: 2 * size or 1e-30 for name, size in priors.contrasts.items()}
        stack = priors.stack
        turned = bool(stack.magnetization or stack.magnetic)
        responses = Responses(problem, tolerances, largest, survey_operators, turned)
        regional = RegionalPatterns(problem, priors, error)
        likelihood = _likelihood(priors, regional, whitening, error)
        magnetic = problem.prior.properties.index(MAGNETIC_PROPERTY) if turned else 0
        data = scaled_data(problem, error)
        rim = None
        if stack.continuation:
            rim = RimPatterns(problem, tolerances, largest, stack.turns_rim())
        term = cls(responses, regional, likelihood, data, error, null_model, magnetic, rim)
        if not stack.magnetic:
            return term
        inducing = direction(*stack.magnetic[0].inducing).astype(np.float32)
        total_fields = TotalFields.of(problem, tolerances, largest, survey_operators)
        return replace(term, inducing=inducing, total_fields=total_fields)

    def rewhitened(
        self,
        problem: Problem,
        priors: Priors,
        whitening: Whitening,
        error: Array,
        null_model: NullModel,
    ) -> Self:
        """Return the term for another host, other errors or fewer readings, with the same G."""
        likelihood = _likelihood(priors, self.regional, whitening, error)
        data = scaled_data(problem, error)
        return replace(self, likelihood=likelihood, data=data, error=error, null_model=null_model)

    def start(self, chains: int) -> Array:
        """Return coordinates at the medians, but for the errors, which start from the data."""
        coordinates = np.zeros((chains, self.likelihood.count))
        prior = self.likelihood.error_scale
        if prior.sampled:
            error_scale = max(_FIRST_ERROR * self.null_model.error_scale, prior.least)
            coordinates[:, ERROR] = np.log(error_scale / prior.median) / prior.log_deviation
        return coordinates

    def _inflation(self, progress: float) -> Inflation:
        if progress >= 1:
            return Inflation()
        added = np.exp(np.interp(progress, _ADDED_AT, np.log(_ADDED_HOSTS)))
        least_error = min(self.null_model.error_scale, 1.0)
        added_error = least_error * np.sqrt(_ERROR_INFLATION ** (1 - progress) - 1)
        return Inflation(added * self.null_model.host_scale, added_error)

    def sources(self, ground: Ground) -> Array:
        """Return the models that `responses` take."""
        if ground.turned is not None and self.inducing is not None:
            induced = self.inducing[:, None] * ground.contrasts[:, [self.magnetic]]
            return np.concatenate([ground.contrasts, induced + ground.turned], axis=1)
        if ground.directions is None:
            return ground.contrasts
        return with_components(ground.contrasts, self.magnetic, ground.directions)

    def _sources_back(self, ground: Ground, by_source: Array) -> dict[str, Array]:
        """Carry a gradient by the `sources` back to the parts of the ground."""
        if self.inducing is not None:
            by_contrast, by_vector = np.split(by_source, [-3], axis=1)
            by_contrast[:, self.magnetic] += self.inducing @ by_vector
            return {"contrasts": by_contrast, "turned": by_vector}
        if ground.directions is None:
            return {"contrasts": by_source}
        by_contrast, by_direction = components_back(
            ground.contrasts, self.magnetic, ground.directions, by_source
        )
        return {"contrasts": by_contrast, "directions": by_direction}

    def predicted(self, ground: Ground) -> tuple[Array, Callable[[Array], dict[str, Array]]]:
        """Return the ``(chains, n)`` readings of some ground, in their units, and a pullback."""
        sources = self.sources(ground)
        readings = self.responses.apply(sources) * self.responses.noise
        total_pullback = self.total_fields.correct(readings, sources) if self.total_fields else None
        if self.rim and ground.rim is not None:
            readings += self.rim.apply(ground.rim)

        def pullback(by_reading: Array) -> dict[str, Array]:
            gradient = {"rim": self.rim.adjoint(by_reading.astype(np.float32))} if self.rim else {}
            by_across = total_pullback(by_reading) if total_pullback else None
            weighted = (by_reading * self.responses.noise).astype(np.float32)
            by_source = self.responses.adjoint(weighted)
            if by_across is not None:
                by_source += by_across
            return gradient | self._sources_back(ground, by_source)

        return readings, pullback

    def _rotated_residuals(self, readings: Array) -> Array:
        residuals = self.data - (readings / self.error).astype(np.float32)
        return self.likelihood.whitening.rotate(residuals)

    def evaluate(
        self,
        ground: Ground,
        nuisance: Array,
        progress: float = 1.0,
        random: Draws | None = None,
    ) -> TermValue:
        """Return the term. With `random`, the scales and the amplitudes are first moved."""
        readings, pullback = self.predicted(ground)
        rotated = self._rotated_residuals(readings)
        inflation = self._inflation(progress / _INFLATED)
        evaluation = self.likelihood.evaluate(rotated, nuisance, inflation)
        # Scales that rose to meet a misfit before the units have formed would stay high.
        if random and (progress >= 1 or random.happens(_EARLY_MOVES)):
            nuisance, evaluation = self.likelihood.moved(
                rotated, nuisance, evaluation, inflation, random, progress >= 1
            )
        gradient = pullback(-self.likelihood.gradient(evaluation) / self.error)
        return TermValue(evaluation.log_likelihood, gradient, nuisance)

    def record(self, ground: Ground, nuisance: Array, random: Draws) -> dict[str, Array]:
        """Return the scales, the log likelihood, and a draw of the regional field."""
        normals = random.normal(len(self.regional.owners))
        readings, _ = self.predicted(ground)
        rotated = self._rotated_residuals(readings)
        evaluation = self.likelihood.evaluate(rotated, nuisance, Inflation(), normals)
        return {
            "host_level": self.likelihood.host_scales(evaluation),
            "error_scale": evaluation.error_scales,
            "log_likelihood": evaluation.log_likelihood,
            "regional": evaluation.regional,
            "readings": readings + (evaluation.regional[:, None] @ self.regional.readings)[:, 0],
        }


def draw_regional(
    regional: RegionalPatterns,
    priors: Priors,
    whitening: Whitening,
    error: Array,
    left: Array,
    random: np.random.Generator,
) -> Array:
    """Return ``(k, patterns)`` regional coefficients, for what k finished states have `left`.

    The host and the errors keep their scales of one.
    """
    fixed = replace(priors, host_scale=ScalePrior(), error_scale=ScalePrior())
    likelihood = _likelihood(fixed, regional, whitening, error)
    rotated = whitening.rotate(left)
    # All states leave about the same field, so a few of them find the amplitudes for all.
    few = rotated[:: max(len(left) // _AMPLITUDE_CHAINS, 1)]
    draws = Draws(random, len(few))
    coordinates = np.zeros((len(few), likelihood.count))
    value = likelihood.evaluate(few, coordinates, Inflation())
    for _ in range(_AMPLITUDE_STEPS):
        coordinates, value = likelihood.moved(few, coordinates, value, Inflation(), draws, False)
    of_each = np.resize(coordinates, (len(left), likelihood.count))
    normals = random.standard_normal((len(left), len(regional.owners)))
    return likelihood.evaluate(rotated, of_each, Inflation(), normals).regional


def _likelihood(
    priors: Priors, regional: RegionalPatterns, whitening: Whitening, error: Array
) -> MarginalLikelihood:
    patterns = regional.readings / error
    return MarginalLikelihood(
        whitening, priors.host_scale, priors.error_scale, patterns, regional.owners
    )
