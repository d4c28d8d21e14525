"""A grid, carried over its gaps and edges, and deconvolved. Its own spectrum shows its noise."""

import numpy as np
import scipy.fft

from geoinv.kernels.components import AXES
from geoinv.kernels.points import PointKernel
from geoinv.layers.extension import extended
from geoinv.layers.nodes import Grid
from geoinv.layers.products import LevelProduct, Sheet, kernel_spectrum
from geoinv.layers.sources import Sources
from geoinv.layers.task import Task
from geoinv.layers.tuning import DEPTHS_IN_SPACINGS
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.numerics.fourier import fast_shape, spectrum
from geoinv.numerics.memory import check_fits
from geoinv.numerics.threads import thread_count

_MARGIN_SHARE = 0.4
_MARGINS = (16, 100)
_RINGS = 64
# Noise is the part of the spectrum that is level within this factor.
_NOISE_FLATNESS = 1.5
# It is looked for from this share of the highest wavenumber on.
_NOISE_FROM = 0.5
# The sources may be this many times as strong as the readings would be on their plane.
_STRONGEST = 10.0
_DAMPING = 1e-12
_CLOSE = 1e-4
_MOST_ITERATIONS = 12
# Points a spacing apart cannot give the slope of waves beyond this share of the shortest.
_SHORT_WAVES = 0.8
# If those hold this share of the power of the slopes, the sources are set twice as close.
_ROUGH_SHARE = 2e-3
# Edges are quiet up to this share of the whole grid's deviation.
_QUIET = 0.2
# They are busy from this share on.
_BUSY = 0.5
# The field of the sheet's copies is so smooth that about this many blocks each way give it.
_BLOCKS = 128
_REMEDY = "Cut the grid, or use method='cgls'."


class _Spectrum:
    """The waves of a ``(y, x)`` grid, and their mean power in rings of wavenumber."""

    def __init__(self, data: Array, spacing: Array) -> None:
        shape = data.shape
        self.waves = spectrum(data)
        y = np.fft.fftfreq(shape[0], spacing[1])
        x = np.fft.rfftfreq(shape[1], spacing[0])
        self.numbers = 2 * np.pi * np.sqrt(x**2 + y[:, None] ** 2)
        self._sampled = np.pi / spacing.max()
        rings = (self.numbers * ((_RINGS - 1e-9) / self.numbers.max())).astype(np.intp).ravel()
        counts = np.bincount(rings)
        used = counts > 0
        self.counts = counts[used]
        self.power, self.middles = (
            np.bincount(rings, values.ravel())[used] / self.counts
            for values in (self.waves.real**2 + self.waves.imag**2, self.numbers)
        )

    def is_rough(self, gains: Array) -> bool:
        """Tell whether the signal's slopes owe much to waves that the nodes barely sample."""
        slopes = self.counts * self.power * (gains * self.middles) ** 2
        return bool(
            slopes[self.middles > _SHORT_WAVES * self._sampled].sum() > _ROUGH_SHARE * slopes.sum()
        )

    def floor(self) -> float:
        """Return the power of white noise, or zero if the shortest waves do not look like it."""
        high = self.middles > _NOISE_FROM * self.middles[-1]
        parts = zip(*(np.array_split(v[high], 3) for v in (self.power, self.counts)), strict=True)
        means = [np.average(power, weights=counts) for power, counts in parts]
        level = np.average(self.power[high], weights=self.counts[high])
        return float(level * (max(means) < _NOISE_FLATNESS * min(means)))

    def gains(self, floor: float) -> Array:
        """Return Wiener's gain for each ring. Past the first that is only noise, it is zero."""
        gains = (1 - floor / self.power.clip(1e-300)).clip(0)
        return gains * np.cumprod(gains > 0.15) if floor else gains


def _size(grid: Array) -> float:
    return root_mean_square(grid.ravel())


def _edges(grid: Array) -> Array:
    return np.concatenate([grid[0], grid[-1], grid[:, 0], grid[:, -1]])


