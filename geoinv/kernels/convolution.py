"""G and its adjoint without a matrix.

The field of the lattice is convolved onto planes of nodes, one lattice spacing apart. Stations on
those nodes read it exactly. Others interpolate it, and a sparse matrix puts right what
interpolation gets wrong for the cells near them.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sparse

from geoinv.kernels.interpolation import gather, scatter, stencils, subtract_interpolated
from geoinv.mesh import Lattice, Mesh
from geoinv.mesh.lattice import along_axes
from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import PaddedTransform, batch_size, fast_shape
from geoinv.numerics.sparse_products import add_transposed_product, sparse_product
from geoinv.runtime.compilation import compiled
from geoinv.runtime.threads import shares, spans, thread_map

# Maps the radius of the correction, in longest sides of a cell, to the largest error as a share of
# the peak. The errors were measured on random models.
RADII = {4.5: 2e-3, 6.0: 2e-4, 9.0: 2e-5}
# The layers are summed in so many pieces, whatever the threads, so that the sum rounds alike.
_PIECES = 4
# In single precision, this share of the correction's entries makes nearly all of it.
_ROUGH_SHARE = 0.3

# Takes ``(stations, edges)`` offsets along x, y and z to ``(stations, nz, ny, nx)`` kernels.
Boxes = Callable[[list[Array]], Array]


@compiled
def _add_products(kernels: Array, values: Array, conjugate: bool, out: Array) -> None:
    """Add the products of spectra, given as pairs of reals, of which one side may be a single.

    `values` and `out` have a first axis more, over the fields.
    """
    sign = np.float32(-1 if conjugate else 1)
    for field in range(len(out)):
        for first in range(0, out.shape[2], 2048):
            for index in range(len(kernels)):
                kernel = kernels[index, first : first + 2048]
                value = values[field, index % values.shape[1], first:]
                total = out[field, index % out.shape[1], first:]
                for i in range(len(kernel) // 2):
                    real = kernel[2 * i]
                    imaginary = sign * kernel[2 * i + 1]
                    total[2 * i] += real * value[2 * i] - imaginary * value[2 * i + 1]
                    total[2 * i + 1] += real * value[2 * i + 1] + imaginary * value[2 * i]


def _pairs(spectra: Array, fields: int) -> Array:
    """Return a view of ``(..., ny, nx)`` spectra on ``(fields, planes, reals)``."""
    planes = spectra.reshape(fields, -1, spectra.shape[-2] * spectra.shape[-1])
    return planes.view(spectra.real.dtype)


class Nodes:
    """Where the stations lie among the nodes. All triples are in x, y, z order."""

    def __init__(self, lattice: Lattice, stations: Array, order: int = 6) -> None:
        positions = (stations - lattice.origin) / lattice.spacing
        self.lattice = lattice
        self.stations = stations
        self.shift = np.zeros(3)
        firsts = []
        self.weights = []
        for axis in range(3):
            first, weights = stencils(positions[:, axis] - positions[0, axis], order)
            shift = positions[0, axis]
            if weights.shape[1] > 1:  # Nodes at the centres of cells avoid their singular edges.
                shift = 0.5
                first, weights = stencils(positions[:, axis] - shift, order)
            self.shift[axis] = shift + first.min()
            firsts.append(first - first.min())
            self.weights.append(weights)
        self.first = np.column_stack(firsts)
        self.counts = self.first.max(axis=0) + [weights.shape[1] for weights in self.weights]
        self.exact = all(weights.shape[1] == 1 for weights in self.weights)
        self.holders = np.floor(positions).astype(np.int64)
        self.padded = fast_shape((np.array(lattice.shape[::-1]) + self.counts - 1)[1::-1])

    def interpolation(self) -> sparse.csr_array:
        """Return the matrix that takes the nodes, raveled in z, y, x order, to the stations."""
        x, y, z = (
            self.first[:, a, None] + np.arange(w.shape[1]) for a, w in enumerate(self.weights)
        )
        columns = (z[:, :, None] * self.counts[1] + y[:, None])[..., None] * self.counts[0]
        columns = (columns + x[:, None, None]).astype(np.int32)
        entries = np.einsum("si,sj,sk->skji", *self.weights)
        starts = np.arange(0, entries.size + 1, entries[0].size, dtype=np.int32)
        return sparse.csr_array(
            (entries.ravel(), columns.ravel(), starts), (len(x), self.counts.prod())
        )

    def footprint(self, radius: float) -> float:
        """Return about how many bytes the operator holds and uses."""
        lattice = self.lattice
        planes = lattice.shape[0] + 2 * self.counts[2]
        near = 0.0
        if not self.exact:
            near = 3 * (radius * lattice.spacing.max()) ** 3 / lattice.spacing.prod()
        return 24.0 * planes * np.prod(self.padded) + 10 * near * len(self.first)


def kernel_table(nodes: Nodes, boxes: Boxes, layers: slice) -> Array:
    """Return some layers of the kernel by lag: ``table[cell - node + nodes.counts - 1]``."""
    lattice = nodes.lattice
    x, y, z = (
        (np.arange(1 - nodes.counts[axis], count + 1) - nodes.shift[axis]) * lattice.spacing[axis]
        for axis, count in enumerate(lattice.shape[::-1])
    )
    return boxes([x[None], y[None], z[None, layers.start : layers.stop + 1]])[0]


def whole_table(nodes: Nodes, boxes: Boxes) -> Array:
    """Return all layers of `kernel_table`."""
    parts = spans(nodes.lattice.shape[0] + nodes.counts[2] - 1, 4)
    return np.vstack(thread_map(lambda part: kernel_table(nodes, boxes, part), parts))


def near_correction(
    mesh: Mesh, nodes: Nodes, table: Array, boxes: Boxes, radius: float, kind: type
) -> sparse.csr_array:
    """Return over the mesh's cells what interpolation misses, within a radius of each station."""
    lattice = nodes.lattice
    stations = nodes.stations
    counts = np.array(lattice.shape[::-1])
    reach = radius * lattice.spacing.max()
    box = np.minimum(2 * np.ceil(reach / lattice.spacing).astype(int) + 1, counts)
    holders = lattice.holders()
    ground = mesh.active.ravel()

    def rows(part: slice) -> sparse.csr_array:
        anchors = np.clip(nodes.holders[part] - box // 2, 0, counts - box)
        steps = [anchors[:, a, None] + np.arange(box[a] + 1) for a in range(3)]
        gaps = [
            lattice.origin[a] + steps[a] * lattice.spacing[a] - stations[part, a, None]
            for a in range(3)
        ]
        # Air and distant cells need no kernel, and most of a box is one or the other.
        heights = (gaps[2][:, 1:] + gaps[2][:, :-1]) / 2
        cells = [holders[2 - a][steps[a][:, :-1]] for a in range(3)]
        columns = cells[2][:, :, None] * mesh.shape[1] + cells[1][:, None]
        columns = columns[..., None] * mesh.shape[2] + cells[0][:, None, None]
        x, y = (((gap[:, 1:] + gap[:, :-1]) / 2) ** 2 for gap in gaps[:2])
        kept = (y[:, :, None] + x[:, None])[:, None] < (reach**2 - heights**2)[:, :, None, None]
        kept &= ground[columns]
        layers = np.flatnonzero(kept.any(axis=(0, 2, 3)))
        low, high = (layers[0], layers[-1] + 1) if len(layers) else (0, 1)
        values = boxes([*gaps[:2], gaps[2][:, low : high + 1]])
        corners = anchors - nodes.first[part] + nodes.counts - 1 + [0, 0, low]
        subtract_interpolated(table, corners, *(w[part] for w in nodes.weights), values)
        starts = np.append(0, kept.sum(axis=(1, 2, 3)).cumsum()).astype(np.int32)
        entries = values[kept[:, low:high]].astype(kind), columns[kept]
        matrix = sparse.csr_array((*entries, starts), shape=(len(kept), mesh.size))
        if mesh.size < lattice.size:
            matrix.sum_duplicates()
        return matrix

    parts = spans(len(stations), 500_000 // box.prod())
    return sparse.vstack(thread_map(rows, parts), format="csr")


def _largest(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the few entries of a correction that make nearly all of it."""
    sizes = np.abs(matrix.data)
    kept = np.flatnonzero(sizes >= np.quantile(np.append(sizes[::97], 0), 1 - _ROUGH_SHARE))
    starts = np.searchsorted(kept, matrix.indptr).astype(np.int32)
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


class ConvolvedRows:
    """The rows of one survey on a mesh whose lattice is aligned. Columns of air are not zeroed.

    Products are made in the precision of their argument. If the rows are `rounded`, they are held
    in single precision.
    """

    def __init__(
        self, mesh: Mesh, stations: Array, boxes: Boxes, radius: float, rounded: bool = False
    ) -> None:
        self.mesh = mesh
        self.lattice = Lattice(mesh)
        lattice = self.lattice
        real = np.float32 if rounded else np.float64
        pair = np.complex64 if rounded else np.complex128
        nodes = Nodes(lattice, stations)
        self.nodes = nodes
        # Each lattice cell takes the value of the mesh cell that holds it.
        self._copies = [None if w is None else (w > 0).astype(float) for w in lattice.weights[1:]]
        self.correction = None
        table = None
        if not nodes.exact:
            table = whole_table(nodes, boxes)
            self.correction = near_correction(mesh, nodes, table, boxes, radius, real)
        # By precision. Single precision only starts a solve, or makes a rough one.
        self._corrections = {4: self.correction, 8: self.correction}
        if rounded and self.correction is not None:
            self._corrections[4] = _largest(self.correction)
        lags = lattice.shape[0] + nodes.counts[2] - 1
        planes = nodes.counts[2]
        kernels = np.empty((lags, nodes.padded[0] * (nodes.padded[1] // 2 + 1)), pair)

        def fill(part: slice) -> None:
            transform = PaddedTransform(nodes.padded, nodes.padded)
            layers = kernel_table(nodes, boxes, part) if table is None else table[part]
            for layer, kernel in zip(layers, kernels[part], strict=True):
                gaps = [(0, n - m) for n, m in zip(nodes.padded, layer.shape, strict=True)]
                wrapped = np.roll(np.pad(layer, gaps), 1 - nodes.counts[1::-1], (0, 1))
                kernel[:] = transform.forward(wrapped[None]).ravel() / wrapped.size

        thread_map(fill, spans(lags, 4))
        # A layer's kernels, from the highest plane to the lowest, are those of its thin layers.
        self._kernels = []
        holders = lattice.holders()[0]
        for layer in range(mesh.shape[0]):
            parts = [kernels[k : k + planes].view(real) for k in np.flatnonzero(holders == layer)]
            self._kernels.append(reduce(np.add, parts))
        self._layers = np.flatnonzero(mesh.active.any(axis=(1, 2)))
        self._batch = batch_size(nodes.padded)

    def _transform(self, shape: Sequence[int] | Array, like: Array) -> PaddedTransform:
        return PaddedTransform(tuple(shape), self.nodes.padded, len(like), like.dtype == np.float32)

    def _planes(self, grids: Array) -> Array:
        """Return the fields of ``(k, nz, ny, nx)`` cells on the nodes."""
        counts = self.nodes.counts[::-1]
        copies = [c if c is None else c.T for c in self._copies]
        fields = len(grids)

        def add(layers: Array) -> Array:
            transform = self._transform(self.lattice.shape[1:], grids)
            buffer = transform.buffer
            total = np.zeros((fields, counts[0], *buffer.shape[1:]), buffer.dtype)
            for layer in layers:
                spectra = transform.forward(along_axes(grids[:, layer], [None, *copies]))
                _add_products(
                    self._kernels[layer], _pairs(spectra, fields), True, _pairs(total, fields)
                )
            return total

        # The sum has one order, whatever the threads. Small grids are threaded by the field.
        count = _PIECES if self._batch == 1 else 1
        pieces = [self._layers[start::count] for start in range(count)]
        spectra = reduce(np.add, thread_map(add, pieces))[:, ::-1]
        planes = np.empty((fields, *counts))

        def invert(part: slice) -> None:
            transform = self._transform(counts[1:], grids)
            for index in range(part.start, part.stop):
                planes[:, index] = transform.inverse(spectra[:, index])

        thread_map(invert, shares(counts[0]))
        return planes

    def _cells(self, planes: Array, grids: Array) -> None:
        """Write the transpose of `_planes` to `grids`."""
        fields = len(grids)

        def forward(plane: Array) -> Array:
            return _pairs(self._transform(plane.shape[1:], grids).forward(plane), fields)

        spectra = np.hstack(thread_map(forward, list(planes.swapaxes(0, 1)[::-1])))

        def invert(part: slice) -> None:
            transform = self._transform(self.lattice.shape[1:], grids)
            for layer in self._layers[part]:
                transform.buffer.fill(0)
                _add_products(
                    self._kernels[layer], spectra, False, _pairs(transform.buffer, fields)
                )
                lines = transform.inverse(transform.buffer)
                grids[:, layer] = along_axes(lines, [None, *self._copies])

        thread_map(invert, shares(len(self._layers)))

    def _in_batches(self, work: Callable[[slice], None], count: int) -> None:
        parts = spans(count, self._batch)
        if self._batch > 1:
            thread_map(work, parts)
        else:
            for part in parts:
                work(part)

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models that are zero in air."""
        nodes = self.nodes
        result = np.empty((len(models), len(self.nodes.first)))

        def work(part: slice) -> None:
            planes = self._planes(models[part].reshape(-1, *self.mesh.shape))
            for plane, values in zip(planes, result[part], strict=True):
                gather(plane, nodes.first, *nodes.weights, values)
            correction = self._corrections[models.itemsize]
            if correction is not None:
                result[part] += sparse_product(correction, models[part])

        self._in_batches(work, len(models))
        return result

    def adjoint(self, values: Array) -> Array:
        """Return the ``(k, cells)`` products of ``(k, n)`` values with G."""
        nodes = self.nodes
        cells = np.zeros((len(values), self.mesh.size), values.dtype)

        def work(part: slice) -> None:
            planes = np.zeros((part.stop - part.start, *nodes.counts[::-1]))
            for plane, row in zip(planes, values[part], strict=True):
                scatter(np.ascontiguousarray(row, float), nodes.first, *nodes.weights, plane)
            self._cells(planes, cells[part].reshape(-1, *self.mesh.shape))
            correction = self._corrections[values.itemsize]
            if correction is not None:
                add_transposed_product(correction, values[part], cells[part])

        self._in_batches(work, len(values))
        return cells
