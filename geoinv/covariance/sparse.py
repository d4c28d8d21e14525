"""Covariances of finite range as sparse matrices."""

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import KDTree

from geoinv.covariance.correlation import FINITE_RANGE
from geoinv.covariance.field import FieldCovariance
from geoinv.covariance.structure import correlation_of, metric_of
from geoinv.covariance.support import LatticeStructure
from geoinv.errors import InputError
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array
from geoinv.runtime.memory import check_fits
from geoinv.runtime.threads import spans, thread_map

if TYPE_CHECKING:
    from geoinv.covariance.prior import Prior

# An entry is stored in 12 bytes, and is copied a few times while the matrix is built.
_BYTES_PER_ENTRY = 40
_REMEDY = "The ranges span too many cells for the sparse path: use the default solver."


def check_finite_range(covariance: FieldCovariance) -> None:
    """Refuse a prior whose covariance never reaches zero."""
    for part in covariance.prior.covariances:
        if part.model not in (*FINITE_RANGE, "nugget"):
            raise InputError(
                f"The {part.model} model never reaches zero, and cutting it off would not leave a "
                "valid covariance. The sparse path takes spherical, cubic and nugget structures."
            )


def _to_mesh(matrix: sparse.sparray, lattice: Lattice) -> sparse.sparray:
    """Average the columns of a matrix over the lattice into the mesh's cells."""
    if all(weights is None for weights in lattice.weights):
        return matrix
    along_axes = [
        sparse.eye(count) if weights is None else weights
        for weights, count in zip(lattice.weights, lattice.shape, strict=True)
    ]
    return matrix @ reduce(sparse.kron, along_axes).T


def _scaled(matrix: sparse.sparray, left: Array, right: Array) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    matrix.data *= np.repeat(left, np.diff(matrix.indptr)) * right[matrix.indices]
    matrix.eliminate_zeros()
    return matrix


def _stencil_rows(anchors: Array, offsets: Array, values: Array, shape: Array) -> sparse.csr_array:
    """Place ``(rows or 1, m)`` values at ``(m, 3)`` z, y, x offsets from each row's anchor."""
    columns = np.zeros((len(anchors), len(offsets)), np.int64)
    kept = values != 0
    for axis in range(3):
        index = anchors[:, axis, None] + offsets[:, axis]
        columns = columns * shape[axis] + index
        kept = kept & (index >= 0) & (index < shape[axis])
    entries = np.broadcast_to(values, kept.shape)[kept]
    indices = columns[kept].astype(np.int32)
    starts = np.append(0, kept.sum(axis=1).cumsum()).astype(np.int32)
    return sparse.csr_array((entries, indices, starts), shape=(len(anchors), shape.prod()))


def among_cells(covariance: FieldCovariance, first: str, second: str) -> sparse.csr_array:
    """Return the ``(size, size)`` covariances of two properties."""
    lattice = covariance.lattice
    shape = np.array(lattice.shape)
    lags = np.minimum(covariance.reach, shape - 1)
    tables = [structure.table(lags) for structure in covariance.structures]
    table = np.tensordot(covariance.pair_sills(first, second), tables, 1)
    offsets = np.argwhere(table) - lags
    values = table[table != 0][None]
    entries = np.prod(shape - np.abs(offsets), axis=1).sum()
    check_fits(_BYTES_PER_ENTRY * entries, "Sparse C", _REMEDY)
    anchors = np.indices(lattice.shape).reshape(3, -1).T
    batches = spans(lattice.size, 2_000_000 // max(len(offsets), 1))
    strips = [_stencil_rows(anchors[batch], offsets, values, shape) for batch in batches]
    lattice_by_mesh = _to_mesh(sparse.vstack(strips), lattice)
    matrix = _to_mesh(lattice_by_mesh.T, lattice)
    return _scaled(matrix, covariance.scale[first], covariance.scale[second])


def _points_to_lattice(part: LatticeStructure, points: Array) -> sparse.csr_array:
    lattice = part.lattice
    shape = np.array(part.lattice.shape)
    box = np.minimum(2 * part.reach() + 3, shape)
    check_fits(_BYTES_PER_ENTRY * len(points) * box.prod() / 3, "Sparse covariances", _REMEDY)
    holders = ((points - lattice.origin) // lattice.spacing).astype(int)[:, ::-1]
    anchors = np.clip(holders - box // 2, 0, shape - box)
    offsets = np.indices(box).reshape(3, -1).T

    def rows(span: slice) -> sparse.csr_array:
        values = part.to_box(points[span], anchors[span, ::-1], tuple(box))
        return _stencil_rows(anchors[span], offsets, values.reshape(len(values), -1), shape)

    return sparse.vstack(thread_map(rows, spans(len(points), 1_000_000 // box.prod())))


def points_to_cells(
    covariance: FieldCovariance, source: str, points: Array, target: str
) -> sparse.csr_array:
    """Return the ``(points, size)`` covariances of one property at points with another's cells."""
    total = sparse.csr_array((len(points), covariance.lattice.size))
    for sill, part in zip(
        covariance.pair_sills(source, target), covariance.structures, strict=True
    ):
        if sill and not part.is_nugget:
            total = total + sill * _points_to_lattice(part, points)
    matrix = _to_mesh(total, covariance.lattice)
    return _scaled(matrix, covariance.scale_at(source, points), covariance.scale[target])


def _within_range(structure: LatticeStructure, points: Array, others: Array) -> sparse.coo_array:
    """Return the correlations of the pairs of points that are at most a range apart."""
    if structure.is_nugget:
        metric = np.eye(3)
        reach = 0.0
    else:
        metric = metric_of(structure.structure)
        reach = 1.0
    tree = KDTree((points - points[0]) @ metric.T)
    other_tree = KDTree((others - points[0]) @ metric.T)
    check_fits(_BYTES_PER_ENTRY * tree.count_neighbors(other_tree, reach), "Sparse K", _REMEDY)
    pairs = tree.sparse_distance_matrix(other_tree, reach, output_type="ndarray")
    if structure.is_nugget:
        values = np.ones(len(pairs))
    else:
        values = correlation_of(structure.structure)(pairs["v"])
    return sparse.coo_array((values, (pairs["i"], pairs["j"])), (len(points), len(others)))


def among_points(
    covariance: FieldCovariance, first: str, points: Array, second: str, others: Array
) -> sparse.csr_array:
    """Return the covariances of one property at `points` with another at `others`."""
    total = sparse.csr_array((len(points), len(others)))
    for sill, part in zip(covariance.pair_sills(first, second), covariance.structures, strict=True):
        if sill:
            total = total + sill * _within_range(part, points, others).tocsr()
    return _scaled(total, covariance.scale_at(first, points), covariance.scale_at(second, others))


class SparseFieldCovariance(FieldCovariance):
    """A field whose products use the sparse matrix in place of transforms."""

    def __init__(self, mesh: Mesh, prior: "Prior") -> None:
        super().__init__(mesh, prior)
        check_finite_range(self)
        self._matrices: dict[tuple[str, str], sparse.csr_array] = {}

    def multiply(self, rows: Array, source: str, out: dict[str, Array]) -> None:
        """Write ``rows @ C[source, name]`` to ``out[name]``; all are ``(k, size)``."""
        for name in out:
            if (name, source) not in self._matrices:
                self._matrices[name, source] = among_cells(self, name, source)

        def fill(part: slice) -> None:
            for name, target in out.items():
                target[part] = (self._matrices[name, source] @ rows[part].T).T

        thread_map(fill, spans(len(rows), 16))
