"""A layer spanned by the singular vectors of the data grid, after Mendonça (2020)."""

import numpy as np

from geoinv.layers.solvers import damped_solve
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import GENERAL_METHOD, Task
from geoinv.runtime.memory import check_fits

# Fewer vectors than this each way cannot shape even a smooth field's sources.
_LEAST_RANK = 16
# The unknowns are the square of the rank, and each takes one product.
_GREATEST_RANK = 40


def estimate(task: Task) -> EquivalentSources:
    """Take a whole level grid. The unknowns weigh the products of left and right vectors."""
    grid = task.need_grid("subspace", whole=True)
    sheet = task.sheet()
    left, singular_values, right = np.linalg.svd(grid.laid_out(task.values), full_matrices=False)
    # Sources are sharper than their field, so they get twice the vectors that stand above noise.
    above = np.sum(singular_values > task.noise * np.sqrt(grid.shape).sum())
    wanted = task.stated.rank or int(np.clip(2 * above, _LEAST_RANK, _GREATEST_RANK))
    rank = min(wanted, len(singular_values))
    check_fits(16 * rank**2 * len(task.values), "The subspace method", GENERAL_METHOD)
    left = left[:, :rank]
    right = right[:rank]
    product = task.product(sheet)
    columns = [product.apply(np.outer(one, other).ravel()) for one in left.T for other in right]
    weights = damped_solve(np.transpose(columns), task.values, task.damping)
    task.notes["rank"] = rank
    return EquivalentSources(sheet, (left @ weights.reshape(rank, rank) @ right).ravel())
