"""A layer that is a polynomial in each window, after Oliveira Jr. and others (2013)."""

import numpy as np
import scipy.sparse as sparse

from geoinv.layers.damped import damped_solve
from geoinv.layers.smoothness import tikhonov
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task

_WINDOW = 6
_DEGREE = 3


def _along(count: int) -> tuple[sparse.csr_array, list[int]]:
    """Return orthonormal polynomials on each window of one axis, and their degrees."""
    blocks = []
    degrees = list[int]()
    for window in np.array_split(np.arange(count), max(round(count / _WINDOW), 1)):
        powers = np.vander(np.linspace(-1, 1, len(window)), min(_DEGREE + 1, len(window)), True)
        blocks.append(np.linalg.qr(powers)[0])
        degrees += range(powers.shape[1])
    return sparse.csr_array(sparse.block_diag(blocks)), degrees


def estimate(task: Task) -> Sources:
    """Take any survey whose matrix fits. The unknowns are cubics, kept smooth across windows."""
    sheet = task.sheet()
    (y, y_degrees), (x, x_degrees) = map(_along, sheet.grid.shape)
    kept = np.flatnonzero(np.add.outer(y_degrees, x_degrees) <= _DEGREE)
    basis = sparse.csc_array(sparse.kron(y, x))[:, kept]
    matrix = task.matrix(sheet.points(), "polynomial") @ basis
    penalty = (basis.T @ tikhonov(sheet.grid.shape, 1.0) @ basis).toarray()
    return Sources(sheet, basis @ damped_solve(matrix, task.values, task.damping, penalty))
