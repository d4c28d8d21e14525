"""The layer as a Gaussian estimate: a prior on a sheet of sources, and noise on the readings.

It is solved by conjugate gradients among the readings, with Vecchia's preconditioner.
"""

from functools import cached_property

import numpy as np
import scipy.fft
from scipy import sparse

from geoinv.kernels.components import AXES
from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import REGIONAL_HEIGHT, broad_parts, mixed_covariance, sheet_variance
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


def _broad_part(sheet: Sheet, depth: float, regional: bool) -> LevelProduct:
    """Return the product with the broad part of the sources' covariance."""
    grid = Grid(sheet.grid.x, sheet.grid.y)
    scale = sheet.grid.spacing.prod() / (2 * np.pi)
    parts = (
        LevelProduct(grid, PointKernel(np.array([AXES["z"]]), scale * power), depth * height)
        for height, power in zip(*broad_parts(regional), strict=True)
    )
    total = next(parts)
    for part in parts:
        total.spectrum += part.spectrum
    return total


class GaussianLayer:
    """The system of a task, for sources whose independent part has a variance of one.

    `damping` is the ``(n,)`` variance of the noise on that scale.
    """

    def __init__(self, task: Task, least_margin: float = _MARGIN) -> None:
        self.task = task
        width = np.ptp(task.stations[:, :2], axis=0).min() / task.depth
        self._regional = bool(width > REGIONAL_HEIGHT)
        margin = max(least_margin, _MARGIN_SHARE * width)
        if self._regional:
            margin = max(margin, _MARGIN * REGIONAL_HEIGHT)
        self.sheet = sheet = task.sheet(margin, smooth=True)
        self.product = task.product(sheet)
        self._broad = _broad_part(sheet, task.depth, self._regional)
        self._area = sheet.grid.spacing.prod()
        self._kernels = [part.kernel for part in task.parts]
        self._kinds = np.repeat(range(len(task.parts)), [len(p.values) for p in task.parts])
        self.damping = task.dampings(sheet) / self._area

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
            matrices = mixed_covariance(
                self._kernels, kinds[members], places, depth, self._regional
            )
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

    def solve(self, values: Array, enough: float, most: int) -> tuple[Array, Array, int]:
        """Return the strengths, the readings' residuals and the iterations.

        They stop once the system is solved to an RMS of `enough`.
        """
        task = self.task
        root = self._root
        # The weights must not answer to the levels that the task leaves free.
        images = root.T @ (root @ task.free)
        shares = np.linalg.solve(task.free.T @ images, images.T)
        weights, left, iterations = conjugate_gradients(
            by_rows(
                lambda row: (
                    self.product.apply(self._strengths(row)) + task.projected(self.damping * row)
                )
            ),
            values[None],
            by_rows(lambda row: root.T @ (root @ row) - images @ (shares @ row)),
            by_rows(lambda row: root_mean_square(row) <= enough),
            most,
        )
        return self._strengths(weights[0]), left[0] + self.damping * weights[0], iterations

    def drawn(self, random: np.random.Generator) -> Array:
        """Return the ``(m,)`` strengths of a sheet drawn from the prior."""
        shape = self.sheet.grid.shape
        padded = fast_shape(2 * np.array(shape) - 1)
        gain = np.sqrt(1 + (self._broad.spectrum.real * self._broad.size).clip(0))
        field = scipy.fft.irfft2(gain * spectrum(random.standard_normal(padded)), padded)
        return field[: shape[0], : shape[1]].flatten()
