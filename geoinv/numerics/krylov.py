"""Preconditioned conjugate gradients for many right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from geoinv.numerics.arrays import Array

Operator = Callable[[Array], Array]


def conjugate_gradients(
    multiply: Operator, right: Array, precondition: Operator, tolerance: float, most: int
) -> tuple[Array, float]:
    """Solve for each row of ``(k, n)`` `right`; return the solutions and the worst residual.

    Residuals are relative. Each row stops on its own, so it does not depend on the others.
    """
    solution, residual = np.zeros_like(right), right.copy()
    sizes = np.linalg.norm(right, axis=1)
    sizes[sizes == 0] = 1
    direction, product = np.zeros_like(right), np.ones(len(right))
    for _ in range(most):
        rows = np.flatnonzero(np.linalg.norm(residual, axis=1) > tolerance * sizes)
        if not len(rows):
            break
        smoothed = precondition(residual[rows])
        latest = np.einsum("ij,ij->i", residual[rows], smoothed)
        direction[rows] = smoothed + (latest / product[rows])[:, None] * direction[rows]
        product[rows], image = latest, multiply(direction[rows])
        step = (latest / np.einsum("ij,ij->i", direction[rows], image))[:, None]
        solution[rows] += step * direction[rows]
        residual[rows] -= step * image
    return solution, float((np.linalg.norm(right - multiply(solution), axis=1) / sizes).max())
