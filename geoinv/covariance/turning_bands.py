"""Turning-bands simulation of one structure of unit sill, at any points."""

import numpy as np
import scipy.fft
from scipy.spatial.transform import Rotation

from geoinv.covariance.support import LatticeStructure
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import compiled

_LINES = 400
_STEPS_PER_RANGE = 200
_LONGEST_LINE = 2**15


@compiled
def _add_bands(lines: Array, directions: Array, places: Array, out: Array) -> None:
    """Add the value of each line at the projection of each place, counted in its steps."""
    middle = lines.shape[1] / 2
    for line in range(len(lines)):
        x, y, z = directions[line]
        for i in range(len(out)):
            position = middle + x * places[i, 0] + y * places[i, 1] + z * places[i, 2]
            out[i] += lines[line, np.uint32(position)]


class TurningBands:
    """A sum of independent processes along evenly spread lines, at sub-points and points alike."""

    def __init__(self, structure: LatticeStructure, points: Array) -> None:
        self.lattice = structure.lattice
        self.parts = structure.parts
        lattice = self.lattice
        metric = structure.structure._metric()
        counts = np.array(lattice.shape[::-1]) * self.parts
        fine = lattice.spacing / self.parts
        inner = np.indices(counts[::-1]).reshape(3, -1).T[:, ::-1] + 0.5 - counts / 2
        places = np.vstack([inner * fine, points - lattice.origin - counts * fine / 2]) @ metric.T
        function = structure.structure._function()
        period = 2.01 * np.linalg.norm(places, axis=1).max() + 2 * function.reach(1e-5)
        finest = min(1 / _STEPS_PER_RANGE, np.linalg.norm(metric * fine, axis=0).min() / 4)
        self.length = scipy.fft.next_fast_len(int(min(period / finest, _LONGEST_LINE)), real=True)
        step = period / self.length
        # Along a line the covariance is the derivative of r C(r), here its mean over each step.
        lags = np.minimum(np.arange(self.length), np.arange(self.length, 0, -1)) * step
        above = lags + step / 2
        below = lags - step / 2
        line = (above * function(above) - below * function(np.abs(below))) / step
        line[0] = 1.0
        self.amplitude = np.sqrt(np.maximum(scipy.fft.rfft(line).real, 0) / _LINES)
        self.places = np.ascontiguousarray(places / step)
        heights = (np.arange(_LINES) + 0.5) / _LINES
        turns = np.arange(_LINES) * np.pi * (3 - np.sqrt(5))
        radii = np.sqrt(1 - heights**2)
        self.directions = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Return ``(size,)`` values of the mesh's cells, and the values at the points."""
        directions = Rotation.from_quat(random.standard_normal(4)).apply(self.directions)
        noise = scipy.fft.rfft(random.standard_normal((_LINES, self.length)))
        values = np.zeros(len(self.places))
        lines = scipy.fft.irfft(noise * self.amplitude, self.length)
        _add_bands(lines, np.ascontiguousarray(directions), self.places, values)
        shape = np.column_stack([self.lattice.shape, self.parts[::-1]]).ravel()
        grid = values[: shape.prod()].reshape(shape).mean(axis=(1, 3, 5))
        return self.lattice.average(grid).ravel(), values[shape.prod() :]
