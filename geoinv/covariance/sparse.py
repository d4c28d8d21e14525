"""Covariances of finite range as sparse matrices."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import KDTree

from geoinv.covariance.correlation import FINITE_RANGE
from geoinv.covariance.field import FieldCovariance
from geoinv.covariance.support import LatticeStructure
from geoinv.errors import InputError
from geoinv.mesh import Lattice
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.memory import check_fits
from geoinv.numerics.threads import thread_map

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


def _to_mesh(matrix: Any, lattice: Lattice) -> Any:
    """Average the columns of a matrix over the lattice into the mesh's cells."""
    if all(weights is None for weights in lattice.weights):
        return matrix
    axes = zip(lattice.weights, lattice.shape, strict=True)
    return matrix @ reduce(sparse.kron, [sparse.eye(n) if w is None else w for w, n in axes]).T


def _scaled(matrix: Any, left: Array, right: Array) -> sparse.csr_array:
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
    entries = np.broadcast_to(values, kept.shape)[kept], columns[kept].astype(np.int32)
    starts = np.append(0, kept.sum(axis=1).cumsum()).astype(np.int32)
    return sparse.csr_array((*entries, starts), shape=(len(anchors), shape.prod()))


def among_cells(covariance: FieldCovariance, first: str, second: str) -> sparse.csr_array:
    """Return the ``(size, size)`` covariances of two properties."""
    lattice = covariance.lattice
    shape = np.array(covariance.lattice.shape)
    lags = np.minimum(np.max([part.reach() for part in covariance.structures], axis=0), shape - 1)
    tables = [part.table(lags) for part in covariance.structures]
    table = np.tensordot(covariance.pair_sills(first, second), tables, 1)
    offsets = np.argwhere(table) - lags
    values = table[table != 0][None]
    check_fits(_BYTES_PER_ENTRY * np.prod(shape - np.abs(offsets), 1).sum(), "Sparse C", _REMEDY)
    anchors = np.indices(lattice.shape).reshape(3, -1).T
    parts = spans(lattice.size, 2_000_000 // max(len(offsets), 1))
    matrix = sparse.vstack([_stencil_rows(anchors[part], offsets, values, shape) for part in parts])
    matrix = _to_mesh(_to_mesh(matrix, lattice).T, lattice)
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


def among_points(
    covariance: FieldCovariance, first: str, points: Array, second: str, others: Array
) -> sparse.csr_array:
    """Return the covariances of one property at `points` with another at `others`."""
    total = sparse.csr_array((len(points), len(others)))
    for sill, part in zip(covariance.pair_sills(first, second), covariance.structures, strict=True):
        if not sill:
            continue
        metric = np.eye(3) if part.is_nugget else part.structure._metric()
        one, other = (KDTree((places - points[0]) @ metric.T) for places in (points, others))
        reach = 0.0 if part.is_nugget else 1.0
        check_fits(_BYTES_PER_ENTRY * one.count_neighbors(other, reach), "Sparse K", _REMEDY)
        pairs = one.sparse_distance_matrix(other, reach, output_type="ndarray")
        values = np.ones(len(pairs)) if part.is_nugget else part.structure._function()(pairs["v"])
        total = total + sparse.csr_array((sill * values, (pairs["i"], pairs["j"])), total.shape)
    return _scaled(total, covariance.scale_at(first, points), covariance.scale_at(second, others))


class SparseFieldCovariance(FieldCovariance):
    """A field whose products use the sparse matrix in place of transforms."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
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
