"""What readings that have not been taken yet could tell of a region.

Both ways return two ``(k, k)`` matrices: the posterior covariance of the noise-free readings, and
their effects. The effect of two readings is the weighted sum, over the cells, of the product of
their covariances with each cell.
"""

from typing import Any

import numpy as np

from geoinv.cokriging.functionals import Rows
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.solver import FactoredSolver
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.progress import task

_WORKSPACE = 64_000_000


def exact_covariances(
    problem: Problem, solver: FactoredSolver, query: Rows, design: Any, name: str, weights: Array
) -> tuple[Array, Array]:
    """Return the two matrices by cokriging. `weights` is ``(size,)``, for the property `name`."""
    region = np.flatnonzero(weights)
    readings, with_cells = np.empty((query.count,) * 2), np.empty((query.count, len(region)))
    with task("Candidates", query.count) as advance:
        for rows in spans(query.count, solver.block):
            cross = solver.cross_covariance(query, rows)[0]
            kriging, multipliers = solver.system.kriging_weights(cross, design[rows].toarray())
            empty = (rows.stop - rows.start, problem.mesh.size)
            fields = query.cross(problem.covariance, rows)
            fields |= {n: np.zeros(empty) for n in problem.prior.properties if n not in fields}
            solver.add_spread(-kriging, fields)
            readings[:, rows] = query.of_cells(fields, _WORKSPACE) - design @ multipliers
            with_cells[rows] = fields[name][:, region] * np.sqrt(weights[region])
            advance(len(cross))
    return (readings + readings.T) / 2, with_cells @ with_cells.T


def sampled_covariances(
    readings: Array, cells: Array, weights: Array, chains: Array
) -> tuple[Array, Array]:
    """Return the two matrices from ``(k, count)`` readings of ``(count, cells)`` realizations.

    Squared sample covariances are too large by about as much as one reading tells. So the effects
    use only pairs of realizations that are independent: those of different `chains`.
    """
    readings = readings - readings.mean(axis=1, keepdims=True)
    products = 0.0
    for part in spans(len(weights), _WORKSPACE // (8 * len(cells))):
        departures = cells[:, part] - cells[:, part].mean(axis=0, dtype=float)
        products = products + (departures * weights[part]) @ departures.T
    apart = chains[:, None] != chains
    effects = readings @ (products * apart / apart.sum()) @ readings.T
    return readings @ readings.T / (len(cells) - 1), effects
