"""Turning-bands simulation of one structure of unit sill, at any points."""

import numpy as np
import scipy.fft
from scipy.spatial.transform import Rotation

from geoinv.covariance.correlation import Correlation
from geoinv.covariance.structure import correlation_of, metric_of
from geoinv.covariance.support import LatticeStructure
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

# With few lines, their bands would show as streaks in a realization.
_LINES = 400
# A line is constant within a step, so steps must be short beside the range.
_STEPS_PER_RANGE = 200
# The most steps on a line, which bounds the memory where the range is very short.
_LONGEST_LINE = 2**15
# A line is periodic, and correlations under this may wrap around it.
_WRAPPED_CORRELATION = 1e-5


@compiled
def _add_bands(lines: Array, directions: Array, places: Array, out: Array) -> None:
    """Add the value of each line at the projection of each place, counted in its steps."""
    middle = lines.shape[1] / 2
    for line in range(len(lines)):
        x, y, z = directions[line]
        for i in range(len(out)):
            position = middle + x * places[i, 0] + y * places[i, 1] + z * places[i, 2]
            out[i] += lines[line, np.uint32(position)]


def _even_directions() -> Array:
    """Return ``(lines, 3)`` unit vectors on a golden spiral over the upper hemisphere."""
    heights = (np.arange(_LINES) + 0.5) / _LINES
    turns = np.arange(_LINES) * np.pi * (3 - np.sqrt(5))
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])


def _line_covariance(correlation: Correlation, length: int, step: float) -> Array:
    """Return the covariance along a periodic line: the derivative of r C(r), averaged by step."""
    lags = np.minimum(np.arange(length), np.arange(length, 0, -1)) * step
    above = lags + step / 2
    below = lags - step / 2
    covariance = (above * correlation(above) - below * correlation(np.abs(below))) / step
    covariance[0] = 1.0
    return covariance


class TurningBands:
    """A sum of independent processes along evenly spread lines, at sub-points and points alike."""

    def __init__(self, structure: LatticeStructure, points: Array) -> None:
        lattice = structure.lattice
        self.lattice = lattice
        self.subpoints = structure.subpoints
        metric = metric_of(structure.structure)
        correlation = correlation_of(structure.structure)

        # Places are counted in ranges from the middle of the lattice.
        counts = np.array(lattice.shape[::-1]) * self.subpoints
        spacing = lattice.spacing / self.subpoints
        indices = np.indices(counts[::-1]).reshape(3, -1).T[:, ::-1]
        of_subpoints = (indices + 0.5 - counts / 2) * spacing
        of_points = points - lattice.origin - counts * spacing / 2
        places = np.vstack([of_subpoints, of_points]) @ metric.T

        radius = np.linalg.norm(places, axis=1).max()
        period = 2.01 * radius + 2 * correlation.reach(_WRAPPED_CORRELATION)
        closest = np.linalg.norm(metric * spacing, axis=0).min()
        wanted_step = min(1 / _STEPS_PER_RANGE, closest / 4)
        steps = int(min(period / wanted_step, _LONGEST_LINE))
        self.length = scipy.fft.next_fast_len(steps, real=True)
        step = period / self.length

        spectrum = scipy.fft.rfft(_line_covariance(correlation, self.length, step)).real
        self.amplitude = np.sqrt(np.maximum(spectrum, 0) / _LINES)
        self.places = np.ascontiguousarray(places / step)
        self.directions = _even_directions()

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Return ``(size,)`` values of the mesh's cells, and the values at the points."""
        directions = Rotation.from_quat(random.standard_normal(4)).apply(self.directions)
        noise = scipy.fft.rfft(random.standard_normal((_LINES, self.length)))
        values = np.zeros(len(self.places))
        lines = scipy.fft.irfft(noise * self.amplitude, self.length)
        _add_bands(lines, np.ascontiguousarray(directions), self.places, values)
        shape = np.column_stack([self.lattice.shape, self.subpoints[::-1]]).ravel()
        grid = values[: shape.prod()].reshape(shape).mean(axis=(1, 3, 5))
        return self.lattice.average(grid).ravel(), values[shape.prod() :]
