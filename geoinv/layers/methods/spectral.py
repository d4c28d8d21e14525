"""A grid, carried over its gaps and edges, and deconvolved. Its spectrum shows its noise."""

import numpy as np

from geoinv.kernels.components import AXES
from geoinv.kernels.points import PointKernel
from geoinv.layers.deconvolution import Deconvolution, ExtendedGrid
from geoinv.layers.products import LevelProduct, Sheet
from geoinv.layers.radial_spectrum import RadialSpectrum
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.layers.tuning import DEPTHS_IN_SPACINGS
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.runtime.memory import check_fits

# The sources may be this many times as strong as the readings would be on their plane.
_STRONGEST = 10.0
# The noise is filtered off, so the damping only guards the division.
_DAMPING = 1e-12
# Readings without noise are fitted to this share of their deviation.
_CLOSE = 1e-4
# The corrections for the sheet's copies are smooth, and converge in a few steps or not at all.
_MOST_ITERATIONS = 12
# Edges are quiet up to this share of the whole grid's deviation.
_QUIET = 0.2
# They are busy from this share on.
_BUSY = 0.5
# The memory of the transforms, for each source under the grid.
_BYTES_PER_SOURCE = 130
_REMEDY = "Cut the grid, or use method='cgls'."


def _edges(grid: Array) -> Array:
    return np.concatenate([grid[0], grid[-1], grid[:, 0], grid[:, -1]])


def _base_level(grid: Array) -> float:
    """Return the level of a field whose anomalies add up to zero, as all but those of g_z do.

    That is its mean, unless the edges are so quiet that they show the level themselves.
    """
    busy = min(_edges(grid).var() / (_BUSY**2 * grid.var() or 1.0), 1.0)
    return float(busy * grid.mean() + (1 - busy) * _edges(grid).mean())


def _depth(task: Task, of_readings: RadialSpectrum, gains: Array) -> float:
    """Return the greatest usual depth to which the signal can be continued."""
    power = of_readings.counts * of_readings.power * gains**2
    depths = task.spacing * np.array(DEPTHS_IN_SPACINGS)
    exponents = np.outer(depths, of_readings.middles).clip(max=100)
    continued_power = np.exp(2 * exponents) @ power
    bearable = depths[continued_power <= _STRONGEST**2 * power.sum()]
    return float(bearable.max(initial=depths[0]))


def shows_noise(task: Task) -> bool:
    """Tell whether the short waves of a level grid are white noise."""
    grid = ExtendedGrid(task.need_grid("spectral", whole=False))
    of_readings = grid.radial_spectrum(task.whole_grid - task.values.mean())
    return of_readings.noise_power() > 0


def is_isolated(task: Task) -> bool:
    """Tell whether the anomalies of a level grid die away before its edges."""
    return bool(_edges(task.whole_grid).std() < _QUIET * task.values.std())


def _without_copies(
    task: Task, sheet: Deconvolution, strengths: Array, signal: Array
) -> tuple[Array, Array, int]:
    """Correct the strengths of a periodic sheet, until it fits the ``(y, x)`` signal alone.

    Return them, their field at the readings, and the deconvolutions that were made.
    """
    enough = max(0.3 * task.noise, _CLOSE * signal.std())
    iterations = 1
    if not sheet.field_of_copies(strengths) > enough / 2:
        return strengths, signal, iterations
    product = LevelProduct(sheet.nodes, task.kernel, task.depth)

    def field_of(sources: Array) -> Array:
        return sheet.at_readings(product.filtered(sources, product.spectrum))

    fitted = field_of(strengths)
    while iterations < task.most_iterations(_MOST_ITERATIONS):
        residual = signal - fitted
        if not root_mean_square(residual.ravel()) > enough:
            break
        step = sheet.sources(residual)
        image = field_of(step)
        length = np.vdot(image, residual) / (np.vdot(image, image) or 1.0)
        strengths = strengths + length * step
        fitted = fitted + length * image
        iterations += 1
    return strengths, fitted, iterations


def estimate(task: Task) -> EquivalentSources:
    """Take a level grid. Masses stand in for the sources of any field but g_z."""
    grid = task.need_grid("spectral", whole=False)
    size = _BYTES_PER_SOURCE * int(np.prod(grid.shape))
    check_fits(size, "The spectral method", _REMEDY)
    harmonic = task.survey.component != "g_z"
    if harmonic:
        # The survey's kernel has waves that it hardly sees. Dividing by those would be unstable.
        task.kernel = PointKernel(np.array([AXES["z"]]))
        task.level = _base_level(task.whole_grid) if task.survey.trend else 0.0
    values = task.whole_grid - task.level
    extended = ExtendedGrid(grid)
    of_readings = extended.radial_spectrum(values)

    count = len(task.values)
    error = task.survey.error
    noise_power = of_readings.noise_power() if error is None else count * np.mean(error**2)
    gains = of_readings.gains(noise_power)
    task.noise = float(np.sqrt(noise_power / count))

    fineness = task.stated.fineness or (2 if of_readings.is_rough(gains) else 1)
    check_fits(size * fineness**2, "The spectral method", _REMEDY)
    task.depth = task.stated.depth or _depth(task, of_readings, gains)
    damping = task.stated.damping or _DAMPING
    sheet = Deconvolution(extended, task.kernel, task.depth, fineness, damping)
    strengths, signal = sheet.filtered(of_readings, gains)
    strengths, fitted, iterations = _without_copies(task, sheet, strengths, signal)

    task.notes |= {
        "noise": task.noise,
        "damping": damping,
        "iterations": iterations,
        "residual": root_mean_square(grid.picked(values - fitted)),
        "fineness": fineness,
    }
    elevation = float(task.stations[0, 2] - task.depth)
    return EquivalentSources(Sheet(sheet.nodes, elevation), strengths.flatten(), harmonic)
