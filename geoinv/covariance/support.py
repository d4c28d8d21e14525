"""A structure of unit sill on the lattice: between cells, between points, and across.

With point support a cell is the mean of a regular set of sub-points. Every term uses the same
ones, so that together they are positive semidefinite.
"""

from collections.abc import Sequence

import numpy as np

from geoinv.covariance.correlation import NEGLIGIBLE, correlate
from geoinv.covariance.structure import Covariance, correlation_of, metric_of
from geoinv.mesh import Lattice
from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import spectrum
from geoinv.runtime.compilation import compiled
from geoinv.runtime.threads import shares, thread_map

# Sub-points lie about so many to a range, over which the correlation is nearly linear.
_SUBPOINTS_PER_RANGE = 20
# One along an axis would give a cell the variance of a point.
_FEWEST_SUBPOINTS = 2
# The cost grows with the cube of their number along an axis.
_MOST_SUBPOINTS = 6
# A table of fewer values than this is not worth sharing among threads.
_SMALL_TABLE = 20_000


@compiled(inline="always")
def _along_x(form: Array, y: float, z: float) -> tuple[float, float]:
    """Return b and c of the squared distance ``(form[0, 0] * x + b) * x + c``."""
    constant = form[1, 1] * y * y + form[2, 2] * z * z + 2 * form[1, 2] * y * z
    return 2 * (form[0, 1] * y + form[0, 2] * z), constant


