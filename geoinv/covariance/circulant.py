"""Products of a stationary covariance with rows over a mesh, by circulant embedding."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from geoinv.mesh import Lattice
from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import PaddedTransform, batch_size, fast_shape
from geoinv.runtime.compilation import compiled
from geoinv.runtime.threads import (
    in_worker,
    serial_products,
    shares,
    spans,
    thread_count,
    thread_map,
)

# One number for all cells, or ``(size,)`` numbers.
CellScale = float | Array
# Some rows, with their spectra.
Batches = Iterator[tuple[slice, Array]]
Result = TypeVar("Result")


class Convolution(NamedTuple):
    """One product to write to ``(k, size)`` `out`: by a covariance's `spectrum`, then `scale`."""

    spectrum: Array
    scale: CellScale
    out: Array


@compiled
def _scale_spectra(spectra: Array, factors: Array, out: Array) -> None:
    for row in range(len(spectra)):
        for i in range(len(factors)):
            out[row, 2 * i] = spectra[row, 2 * i] * factors[i]
            out[row, 2 * i + 1] = spectra[row, 2 * i + 1] * factors[i]


@compiled
def _add_power(spectra: Array, weights: Array, total: Array) -> None:
    for row in range(len(spectra)):
        for i in range(len(total)):
            total[i] += weights[row] * (spectra[row, 2 * i] ** 2 + spectra[row, 2 * i + 1] ** 2)


def _as_reals(spectra: Array) -> Array:
    return spectra.reshape(len(spectra), -1).view(spectra.real.dtype)


class _MeshTransform:
    """Takes stacks of grids on a mesh to their spectra in an embedding, and back."""

    def __init__(self, lattice: Lattice, padded: Sequence[int], batch: int, single: bool) -> None:
        self._lattice = lattice
        self._transform = PaddedTransform(lattice.shape, padded, batch, single)
        self.buffer = self._transform.buffer

    def forward(self, grids: Array) -> Array:
        return self._transform.forward(self._lattice.spread(grids))

    def inverse(self, spectra: Array) -> Array:
        return self._lattice.average(self._transform.inverse(spectra))


class _LayerTransform(_MeshTransform):
    """The same for thick layers. Each is transformed once in plan, and a matrix does the rest."""

    def __init__(self, lattice: Lattice, padded: Sequence[int], batch: int, single: bool) -> None:
        self._lattice = lattice
        self._layers = lattice.mesh_shape[0]
        self._transform = PaddedTransform(
            lattice.shape[1:], padded[1:], batch * self._layers, single
        )
        in_plan = self._transform.buffer
        self.buffer = np.empty((batch, padded[0], *in_plan.shape[1:]), in_plan.dtype)
        assert lattice.weights[0] is not None
        waves = np.fft.fft(lattice.weights[0].toarray(), padded[0])
        self._to_waves = np.ascontiguousarray(waves.T, in_plan.dtype)
        self._to_layers = np.ascontiguousarray(waves.conj(), in_plan.dtype)

    def forward(self, grids: Array) -> Array:
        count = len(grids)
        layers = self._lattice.spread(grids, in_plan=True).reshape(-1, *self._lattice.shape[1:])
        in_plan = self._transform.forward(layers).reshape(count, self._layers, -1)
        spectra = self.buffer[:count]
        np.matmul(self._to_waves, in_plan, out=spectra.reshape(count, len(self._to_waves), -1))
        return spectra

    def inverse(self, spectra: Array) -> Array:
        count = len(spectra)
        in_plan = self._to_layers @ spectra.reshape(count, len(self._to_waves), -1)
        layers = self._transform.inverse(in_plan.reshape(-1, *spectra.shape[2:]))
        return self._lattice.average(layers.reshape(count, -1, *layers.shape[1:]), in_plan=True)


class Embedding:
    """A periodic grid around a lattice, in which lags up to `reach` (z, y, x) do not wrap."""

    def __init__(self, lattice: Lattice, reach: ArrayLike) -> None:
        self.lattice = lattice
        self.mesh_shape = lattice.mesh_shape
        counts = np.array(lattice.shape)
        self.padded = fast_shape(counts + np.minimum(counts - 1, reach))
        has_thick_layers = lattice.shape[0] >= 2 * lattice.mesh_shape[0]
        self._transform = _LayerTransform if has_thick_layers else _MeshTransform

    def workspace(self) -> int:
        """Return about how many bytes the threads use during a product."""
        return 24 * thread_count() * batch_size(self.padded) * int(np.prod(self.padded))

    def _over_rows(
        self, rows: Array, scale: CellScale, work: Callable[[_MeshTransform, Batches], Result]
    ) -> list[Result]:
        """Share the scaled rows among the threads, and call `work` on the spectra of each share."""

        def run(share: slice) -> Result:
            count = share.stop - share.start
            step = min(batch_size(self.padded), count)
            single_precision = rows.dtype == np.float32
            transform = self._transform(self.lattice, self.padded, step, single_precision)

            def batches() -> Batches:
                for part in spans(count, step):
                    batch = slice(share.start + part.start, share.start + part.stop)
                    grids = np.multiply(rows[batch], scale, dtype=rows.dtype)
                    yield batch, transform.forward(grids.reshape(-1, *self.mesh_shape))

            return work(transform, batches())

        with nullcontext() if in_worker() else serial_products():
            return thread_map(run, shares(len(rows)))

    def convolve(self, rows: Array, scale: CellScale, targets: list[Convolution]) -> None:
        """Write ``target.scale * C (scale * row)`` for each target, in the rows' precision."""

        def work(transform: _MeshTransform, batches: Batches) -> None:
            # Only the last product may overwrite the spectra, which all the targets share.
            spare = np.empty_like(transform.buffer) if len(targets) > 1 else transform.buffer
            for batch, spectra in batches:
                for target in targets:
                    product = spectra if target is targets[-1] else spare[: len(spectra)]
                    _scale_spectra(_as_reals(spectra), target.spectrum.ravel(), _as_reals(product))
                    grids = transform.inverse(product)
                    factor = target.scale
                    if np.ndim(factor):
                        factor = np.reshape(factor, self.mesh_shape)
                    np.multiply(grids, factor, out=target.out[batch].reshape(grids.shape))

        self._over_rows(rows, scale, work)

    def power(self, rows: Array, weights: Array) -> Array:
        """Return P such that ``sum(P * spectrum)`` is the weighted sum of ``row' C row``."""

        def work(transform: _MeshTransform, batches: Batches) -> Array:
            total = np.zeros(transform.buffer.shape[1:])
            for part, spectra in batches:
                _add_power(_as_reals(spectra), weights[part], total.ravel())
            return total

        total = np.sum(self._over_rows(rows, 1.0, work), axis=0)
        # The half spectrum stands for its mirror image too.
        total[..., 1 : (self.padded[-1] + 1) // 2] *= 2
        return total
