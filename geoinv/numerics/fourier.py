"""Real FFTs of zero-padded grids. The only module that knows which library does them."""

import os
from collections.abc import Sequence

import numpy as np
import scipy.fft

from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import library_threads

try:
    import ducc0.fft as _ducc
except ImportError:
    _ducc = None

# Small grids are transformed several at a time, up to about the size of a core's cache.
_BATCH_POINTS = 100_000


def backend() -> str:
    """Return ``"ducc0"`` if it is installed and ``GEOINV_FFT`` is not ``scipy``."""
    return "scipy" if _ducc is None or os.environ.get("GEOINV_FFT") == "scipy" else "ducc0"


def fast_shape(shape: Sequence[int] | Array) -> tuple[int, ...]:
    """Round each length up to one that transforms quickly, alike for both libraries."""
    return tuple(scipy.fft.next_fast_len(int(length), real=True) for length in shape)


def spectrum(table: Array) -> Array:
    """Return the half spectrum of a whole periodic table."""
    return scipy.fft.rfftn(table, workers=library_threads())


def batch_size(padded: Sequence[int]) -> int:
    """Return how many grids of this padded shape to transform in one call."""
    return max(1, _BATCH_POINTS // int(np.prod(padded)))


class PaddedTransform:
    """Transforms between grids and the half spectra of their zero-padded embeddings.

    Lines that hold only padding are skipped. Results are views of buffers that the next call
    overwrites, so each thread needs its own instance.

    Parameters
    ----------
    shape, padded : sequence of int
        Shapes of one grid and of its embedding.
    batch : int
        The most grids in one call, stacked along a first axis.
    single : bool
        Whether to work in single precision.
    """

    def __init__(
        self, shape: Sequence[int], padded: Sequence[int], batch: int = 1, single: bool = False
    ) -> None:
        real, pair = (np.float32, np.complex64) if single else (np.float64, np.complex128)
        self.shape = tuple(shape)
        self.padded = tuple(padded)
        self.buffer = np.empty((batch, *padded[:-1], padded[-1] // 2 + 1), pair)
        self._lines = np.empty((batch, *shape[:-1], padded[-1]), real)
        self._ducc = backend() == "ducc0"
        self._threads = 1 if self.buffer.size < 500_000 else library_threads()

    def _occupied(self, array: Array, axes: int) -> Array:
        return array[(slice(None), *(slice(length) for length in self.shape[:axes]))]

    def _in_place(self, view: Array, axis: int, forward: bool) -> None:
        if view.shape[axis] == 1:
            return
        if self._ducc:
            _ducc.c2c(view, (axis,), forward, 0, view, self._threads)
            return
        function, norm = (scipy.fft.fft, "backward") if forward else (scipy.fft.ifft, "forward")
        result = function(view, axis=axis, norm=norm, overwrite_x=True, workers=self._threads)
        if not np.may_share_memory(result, view):
            view[...] = result

    def forward(self, grids: Array) -> Array:
        """Return the half spectra of a stack of grids."""
        last = len(self.shape)
        lines = self._lines[: len(grids)]
        spectra = self.buffer[: len(grids)]
        lines[..., : self.shape[-1]] = grids
        lines[..., self.shape[-1] :] = 0
        target = self._occupied(spectra, last - 1)
        if self._ducc:
            _ducc.r2c(lines, (last,), True, 0, target, self._threads)
        else:
            target[...] = scipy.fft.rfft(lines, workers=self._threads)
        for axis in range(last - 1, 0, -1):
            view = self._occupied(spectra, axis - 1)
            view[(slice(None),) * axis + (slice(self.shape[axis - 1], None),)] = 0
            self._in_place(view, axis, True)
        return spectra

    def inverse(self, spectra: Array) -> Array:
        """Return the grids of a stack of half spectra, which it destroys.

        The division by the size of the embedding is left to the caller's spectrum.
        """
        last = len(self.shape)
        for axis in range(1, last):
            self._in_place(self._occupied(spectra, axis - 1), axis, False)
        source = self._occupied(spectra, last - 1)
        length = self.padded[-1]
        if self._ducc:
            lines = self._lines[: len(spectra)]
            _ducc.c2r(source, (last,), length, False, 0, lines, self._threads)
        else:
            lines = scipy.fft.irfft(source, length, norm="forward", workers=self._threads)
        return lines[..., : self.shape[-1]]
