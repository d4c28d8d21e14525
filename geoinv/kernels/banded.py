"""The convolution with G in a rough form, for the thousands of products that sampling takes.

As in `convolution`, the field is made on planes of nodes, interpolated, and put right near each
station. But stations see a deep layer only through its long wavelengths, so each layer keeps just
the waves that make a difference. Those are summed by a small matrix along each axis, in single
precision and for all chains at once.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sparse

from geoinv.kernels.convolution import Nodes, near_correction, whole_table
from geoinv.kernels.rows import PrismRows
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.lanes import LANES, load, negative, plus_product, store
from geoinv.numerics.products import between, multiply, single
from geoinv.numerics.sparse_products import RunRows
from geoinv.runtime.compilation import compiled

# Stations are interpolated from so many nodes along each axis.
_ORDER = 4
# Cells within so many cell sizes of a station are put right, which keeps the error under the noise.
_RADIUS = 3.0
# The mesh repeats beyond a gap of so many times its depth, by the count of the kernel's weights.
# The field of first derivatives reaches farther than that of higher ones.
_GAP_IN_DEPTHS = {3: 4.0, 6: 2.5, 7: 2.5}
# The gap is at least so many cells, which a shallow mesh's field still crosses.
_LEAST_GAP = 16
# The kernel fades out over this share of its half width.
_TAPER = 0.25


@compiled(inline="always")
def _four(waves: Array, at: int, sine_of_y: int, sine_of_x: int) -> Any:
    """Return eight waves' amplitudes, of cosine or sine along y by cosine or sine along x."""
    return (
        load(waves, at),
        load(waves, at + sine_of_x),
        load(waves, at + sine_of_y),
        load(waves, at + sine_of_y + sine_of_x),
    )


@compiled(inline="always")
def _add_four(out: Array, at: int, kernels: Any, sources: Any) -> None:
    sums = load(out, at)
    for part in range(4):
        sums = plus_product(sums, kernels[part], sources[part])
    store(out, at, sums)


@compiled
def _convolve(kernel: Array, source: Array, back: bool, out: Array) -> None:
    """Add the waves of a convolution to `out` or, going `back`, those of its transpose.

    Waves are on ``(cosine or sine, y, cosine or sine, x)``. The `kernel` may have the fewest.
    """
    _, y_waves, _, x_waves = kernel.shape
    _, source_y, _, source_x = source.shape
    _, out_y, _, out_x = out.shape
    for j in range(y_waves):
        for i in range(0, x_waves, LANES):
            cc, cs, sc, ss = _four(kernel, 2 * j * x_waves + i, 2 * y_waves * x_waves, x_waves)
            if back:
                cs = negative(cs)
                sc = negative(sc)
            four = _four(source, 2 * j * source_x + i, 2 * source_y * source_x, source_x)
            cosine = 2 * j * out_x + i
            sine = cosine + 2 * out_y * out_x
            _add_four(out, cosine, (cc, cs, sc, ss), four)
            _add_four(out, cosine + out_x, (negative(cs), cc, negative(ss), sc), four)
            _add_four(out, sine, (negative(sc), negative(ss), cc, cs), four)
            _add_four(out, sine + out_x, (ss, negative(sc), negative(cs), cc), four)


@compiled
def _through_layers(
    grids: Array, planes: Array, bands: Array, y: Array, x: Array, kernels: Array, back: bool
) -> None:
    """Add the field of some grids to the waves of their planes or, going `back`, fill the grids.

    `bands` has each layer's index and its counts of waves. `y`, `x` and `kernels` hold the layers'
    arrays one after another. The interpreter's lock is then let go only once.
    """
    chains, _, ny, nx = grids.shape
    count = planes.shape[1]
    for band in range(len(bands)):
        layer, y_waves, x_waves = bands[band]
        along_y, y = y[: 2 * y_waves * ny], y[2 * y_waves * ny :]
        along_x, x = x[: 2 * x_waves * nx], x[2 * x_waves * nx :]
        size = count * 4 * y_waves * x_waves
        of_layer, kernels = kernels[:size].reshape(count, 2, y_waves, 2, x_waves), kernels[size:]
        lines = np.empty((ny, 2 * x_waves), np.float32)
        for chain in range(chains):
            waves = np.zeros((2, y_waves, 2, x_waves), np.float32)
            if back:
                for plane in range(count):
                    _convolve(of_layer[plane], planes[chain, plane], back, waves)
                multiply(along_y.reshape(ny, -1), waves.reshape(2 * y_waves, -1), lines)
                multiply(lines, along_x.reshape(-1, nx), grids[chain, layer])
            else:
                multiply(grids[chain, layer], along_x.reshape(nx, -1), lines)
                multiply(along_y.reshape(-1, ny), lines, waves.reshape(2 * y_waves, -1))
                for plane in range(count):
                    _convolve(of_layer[plane], waves, back, planes[chain, plane])


def _end_to_end(layers: Sequence[tuple[Array, ...]]) -> list[Array]:
    """Join the first array of every layer, then the second, and so on."""
    return [np.concatenate(parts, axis=None) for parts in zip(*layers, strict=True)]


