"""Conditional realizations, in batches.

Each is an unconditional draw, plus the cokriging of what the data differ from the draw's own
noisy readings. The trend is thereby estimated anew in each.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.solver import Solver
from geoinv.covariance.simulation import NOISE_STREAM, POSTERIOR_STREAM, Simulator, generator
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.krylov import conjugate_gradients

# A solve under other errors ends when its residual is this share of the first.
_TOLERANCE = 1e-9
_MOST_ITERATIONS = 1000


@dataclass
class Batch:
    """Some realizations: ``(k, size)`` cells of each property.

    `readings` is ``(n, k)``, without noise. `trends` is ``(m, k)``, and None until the batch is
    conditioned. The ``(k,)`` `error_ratios` multiply the errors under which it is conditioned.
    """

    numbers: range
    fields: Fields
    readings: Any = None
    noise: Any = None
    trends: Any = None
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


def draw_noise(error: Array, seed: int, numbers: range) -> Array:
    """Return the ``(n, k)`` noise of the readings of some realizations."""
    noise = [generator(seed, k, NOISE_STREAM).standard_normal(len(error)) for k in numbers]
    return error[:, None] * np.transpose(noise)


class RealizationMaker:
    """Makes batches, as far as can be done without a factored solver's large arrays."""

    def __init__(
        self,
        problem: Problem,
        method: str,
        solver: Solver | None,
        operators: list[Rows] | None = None,
    ) -> None:
        self.problem = problem
        self.solver = solver
        self._operators = solver.operators if solver else operators
        self.simulator = Simulator(problem.covariance, problem.points, method)
        self._holders = problem.mesh.locate(problem.points)

    @classmethod
    def on_worker(
        cls, problem: Problem, method: str, build: Any, resources: Any, operators: Any
    ) -> "RealizationMaker":
        """Build one for a worker, with a solver of its own if `build` makes one."""
        return cls(problem, method, build and build(problem, resources), operators)

    def unconditional(
        self, seed: int, numbers: range, added: StateContribution | None = None
    ) -> Batch:
        """Return draws of the prior, less its mean, with their readings and noise."""
        problem = self.problem
        fields, points = self.simulator.draw(seed, numbers, POSTERIOR_STREAM)
        for name, cells in added.cells.items() if added else ():
            assert added
            for values, drawn in ((fields, cells), (points, cells[:, self._holders])):
                values[name] *= added.host_scales[:, None]
                values[name] += drawn
        readings = problem.observe(
            fields, points, 8 * len(numbers) * problem.mesh.size, self._operators
        )
        batch = Batch(numbers, fields, readings, draw_noise(problem.error, seed, numbers))
        if added:
            batch.readings += added.excess
            if added.error_scales is not None:
                batch.noise *= added.error_scales
                batch.error_ratios = added.error_scales / added.host_scales
        return batch

    def draw(self, request: tuple[int, range, StateContribution | None]) -> Batch:
        """Do as `unconditional`, and condition the batch if there is a solver."""
        batch = self.unconditional(*request)
        return condition(batch, self.problem, self.solver) if self.solver else batch


def drawn_weights(solver: Solver, problem: Problem, count: int, error_ratio: float = 1.0) -> Array:
    """Return the ``(n, count)`` dual weights of noisy readings that are drawn from the prior."""
    maker = RealizationMaker(problem, "fftma", solver)
    parts = spans(count, solver.block)
    batches = (maker.unconditional(0, range(count)[part]) for part in parts)
    weights = []
    for batch in batches:
        values = batch.readings + error_ratio * batch.noise
        options = (
            {} if error_ratio == 1 else {"error_ratios": np.full(len(batch.numbers), error_ratio)}
        )
        weights.append(solver.system.solve(values, **options)[0])
    return np.hstack(weights)


def _solve_with_ratios(
    system: Any, error: Array, values: Array, ratios: Array
) -> tuple[Array, Array]:
    """Solve each column under errors that are so many times those of a factored system.

    With P the system's inverse, E the errors and ``change = ratio² - 1``, the weights are
    ``P (values - E y)``, where ``(E P E + 1 / change) y = E P values``. The eigenvalues of E P E
    lie between 0 and 1, so a few iterations find y.
    """
    changed = np.flatnonzero(np.abs(ratios**2 - 1) > _TOLERANCE)
    values = values.copy()
    if len(changed):
        right = error * system.solve(values[:, changed])[0].T
        sizes = np.linalg.norm(right, axis=1, keepdims=True).clip(1e-300)
        corrections, _, _ = conjugate_gradients(
            lambda rows: error * system.solve((error * rows).T)[0].T,
            right / sizes,
            lambda residuals: residuals,
            lambda residuals: np.linalg.norm(residuals, axis=1) < _TOLERANCE,
            _MOST_ITERATIONS,
            shifts=1 / (ratios[changed] ** 2 - 1),
        )
        values[:, changed] -= (error * sizes * corrections).T
    return system.solve(values)


def condition(batch: Batch, problem: Problem, solver: Solver) -> Batch:
    """Correct an unconditional batch's cells and readings, in place."""
    left = problem.residual[:, None] - batch.readings - batch.noise
    errors = problem.error[:, None]
    ratios = batch.error_ratios
    if ratios is None:
        weights, batch.trends = solver.system.solve(left)
    elif solver.factored:
        weights, batch.trends = _solve_with_ratios(solver.system, problem.error, left, ratios)
    else:
        weights, batch.trends = solver.system.solve(left, error_ratios=ratios)
    if ratios is not None:
        errors = errors * ratios
    solver.add_spread(weights, batch.fields)
    for name, values in batch.fields.items():
        values += problem.covariance.mean[name]
    batch.readings = problem.observed[:, None] - batch.noise - errors**2 * weights
    return batch
