"""Conditional realizations, in batches.

Each is an unconditional draw, plus the cokriging of what the data differ from the draw's own
noisy readings. The trend is thereby estimated anew in each.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoinv.cokriging.iterative import IterativeSolver
from geoinv.cokriging.problem import Problem
from geoinv.covariance.simulation import NOISE_STREAM, POSTERIOR_STREAM, Simulator, generator
from geoinv.numerics.arrays import Array


@dataclass
class Batch:
    """Some realizations: ``(k, size)`` cells of each property.

    `readings` is ``(n, k)``, without noise. `trends` is ``(m, k)``, and None until the batch is
    conditioned.
    """

    numbers: range
    fields: dict[str, Array]
    readings: Array
    noise: Array
    trends: Any = None


class Drawer:
    """Makes batches, as far as can be done without the direct solver's large arrays."""

    def __init__(self, problem: Problem, method: str, solver: IterativeSolver | int | None) -> None:
        # A worker is given a budget, and builds its own iterative solver.
        self.solver = IterativeSolver(problem, solver) if isinstance(solver, int) else solver
        self.problem = problem
        self.simulator = Simulator(problem.covariance, problem.points, method)

    def draw(self, request: tuple[int, range]) -> Batch:
        """Return the realizations of a seed and some numbers."""
        (seed, numbers), problem = request, self.problem
        fields, points = self.simulator.draw(seed, numbers, POSTERIOR_STREAM)
        operators = self.solver.operators if self.solver else None
        readings = problem.observe(fields, points, 8 * len(numbers) * problem.mesh.size, operators)
        noise = [generator(seed, k, NOISE_STREAM).standard_normal(problem.count) for k in numbers]
        batch = Batch(numbers, fields, readings, problem.error[:, None] * np.transpose(noise))
        return condition(batch, problem, self.solver) if self.solver else batch


def condition(batch: Batch, problem: Problem, solver: Any) -> Batch:
    """Correct an unconditional batch's cells and readings, in place."""
    weights, batch.trends = solver.system.solve(
        problem.residual[:, None] - batch.readings - batch.noise
    )
    solver.add_spread(weights, batch.fields)
    for name, values in batch.fields.items():
        values += problem.covariance.mean[name]
    batch.readings = problem.observed[:, None] - batch.noise - problem.error[:, None] ** 2 * weights
    return batch
