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


@dataclass
class Batch:
    """Some realizations: ``(k, size)`` cells of each property.

    `readings` is ``(n, k)``, without noise. `trends` is ``(m, k)``, and None until the batch is
    conditioned.
    """

    numbers: range
    fields: Fields
    readings: Any = None
    noise: Any = None
    trends: Any = None


class BodyContribution(NamedTuple):
    """What unconditional draws get: ``(k,)`` factors, and then ``(k, size)`` cells by property.

    `excess` has the ``(n, k)`` readings that those cells give beyond what G says of them.
    """

    levels: Array
    cells: Fields
    excess: Array | float = 0.0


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
        self.problem, self.solver = problem, solver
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
        self, seed: int, numbers: range, added: BodyContribution | None = None
    ) -> Batch:
        """Return draws of the prior, less its mean, with their readings and noise."""
        problem = self.problem
        fields, points = self.simulator.draw(seed, numbers, POSTERIOR_STREAM)
        for name, cells in added.cells.items() if added else ():
            assert added
            for values, own in ((fields, cells), (points, cells[:, self._holders])):
                values[name] *= added.levels[:, None]
                values[name] += own
        readings = problem.observe(
            fields, points, 8 * len(numbers) * problem.mesh.size, self._operators
        )
        readings += added.excess if added else 0.0
        return Batch(numbers, fields, readings, draw_noise(problem.error, seed, numbers))

    def draw(self, request: tuple[int, range, BodyContribution | None]) -> Batch:
        """Do as `unconditional`, and condition the batch if there is a solver."""
        batch = self.unconditional(*request)
        return condition(batch, self.problem, self.solver) if self.solver else batch


def drawn_weights(solver: Solver, problem: Problem, count: int) -> Array:
    """Return the ``(n, count)`` dual weights of noisy readings that are drawn from the prior."""
    maker, parts = RealizationMaker(problem, "fftma", solver), spans(count, solver.block)
    batches = (maker.unconditional(0, range(count)[part]) for part in parts)
    return np.hstack([solver.system.solve(own.readings + own.noise)[0] for own in batches])


def condition(batch: Batch, problem: Problem, solver: Solver) -> Batch:
    """Correct an unconditional batch's cells and readings, in place."""
    weights, batch.trends = solver.system.solve(
        problem.residual[:, None] - batch.readings - batch.noise
    )
    solver.add_spread(weights, batch.fields)
    for name, values in batch.fields.items():
        values += problem.covariance.mean[name]
    batch.readings = problem.observed[:, None] - batch.noise - problem.error[:, None] ** 2 * weights
    return batch
