"""G made sparse by a wavelet transform, after Li and Oldenburg (2010)."""

import numpy as np
import pywt
import scipy.sparse as sparse

from geoinv.layers.solvers import tikhonov
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.krylov import least_squares

# The transform halves the grid so many times.
_LEVELS = 3
# Entries under this share of the largest are dropped.
_THRESHOLD = 1e-4


def _transform(shape: tuple[int, int]) -> sparse.csr_array:
    """Return the orthonormal Daubechies transform of a grid that is padded with zeros."""
    factors = []
    for count in shape:
        size = -(-count // 2**_LEVELS) * 2**_LEVELS
        coarse = np.eye(size, count)
        details = []
        for _ in range(_LEVELS):
            coarse, detail = pywt.dwt(coarse, "db2", "periodization", axis=0)
            details.append(detail)
        factors.append(sparse.csr_array(np.vstack([coarse, *details])))
    transform = sparse.csr_array(sparse.kron(*factors))
    return transform[np.flatnonzero(np.diff(transform.indptr))]


def estimate(task: Task) -> EquivalentSources:
    """Take a whole level grid whose matrix fits once. CGLS solves in the wavelet domain."""
    grid = task.need_grid("wavelet", whole=True)
    sheet = task.sheet()
    of_sources = _transform(grid.shape)
    of_data = of_sources if grid.index is None else of_sources[:, grid.index]
    # This is the transpose of G, with both its sides transformed in turn.
    dense = np.ascontiguousarray((of_data @ task.matrix(sheet.points(), "wavelet")).T)
    dense = of_sources @ dense
    dense[np.abs(dense) < _THRESHOLD * np.abs(dense).max()] = 0
    matrix = sparse.csr_array(dense)
    # The diagonal of the penalty in the wavelet domain favours coarse scales.
    penalty = (of_sources @ tikhonov(sheet.grid.shape, 0.2) @ of_sources.T).diagonal()
    scale = 1 / np.sqrt(np.maximum(penalty, 1))
    data = of_data @ task.values
    solution, task.notes["iterations"] = least_squares(
        lambda unknowns: (scale * unknowns) @ matrix,
        lambda residual: scale * (matrix @ residual),
        data,
        task.noise * np.sqrt(len(task.values) / len(data)),
        task.most_iterations(100),
    )
    task.notes["stored_share"] = matrix.nnz / dense.size
    return EquivalentSources(sheet, (scale * solution) @ of_sources)
