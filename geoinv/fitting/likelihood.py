"""The restricted likelihood of groups of readings, its gradient, and its average information."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from geoinv.cokriging.system import System
from geoinv.covariance import Covariance
from geoinv.fitting.parameters import GEOMETRY, NOISE, Key, Parameters, Variable
from geoinv.fitting.reading_groups import Contraction, LatticeGroup, ReadingGroup
from geoinv.numerics.arrays import Array

_STEP = 1e-4

# The slope of the log likelihood along some change of K, and that change's whitened effect on the
# dual weights. Half the inner products of those effects are the average information.
Direction = tuple[float, Array]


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
    def _adjoint(self) -> Array:
        """W, such that the slope along dK is half the sum of ``W * dK``."""
        return np.outer(self.weights, self.weights) - self._root.T @ self._root

    @cached_property
    def _weights_by_property(self) -> Array:
        return self.reading_group.membership * self.weights[:, None]

    def scores(self) -> Array:
        """Return each reading's error when the others predict it, over its deviation."""
        return self.weights / np.sqrt(np.einsum("ij,ij->j", self._root, self._root).clip(1e-300))

    def along_noise(self, change: Array) -> Direction:
        """Return the direction of a change of R's diagonal."""
        diagonal = self.weights**2 - np.einsum("ij,ij->j", self._root, self._root)
        return diagonal @ change / 2, self._root @ (change * self.weights)

    def along_sills(self, index: int, change: Array) -> Direction:
        """Return the direction of a change of one structure's sill matrix."""
        reading_group = self.reading_group
        if index not in self._sums:
            unit = reading_group.unit(self.parameters.shape(index))
            blocks = reading_group.membership.T @ (self._adjoint * unit) @ reading_group.membership
            self._sums[index] = blocks, unit @ self._weights_by_property
        blocks, products = self._sums[index]
        return np.vdot(blocks, change) / 2, self._root @ (
            change[reading_group.kinds] * products
        ).sum(axis=1)

    def along_shape(self, index: int, other: Covariance) -> Direction:
        """Return the direction from one structure's shape to another shape."""
        reading_group = self.reading_group
        sills = self.parameters.sill_matrix(index)
        assert isinstance(reading_group, LatticeGroup)
        if index not in self._contractions:
            shape = self.parameters.shape(index)
            adjoint = self._adjoint * reading_group.expand(sills)
            contract = reading_group.contraction(adjoint, self._weights_by_property, shape)
            self._contractions[index] = contract, *contract(shape)
        contract, own_total, own_products = self._contractions[index]
        total, products = contract(other)
        effect = (sills[reading_group.kinds] * (products - own_products)).sum(axis=1)
        return (total - own_total) / 2, self._root @ effect


def _joined(parts: Sequence[Direction], step: float = 1.0) -> Direction:
    return sum(part[0] for part in parts) / step, np.concatenate([p[1] for p in parts]) / step


class Likelihood:
    """The sum of the groups' log likelihoods, and of the logarithms of the weak priors."""

    def __init__(
        self,
        reading_groups: Sequence[ReadingGroup],
        parameters: Parameters,
        range_priors: "RangePriors",
    ) -> None:
        self.reading_groups = reading_groups
        self.parameters = parameters
        self.range_priors = range_priors
        self.parts = [
            GroupLikelihood(reading_group, parameters) for reading_group in reading_groups
        ]
        self._tie_residuals = range_priors.residuals(parameters)
        self.value = sum(part.value for part in self.parts) - (self._tie_residuals**2).sum() / 2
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
                parts = [
                    p.along_noise(p.reading_group.noise(there) - p.reading_group.noise(here))
                    for p in self.parts
                ]
            else:
                change = there.sill_matrix(index) - here.sill_matrix(index)
                parts = [part.along_sills(index, change) for part in self.parts]
            self._directions[variable] = _joined(parts, step)
        return self._directions[variable]

    def quadratic(
        self, variables: Sequence[Variable], extra: Sequence[Direction] = (), tied: bool = True
    ) -> tuple[Array, Array]:
        """Return the gradient and the information along variables, then along `extra`."""
        directions = [*map(self.along, variables), *extra]
        gradient = np.array([direction[0] for direction in directions])
        effects = np.array([direction[1] for direction in directions])
        slopes = np.zeros((len(directions), len(self._tie_residuals)))
        for row, variable in enumerate(variables if tied else ()):
            there, step = self.parameters.nudged(variable, _STEP)
            slopes[row] = (self.range_priors.residuals(there) - self._tie_residuals) / step
        return gradient - slopes @ self._tie_residuals, effects @ effects.T / 2 + slopes @ slopes.T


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
            if model != "nugget":
                logs = np.log([parameters.values[Key("ranges", index, axis)] for axis in range(3)])
                ratio = self.ratios[index if index < len(self.ratios) else 0]
                result.append((logs[:2].mean() - np.log(self.size)) / self.size_deviation)
                result.append((logs[2] - logs[:2].mean() - np.log(ratio)) / self.ratio_deviation)
        return np.array(result)
