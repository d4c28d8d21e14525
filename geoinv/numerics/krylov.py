"""Preconditioned conjugate gradients for many right-hand sides at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geoinv.numerics.arrays import Array

Operator = Callable[[Array], Array]


def by_rows(function: Callable[[Array], Any]) -> Operator:
    """Turn a function of one vector into an operator on the rows of a matrix."""
    return lambda rows: np.array([function(row) for row in rows])


def conjugate_gradients(
    multiply: Operator, right: Array, precondition: Operator, finished: Operator, most: int
) -> tuple[Array, Array, int]:
    """Solve for each row of ``(k, n)`` `right`; return solutions, true residuals and iterations.

    `finished` judges the residuals. Each row stops on its own, whatever the others do.
    """
    solution, residual = np.zeros_like(right), right.copy()
    direction, product = np.zeros_like(right), np.ones(len(right))
    iterations = 0
    while iterations < most and len(rows := np.flatnonzero(~finished(residual))):
        iterations += 1
        smoothed = precondition(residual[rows])
        latest = np.einsum("ij,ij->i", residual[rows], smoothed)
        direction[rows] = smoothed + (latest / product[rows])[:, None] * direction[rows]
        product[rows], image = latest, multiply(direction[rows])
        step = (latest / np.einsum("ij,ij->i", direction[rows], image))[:, None]
        solution[rows] += step * direction[rows]
        residual[rows] -= step * image
    return solution, right - multiply(solution), iterations
