"""What readings that have not been taken yet could tell of a region.

Both ways return two ``(k, k)`` matrices: the posterior covariance of the noise-free readings, and
their effects. The effect of two readings is the weighted sum, over the cells, of the product of
their covariances with each cell.
"""

import numpy as np
from scipy import sparse

from geoinv.cokriging.functionals import WORKSPACE, Rows
from geoinv.cokriging.solver import FactoredSolver
from geoinv.cokriging.system import System
from geoinv.numerics.arrays import Array
from geoinv.runtime.progress import task
from geoinv.runtime.threads import spans


def exact_covariances(
    solver: FactoredSolver,
    system: System,
    query: Rows,
    design: sparse.csr_array,
    name: str,
    weights: Array,
) -> tuple[Array, Array]:
    """Return the two matrices by cokriging. `weights` is ``(size,)``, for the property `name`."""
    problem = solver.problem
    region = np.flatnonzero(weights)
    readings = np.empty((query.count, query.count))
    with_cells = np.empty((query.count, len(region)))
    with task("Candidates", query.count) as advance:
        for rows in spans(query.count, solver.block):
            cross, _ = solver.cross_covariance(query, rows)
            kriging, multipliers = system.kriging_weights(cross, design[rows].toarray())
            fields = query.cross(problem.covariance, rows)
            for other in problem.prior.properties:
                fields.setdefault(other, np.zeros((len(cross), problem.mesh.size)))
            solver.add_spread(-kriging, fields)
            readings[:, rows] = query.of_cells(fields, WORKSPACE) - design @ multipliers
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
    for part in spans(len(weights), WORKSPACE // (8 * len(cells))):
        departures = cells[:, part] - cells[:, part].mean(axis=0, dtype=float)
        products = products + (departures * weights[part]) @ departures.T
    apart = chains[:, None] != chains
    effects = readings @ (products * apart / apart.sum()) @ readings.T
    return readings @ readings.T / (len(cells) - 1), effects
