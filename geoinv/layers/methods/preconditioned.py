"""The damped layer, by conjugate gradients among the readings with Vecchia's preconditioner."""

import numpy as np

from geoinv.kernels.components import AXES
from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import BROAD_DEPTHS, BROAD_POWER, sheet_covariance, sheet_variance
from geoinv.layers.nodes import Grid
from geoinv.layers.products import LevelProduct
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.numerics.krylov import by_rows, conjugate_gradients
from geoinv.numerics.vecchia import inverse_root


def estimate(task: Task) -> Sources:
    """Take any survey. Readings weigh by their errors."""
    sheet, stations, depth, error = task.sheet(0.6), task.stations, task.depth, task.survey.error
    product, area = task.product(sheet), sheet.grid.spacing.prod()
    damping = np.full(len(stations), task.damping * sheet_variance(task.kernel, depth) / area)
    if error is not None and error.all():
        damping *= (error / np.median(error)) ** 2
    under = np.broadcast_to(sheet.under(stations), len(stations))

    poisson = PointKernel(np.array([AXES["z"]]), BROAD_POWER * area / (2 * np.pi))
    smoothing = LevelProduct(Grid(sheet.grid.x, sheet.grid.y), poisson, BROAD_DEPTHS * depth)

    def strengths(weights: Array) -> Array:
        spread = product.adjoint(weights)
        return spread + smoothing.apply(spread)

    def entries(members: Array) -> Array:
        places = stations[members]
        base = np.minimum(under[members].mean(axis=1), places[..., 2].min(axis=1) - depth)
        places[..., 2] -= base[:, None]
        matrices = sheet_covariance(task.kernel, places, depth, broad=True) / area
        np.einsum("kii->ki", matrices)[:] += damping[members]
        return matrices

    # Precorrected products are dear, so a better preconditioner pays there.
    root = inverse_root(stations[:, :2], entries, 30 if task.level_grid else 60)
    enough = max(0.2 * task.noise, 1e-5 * root_mean_square(task.values))
    weights, left, task.notes["iterations"] = conjugate_gradients(
        by_rows(lambda row: product.apply(strengths(row)) + damping * row),
        task.values[None],
        by_rows(lambda row: root.T @ (root @ row)),
        by_rows(lambda row: root_mean_square(row) <= enough),
        task.most(300),
    )
    task.notes["residual"] = root_mean_square(left[0] + damping * weights[0])
    return Sources(sheet, strengths(weights[0]))