def _level(grid: Array) -> float:
    """Return the level of a field whose anomalies add up to zero, as all but those of g_z do.

    That is its mean, unless the edges are so quiet that they show the level themselves.
    """
    busy = min(_edges(grid).var() / (_BUSY**2 * grid.var() or 1.0), 1.0)
    return float(busy * grid.mean() + (1 - busy) * _edges(grid).mean())


def _depth(task: Task, of_readings: _Spectrum, gains: Array) -> float:
    """Return the greatest usual depth to which the signal can be continued."""
    power = of_readings.counts * of_readings.power * gains**2
    depths = task.spacing * np.array(DEPTHS_IN_SPACINGS)
    grown = np.exp(2 * np.outer(depths, of_readings.middles).clip(max=100)) @ power
    return float(depths[max((grown <= _STRONGEST**2 * power.sum()).sum() - 1, 0)])


def _margins(shape: tuple[int, int]) -> Array:
    """Return the nodes to add on both sides along y and x, so that the transforms are quick."""
    least = np.array(shape) + 2 * np.clip(_MARGIN_SHARE * np.array(shape), *_MARGINS).astype(int)
    return (np.array(fast_shape(least)) - shape) // 2


def _finer(waves: Array, shape: tuple[int, ...], factor: int) -> Array:
    """Return the waves of the same field, on a grid with `factor` times the nodes each way."""
    if factor == 1:
        return waves
    rows, columns = shape
    half = shape[0] // 2
    result = np.zeros((factor * rows, factor * columns // 2 + 1), complex)
    result[: half + 1, : waves.shape[1]] = factor**2 * waves[: half + 1]
    result[-half:, : waves.shape[1]] = factor**2 * waves[-half:]
    # The shortest wave of an even grid stands for two of the finer one.
    result[[half, -half]] /= 2 - rows % 2
    result[:, columns // 2] /= 2 - columns % 2
    return result


class _Deconvolution:
    """Between the readings of a grid, and a sheet of sources that is wider and may be finer."""

    def __init__(self, grid: Grid, values: Array) -> None:
        self._margins = _margins(grid.shape)
        self._wide = grid.widened(self._margins[::-1])
        self._shape = fast_shape(np.array(self._wide.shape))
        self.spectrum = _Spectrum(self._padded(values), grid.spacing)

    def _padded(self, readings: Array) -> Array:
        whole = extended(readings, self._margins)
        return np.pad(whole, [(0, n - m) for n, m in zip(self._shape, whole.shape, strict=True)])

    def place(self, task: Task, factor: int, damping: float) -> None:
        """Lay out `factor` sources to a spacing."""
        x, y = (
            np.linspace(a[0], a[-1], factor * (len(a) - 1) + 1)
            for a in (self._wide.x, self._wide.y)
        )
        self.nodes = Grid(x, y)
        self._factor = factor
        self._fine = tuple(factor * n for n in self._shape)
        kernel = kernel_spectrum(task.kernel, self._fine, self.nodes.spacing, task.depth)
        power = kernel.real**2 + kernel.imag**2
        power += damping * power.mean()
        self._kernel = kernel
        self._inverse = kernel.conj() / power

    def _on_nodes(self, waves: Array) -> Array:
        whole = scipy.fft.irfft2(waves, self._fine, workers=thread_count())
        return whole[: len(self.nodes.y), : len(self.nodes.x)]

    def at_readings(self, field: Array) -> Array:
        """Return a copy of the part of a field over the sources that lies on the readings."""
        y, x = self._margins
        return field[:: self._factor, :: self._factor][y:-y, x:-x].copy()

    def first(self, gains: Array) -> tuple[Array, Array]:
        """Return the sources of the filtered readings, and their field if the sheet repeats."""
        of_readings = self.spectrum
        waves = of_readings.waves * np.interp(of_readings.numbers, of_readings.middles, gains)
        sources = _finer(waves, self._shape, self._factor) * self._inverse
        return self._on_nodes(sources), self.at_readings(self._on_nodes(sources * self._kernel))

    def field_of_copies(self, task: Task, strengths: Array) -> float:
        """Return about the RMS field at the readings that the sheet gains by repeating itself."""
        step = max(min(strengths.shape) // _BLOCKS, 1)
        for axis in (0, 1):
            strengths = np.add.reduceat(strengths, range(0, strengths.shape[axis], step), axis)
        lags = [step * np.arange(1 - count, count) for count in strengths.shape]
        wrapped = [(lag + n / 2) % n - n / 2 for lag, n in zip(lags, self._fine, strict=True)]
        east, north = self.nodes.spacing
        height = np.array([[task.depth]])
        repeated, alone = (
            task.kernel.on_boxes(east * x[None], north * y[None], height)[0, 0]
            for y, x in (wrapped, lags)
        )
        shape = fast_shape(np.array(alone.shape))
        waves = scipy.fft.rfft2(repeated - alone, shape) * scipy.fft.rfft2(strengths, shape)
        y, x = self._margins * self._factor // step
        rows, columns = strengths.shape
        field = scipy.fft.irfft2(waves, shape)[rows - 1 :, columns - 1 :]
        return _size(field[y : rows - y, x : columns - x])

    def sources(self, readings: Array) -> Array:
        """Return the sources of any ``(y, x)`` readings."""
        waves = _finer(spectrum(self._padded(readings)), self._shape, self._factor)
        return self._on_nodes(waves * self._inverse)


def shows_noise(task: Task) -> bool:
    """Tell whether the short waves of a level grid are white noise."""
    grid = task.need_grid("spectral", whole=False)
    return bool(_Deconvolution(grid, task.whole_grid - task.values.mean()).spectrum.floor())


def is_isolated(task: Task) -> bool:
    """Tell whether the anomalies of a level grid die away before its edges."""
    return bool(_edges(task.whole_grid).std() < _QUIET * task.values.std())


def estimate(task: Task) -> Sources:
    """Take a level grid. Masses stand in for the sources of any field but g_z."""
    grid = task.need_grid("spectral", whole=False)
    count = len(task.values)
    nodes = int(np.prod(grid.shape))
    check_fits(130 * nodes, "The spectral method", _REMEDY)
    if harmonic := task.survey.component != "g_z":
        # Its own kernel has waves that it hardly sees, and dividing by those would be unstable.
        task.kernel = PointKernel(np.array([AXES["z"]]))
        task.level = _level(task.whole_grid) if task.survey.trend else 0.0
    values = task.whole_grid - task.level
    solver = _Deconvolution(grid, values)
    error = task.survey.error
    floor = solver.spectrum.floor() if error is None else count * np.mean(error**2)
    gains = solver.spectrum.gains(floor)
    task.noise = float(np.sqrt(floor / count))
    factor = task.stated.get("fineness") or 1 + solver.spectrum.is_rough(gains)
    check_fits(130 * nodes * factor**2, "The spectral method", _REMEDY)
    task.depth = task.stated.get("depth") or _depth(task, solver.spectrum, gains)
    damping = task.stated.get("damping", _DAMPING)
    solver.place(task, factor, damping)
    strengths, signal = solver.first(gains)
    iterations = 1
    fitted = signal
    enough = max(0.3 * task.noise, _CLOSE * signal.std())
    if solver.field_of_copies(task, strengths) > enough / 2:
        product = LevelProduct(solver.nodes, task.kernel, task.depth)
        fitted = solver.at_readings(product.filtered(strengths, product.spectrum))
        while iterations < task.most(_MOST_ITERATIONS):
            left = signal - fitted
            if not _size(left) > enough:
                break
            step = solver.sources(left)
            image = solver.at_readings(product.filtered(step, product.spectrum))
            length = np.vdot(image, left) / (np.vdot(image, image) or 1.0)
            strengths = strengths + length * step
            fitted = fitted + length * image
            iterations += 1
    task.notes |= {"noise": task.noise, "damping": damping, "iterations": iterations}
    task.notes |= {"residual": _size(grid.picked(values - fitted)), "fineness": factor}
    sheet = Sheet(solver.nodes, float(task.stations[0, 2] - task.depth))
    return Sources(sheet, strengths.flatten(), harmonic)
