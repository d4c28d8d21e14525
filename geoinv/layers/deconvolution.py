"""Between the readings of a grid and a sheet of sources, by dividing their spectra."""

import numpy as np
import scipy.fft

from geoinv.kernels.points import PointKernel
from geoinv.layers.extension import extended
from geoinv.layers.nodes import Grid
from geoinv.layers.products import kernel_spectrum
from geoinv.layers.radial_spectrum import RadialSpectrum
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.numerics.fourier import fast_shape, spectrum
from geoinv.runtime.threads import thread_count

# A grid is extended on each side by this share of its width, over which its field fades out.
_MARGIN_SHARE = 0.4
# Over fewer nodes than this, the fading would itself be a short wave.
_LEAST_MARGIN = 16
# Beyond so many, the prediction has long died away.
_GREATEST_MARGIN = 100
# The field of the sheet's copies is so smooth that about this many blocks each way give it.
_BLOCKS = 128


class ExtendedGrid:
    """A grid with `margins` of nodes along y and x, in a periodic `shape` that transforms fast."""

    def __init__(self, grid: Grid) -> None:
        counts = np.array(grid.shape)
        least = np.clip(_MARGIN_SHARE * counts, _LEAST_MARGIN, _GREATEST_MARGIN).astype(int)
        self.margins = (np.array(fast_shape(counts + 2 * least)) - counts) // 2
        self.shape = fast_shape(counts + 2 * self.margins)
        self.nodes = Grid(grid.x, grid.y).widened(self.margins[::-1])
        self._spacing = grid.spacing

    def padded(self, readings: Array) -> Array:
        """Return ``(y, x)`` readings, carried beyond their edges, in the periodic shape."""
        whole = extended(readings, self.margins)
        rows, columns = np.subtract(self.shape, whole.shape)
        return np.pad(whole, [(0, rows), (0, columns)])

    def radial_spectrum(self, readings: Array) -> RadialSpectrum:
        """Return the spectrum of ``(y, x)`` readings."""
        return RadialSpectrum(self.padded(readings), self._spacing)


def _finer(waves: Array, shape: tuple[int, ...], factor: int) -> Array:
    """Return the waves of the same field, on a grid with `factor` times the nodes each way."""
    if factor == 1:
        return waves
    rows, columns = shape
    half = rows // 2
    result = np.zeros((factor * rows, factor * columns // 2 + 1), complex)
    result[: half + 1, : waves.shape[1]] = factor**2 * waves[: half + 1]
    result[-half:, : waves.shape[1]] = factor**2 * waves[-half:]
    # The shortest wave of an even grid stands for two of the finer one.
    if rows % 2 == 0:
        result[[half, -half]] /= 2
    if columns % 2 == 0:
        result[:, columns // 2] /= 2
    return result


class Deconvolution:
    """A periodic sheet, `depth` under an extended grid, with `fineness` sources to a spacing.

    Attributes
    ----------
    nodes : Grid
        Of the sources.
    """

    def __init__(
        self, grid: ExtendedGrid, kernel: PointKernel, depth: float, fineness: int, damping: float
    ) -> None:
        def refined(axis: Array) -> Array:
            return np.linspace(axis[0], axis[-1], fineness * (len(axis) - 1) + 1)

        self.nodes = Grid(refined(grid.nodes.x), refined(grid.nodes.y))
        self._grid = grid
        self._kernel = kernel
        self._depth = depth
        self._fineness = fineness
        self._shape = tuple(fineness * count for count in grid.shape)
        self._response = kernel_spectrum(kernel, self._shape, self.nodes.spacing, depth)
        power = self._response.real**2 + self._response.imag**2
        power += damping * power.mean()
        self._inverse = self._response.conj() / power

    def _on_nodes(self, waves: Array) -> Array:
        whole = scipy.fft.irfft2(waves, self._shape, workers=thread_count())
        return whole[: len(self.nodes.y), : len(self.nodes.x)]

    def _source_waves(self, waves: Array) -> Array:
        return _finer(waves, self._grid.shape, self._fineness) * self._inverse

    def at_readings(self, field: Array) -> Array:
        """Return a copy of the part of a field over the sources that lies on the readings."""
        rows, columns = self._grid.margins
        on_grid = field[:: self._fineness, :: self._fineness]
        return on_grid[rows:-rows, columns:-columns].copy()

    def sources(self, readings: Array) -> Array:
        """Return the sources of any ``(y, x)`` readings."""
        waves = spectrum(self._grid.padded(readings))
        return self._on_nodes(self._source_waves(waves))

    def filtered(self, of_readings: RadialSpectrum, gains: Array) -> tuple[Array, Array]:
        """Return the sources of the filtered readings, and their field if the sheet repeats."""
        gain_of_wave = np.interp(of_readings.wavenumbers, of_readings.middles, gains)
        source_waves = self._source_waves(of_readings.waves * gain_of_wave)
        field = self._on_nodes(source_waves * self._response)
        return self._on_nodes(source_waves), self.at_readings(field)

    def _kernel_at(self, lags_y: Array, lags_x: Array) -> Array:
        east, north = self.nodes.spacing
        height = np.array([[self._depth]])
        return self._kernel.on_boxes(east * lags_x[None], north * lags_y[None], height)[0, 0]

    def field_of_copies(self, strengths: Array) -> float:
        """Return about the RMS field at the readings that the sheet gains by repeating itself."""
        step = max(min(strengths.shape) // _BLOCKS, 1)
        blocks = np.add.reduceat(strengths, range(0, strengths.shape[0], step), axis=0)
        blocks = np.add.reduceat(blocks, range(0, strengths.shape[1], step), axis=1)
        lags = [step * np.arange(1 - count, count) for count in blocks.shape]
        wrapped = [
            (lag + period / 2) % period - period / 2
            for lag, period in zip(lags, self._shape, strict=True)
        ]
        excess = self._kernel_at(*wrapped) - self._kernel_at(*lags)
        shape = fast_shape(np.array(excess.shape))
        waves = scipy.fft.rfft2(excess, shape) * scipy.fft.rfft2(blocks, shape)
        rows, columns = blocks.shape
        field = scipy.fft.irfft2(waves, shape)[rows - 1 :, columns - 1 :]
        margin_y, margin_x = self._grid.margins * self._fineness // step
        inner = field[margin_y : rows - margin_y, margin_x : columns - margin_x]
        return root_mean_square(inner.ravel())
