"""The uniform lattice of a mesh's smallest cells, over which its cells are averages."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse

from geoinv.mesh.tensor import Mesh, check_lattice
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

# Cells are the smallest if their widths differ from the least by at most this share.
_SAME_WIDTH = 1e-6
# An edge within this share of a lattice cell from a node lies on it. Widths add their errors up.
_ON_NODE = 100 * _SAME_WIDTH

# The matrix that acts along one axis, or None for the identity.
AxisMatrix: TypeAlias = scipy.sparse.csr_array | None


def overlap_weights(edges: Array, fine_edges: Array) -> Array:
    """Return ``(cells, fine cells)``: the share of each cell that each fine cell fills."""
    starts = np.maximum(edges[:-1, None], fine_edges[:-1])
    ends = np.minimum(edges[1:, None], fine_edges[1:])
    overlap = np.maximum(ends - starts, 0)
    return overlap / overlap.sum(axis=1, keepdims=True)


def along_axes(grids: Array, matrices: Sequence[AxisMatrix]) -> Array:
    """Apply one matrix (None for the identity) along each of the last axes, z, y and x."""
    z, y, x = matrices
    if x is not None:
        grids = _multiply(x, grids, -1)
    if y is not None:
        grids = _multiply(y, grids, -2)
    if z is not None:
        grids = _multiply(z, grids, -3)
    return grids


@compiled
def _sparse_lines(starts: Array, columns: Array, weights: Array, lines: Array, out: Array) -> None:
    """Apply a matrix of compressed rows along the middle axis of three."""
    for outer in range(len(lines)):
        for row in range(len(starts) - 1):
            if lines.shape[2] == 1:
                total = 0.0
                for entry in range(starts[row], starts[row + 1]):
                    total += weights[entry] * lines[outer, columns[entry], 0]
                out[outer, row, 0] = total
                continue
            target = out[outer, row]
            target.fill(0.0)
            for entry in range(starts[row], starts[row + 1]):
                source = lines[outer, columns[entry]]
                weight = weights[entry]
                for i in range(len(target)):
                    target[i] += weight * source[i]


def _multiply(matrix: scipy.sparse.csr_array, grids: Array, axis: int) -> Array:
    # This skips the zeros, moves no axis, and starts no BLAS threads beside the caller's own.
    matrix = matrix.tocsr()
    before = grids.shape[:axis]
    after = grids.shape[axis:][1:]
    lines = np.ascontiguousarray(grids, np.result_type(grids, np.float32))
    lines = lines.reshape(math.prod(before), -1, math.prod(after))
    out = np.empty((len(lines), matrix.shape[0], lines.shape[2]), lines.dtype)
    _sparse_lines(matrix.indptr, matrix.indices, matrix.data, lines, out)
    return out.reshape(*before, -1, *after)


def _lattice_axis(edges: Array, coarsening: int) -> tuple[float, float, Array]:
    """Return the lattice's origin and spacing along an axis, and the edges in lattice cells."""
    widths = np.diff(edges)
    smallest = np.flatnonzero(widths < widths.min() * (1 + _SAME_WIDTH))
    spacing = widths[smallest].mean() * coarsening
    anchor = edges[smallest[-1] + 1]
    positions = (edges - anchor) / spacing
    nodes = np.round(positions)
    positions = np.where(np.abs(positions - nodes) < _ON_NODE, nodes, positions)
    first_node = np.floor(positions[0])
    return anchor + first_node * spacing, spacing, positions - first_node


def _averages(positions: Array, count: int) -> AxisMatrix:
    """Return the matrix that averages so many lattice cells between some edges."""
    nodes = np.arange(count + 1.0)
    if np.array_equal(positions, nodes):
        return None
    return scipy.sparse.csr_array(overlap_weights(positions, nodes))


class Lattice:
    """A uniform lattice that covers a mesh and shares the edges of its smallest cells.

    `coarsening` multiplies the spacing along x, y and z, for an approximation.

    Attributes
    ----------
    origin, spacing : numpy.ndarray
        The lowest corner and the cell size, in x, y, z order.
    shape : tuple of int
        Lattice cells along z, y, x.
    aligned : bool
        Whether every cell is a whole number of lattice cells.
    weights : list
        For z, y and x, the sparse ``(mesh cells, lattice cells)`` averages; None where the axis
        is even.
    """

    def __init__(self, mesh: Mesh, coarsening: Sequence[int] | Array = (1, 1, 1)) -> None:
        self.origin = np.zeros(3)
        self.spacing = np.zeros(3)
        self.mesh_shape = mesh.shape
        positions = []
        for axis, edges in enumerate(mesh.edges):
            origin, spacing, position = _lattice_axis(edges, coarsening[axis])
            self.origin[axis] = origin
            self.spacing[axis] = spacing
            positions.append(position)
        self.shape = tuple(int(np.ceil(position[-1])) for position in positions[::-1])
        check_lattice(self.shape[::-1])
        self.aligned = not any((position % 1).any() for position in positions)
        self.size = int(np.prod(self.shape))
        self.weights = [
            _averages(position, count)
            for position, count in zip(positions[::-1], self.shape, strict=True)
        ]
        self._widths = [np.diff(position) for position in positions[::-1]]
        self._transposes = [None if part is None else part.T.tocsr() for part in self.weights]

    def holders(self) -> list[Array]:
        """Return along z, y and x the mesh's cell that holds the most of each lattice cell."""
        return [
            np.arange(count, dtype=np.int32)
            if part is None
            else np.ravel(part.argmax(axis=1)).astype(np.int32)
            for part, count in zip(self._transposes, self.shape, strict=True)
        ]

    def filled(self) -> list[Array]:
        """Return along z, y and x the share of each lattice cell that each mesh cell fills."""
        return [
            np.eye(len(widths)) if part is None else part.toarray() * widths[:, None]
            for part, widths in zip(self.weights, self._widths, strict=True)
        ]

    def average(self, grids: Array, in_plan: bool = False) -> Array:
        """Average ``(..., *shape)`` lattice values over the mesh's cells, or only `in_plan`."""
        return along_axes(grids, [None, *self.weights[1:]] if in_plan else self.weights)

    def spread(self, grids: Array, in_plan: bool = False) -> Array:
        """Apply the transpose of `average` to ``(..., nz, ny, nx)`` values."""
        return along_axes(grids, [None, *self._transposes[1:]] if in_plan else self._transposes)