def _waves(places: Array, period: int) -> Array:
    """Return ``(places, 2, waves)`` cosines and sines, at odd half steps so that all are alike."""
    phases = np.outer(places, 2 * np.pi * (np.arange(period // 2) + 0.5) / period)
    return np.stack([np.cos(phases), np.sin(phases)], axis=1)


def _band(squares: Array, allowed: float) -> int:
    """Return how many of the longest waves hold all but `allowed` of some squares."""
    return max(int((np.cumsum(squares[::-1]) > allowed).sum()), 1)


class _Sums:
    """The matrices along y and x that take grids to their first waves, and those that go `back`."""

    def __init__(self, along: list[Array], band: tuple[int, int]) -> None:
        y = along[0][..., : band[0]].reshape(len(along[0]), -1)
        x = _in_lanes(along[1][..., : band[1]]).reshape(len(along[1]), -1)
        self.forth = single(y.T), single(x)
        self.back = single(y), single(x.T)
        self.shape = (2, band[0], 2, x.shape[1] // 2)


def _in_lanes(waves: Array) -> Array:
    """Fill up the last axis with zeros, to whole vector registers."""
    return single(np.pad(waves, [(0, 0)] * (waves.ndim - 1) + [(0, -waves.shape[-1] % LANES)]))


class BandedRows:
    """The rows of one survey, each times a weight. Air is ignored.

    `allowed` has for each layer the sum of squares that may be dropped from a weighted row.
    """

    def __init__(self, mesh: Mesh, rows: PrismRows, weights: Array, allowed: Array) -> None:
        lattice = Lattice(mesh)
        nodes = Nodes(lattice, rows.stations, _ORDER)
        self._shape = mesh.shape
        table = whole_table(nodes, rows.boxes)
        counts = nodes.counts[::-1]
        scaled = sparse.diags_array(weights)
        reading = (scaled @ nodes.interpolation()).tocsr()
        self._reading = RunRows(reading)
        self._near = None
        if not nodes.exact:
            near = near_correction(mesh, nodes, table, rows.boxes, _RADIUS, np.float32)
            self._near = RunRows((scaled @ near).tocsr())
        depth = rows.stations[:, 2].max() - mesh.z_edges[0]
        filled = lattice.filled()
        cells = []
        planes = []
        lags = []
        periods = []
        for axis in (1, 2):
            span = lattice.shape[axis] + counts[axis] - 1
            gap = _GAP_IN_DEPTHS[len(rows.weights)] * depth / lattice.spacing[2 - axis]
            periods.append(2 * int(np.ceil(min(span, span / 2 + max(gap, _LEAST_GAP)) / 2)))
            axis_waves = _waves(np.arange(lattice.shape[axis]), periods[-1])
            cells.append(np.tensordot(filled[axis], axis_waves, 1))
            planes.append(_waves(np.arange(counts[axis]), periods[-1]))
            axis_waves = _waves(np.arange(span) + 1 - counts[axis], periods[-1]).reshape(span, -1)
            # A kernel that ended in a step would need every wave.
            inside = np.minimum((1 - np.abs(np.linspace(-1, 1, span))) / _TAPER, 1)[:, None]
            if periods[-1] < span:
                axis_waves = axis_waves * np.sin(np.pi / 2 * inside) ** 2
            lags.append(axis_waves)
        spectra = (lags[0].T @ table @ lags[1]) * (4 / np.prod(periods))
        spectra = spectra.reshape(len(table), 2, periods[0] // 2, 2, -1)
        # Planes count as often as they are read.
        use = (reading**2).sum(axis=0).reshape(counts[0], -1).sum(axis=1)
        use *= np.mean(weights**2) * np.prod(periods) / 4 / use.sum()
        bands = []
        forth = []
        back = []
        for layer in np.flatnonzero(mesh.active.any(axis=(1, 2))):
            thin = np.flatnonzero(filled[0][layer])
            shifted = [spectra[k : k + counts[0]][::-1] for k in thin]
            kernels = np.tensordot(filled[0][layer, thin], shifted, 1)
            squares = np.einsum("p,pajbi->ji", use, kernels**2)
            ky, kx = (_band(squares.sum(axis=a), allowed[layer] / 2) for a in (1, 0))
            kx = min(kx + -kx % LANES, periods[1] // 2)
            kernels = _in_lanes(kernels[:, :, :ky, :, :kx])
            sums = _Sums(cells, (ky, kx))
            bands.append((layer, ky, kernels.shape[-1]))
            forth.append((*sums.forth, kernels))
            back.append(sums.back)
        self._forth = np.array(bands), *_end_to_end(forth)
        self._back = np.array(bands), *_end_to_end(back), self._forth[-1]
        self._planes = _Sums(planes, np.array(bands).max(axis=0)[1:])
        self._counts = counts
        self._count = len(weights)
        self._ground = None if mesh.active.all() else mesh.active.astype(np.float32)

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models in single precision."""
        count = len(models)
        grids = single(models).reshape(count, *self._shape)
        if self._ground is not None:
            grids = grids * self._ground
        waves = np.zeros((count, self._counts[0], *self._planes.shape), np.float32)
        _through_layers(grids, waves, *self._forth, False)
        y, x = self._planes.back
        planes = between(y, waves.reshape(-1, y.shape[1], len(x)), x)
        values = np.zeros((count, self._count), np.float32)
        self._reading.add_product(planes.reshape(count, -1), values)
        if self._near:
            self._near.add_product(grids.reshape(count, -1), values)
        return values

    def adjoint(self, values: Array) -> Array:
        """Apply the transpose of `apply` to ``(k, n)`` values."""
        count = len(values)
        values = single(values)
        planes = np.zeros((count, *self._counts), np.float32)
        self._reading.add_transposed_product(values, planes.reshape(count, -1))
        y, x = self._planes.forth
        waves = between(y, planes.reshape(-1, *self._counts[1:]), x)
        waves = waves.reshape(count, -1, *self._planes.shape)
        grids = np.zeros((count, *self._shape), np.float32)
        _through_layers(grids, waves, *self._back, True)
        if self._near:
            self._near.add_transposed_product(values, grids.reshape(count, -1))
        if self._ground is not None:
            grids *= self._ground
        return grids.reshape(count, -1)
