"""Conditional realizations, in batches.

Each is an unconditional draw, plus the cokriging of what the data differ from the draw's own
noisy readings. The trend is thereby estimated anew in each.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.solver import Solver
from geoinv.covariance.simulation import Simulator
from geoinv.numerics.arrays import Array
from geoinv.numerics.streams import Stream, generator
from geoinv.runtime.threads import spans


@dataclass
class Batch:
    """Some realizations.

    `fields` has the ``(k, size)`` cells of each property, `readings` their ``(n, k)`` noise-free
    readings, and `trends` the ``(m, k)`` coefficients of the trends.
    """

    numbers: range
    fields: Fields
    readings: Array
    trends: Array

    @property
    def rows(self) -> slice:
        """Its place among all realizations."""
        return slice(self.numbers.start, self.numbers.stop)

    def single(self, number: int, precision: type) -> "Batch":
        """Return a copy of the realization of some number, with cells of some precision."""
        row = [number - self.numbers.start]
        fields: Fields = {
            name: values[row].astype(precision) for name, values in self.fields.items()
        }
        return Batch(range(number, number + 1), fields, self.readings[:, row], self.trends[:, row])


class UnconditionalDraws(NamedTuple):
    """Unconditional draws less their mean, laid out like a `Batch`, with the readings' `noise`.

    The ``(k,)`` `error_ratios` multiply the errors under which they are conditioned.
    """

    numbers: range
    fields: Fields
    readings: Array
    noise: Array
    error_ratios: Array | None = None


class StateContribution(NamedTuple):
    """What sampled states give to unconditional draws.

    Attributes
    ----------
    host_scales : numpy.ndarray
        ``(k,)`` factors on the draws.
    cells : dict
        By property, ``(k, size)`` contrasts that are then added.
    excess : numpy.ndarray
        ``(n, k)`` readings beyond what G says of those cells.
    error_scales : numpy.ndarray or None
        ``(k,)`` factors on the errors. With them, each draw is conditioned under its own scales.
    """

    host_scales: Array
    cells: Fields
    excess: Array
    error_scales: Array | None


class BatchRequest(NamedTuple):
    """Which realizations to make, and what any sampled states add to them."""

    seed: int
    numbers: range
    added: StateContribution | None = None


def draw_noise(error: Array, seed: int, numbers: range) -> Array:
    """Return the ``(n, k)`` noise of the readings of some realizations."""
    noise = [generator(seed, k, Stream.NOISE).standard_normal(len(error)) for k in numbers]
    return error[:, None] * np.transpose(noise)


class Drawer:
    """Makes unconditional draws. It holds none of a solver's large arrays."""

    def __init__(self, problem: Problem, method: str, operators: list[Rows]) -> None:
        self._problem = problem
        self._operators = operators
        self._simulator = Simulator(problem.covariance, problem.points, method)
        self._holders = problem.mesh.locate(problem.points)

    def draw(self, request: BatchRequest) -> UnconditionalDraws:
        """Return draws of the prior, with their readings and noise."""
        problem = self._problem
        seed, numbers, added = request
        fields, points = self._simulator.draw(seed, numbers, Stream.POSTERIOR)
        if added:
            for name, cells in added.cells.items():
                fields[name] *= added.host_scales[:, None]
                fields[name] += cells
                points[name] *= added.host_scales[:, None]
                points[name] += cells[:, self._holders]
        workspace = 8 * len(numbers) * problem.mesh.size
        readings = problem.observe(fields, points, workspace, self._operators)
        noise = draw_noise(problem.error, seed, numbers)
        error_ratios = None
        if added:
            readings += added.excess
            if added.error_scales is not None:
                noise *= added.error_scales
                error_ratios = added.error_scales / added.host_scales
        return UnconditionalDraws(numbers, fields, readings, noise, error_ratios)


def condition(draws: UnconditionalDraws, solver: Solver) -> Batch:
    """Turn draws into realizations. Their cells are corrected in place."""
    problem = solver.problem
    left = problem.residual[:, None] - draws.readings - draws.noise
    weights, trends = solver.solve(left, draws.error_ratios)
    solver.add_spread(weights, draws.fields)
    for name, values in draws.fields.items():
        values += problem.covariance.mean[name]
    errors = problem.error[:, None]
    if draws.error_ratios is not None:
        errors = errors * draws.error_ratios
    readings = problem.observed[:, None] - draws.noise - errors**2 * weights
    return Batch(draws.numbers, draws.fields, readings, trends)


def drawn_weights(solver: Solver, count: int, error_ratio: float = 1.0) -> Array:
    """Return the ``(n, count)`` dual weights of noisy readings that are drawn from the prior."""
    drawer = Drawer(solver.problem, "fftma", solver.operators)
    parts = []
    for part in spans(count, solver.block):
        draws = drawer.draw(BatchRequest(0, range(count)[part]))
        values = draws.readings + error_ratio * draws.noise
        weights, _ = solver.solve(values, np.full(len(draws.numbers), error_ratio))
        parts.append(weights)
    return np.hstack(parts)
