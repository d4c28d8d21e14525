"""The restricted likelihood of some panels, its gradient, and its average information."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from geoinv.cokriging.system import System
from geoinv.covariance import Covariance
from geoinv.fitting.panel import Contraction, LatticePanel, Panel
from geoinv.fitting.parameters import GEOMETRY, NOISE, Key, Parameters, Variable
from geoinv.numerics.arrays import Array

_STEP = 1e-4

# The slope of the log likelihood along some change of K, and that change's whitened effect on the
# dual weights. Half the inner products of those effects are the average information.
Direction = tuple[float, Array]


class PanelLikelihood:
    """The restricted log likelihood of one panel, up to a constant."""

    def __init__(self, panel: Panel, parameters: Parameters) -> None:
        self.panel, self.parameters = panel, parameters
        self.system = System(panel.matrix(parameters), panel.design)
        self.weights = self.system.solve(panel.residual[:, None])[0][:, 0]
        self.value = -(self.system.log_determinant() + self.weights @ panel.residual) / 2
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
        return self.panel.membership * self.weights[:, None]

    def scores(self) -> Array:
        """Return each reading's error when the others predict it, over its deviation."""
        return self.weights / np.sqrt(np.einsum("ij,ij->j", self._root, self._root).clip(1e-300))

    def along_noise(self, change: Array) -> Direction:
        """Return the direction of a change of R's diagonal."""
        diagonal = self.weights**2 - np.einsum("ij,ij->j", self._root, self._root)
        return diagonal @ change / 2, self._root @ (change * self.weights)

    def along_sills(self, index: int, change: Array) -> Direction:
        """Return the direction of a change of one structure's sill matrix."""
        panel = self.panel
        if index not in self._sums:
            unit = panel.unit(self.parameters.shape(index))
            blocks = panel.membership.T @ (self._adjoint * unit) @ panel.membership
            self._sums[index] = blocks, unit @ self._weights_by_property
        blocks, products = self._sums[index]
        return np.vdot(blocks, change) / 2, self._root @ (change[panel.kinds] * products).sum(
            axis=1
        )

    def along_shape(self, index: int, other: Covariance) -> Direction:
        """Return the direction from one structure's shape to another shape."""
        panel, sills = self.panel, self.parameters.sill_matrix(index)
        assert isinstance(panel, LatticePanel)
        if index not in self._contractions:
            shape, adjoint = self.parameters.shape(index), self._adjoint * panel.expand(sills)
            contract = panel.contraction(adjoint, self._weights_by_property, shape)
            self._contractions[index] = contract, *contract(shape)
        contract, own_total, own_products = self._contractions[index]
        total, products = contract(other)
        effect = (sills[panel.kinds] * (products - own_products)).sum(axis=1)
        return (total - own_total) / 2, self._root @ effect


def _joined(parts: Sequence[Direction], step: float = 1.0) -> Direction:
    return sum(part[0] for part in parts) / step, np.concatenate([p[1] for p in parts]) / step


class Likelihood:
    """The sum of the panels' log likelihoods, and of the logarithms of the weak priors."""

    def __init__(self, panels: Sequence[Panel], parameters: Parameters, ties: "Ties") -> None:
        self.panels, self.parameters, self.ties = panels, parameters, ties
        self.parts = [PanelLikelihood(panel, parameters) for panel in panels]
        self._tie_residuals = ties.residuals(parameters)
        self.value = sum(part.value for part in self.parts) - (self._tie_residuals**2).sum() / 2
        self._directions: dict[Variable, Direction] = {}

    def at(self, parameters: Parameters) -> "Likelihood":
        """Return the likelihood of the same data at other parameters."""
        return Likelihood(self.panels, parameters, self.ties)

    def towards(self, index: int, shape: Covariance, step: float = 1.0) -> Direction:
        """Return the direction from a structure's shape to another, per `step`."""
        return _joined([part.along_shape(index, shape) for part in self.parts], step)

    def along(self, variable: Variable) -> Direction:
        """Return the direction of a unit step in a variable."""
        if variable not in self._directions:
            here, (name, index, _) = self.parameters, variable[0]
            there, step = here.nudged(variable, _STEP)
            if name in GEOMETRY:
                parts = [part.along_shape(index, there.shape(index)) for part in self.parts]
            elif name in NOISE:
                parts = [
                    p.along_noise(p.panel.noise(there) - p.panel.noise(here)) for p in self.parts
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
            slopes[row] = (self.ties.residuals(there) - self._tie_residuals) / step
        return gradient - slopes @ self._tie_residuals, effects @ effects.T / 2 + slopes @ slopes.T


class Ties:
    """Weak log-normal priors: on each structure's size, and on its third range over the others.

    Surface data hardly see the vertical range, which would otherwise run to a bound.
    """

    size_deviation, ratio_deviation = 1.5, 0.6

    def __init__(self, size: float, ratios: Sequence[float]) -> None:
        self.size, self.ratios = size, list(ratios)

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
