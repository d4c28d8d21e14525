"""A structure of unit sill on the lattice: between cells, between points, and across.

With point support a cell is the mean of a regular set of sub-points. Every term uses the same
ones, so that together they are positive semidefinite.
"""

from collections.abc import Sequence

import numpy as np

from geoinv.covariance.correlation import NEGLIGIBLE, correlate
from geoinv.covariance.structure import Covariance
from geoinv.mesh import Lattice
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import compiled
from geoinv.numerics.fourier import spectrum
from geoinv.numerics.threads import shares, thread_map

_SUBPOINTS_PER_RANGE = 20
_SUBPOINT_LIMITS = (2, 6)


@compiled(inline="always")
def _along_x(form: Array, y: float, z: float) -> tuple[float, float]:
    """Return b and c of the squared distance ``(form[0, 0] * x + b) * x + c``."""
    constant = form[1, 1] * y * y + form[2, 2] * z * z + 2 * form[1, 2] * y * z
    return 2 * (form[0, 1] * y + form[0, 2] * z), constant


@compiled
def _lag_planes(
    form: Array, pieces: Array, step: Array, parts: Array, heights: Array, out: Array
) -> None:
    """At each vertical lag, average over the pairs of sub-points of two cells along x and y."""
    rows, columns = out.shape[1:]
    px, py = parts[0], parts[1]
    line, filtered = np.empty((columns + 1) * px - 1), np.empty(columns)
    first_x = 1 - (columns // 2 + 1) * px
    first_y = 1 - (rows // 2 + 1) * py
    for plane in range(len(heights)):
        for j in range((rows + 1) * py - 1):
            linear, constant = _along_x(form, (first_y + j) * step[1], heights[plane])
            for i in range(len(line)):
                x = (first_x + i) * step[0]
                line[i] = correlate(abs((form[0, 0] * x + linear) * x + constant), pieces)
            for i in range(columns):
                total = 0.0
                for offset in range(2 * px - 1):
                    total += (px - abs(offset + 1 - px)) * line[i * px + offset]
                filtered[i] = total / (px * py) ** 2
            for row in range(max(j // py - 1, 0), min(j // py + 1, rows)):
                weight = py - abs(j + 1 - (row + 1) * py)
                for i in range(columns):
                    out[plane, row, i] += weight * filtered[i]


@compiled
def _point_to_cells(
    form: Array, pieces: Array, step: Array, parts: Array, corners: Array, out: Array
) -> None:
    """Fill ``(points, nz, ny, nx)``; `corners` is the lowest corner minus each point."""
    nz, ny, nx = out.shape[1:]
    px, py, pz = parts
    a = form[0, 0]
    line = np.empty(nx * px)
    for point in range(len(corners)):
        west = corners[point, 0] + step[0] / 2
        for k in range(nz):
            for j in range(ny):
                line.fill(0.0)
                for sub in range(py * pz):
                    y = corners[point, 1] + (j * py + sub % py + 0.5) * step[1]
                    z = corners[point, 2] + (k * pz + sub // py + 0.5) * step[2]
                    b, c = _along_x(form, y, z)
                    inside = b * b - 4 * a * (c - 1.0)
                    if inside <= 0.0:
                        continue
                    first = ((-b - np.sqrt(inside)) / (2 * a) - west) / step[0]
                    last = ((-b + np.sqrt(inside)) / (2 * a) - west) / step[0]
                    for i in range(int(max(first, 0.0)), int(min(last + 1, len(line)))):
                        x = west + i * step[0]
                        line[i] += correlate(abs((a * x + b) * x + c), pieces)
                for i in range(nx):
                    total = 0.0
                    for sub in range(px):
                        total += line[i * px + sub]
                    out[point, k, j, i] = total / (px * py * pz)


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
    function = structure._function()
    scaled = [(points - first[0]) @ structure._metric().T for points in (first, second)]
    out = np.empty((len(first), len(second)))
    _between_points(scaled[0] / function.cutoff, scaled[1] / function.cutoff, function.pieces, out)
    return out


class LatticeStructure:
    """The spatial part of a structure on a lattice.

    Parameters
    ----------
    parts : numpy.ndarray, optional
        Sub-points of a cell along x, y and z. By default more where the range is few cells.
    """

    def __init__(
        self, structure: Covariance, lattice: Lattice, support: str, parts: Array | None = None
    ) -> None:
        self.structure = structure
        self.lattice = lattice
        self.support = support
        self.is_nugget = structure.model == "nugget"
        self.parts = np.ones(3, np.int64)
        if self.is_nugget:
            return
        metric = structure._metric()
        self._function = structure._function()
        self._form = metric.T @ metric / self._function.cutoff**2
        self._extent = np.linalg.norm(np.linalg.inv(metric), axis=1) / lattice.spacing
        if parts is not None:
            self.parts = parts
        elif support == "point":
            wanted = _SUBPOINTS_PER_RANGE * lattice.spacing * np.linalg.norm(metric, axis=0)
            self.parts = np.clip(np.ceil(wanted - 1e-6), *_SUBPOINT_LIMITS).astype(np.int64)
        self._arguments = (self._form, self._function.pieces, lattice.spacing / self.parts)

    def reach(self, level: float = NEGLIGIBLE) -> Array:
        """Return the lags, in cells along z, y, x, past which the correlation is under level."""
        if self.is_nugget:
            return np.zeros(3, np.int64)
        cells = self._extent * self._function.reach(level) + 1 - 1 / self.parts
        return np.minimum(np.floor(cells), 1e9).astype(np.int64)[::-1]

    def table(self, lags: Sequence[int] | Array) -> Array:
        """Return the correlation of two cells at signed lags up to `lags`, zero in the middle."""
        mz, my, mx = (int(lag) for lag in lags)
        table = np.zeros((2 * mz + 1, 2 * my + 1, 2 * mx + 1))
        if self.is_nugget:
            table[mz, my, mx] = self.support == "cell"
            return table
        pz = int(self.parts[2])
        heights = np.arange(1 - pz, (mz + 1) * pz) * self.lattice.spacing[2] / pz
        planes = np.zeros((len(heights), *table.shape[1:]))
        thread_map(
            lambda part: _lag_planes(*self._arguments, self.parts, heights[part], planes[part]),
            shares(len(heights)) if planes.size > 20_000 else [slice(None)],
        )
        for offset in range(2 * pz - 1):
            table[mz:] += planes[offset::pz][: mz + 1] * ((pz - abs(offset + 1 - pz)) / pz**2)
        table[:mz] = table[:mz:-1, ::-1, ::-1]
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
            overlaps.append(
                np.array([np.pad(np.correlate(w, w, "full"), longest - len(w)) for w in rows])
            )
        table = self.table([part.shape[1] // 2 for part in overlaps])
        return np.einsum("ka,jb,ic,abc->kji", *overlaps, table, optimize=True)

    def to_box(self, points: Array, first: Array, shape: Sequence[int]) -> Array:
        """Return ``(points, *shape)`` correlations with the cells from x, y, z index `first`."""
        out = np.zeros((len(points), *shape))
        if not self.is_nugget:
            corners = np.ascontiguousarray(
                self.lattice.origin - points + first * self.lattice.spacing
            )
            _point_to_cells(*self._arguments, self.parts, corners, out)
        return out

    def to_cells(self, points: Array) -> Array:
        """Return ``(points, cells)`` correlations with the cells of the mesh."""
        grids = self.to_box(points, np.zeros(3), self.lattice.shape)
        return self.lattice.average(grids).reshape(len(points), -1)
