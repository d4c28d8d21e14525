"""Conjugate gradients: preconditioned for many right-hand sides, and for least squares."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from geoinv.numerics.arrays import Array, inner, root_mean_square

Operator = Callable[[Array], Array]


def by_rows(function: Callable[[Array], ArrayLike]) -> Operator:
    """Turn a function of one vector into an operator on the rows of a matrix."""
    return lambda rows: np.array([function(row) for row in rows])


def conjugate_gradients(
    multiply: Operator,
    right: Array,
    precondition: Operator,
    finished: Operator,
    most: int,
    verified: bool = True,
    shifts: Array | None = None,
) -> tuple[Array, Array, int]:
    """Solve for each row of ``(k, n)`` `right`; return solutions, residuals and iterations.

    `finished` judges the residuals. Each row stops on its own, whatever the others do. The
    residuals are computed afresh if they are to be `verified`. With ``(k,)`` `shifts`, each row's
    matrix has its own added to the diagonal, and the residuals are not verified.
    """
    solution = np.zeros_like(right)
    residual = right.copy()
    direction = np.zeros_like(right)
    product = np.ones(len(right))
    iterations = 0
    while iterations < most:
        rows = np.flatnonzero(~finished(residual))
        if not len(rows):
            break
        iterations += 1
        smoothed = precondition(residual[rows])
        latest = np.einsum("ij,ij->i", residual[rows], smoothed)
        direction[rows] = smoothed + (latest / product[rows])[:, None] * direction[rows]
        product[rows] = latest
        image = multiply(direction[rows])
        if shifts is not None:
            image += shifts[rows, None] * direction[rows]
        step = (latest / np.einsum("ij,ij->i", direction[rows], image))[:, None]
        solution[rows] += step * direction[rows]
        residual[rows] -= step * image
    if verified and shifts is None:
        residual = right - multiply(solution)
    return solution, residual, iterations


def least_squares(
    apply: Operator, adjoint: Operator, data: Array, noise: float, most: int
) -> tuple[Array, int]:
    """Run CGLS from zero until the RMS residual is down to `noise`; return it and its steps."""
    residual = data.copy()
    direction = gradient = adjoint(residual)
    solution = np.zeros_like(gradient)
    size = inner(gradient, gradient)
    for iteration in range(most):
        if not size or root_mean_square(residual) <= noise:
            return solution, iteration
        image = apply(direction)
        step = size / inner(image, image)
        solution += step * direction
        residual -= step * image
        gradient = adjoint(residual)
        earlier = size
        size = inner(gradient, gradient)
        direction = gradient + size / earlier * direction
    return solution, most
