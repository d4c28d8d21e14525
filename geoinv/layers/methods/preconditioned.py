"""The damped layer, by conjugate gradients among the readings with Vecchia's preconditioner."""

import numpy as np

from geoinv.kernels.components import AXES
from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import BROAD_HEIGHTS, BROAD_POWERS, sheet_covariance, sheet_variance
from geoinv.layers.nodes import Grid
from geoinv.layers.products import LevelProduct, Sheet
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.numerics.krylov import by_rows, conjugate_gradients
from geoinv.numerics.vecchia import inverse_root

# Sources reach beyond the survey by this many depths, or by this share of its width.
_MARGIN, _MARGIN_SHARE = 0.6, 0.1
# The preconditioner takes the sheet as smooth, and its steps as this share of noise.
_STEPS = 1e-4


def _broad_part(sheet: Sheet, depth: float) -> LevelProduct:
    """Return the product with the broad part of the sources' covariance."""
    grid, scale = Grid(sheet.grid.x, sheet.grid.y), sheet.grid.spacing.prod() / (2 * np.pi)
    parts = (
        LevelProduct(grid, PointKernel(np.array([AXES["z"]]), scale * power), depth * height)
        for height, power in zip(BROAD_HEIGHTS, BROAD_POWERS, strict=True)
    )
    total = next(parts)
    for part in parts:
        total.spectrum += part.spectrum
    return total


def estimate(task: Task) -> Sources:
    """Take any survey. Readings weigh by their errors."""
    sheet, stations, depth, error = (
        task.sheet(
            max(_MARGIN, _MARGIN_SHARE * np.ptp(task.stations[:, :2], axis=0).min() / task.depth)
        ),
        task.stations,
        task.depth,
        task.survey.error,
    )
    product, area = task.product(sheet), sheet.grid.spacing.prod()
    damping = np.full(len(stations), task.damping * sheet_variance(task.kernel, depth) / area)
    if error is not None and error.all():
        damping *= (error / np.median(error)) ** 2
    under = np.broadcast_to(sheet.under(stations), len(stations))

    smoothing = _broad_part(sheet, depth)

    rough = _STEPS * sheet_variance(task.kernel, depth) / area * (sheet.steps is not None)

    def strengths(weights: Array) -> Array:
        spread = product.adjoint(weights)
        return spread + smoothing.apply(spread)

    def entries(members: Array) -> Array:
        places = stations[members]
        base = np.minimum(under[members].mean(axis=1), places[..., 2].min(axis=1) - depth)
        places[..., 2] -= base[:, None]
        matrices = sheet_covariance(task.kernel, places, depth, broad=True) / area
        np.einsum("kii->ki", matrices)[:] += damping[members] + rough
        return matrices

    root = inverse_root(stations[:, :2], entries)
    enough = max(0.1 * task.noise, 1e-5 * root_mean_square(task.values))
    weights, left, task.notes["iterations"] = conjugate_gradients(
        by_rows(lambda row: product.apply(strengths(row)) + damping * row),
        task.values[None],
        by_rows(lambda row: root.T @ (root @ row)),
        by_rows(lambda row: root_mean_square(row) <= enough),
        task.most(300),
    )
    task.notes["residual"] = root_mean_square(left[0] + damping * weights[0])
    return Sources(sheet, strengths(weights[0]))
