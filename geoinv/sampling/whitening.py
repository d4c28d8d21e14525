"""Whitening what the units leave of the readings, at any ratio of the host to the errors.

In units of the errors, those residuals have the covariance ``ratio² H + I``, where H is that of the
host's readings. The ratio is kept to the rungs of a ladder, so that each factor is made once. The
trends are integrated out, so whitened values are blind to them.
"""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg

from geoinv.cokriging.nearby import NeighbourCovariances, ReadingKind
from geoinv.numerics.arrays import Array
from geoinv.numerics.products import ThinProducts, single
from geoinv.numerics.vecchia import conditioning_sets, factor_of
from geoinv.runtime.compilation import vectorized
from geoinv.runtime.threads import spans, thread_map

# The covariances of so many neighbourhoods are made at once, which bounds their memory.
_SETS_AT_ONCE = 200


def independent_columns(columns: Array) -> Array:
    """Return an orthonormal basis of some columns, of any sizes."""
    columns = columns[:, columns.any(axis=0)]
    return scipy.linalg.orth(columns / np.linalg.norm(columns, axis=0)) if columns.size else columns


class Whitening(Protocol):
    """Whitens ``(k, n)`` values in two steps, of which only the second depends on the rung.

    Attributes
    ----------
    spacing : float
        Between two rungs, in the logarithm of the ratio. Rung 0 has a ratio of one.
    freedom : int
        The count of readings, less that of the trends.
    """

    spacing: float
    freedom: int

    def rotate(self, values: Array) -> Array:
        """Take the first step."""

    def rotate_back(self, rotated: Array) -> Array:
        """Apply the transpose of `rotate`."""

    def whiten(self, rotated: Array, rungs: Array) -> Array:
        """Take the second step, on each row's own rung."""

    def whiten_back(self, white: Array, rungs: Array) -> Array:
        """Apply the transpose of `whiten` to whitened values."""

    def log_volume(self, rung: int) -> float:
        """Return half of the log determinant of the covariance, but for a constant."""


class DenseWhitening:
    """The exact `Whitening`: in the eigenbasis of H, the covariance is diagonal on every rung.

    Parameters
    ----------
    host : numpy.ndarray
        ``(n, n)`` covariances of the host's readings.
    error, design : numpy.ndarray
        ``(n,)`` errors, all above zero, and the ``(n, m)`` columns of the trends.
    kept : numpy.ndarray
        A mask of the readings that count.
    """

    spacing = 1 / 16

    def __init__(self, host: Array, error: Array, design: Array, kept: Array) -> None:
        rows = np.flatnonzero(kept)
        weights = 1 / error[rows]
        matrix = host[np.ix_(rows, rows)] * weights * weights[:, None]
        trends = independent_columns(design[rows] * weights[:, None])
        count = trends.shape[1]
        # Give the trends a negative eigenvalue, so that they sort first and can be dropped.
        mixed = matrix @ trends
        mixed -= trends @ (trends.T @ mixed - (1 + matrix.trace()) * np.eye(count)) / 2
        matrix -= trends @ mixed.T + mixed @ trends.T
        variances, vectors = scipy.linalg.eigh(matrix, overwrite_a=True, driver="evd")
        self._variances = np.maximum(variances[count:], 0).astype(np.float32)
        self.freedom = len(self._variances)
        basis = np.zeros((self.freedom, len(error)))
        basis[:, rows] = vectors[:, count:].T
        self._basis = ThinProducts(basis)

    def _totals(self, rungs: Array) -> Array:
        squared_ratios = np.exp(2 * self.spacing * rungs).astype(np.float32)
        return 1 + squared_ratios[:, None] * self._variances

    def rotate(self, values: Array) -> Array:
        """Turn ``(k, n)`` values into the eigenbasis."""
        return self._basis.apply(values)

    def rotate_back(self, rotated: Array) -> Array:
        """Apply the transpose of `rotate`."""
        return self._basis.adjoint(rotated)

    def whiten(self, rotated: Array, rungs: Array) -> Array:
        """Divide each row by the deviations on its own rung."""
        return rotated / np.sqrt(self._totals(rungs))

    whiten_back = whiten

    def log_volume(self, rung: int) -> float:
        """Return half of the log determinant of the covariance, but for a constant."""
        return float(np.log(self._totals(np.array([rung])), dtype=float).sum() / 2)


