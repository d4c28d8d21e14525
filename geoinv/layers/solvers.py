"""The solvers that several methods share: damped least squares, and relaxation of the residual."""

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, inner, root_mean_square
from geoinv.numerics.krylov import Operator


def damped_solve(
    matrix: Array, values: Array, damping: float, penalty: Array | None = None
) -> Array:
    """Solve through the smaller of G G' and G' G. `damping` is a share of the first's diagonal.

    `penalty` weighs the unknowns in place of the identity.
    """
    weight = damping * np.einsum("ij,ij->", matrix, matrix) / len(matrix)
    underdetermined = penalty is None and len(matrix) <= matrix.shape[1]
    normal = matrix @ matrix.T if underdetermined else matrix.T @ matrix
    if penalty is None:
        normal[np.diag_indices(len(normal))] += weight
    else:
        normal += weight * penalty
    factor = scipy.linalg.cho_factor(normal.T, overwrite_a=True, check_finite=False)
    if underdetermined:
        return matrix.T @ scipy.linalg.cho_solve(factor, values)
    return scipy.linalg.cho_solve(factor, matrix.T @ values)


def _first_differences(count: int) -> sparse.dia_array:
    return sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)


def tikhonov(shape: tuple[int, int], roughness: float) -> sparse.csr_array:
    """Return the identity plus `roughness` times D'D, for first differences along y and x."""
    rows, columns = shape
    along_y = _first_differences(rows)
    along_x = _first_differences(columns)
    laplacian = sparse.kronsum(along_x.T @ along_x, along_y.T @ along_y)
    return sparse.csr_array(sparse.eye_array(rows * columns) + roughness * laplacian)


def relax(
    task: Task, apply: Operator, update: Operator, most_iterations: int = 200, search: bool = False
) -> Array:
    """Return the strengths once the residual is down to the noise, or no longer falls.

    With `search`, each step takes the length that leaves the least residual.
    """
    residual = task.values.copy()
    size = root_mean_square(task.values)
    strengths = None
    iterations = 0
    while iterations < task.most_iterations(most_iterations) and (
        size > task.noise or not iterations
    ):
        step = update(residual)
        image = apply(step)
        if search:
            length = inner(image, residual) / (inner(image, image) or 1.0)
            step = length * step
            image = length * image
        residual -= image
        latest = root_mean_square(residual)
        if latest >= size and iterations:
            break
        if strengths is None:
            strengths = step
        else:
            strengths += step
        size = latest
        iterations += 1
    task.notes |= {"iterations": iterations, "residual": size}
    assert strengths is not None
    return strengths
