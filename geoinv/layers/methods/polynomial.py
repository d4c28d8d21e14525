"""A layer that is a polynomial in each window, after Oliveira Jr. and others (2013)."""

import numpy as np
import scipy.sparse as sparse

from geoinv.layers.solvers import damped_solve, tikhonov
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task

# A window is about so many sources wide.
_WINDOW = 6
# A cubic then has 10 coefficients for 36 sources.
_DEGREE = 3


def _along(count: int) -> tuple[sparse.csr_array, list[int]]:
    """Return orthonormal polynomials on each window of one axis, and their degrees."""
    blocks = []
    degrees: list[int] = []
    for window in np.array_split(np.arange(count), max(round(count / _WINDOW), 1)):
        terms = min(_DEGREE + 1, len(window))
        powers = np.vander(np.linspace(-1, 1, len(window)), terms, increasing=True)
        blocks.append(np.linalg.qr(powers)[0])
        degrees += range(powers.shape[1])
    return sparse.csr_array(sparse.block_diag(blocks)), degrees


def estimate(task: Task) -> EquivalentSources:
    """Take any survey whose matrix fits. The unknowns are cubics, kept smooth across windows."""
    sheet = task.sheet()
    along_y, y_degrees = _along(len(sheet.grid.y))
    along_x, x_degrees = _along(len(sheet.grid.x))
    kept = np.flatnonzero(np.add.outer(y_degrees, x_degrees) <= _DEGREE)
    basis = sparse.csc_array(sparse.kron(along_y, along_x))[:, kept]
    matrix = task.matrix(sheet.points(), "polynomial") @ basis
    penalty = (basis.T @ tikhonov(sheet.grid.shape, 1.0) @ basis).toarray()
    return EquivalentSources(
        sheet, basis @ damped_solve(matrix, task.values, task.damping, penalty)
    )
