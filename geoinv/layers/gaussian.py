"""The layer as a Gaussian estimate: a prior on a sheet of sources, and noise on the readings.

It is solved by conjugate gradients among the readings, with Vecchia's preconditioner.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage, sparse

from geoinv.kernels.components import AXES
from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import (
    BROAD_HEIGHTS,
    LOCAL_PARTS,
    REGIONAL_HEIGHT,
    BroadParts,
    mixed_covariance,
    regional_part,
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
# In the quietest ground, local sources keep this share of the deviation that they have elsewhere.
_QUIETEST = 0.15
# The regional part of such a layer is as high as the survey is wide, up to so many depths. The
# sheet grows with it.
_HIGHEST = 2 * REGIONAL_HEIGHT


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


def _local_strength(task: Task, sheet: Sheet) -> Array:
    """Return the ``(m,)`` deviation of the local sources, which is under one where ground is quiet.

    There the regional part carries the field beyond the survey. With one ratio of the two for all
    places, a smooth high would end at the edge, or rough ground would be carried far past it.
    """
    width = BROAD_HEIGHTS[-1] * task.depth
    size = width / 3
    corner = np.array([sheet.grid.x[0], sheet.grid.y[0]])
    nodes = (sheet.points()[:, :2] - corner) / size
    blocks = tuple(np.rint((task.stations[:, :2] - corner) / size).astype(int).T)

    def averaged(values: Array, blocks_wide: float) -> Array:
        sums = np.zeros((2, *np.ceil(nodes.max(axis=0) + 1).astype(int)))
        np.add.at(sums[0], blocks, values)
        np.add.at(sums[1], blocks, 1)
        sums = ndimage.gaussian_filter(sums, (0, blocks_wide, blocks_wide), truncate=12)
        return sums[0] / sums[1].clip(1e-300)

    detail = task.values - averaged(task.values, 1)[blocks]
    shares = averaged(detail**2, 2) / max(np.mean(detail**2), 1e-300)
    return ndimage.map_coordinates(np.sqrt(shares).clip(_QUIETEST, 1), nodes.T, order=1)


class GaussianLayer:
    """The system of a task, for sources whose independent part has a variance of one.

    `damping` is the ``(n,)`` variance of the noise on that scale. If the system is `uneven`, and
    wide enough for a regional part, all other parts and the noise follow the `_local_strength`.
    """

    def __init__(self, task: Task, least_margin: float = _MARGIN, uneven: bool = False) -> None:
        self.task = task
        # The width and the margin are counted in depths.
        width = np.ptp(task.stations[:, :2], axis=0).min() / task.depth
        margin = max(least_margin, _MARGIN_SHARE * width)
        self._parts = LOCAL_PARTS
        self._strength: Array | None = None
        is_wide = width > REGIONAL_HEIGHT
        regional = regional_part(min(width, _HIGHEST) if uneven else REGIONAL_HEIGHT)
        if is_wide:
            self._parts = BroadParts(*map(np.append, LOCAL_PARTS, regional))
            margin = max(margin, _MARGIN * regional.heights[0])
        self.sheet = task.sheet(margin, smooth=True)
        self.product = task.product(self.sheet)
        if uneven and is_wide:
            self._strength = _local_strength(task.parts[0], self.sheet)
            self._regional = _broad_product(self.sheet, task.depth, regional)
        even_parts = self._parts if self._strength is None else LOCAL_PARTS
        self._broad = _broad_product(self.sheet, task.depth, even_parts)
        self._area = self.sheet.grid.spacing.prod()
        self._kernels = [part.kernel for part in task.parts]
        counts = [len(part.values) for part in task.parts]
        self._kinds = np.repeat(range(len(counts)), counts)
        self.damping = task.dampings(self.sheet) / self._area
        self.damping *= self._strength_at(task.stations) ** 2

    def _strength_at(self, stations: Array) -> Array:
        if self._strength is None:
            return np.ones(len(stations))
        return self._strength[self.sheet.nearest(stations)]

    def raise_damping(self, factor: float) -> None:
        """Take the noise as stronger than it seemed."""
        self.damping = factor * self.damping
        self.__dict__.pop("_root", None)

    def whitening(self, stations: Array, kinds: Array, damping: Array) -> sparse.csr_array:
        """Return Vecchia's factor for some readings, each of a kind that is one of the parts."""
        depth = self.task.depth
        under = np.broadcast_to(self.sheet.under(stations), len(stations))
        strengths = self._strength_at(stations)
        if self.sheet.steps is not None:
            variances = np.array([sheet_variance(kernel, depth) for kernel in self._kernels])
            damping = damping + _RELIEF * variances[kinds] * strengths**2 / self._area

        def entries(members: Array) -> Array:
            places = stations[members]
            base = np.minimum(under[members].mean(axis=1), places[..., 2].min(axis=1) - depth)
            places[..., 2] -= base[:, None]
            matrices = mixed_covariance(self._kernels, kinds[members], places, depth, self._parts)
            if self._strength is not None:
                strength = strengths[members]
                local = mixed_covariance(self._kernels, kinds[members], places, depth, LOCAL_PARTS)
                matrices += local * (strength[:, :, None] * strength[:, None] - 1)
            matrices /= self._area
            np.einsum("kii->ki", matrices)[:] += damping[members]
            return matrices

        return inverse_root(stations[:, :2], entries)

    @cached_property
    def _root(self) -> sparse.csr_array:
        return self.whitening(self.task.stations, self._kinds, self.damping)

    def _strengths(self, weights: Array) -> Array:
        spread = self.product.adjoint(weights)
        if self._strength is None:
            return spread + self._broad.apply(spread)
        local = self._strength * spread
        return self._strength * (local + self._broad.apply(local)) + self._regional.apply(spread)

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