@compiled
def _lag_planes(
    form: Array, pieces: Array, step: Array, subpoints: Array, heights: Array, out: Array
) -> None:
    """At each vertical lag, average over the pairs of sub-points of two cells along x and y."""
    rows, columns = out.shape[1:]
    per_x, per_y, _ = subpoints
    line = np.empty((columns + 1) * per_x - 1)
    filtered = np.empty(columns)
    first_x = 1 - (columns // 2 + 1) * per_x
    first_y = 1 - (rows // 2 + 1) * per_y
    for plane in range(len(heights)):
        for j in range((rows + 1) * per_y - 1):
            linear, constant = _along_x(form, (first_y + j) * step[1], heights[plane])
            for i in range(len(line)):
                x = (first_x + i) * step[0]
                line[i] = correlate(abs((form[0, 0] * x + linear) * x + constant), pieces)
            for i in range(columns):
                total = 0.0
                for offset in range(2 * per_x - 1):
                    total += (per_x - abs(offset + 1 - per_x)) * line[i * per_x + offset]
                filtered[i] = total / (per_x * per_y) ** 2
            for row in range(max(j // per_y - 1, 0), min(j // per_y + 1, rows)):
                weight = per_y - abs(j + 1 - (row + 1) * per_y)
                for i in range(columns):
                    out[plane, row, i] += weight * filtered[i]


@compiled
def _point_to_cells(
    form: Array, pieces: Array, step: Array, subpoints: Array, corners: Array, out: Array
) -> None:
    """Fill ``(points, nz, ny, nx)``; `corners` is the lowest corner minus each point."""
    nz, ny, nx = out.shape[1:]
    per_x, per_y, per_z = subpoints
    quadratic = form[0, 0]
    line = np.empty(nx * per_x)
    for point in range(len(corners)):
        west = corners[point, 0] + step[0] / 2
        for k in range(nz):
            for j in range(ny):
                line.fill(0.0)
                for sub in range(per_y * per_z):
                    y = corners[point, 1] + (j * per_y + sub % per_y + 0.5) * step[1]
                    z = corners[point, 2] + (k * per_z + sub // per_y + 0.5) * step[2]
                    linear, constant = _along_x(form, y, z)
                    # Only the stretch of this line that is within the cutoff is visited.
                    discriminant = linear * linear - 4 * quadratic * (constant - 1.0)
                    if discriminant <= 0.0:
                        continue
                    root = np.sqrt(discriminant)
                    first = ((-linear - root) / (2 * quadratic) - west) / step[0]
                    last = ((-linear + root) / (2 * quadratic) - west) / step[0]
                    for i in range(int(max(first, 0.0)), int(min(last + 1, len(line)))):
                        x = west + i * step[0]
                        line[i] += correlate(abs((quadratic * x + linear) * x + constant), pieces)
                for i in range(nx):
                    total = 0.0
                    for sub in range(per_x):
                        total += line[i * per_x + sub]
                    out[point, k, j, i] = total / (per_x * per_y * per_z)


@compiled
def _between_points(first: Array, second: Array, pieces: Array, out: Array) -> None:
    for i in range(len(first)):
        for j in range(len(second)):
            x = first[i, 0] - second[j, 0]
            y = first[i, 1] - second[j, 1]
            z = first[i, 2] - second[j, 2]
            out[i, j] = correlate(x * x + y * y + z * z, pieces)


def between_points(structure: Covariance, first: Array, second: Array) -> Array:
    """Return the ``(len(first), len(second))`` correlations between points."""
    if structure.model == "nugget":
        same = [first[:, None, axis] == second[:, axis] for axis in range(3)]
        return (same[0] & same[1] & same[2]).astype(float)
    correlation = correlation_of(structure)
    metric = metric_of(structure)
    # The table counts distance in cutoffs.
    first_scaled = (first - first[0]) @ metric.T / correlation.cutoff
    second_scaled = (second - first[0]) @ metric.T / correlation.cutoff
    out = np.empty((len(first), len(second)))
    _between_points(first_scaled, second_scaled, correlation.pieces, out)
    return out


class LatticeStructure:
    """The spatial part of a structure on a lattice.

    Parameters
    ----------
    subpoints : numpy.ndarray, optional
        Sub-points of a cell along x, y and z. By default more where the range is few cells.
    """

    def __init__(
        self, structure: Covariance, lattice: Lattice, support: str, subpoints: Array | None = None
    ) -> None:
        self.structure = structure
        self.lattice = lattice
        self.support = support
        self.is_nugget = structure.model == "nugget"
        self.subpoints = np.ones(3, np.int64)
        if self.is_nugget:
            return
        metric = metric_of(structure)
        self._correlation = correlation_of(structure)
        self._form = metric.T @ metric / self._correlation.cutoff**2
        self._extent = np.linalg.norm(np.linalg.inv(metric), axis=1) / lattice.spacing
        if subpoints is not None:
            self.subpoints = subpoints
        elif support == "point":
            wanted = _SUBPOINTS_PER_RANGE * lattice.spacing * np.linalg.norm(metric, axis=0)
            self.subpoints = np.clip(
                np.ceil(wanted - 1e-6), _FEWEST_SUBPOINTS, _MOST_SUBPOINTS
            ).astype(np.int64)
        self._arguments = (self._form, self._correlation.pieces, lattice.spacing / self.subpoints)

    def reach(self, threshold: float = NEGLIGIBLE) -> Array:
        """Return the lags, in cells along z, y, x, past which the correlation is negligible."""
        if self.is_nugget:
            return np.zeros(3, np.int64)
        cells = self._extent * self._correlation.reach(threshold) + 1 - 1 / self.subpoints
        return np.minimum(np.floor(cells), 1e9).astype(np.int64)[::-1]

    def table(self, lags: Sequence[int] | Array) -> Array:
        """Return the correlation of two cells at signed lags up to `lags`, zero in the middle."""
        lag_z, lag_y, lag_x = (int(lag) for lag in lags)
        table = np.zeros((2 * lag_z + 1, 2 * lag_y + 1, 2 * lag_x + 1))
        if self.is_nugget:
            table[lag_z, lag_y, lag_x] = self.support == "cell"
            return table
        per_z = int(self.subpoints[2])
        heights = np.arange(1 - per_z, (lag_z + 1) * per_z) * self.lattice.spacing[2] / per_z
        planes = np.zeros((len(heights), *table.shape[1:]))

        def fill(part: slice) -> None:
            _lag_planes(*self._arguments, self.subpoints, heights[part], planes[part])

        thread_map(fill, shares(len(heights)) if planes.size > _SMALL_TABLE else [slice(None)])
        for offset in range(2 * per_z - 1):
            share_of_pairs = (per_z - abs(offset + 1 - per_z)) / per_z**2
            table[lag_z:] += planes[offset::per_z][: lag_z + 1] * share_of_pairs
        # A covariance is the same at opposite lags.
        table[:lag_z] = table[:lag_z:-1, ::-1, ::-1]
        return table

    def spectrum(self, padded: Sequence[int]) -> Array:
        """Return the real half spectrum of the circulant embedding, divided by its size."""
        lags = np.minimum(self.reach(), np.array(padded) // 2)
        embedded = np.zeros(padded)
        places = [np.arange(-lag, lag + 1) % size for lag, size in zip(lags, padded, strict=True)]
        embedded[np.ix_(*places)] = self.table(lags)
        return spectrum(embedded).real / embedded.size

    def cell_variance(self) -> Array:
        """Return the variance of the mesh's cells, broadcastable to ``(nz, ny, nx)``."""
        overlaps = []
        for weights in self.lattice.weights:
            if weights is None:
                overlaps.append(np.ones((1, 1)))
                continue
            rows = np.split(weights.data, weights.indptr[1:-1])
            longest = max(map(len, rows))
            # The weight of each lag within a cell is the autocorrelation of its lattice weights.
            by_lag = [np.pad(np.correlate(row, row, "full"), longest - len(row)) for row in rows]
            overlaps.append(np.array(by_lag))
        table = self.table([part.shape[1] // 2 for part in overlaps])
        return np.einsum("ka,jb,ic,abc->kji", *overlaps, table, optimize=True)

    def to_box(self, points: Array, first: Array, shape: Sequence[int]) -> Array:
        """Return ``(points, *shape)`` correlations with the cells from x, y, z index `first`."""
        out = np.zeros((len(points), *shape))
        if not self.is_nugget:
            corners = np.ascontiguousarray(
                self.lattice.origin - points + first * self.lattice.spacing
            )
            _point_to_cells(*self._arguments, self.subpoints, corners, out)
        return out

    def to_cells(self, points: Array) -> Array:
        """Return ``(points, cells)`` correlations with the cells of the mesh."""
        grids = self.to_box(points, np.zeros(3), self.lattice.shape)
        return self.lattice.average(grids).reshape(len(points), -1)
