"""G and its adjoint without a matrix.

The field of the lattice is convolved onto planes of nodes, one lattice spacing apart. Stations on
those nodes read it exactly. Others interpolate it, and a sparse matrix puts right what
interpolation gets wrong for the cells near them.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse

from geoinv.kernels.interpolation import gather, scatter, stencils, subtract_interpolated
from geoinv.mesh import Lattice, Mesh
from geoinv.mesh.lattice import along_axes
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.fourier import PaddedTransform, fast_shape
from geoinv.numerics.threads import compiled, shares, thread_map

# For a radius of correction, in the longest side of a cell, a bound on the error as a share of
# the peak, from random models.
RADII = {4.5: 2e-3, 6.0: 2e-4, 9.0: 2e-5}

# Takes ``(stations, edges)`` offsets along x, y and z to ``(stations, nz, ny, nx)`` kernels.
Boxes = Callable[[list[Array]], Array]


@compiled
def _mix(kernels: Array, source: Array, start: int, stop: int, adjoint: bool, out: Array) -> None:
    """Sum spectra over layers for each plane, or over planes for each layer."""
    planes = len(source) if adjoint else len(out)
    for first in range(start, stop, 1024):
        last = min(first + 1024, stop)
        for target in range(len(out)):
            total = out[target, first:last]
            total.fill(0.0)
            for index in range(len(source)):
                lag = (target - index if adjoint else index - target) + planes - 1
                kernel, values = kernels[lag, first:last], source[index, first:last]
                if adjoint:
                    for i in range(len(total)):
                        total[i] += kernel[i] * values[i]
                else:
                    for i in range(len(total)):
                        total[i] += kernel[i].conjugate() * values[i]


class Nodes:
    """Where the stations lie among the nodes. All triples are in x, y, z order."""

    def __init__(self, lattice: Lattice, stations: Array) -> None:
        positions = (stations - lattice.origin) / lattice.spacing
        self.shift, firsts, self.weights = np.zeros(3), [], []
        for axis in range(3):
            first, weights = stencils(positions[:, axis] - positions[0, axis])
            shift = positions[0, axis]
            if weights.shape[1] > 1:  # Nodes at the centres of cells avoid their singular edges.
                shift = 0.5
                first, weights = stencils(positions[:, axis] - shift)
            self.shift[axis] = shift + first.min()
            firsts.append(first - first.min())
            self.weights.append(weights)
        self.first = np.column_stack(firsts)
        self.counts = self.first.max(axis=0) + [weights.shape[1] for weights in self.weights]
        self.exact = all(weights.shape[1] == 1 for weights in self.weights)
        self.holders = np.floor(positions).astype(np.int64)
        self.padded = fast_shape((np.array(lattice.shape[::-1]) + self.counts - 1)[1::-1])

    def footprint(self, lattice: Lattice, radius: float) -> float:
        """Return about how many bytes the operator holds and uses."""
        planes = lattice.shape[0] + self.counts[2]
        near = (
            0 if self.exact else 3 * (radius * lattice.spacing.max()) ** 3 / lattice.spacing.prod()
        )
        return 24.0 * planes * np.prod(self.padded) + 10 * near * len(self.first)


class ConvolvedRows:
    """The rows of one survey on a mesh whose lattice is aligned. Columns of air are not zeroed."""

    def __init__(self, mesh: Mesh, stations: Array, boxes: Boxes, radius: float) -> None:
        self.mesh, self.lattice = mesh, Lattice(mesh)
        lattice = self.lattice
        self.nodes = nodes = Nodes(lattice, stations)
        # Each lattice cell takes the value of the mesh cell that holds it.
        self._copies = [None if w is None else (w > 0).astype(float) for w in lattice.weights]
        counts = np.array(lattice.shape[::-1])
        edges = tuple(
            (np.arange(1 - nodes.counts[axis], counts[axis] + 1) - nodes.shift[axis])
            * lattice.spacing[axis]
            for axis in range(3)
        )
        table = np.empty(tuple(counts + nodes.counts - 1)[::-1])

        def fill(layers: slice) -> None:
            part = (*edges[:2], edges[2][layers.start : layers.stop + 1])
            table[layers] = boxes([axis[None] for axis in part])[0]

        thread_map(fill, spans(len(table), 4))
        self.correction = None if nodes.exact else self._correction(table, stations, boxes, radius)
        self._kernels = np.empty(
            (len(table), nodes.padded[0] * (nodes.padded[1] // 2 + 1)), complex
        )
        transform = PaddedTransform(nodes.padded, nodes.padded)
        for layer, kernel in zip(table, self._kernels, strict=True):
            padded = np.pad(
                layer, [(0, n - m) for n, m in zip(nodes.padded, layer.shape, strict=True)]
            )
            wrapped = np.roll(padded, 1 - nodes.counts[1::-1], (0, 1))
            kernel[:] = transform.forward(wrapped[None]).ravel() / wrapped.size

    def _correction(
        self, table: Array, stations: Array, boxes: Boxes, radius: float
    ) -> sparse.csr_array:
        lattice, nodes, counts = self.lattice, self.nodes, np.array(self.lattice.shape[::-1])
        reach = radius * lattice.spacing.max()
        box = np.minimum(2 * np.ceil(reach / lattice.spacing).astype(int) + 1, counts)
        ground = self._expand(self.mesh.active.astype(float)).ravel() > 0
        offsets = np.ravel_multi_index(np.indices(box[::-1]).reshape(3, -1), lattice.shape)

        def rows(part: slice) -> sparse.csr_array:
            anchors = np.clip(nodes.holders[part] - box // 2, 0, counts - box)
            gaps = [
                lattice.origin[a]
                + (anchors[:, a, None] + np.arange(box[a] + 1)) * lattice.spacing[a]
                - stations[part, a, None]
                for a in range(3)
            ]
            values = boxes(gaps)
            corners = anchors - nodes.first[part] + nodes.counts - 1
            subtract_interpolated(table, corners, *(w[part] for w in nodes.weights), values)
            x, y, z = (((gap[:, 1:] + gap[:, :-1]) / 2) ** 2 for gap in gaps)
            near = z[:, :, None, None] + y[:, None, :, None] + x[:, None, None, :] < reach**2
            columns = np.ravel_multi_index(anchors.T[::-1], lattice.shape)[:, None] + offsets
            kept = near.reshape(columns.shape) & ground[columns]
            entries = values.reshape(columns.shape)[kept], columns[kept].astype(np.int32)
            starts = np.append(0, kept.sum(axis=1).cumsum()).astype(np.int32)
            return sparse.csr_array((*entries, starts), shape=(len(kept), lattice.size))

        return sparse.vstack(
            thread_map(rows, spans(len(stations), 2_000_000 // box.prod())), format="csr"
        )

    def _expand(self, grid: Array) -> Array:
        return along_axes(grid, [None if copy is None else copy.T for copy in self._copies])

    def _convolve(self, source: Array, shape: tuple[int, ...], adjoint: bool) -> Array:
        padded = self.nodes.padded
        spectra = np.empty((len(source), self._kernels.shape[1]), complex)
        mixed, result = np.empty((shape[0], spectra.shape[1]), complex), np.empty(shape)

        def forward(layers: slice) -> None:
            transform = PaddedTransform(source.shape[1:], padded)
            for index in range(layers.start, layers.stop):
                spectra[index] = transform.forward(source[index : index + 1]).ravel()

        def inverse(layers: slice) -> None:
            transform = PaddedTransform(shape[1:], padded)
            for index in range(layers.start, layers.stop):
                result[index] = transform.inverse(mixed[index].reshape(transform.buffer.shape))[0]

        thread_map(forward, shares(len(source)))
        thread_map(
            lambda p: _mix(self._kernels, spectra, p.start, p.stop, adjoint, mixed),
            shares(mixed.shape[1]),
        )
        thread_map(inverse, shares(len(result)))
        return result

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return ``G @ models.T`` for ``(k, cells)`` models that are zero in air."""
        nodes, result = self.nodes, np.empty((len(models), len(self.nodes.first)))
        for model, values in zip(models, result, strict=True):
            grid = self._expand(model.reshape(self.mesh.shape))
            planes = self._convolve(grid, tuple(nodes.counts[::-1]), False)
            gather(planes, nodes.first, *nodes.weights, values)
            if self.correction is not None:
                values += self.correction @ grid.ravel()
        return result.T

    def adjoint(self, values: Array) -> Array:
        """Return the ``(cells,)`` product of ``(n,)`` values with G."""
        nodes, planes = self.nodes, np.zeros(self.nodes.counts[::-1])
        scatter(np.ascontiguousarray(values), nodes.first, *nodes.weights, planes)
        grid = self._convolve(planes, self.lattice.shape, True)
        if self.correction is not None:
            grid += (values @ self.correction).reshape(grid.shape)
        return along_axes(grid, self._copies).ravel()
