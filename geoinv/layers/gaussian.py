"""The layer as a Gaussian estimate: a prior on a sheet of sources, and noise on the readings.

It is solved by conjugate gradients among the readings, with Vecchia's preconditioner.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import sparse

from geoinv.kernels.components import AXES
from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import (
    LOCAL_PARTS,
    REGIONAL_HEIGHT,
    REGIONAL_PARTS,
    BroadParts,
    mixed_covariance,
    sheet_variance,
)
from geoinv.layers.nodes import Grid
from geoinv.layers.products import LevelProduct, Sheet
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.numerics.fourier import fast_shape, spectrum
from geoinv.numerics.krylov import by_rows, conjugate_gradients
from geoinv.numerics.vecchia import inverse_root

# Sources reach beyond the survey by at least this many depths, or heights of a regional part.
# Otherwise those of a broad anomaly crowd along the edge, and show as a band at the pole.
_MARGIN = 0.6
# They also reach at least this share of its width.
_MARGIN_SHARE = 0.1
# The preconditioner takes the sheet as level, and its relief as this share of noise.
_RELIEF = 1e-4


class Solution(NamedTuple):
    """The ``(m,)`` strengths, the ``(n,)`` residuals of the readings, and the iterations."""

    strengths: Array
    residuals: Array
    iterations: int


def _broad_product(sheet: Sheet, depth: float, parts: BroadParts) -> LevelProduct:
    """Return the product with the broad parts of the sources' covariance.

    A spectrum of exp(-k height) is that of the field of a mass at that height.
    """
    grid = Grid(sheet.grid.x, sheet.grid.y)
    scale = sheet.grid.spacing.prod() / (2 * np.pi)

    def product_of_part(index: int) -> LevelProduct:
        kernel = PointKernel(np.array([AXES["z"]]), scale * parts.powers[index])
        return LevelProduct(grid, kernel, depth * parts.heights[index])

    total = product_of_part(0)
    for index in range(1, len(parts.heights)):
        total.spectrum += product_of_part(index).spectrum
    return total


class GaussianLayer:
    """The system of a task, for sources whose independent part has a variance of one.

    `damping` is the ``(n,)`` variance of the noise on that scale.
    """

    def __init__(self, task: Task, least_margin: float = _MARGIN) -> None:
        self.task = task
        # The width and the margin are counted in depths.
        width = np.ptp(task.stations[:, :2], axis=0).min() / task.depth
        margin = max(least_margin, _MARGIN_SHARE * width)
        self._parts = LOCAL_PARTS
        if width > REGIONAL_HEIGHT:
            self._parts = REGIONAL_PARTS
            margin = max(margin, _MARGIN * REGIONAL_HEIGHT)
        self.sheet = task.sheet(margin, smooth=True)
        self.product = task.product(self.sheet)
        self._broad = _broad_product(self.sheet, task.depth, self._parts)
        self._area = self.sheet.grid.spacing.prod()
        self._kernels = [part.kernel for part in task.parts]
        counts = [len(part.values) for part in task.parts]
        self._kinds = np.repeat(range(len(counts)), counts)
        self.damping = task.dampings(self.sheet) / self._area

    def raise_damping(self, factor: float) -> None:
        """Take the noise as stronger than it seemed."""
        self.damping = factor * self.damping
        self.__dict__.pop("_root", None)

    def whitening(self, stations: Array, kinds: Array, damping: Array) -> sparse.csr_array:
        """Return Vecchia's factor for some readings, each of a kind that is one of the parts."""
        depth = self.task.depth
        under = np.broadcast_to(self.sheet.under(stations), len(stations))
        if self.sheet.steps is not None:
            variances = np.array([sheet_variance(kernel, depth) for kernel in self._kernels])
            damping = damping + _RELIEF * variances[kinds] / self._area

        def entries(members: Array) -> Array:
            places = stations[members]
            base = np.minimum(under[members].mean(axis=1), places[..., 2].min(axis=1) - depth)
            places[..., 2] -= base[:, None]
            matrices = mixed_covariance(self._kernels, kinds[members], places, depth, self._parts)
            matrices /= self._area
            np.einsum("kii->ki", matrices)[:] += damping[members]
            return matrices

        return inverse_root(stations[:, :2], entries)

    @cached_property
    def _root(self) -> sparse.csr_array:
        return self.whitening(self.task.stations, self._kinds, self.damping)

    def _strengths(self, weights: Array) -> Array:
        spread = self.product.adjoint(weights)
        return spread + self._broad.apply(spread)

    def solve(self, values: Array, enough: float, most_iterations: int) -> Solution:
        """Estimate the sources of ``(n,)`` values, until the system's RMS residual is `enough`."""
        free = self.task.free
        root = self._root
        # The weights must not answer to the levels that the task leaves free.
        images = root.T @ (root @ free)
        shares = np.linalg.solve(free.T @ images, images.T)

        def multiply(weights: Array) -> Array:
            signal = self.product.apply(self._strengths(weights))
            return signal + self.task.projected(self.damping * weights)

        def precondition(residual: Array) -> Array:
            return root.T @ (root @ residual) - images @ (shares @ residual)

        def is_solved(residual: Array) -> bool:
            return root_mean_square(residual) <= enough

        (weights,), (unsolved,), iterations = conjugate_gradients(
            by_rows(multiply),
            values[None],
            by_rows(precondition),
            by_rows(is_solved),
            most_iterations,
        )
        return Solution(self._strengths(weights), unsolved + self.damping * weights, iterations)

    def drawn(self, random: np.random.Generator) -> Array:
        """Return the ``(m,)`` strengths of a sheet drawn from the prior."""
        shape = self.sheet.grid.shape
        padded = fast_shape(2 * np.array(shape) - 1)
        broad_power = (self._broad.spectrum.real * self._broad.size).clip(0)
        white_noise = spectrum(random.standard_normal(padded))
        field = scipy.fft.irfft2(np.sqrt(1 + broad_power) * white_noise, padded)
        return field[: shape[0], : shape[1]].flatten()