class _Factor(NamedTuple):
    """An inverse factor's entries, orthonormal rows of whitened trends, and the log volume."""

    root: Array
    trends: Array
    log_volume: float


@vectorized
def _whiten(members: Array, root: Array, trends: Array, values: Array, white: Array) -> None:
    for row in range(len(members)):
        total = np.float32(0)
        for i in range(members.shape[1]):
            total += root[row, i] * values[np.uint32(members[row, i])]
        white[row] = total
    for trend in range(len(trends)):
        total = np.float32(0)
        for row in range(len(white)):
            total += trends[trend, row] * white[row]
        for row in range(len(white)):
            white[row] -= total * trends[trend, row]


@vectorized
def _whiten_back(members: Array, root: Array, white: Array, values: Array) -> None:
    for row in range(len(members)):
        factor = white[row]
        for i in range(members.shape[1]):
            values[np.uint32(members[row, i])] += root[row, i] * factor


class SparseWhitening:
    """A `Whitening` by Vecchia's factor, whose time and memory are proportional to the readings.

    `host` gives H among nearby readings. The other arguments are those of `DenseWhitening`.
    """

    spacing = 1 / 6

    def __init__(
        self, host: NeighbourCovariances, error: Array, design: Array, kept: Array
    ) -> None:
        members = []
        used = []
        blocks = []
        for kind in host.kinds:
            of_kind = np.flatnonzero(kept[kind.rows])
            if len(of_kind):
                local, mask = conditioning_sets(kind.places[of_kind])
                members.append(kind.rows[of_kind[local]].astype(np.int32))
                used.append(mask)
                blocks += [
                    (kind, of_kind[local[part]]) for part in spans(len(of_kind), _SETS_AT_ONCE)
                ]

        def covariances(block: tuple[ReadingKind, Array]) -> Array:
            kind, sets = block
            weights = 1 / error[kind.rows[sets]]
            return (kind.entries(sets) * weights[:, :, None] * weights[:, None]).astype(np.float32)

        self._members = np.vstack(members)
        self._used = np.vstack(used)
        self._host = np.concatenate(thread_map(covariances, blocks))
        self._trends = independent_columns(design * (kept / error)[:, None])
        self._factors: dict[int, _Factor] = {}
        self._count = len(error)
        self.freedom = len(self._members) - self._trends.shape[1]

    def _factor(self, rung: int) -> _Factor:
        if rung not in self._factors:
            squared_ratio = np.exp(2 * self.spacing * rung)
            size = self._members.shape[1]

            def covariances(part: slice) -> Array:
                return squared_ratio * self._host[part] + np.eye(size)

            root = factor_of(self._members, self._used, covariances, self._count)
            basis, triangle = np.linalg.qr(root @ self._trends)
            diagonal = root.data[size - 1 :: size]
            log_volume = np.log(np.abs(np.diag(triangle))).sum() - np.log(diagonal).sum()
            entries = single(root.data).reshape(-1, size)
            self._factors[rung] = _Factor(entries, single(basis.T), float(log_volume))
        return self._factors[rung]

    def rotate(self, values: Array) -> Array:
        """Return the values as they are: no step serves all rungs."""
        return values

    rotate_back = rotate

    def whiten(self, rotated: Array, rungs: Array) -> Array:
        """Apply to each row the factor of its own rung, and take the trends off."""
        white = np.zeros((len(rotated), len(self._members)), np.float32)
        for values, rung, out in zip(single(rotated), rungs.tolist(), white, strict=True):
            root, trends, _ = self._factor(rung)
            _whiten(self._members, root, trends, values, out)
        return white

    def whiten_back(self, white: Array, rungs: Array) -> Array:
        """Apply the transpose of `whiten` to whitened values."""
        values = np.zeros((len(white), self._count), np.float32)
        for row, rung, out in zip(single(white), rungs.tolist(), values, strict=True):
            _whiten_back(self._members, self._factor(rung).root, row, out)
        return values

    def log_volume(self, rung: int) -> float:
        """Return half of the log determinant of the covariance, but for a constant."""
        return self._factor(rung).log_volume
