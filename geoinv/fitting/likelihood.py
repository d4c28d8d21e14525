"""The restricted likelihood of groups of readings, its gradient, and its average information."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoinv.cokriging.system import System
from geoinv.covariance import Covariance
from geoinv.fitting.parameters import GEOMETRY, NOISE, Parameters, Variable, range_keys
from geoinv.fitting.reading_groups import Contraction, LatticeGroup, ReadingGroup
from geoinv.numerics.arrays import Array

# Derivatives of K are differences over this step, in the unit in which a variable moves.
_STEP = 1e-4


class Direction(NamedTuple):
    """The gradient of the log likelihood along some change of K, and that change's effect.

    The effect is the change times the dual weights, whitened. Half the inner products of those
    effects are the average information.
    """

    gradient: float
    effect: Array


class GroupLikelihood:
    """The restricted log likelihood of one group of readings, up to a constant."""

    def __init__(self, reading_group: ReadingGroup, parameters: Parameters) -> None:
        self.reading_group = reading_group
        self.parameters = parameters
        self.system = System(reading_group.matrix(parameters), reading_group.design)
        self.weights = self.system.solve(reading_group.residual[:, None])[0][:, 0]
        self.value = -(self.system.log_determinant() + self.weights @ reading_group.residual) / 2
        if self.system.rank < len(self.weights):
            self.value = -np.inf
        self._sums: dict[int, tuple[Array, Array]] = {}
        self._contractions: dict[int, tuple[Contraction, float, Array]] = {}

    @cached_property
    def _root(self) -> Array:
        return self.system.root_of_precision()

    @cached_property
    def _gradient_weights(self) -> Array:
        """W, such that the gradient along dK is half the sum of ``W * dK``."""
        return np.outer(self.weights, self.weights) - self._root.T @ self._root

    @cached_property
    def _weights_by_property(self) -> Array:
        return self.reading_group.membership * self.weights[:, None]

    @cached_property
    def _precisions(self) -> Array:
        """The diagonal of the inverse of K, with the trend projected out."""
        return np.einsum("ij,ij->j", self._root, self._root)

    def scores(self) -> Array:
        """Return each reading's error when the others predict it, over its deviation."""
        return self.weights / np.sqrt(self._precisions.clip(1e-300))

    def along_noise(self, other: Parameters) -> Direction:
        """Return the direction from this noise to that of other parameters."""
        change = self.reading_group.noise(other) - self.reading_group.noise(self.parameters)
        diagonal = self.weights**2 - self._precisions
        return Direction(diagonal @ change / 2, self._root @ (change * self.weights))

    def along_sills(self, index: int, change: Array) -> Direction:
        """Return the direction of a change of one structure's sill matrix."""
        group = self.reading_group
        if index not in self._sums:
            unit = group.unit(self.parameters.shape(index))
            blocks = group.membership.T @ (self._gradient_weights * unit) @ group.membership
            self._sums[index] = blocks, unit @ self._weights_by_property
        blocks, products = self._sums[index]
        effect = (change[group.kinds] * products).sum(axis=1)
        return Direction(float(np.vdot(blocks, change) / 2), self._root @ effect)

    def along_shape(self, index: int, other: Covariance) -> Direction:
        """Return the direction from one structure's shape to another shape."""
        group = self.reading_group
        sills = self.parameters.sill_matrix(index)
        assert isinstance(group, LatticeGroup)
        if index not in self._contractions:
            shape = self.parameters.shape(index)
            weights = self._gradient_weights * group.expand(sills)
            contract = group.contraction(weights, self._weights_by_property, shape)
            self._contractions[index] = contract, *contract(shape)
        contract, present_total, present_products = self._contractions[index]
        total, products = contract(other)
        effect = (sills[group.kinds] * (products - present_products)).sum(axis=1)
        return Direction((total - present_total) / 2, self._root @ effect)


def _joined(parts: Sequence[Direction], step: float) -> Direction:
    """Return the direction of all the groups together, for each unit of a `step`."""
    gradient = sum(part.gradient for part in parts)
    effect = np.concatenate([part.effect for part in parts])
    return Direction(gradient / step, effect / step)


class RangePriors:
    """Weak log-normal priors: on each structure's size, and on its third range over the others.

    Surface data hardly see the vertical range, which would otherwise run to a bound.
    """

    size_deviation = 1.5
    ratio_deviation = 0.6

    def __init__(self, size: float, ratios: Sequence[float]) -> None:
        self.size = size
        self.ratios = list(ratios)

    def residuals(self, parameters: Parameters) -> Array:
        """Return the standardized departures from the priors."""
        result = []
        for index, model in enumerate(parameters.models):
            if model == "nugget":
                continue
            log_ranges = np.log([parameters.values[key] for key in range_keys(index)])
            log_size = log_ranges[:2].mean()
            # A structure that the fit has added takes the proportions of the first.
            ratio = self.ratios[index if index < len(self.ratios) else 0]
            result.append((log_size - np.log(self.size)) / self.size_deviation)
            result.append((log_ranges[2] - log_size - np.log(ratio)) / self.ratio_deviation)
        return np.array(result)


class Likelihood:
    """The sum of the groups' log likelihoods, and of the logarithms of the weak priors."""

    def __init__(
        self,
        reading_groups: Sequence[ReadingGroup],
        parameters: Parameters,
        range_priors: RangePriors,
    ) -> None:
        self.reading_groups = reading_groups
        self.parameters = parameters
        self.range_priors = range_priors
        self.parts = [
            GroupLikelihood(reading_group, parameters) for reading_group in reading_groups
        ]
        self._prior_residuals = range_priors.residuals(parameters)
        self.value = sum(part.value for part in self.parts) - (self._prior_residuals**2).sum() / 2
        self._directions: dict[Variable, Direction] = {}

    def at(self, parameters: Parameters) -> "Likelihood":
        """Return the likelihood of the same data at other parameters."""
        return Likelihood(self.reading_groups, parameters, self.range_priors)

    def towards(self, index: int, shape: Covariance, step: float = 1.0) -> Direction:
        """Return the direction from a structure's shape to another, per `step`."""
        return _joined([part.along_shape(index, shape) for part in self.parts], step)

    def along(self, variable: Variable) -> Direction:
        """Return the direction of a unit step in a variable."""
        if variable not in self._directions:
            here = self.parameters
            name, index, _ = variable[0]
            there, step = here.nudged(variable, _STEP)
            if name in GEOMETRY:
                parts = [part.along_shape(index, there.shape(index)) for part in self.parts]
            elif name in NOISE:
                parts = [part.along_noise(there) for part in self.parts]
            else:
                change = there.sill_matrix(index) - here.sill_matrix(index)
                parts = [part.along_sills(index, change) for part in self.parts]
            self._directions[variable] = _joined(parts, step)
        return self._directions[variable]

    def quadratic(
        self,
        variables: Sequence[Variable],
        extra: Sequence[Direction] = (),
        with_priors: bool = True,
    ) -> tuple[Array, Array]:
        """Return the gradient and the information along variables, then along `extra`."""
        directions = [*map(self.along, variables), *extra]
        gradient = np.array([direction.gradient for direction in directions])
        effects = np.array([direction.effect for direction in directions])
        information = effects @ effects.T / 2
        if not with_priors:
            return gradient, information
        jacobian = np.zeros((len(directions), len(self._prior_residuals)))
        for row, variable in enumerate(variables):
            there, step = self.parameters.nudged(variable, _STEP)
            jacobian[row] = (self.range_priors.residuals(there) - self._prior_residuals) / step
        return gradient - jacobian @ self._prior_residuals, information + jacobian @ jacobian.T
