"""LU simulation of one structure of unit sill: exact for any range, on small meshes."""

import numpy as np

from geoinv.covariance.circulant import Convolution, Embedding
from geoinv.covariance.support import LatticeStructure, between_points
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.numerics.cholesky import square_root
from geoinv.runtime.memory import check_fits
from geoinv.runtime.threads import spans

# The matrix of so many cells takes 1.8 GB, and its factor as much again.
_MOST_CELLS = 15_000
# The matrix is built by products with so many unit vectors at a time.
_ROWS_AT_ONCE = 500


class LowerUpper:
    """Draws from the Cholesky factor of the whole covariance of cells and points."""

    def __init__(self, structure: LatticeStructure, points: Array) -> None:
        lattice = structure.lattice
        size = int(np.prod(lattice.mesh_shape))
        self.size = size
        total = size + len(points)
        remedy = "Use method='fftma'."
        if total > _MOST_CELLS:
            raise InputError(
                f"LU simulation takes up to {_MOST_CELLS:,} cells, not {total:,}. {remedy}"
            )
        check_fits(32 * total**2, "LU simulation", remedy)
        embedding = Embedding(lattice, structure.reach())
        matrix = np.zeros((total, total))
        spectrum = structure.spectrum(embedding.padded)
        for rows in spans(size, _ROWS_AT_ONCE):
            identity_rows = np.eye(rows.stop - rows.start, size, rows.start)
            product = np.empty_like(identity_rows)
            embedding.convolve(identity_rows, 1.0, [Convolution(spectrum, 1.0, product)])
            matrix[rows, :size] = product
        if len(points):
            matrix[size:, :size] = structure.to_cells(points)
            matrix[size:, size:] = between_points(structure.structure, points, points)
        # Rounding breaks ties between pivots alike, whichever library made the transforms.
        self.root = square_root(matrix.round(13))

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Return ``(size,)`` values of the mesh's cells, and the values at the points."""
        values = np.einsum("ij,j->i", self.root, random.standard_normal(self.root.shape[1]))
        return values[: self.size], values[self.size :]
