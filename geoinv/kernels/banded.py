"""The convolution with G in a rough form, for the thousands of products that sampling takes.

As in `convolution`, the field is made on planes of nodes, interpolated, and put right near each
station. But stations see a deep layer only through its long wavelengths, so each layer keeps just
the waves that make a difference. Those are summed by a small matrix along each axis, in single
precision and for all chains at once.
"""

import numpy as np
import scipy.sparse as sparse

from geoinv.kernels.convolution import Nodes, near_correction, whole_table
from geoinv.kernels.rows import PrismRows
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized
from geoinv.numerics.sparse_products import add_transposed_product, sparse_product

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
# Counts of waves are rounded up to whole vector registers, in which more cost nothing.
_LANES = 8


@vectorized
def _add_products(kernels: Array, sources: Array, back: bool, out: Array) -> None:
    """Add a layer's waves to those of the planes or, going `back`, the planes' to the layer's.

    Waves are on ``(chain, plane, cosine or sine, y, cosine or sine, x)``. A layer has one plane.
    """
    sign = np.float32(-1 if back else 1)
    for chain in range(len(sources)):
        for plane in range(len(kernels)):
            source = sources[chain, plane if back else 0]
            target = out[chain, 0 if back else plane]
            kernel = kernels[plane]
            for j in range(kernel.shape[1]):
                cc = kernel[0, j, 0]
                cs = kernel[0, j, 1]
                sc = kernel[1, j, 0]
                ss = kernel[1, j, 1]
                a = source[0, j, 0]
                b = source[0, j, 1]
                c = source[1, j, 0]
                d = source[1, j, 1]
                p = target[0, j, 0]
                q = target[0, j, 1]
                r = target[1, j, 0]
                s = target[1, j, 1]
                for i in range(len(cc)):
                    p[i] += cc[i] * a[i] + ss[i] * d[i] + sign * (cs[i] * b[i] + sc[i] * c[i])
                for i in range(len(cc)):
                    q[i] += cc[i] * b[i] - ss[i] * c[i] + sign * (sc[i] * d[i] - cs[i] * a[i])
                for i in range(len(cc)):
                    r[i] += cc[i] * c[i] - ss[i] * b[i] + sign * (cs[i] * d[i] - sc[i] * a[i])
                for i in range(len(cc)):
                    s[i] += cc[i] * d[i] + ss[i] * a[i] - sign * (cs[i] * c[i] + sc[i] * b[i])


def _waves(places: Array, period: int) -> Array:
    """Return ``(places, 2, waves)`` cosines and sines, at odd half steps so that all are alike."""
    phases = np.outer(places, 2 * np.pi * (np.arange(period // 2) + 0.5) / period)
    return np.stack([np.cos(phases), np.sin(phases)], axis=1)


def _band(squares: Array, allowed: float) -> int:
    """Return how many of the longest waves hold all but `allowed` of some squares."""
    return max(int((np.cumsum(squares[::-1]) > allowed).sum()), 1)


class _Sums:
    """Takes ``(..., ny, nx)`` grids to their first waves, and back by the transpose."""

    def __init__(self, along: list[Array], band: tuple[int, int]) -> None:
        y = along[0][..., : band[0]].reshape(len(along[0]), -1)
        x = along[1][..., : band[1]].reshape(len(along[1]), -1)
        self._y = np.ascontiguousarray(y.T, np.float32)
        self._x = np.ascontiguousarray(x, np.float32)
        self._back_y = np.ascontiguousarray(y, np.float32)
        self._back_x = np.ascontiguousarray(x.T, np.float32)
        self.shape = (2, band[0], 2, band[1])

    def waves(self, grids: Array) -> Array:
        return (self._y @ (grids @ self._x)).reshape(len(grids), -1, *self.shape)

    def grids(self, waves: Array, out: Array | None = None) -> Array:
        lines = self._back_y @ waves.reshape(*waves.shape[:2], len(self._y), -1)
        return np.matmul(lines, self._back_x, out=out)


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
        self._reading = (scaled @ nodes.interpolation()).astype(np.float32).tocsr()
        self._near = None
        if not nodes.exact:
            near = near_correction(mesh, nodes, table, rows.boxes, _RADIUS, np.float32)
            self._near = (scaled @ near).astype(np.float32).tocsr()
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
        use = (self._reading**2).sum(axis=0).reshape(counts[0], -1).sum(axis=1)
        use *= np.mean(weights**2) * np.prod(periods) / 4 / use.sum()
        self._layers = []
        for layer in np.flatnonzero(mesh.active.any(axis=(1, 2))):
            thin = np.flatnonzero(filled[0][layer])
            shifted = [spectra[k : k + counts[0]][::-1] for k in thin]
            kernels = np.tensordot(filled[0][layer, thin], shifted, 1)
            squares = np.einsum("p,pajbi->ji", use, kernels**2)
            ky, kx = (_band(squares.sum(axis=a), allowed[layer] / 2) for a in (1, 0))
            kx = min(kx + -kx % _LANES, periods[1] // 2)
            kernels = np.ascontiguousarray(kernels[:, :, :ky, :, :kx], np.float32)
            ground = None if mesh.active[layer].all() else mesh.active[layer].astype(np.float32)
            self._layers.append((slice(layer, layer + 1), ground, _Sums(cells, (ky, kx)), kernels))
        ky, kx = (max(sums.shape[a] for _, _, sums, _ in self._layers) for a in (1, 3))
        self._planes = _Sums(planes, (ky, kx))
        self._counts = counts

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models in single precision."""
        count = len(models)
        grids = models.reshape(len(models), *self._shape)
        total = np.zeros((count, self._counts[0], *self._planes.shape), np.float32)
        for layer, ground, sums, kernels in self._layers:
            in_layer = grids[:, layer] if ground is None else grids[:, layer] * ground
            _add_products(kernels, sums.waves(in_layer), False, total)
        values = sparse_product(self._reading, self._planes.grids(total).reshape(count, -1))
        return values if self._near is None else values + sparse_product(self._near, models)

    def adjoint(self, values: Array) -> Array:
        """Apply the transpose of `apply` to ``(k, n)`` values."""
        count = len(values)
        planes = np.zeros((count, *self._counts), np.float32)
        add_transposed_product(self._reading, values, planes.reshape(count, -1))
        total = self._planes.waves(planes)
        grids = np.zeros((count, *self._shape), np.float32)
        for layer, ground, sums, kernels in self._layers:
            waves = np.zeros((count, 1, *sums.shape), np.float32)
            _add_products(kernels, total, True, waves)
            in_layer = sums.grids(waves, grids[:, layer])
            if ground is not None:
                in_layer *= ground
        cells = grids.reshape(count, -1)
        return cells if self._near is None else add_transposed_product(self._near, values, cells)
