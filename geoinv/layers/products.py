"""The field of a sheet of sources at the stations, and its transpose, by transforms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoinv.kernels.convolution import ConvolvedRows, Nodes
from geoinv.kernels.points import PointKernel
from geoinv.layers.nodes import Grid
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.fourier import PaddedTransform, fast_shape, spectrum
from geoinv.numerics.memory import check_fits
from geoinv.numerics.threads import thread_map

_RADIUS = 6.0
_REMEDY = "Use a deeper layer, whose sources lie further apart, or cut the survey."


@dataclass
class Sheet:
    """Sources under the nodes of a grid, at `elevation`, or ``(y, x)`` `steps` above it.

    A source between two whole steps is shared by two points, so that transforms can sum it.
    """

    grid: Grid
    elevation: float
    steps: Any = None

    @property
    def step(self) -> float:
        """The height of a step, in metres."""
        return float(self.grid.spacing.min())

    @property
    def heights(self) -> Any:
        """The elevation of the sources: one, or ``(y, x)``."""
        return self.elevation if self.steps is None else self.elevation + self.step * self.steps

    def points(self) -> Array:
        """Return the ``(m, 3)`` places."""
        return self.grid.points(self.heights)

    def shares(self) -> Array:
        """Return the ``(levels, y, x)`` share of each source that lies at each whole step."""
        steps = np.zeros(self.grid.shape) if self.steps is None else self.steps
        return (1 - np.abs(steps - np.arange(np.ceil(steps.max()) + 1)[:, None, None])).clip(0)

    def split(self, strengths: Array) -> tuple[Array, Array]:
        """Return the points that carry ``(..., m)`` strengths, and the strengths at them."""
        if self.steps is None:
            return self.points(), strengths
        shares = self.shares().reshape(-1, strengths.shape[-1])
        nodes, levels = np.nonzero(shares.T)
        points = self.grid.points(self.elevation)[nodes]
        points[:, 2] += self.step * levels
        return points, strengths[..., nodes] * shares[levels, nodes]

    def nearest(self, stations: Array) -> Array:
        """Return the flat index of the node that is nearest to each station in plan."""
        grid = self.grid
        position = np.rint((stations[:, :2] - [grid.x[0], grid.y[0]]) / grid.spacing).astype(int)
        return np.ravel_multi_index((position[:, 1], position[:, 0]), grid.shape, mode="clip")

    def under(self, stations: Array) -> Any:
        """Return the elevation of the sheet under each station."""
        if self.steps is None:
            return self.elevation
        return self.heights.ravel()[self.nearest(stations)]


def kernel_spectrum(kernel: PointKernel, shape: Any, spacing: Array, height: float) -> Array:
    """Return the waves of a source's field on a periodic ``(y, x)`` grid, `height` above it."""
    y, x = (np.fft.fftfreq(n, 1 / n) * h for n, h in zip(shape, spacing[::-1], strict=True))
    table = np.empty(shape)

    def fill(rows: slice) -> None:
        table[rows] = kernel.on_boxes(x[None], y[None, rows], np.array([[height]]))[0, 0]

    thread_map(fill, spans(len(y), 200_000 // len(x)))
    return spectrum(table)


class LevelProduct:
    """The exact product for stations over a flat sheet's own nodes, `height` above it."""

    def __init__(self, grid: Grid, kernel: PointKernel, height: float) -> None:
        self.grid = grid
        padded = fast_shape(2 * np.array(grid.shape) - 1)
        check_fits(28 * np.prod(padded, dtype=float), "The layer's transforms", _REMEDY)
        self.spectrum = kernel_spectrum(kernel, padded, grid.spacing, height)
        self.size = int(np.prod(padded))
        self.spectrum /= self.size
        self._transform = PaddedTransform(grid.shape, padded)

    def filtered(self, grid: Array, factors: Array) -> Array:
        """Return ``(y, x)`` values after a product of spectra. The next call overwrites them."""
        spectra = self._transform.forward(grid[None])
        spectra *= factors
        return self._transform.inverse(spectra)[0]

    def apply(self, strengths: Array) -> Array:
        """Return the ``(n,)`` field of ``(m,)`` strengths."""
        return self.grid.picked(self.filtered(strengths.reshape(self.grid.shape), self.spectrum))

    def adjoint(self, values: Array) -> Array:
        """Return the ``(m,)`` product of ``(n,)`` values with the transpose."""
        return self.filtered(self.grid.laid_out(values), self.spectrum.conj()).flatten()


def _mesh_of(sheet: Sheet) -> Mesh:
    """Return cells whose centres are the sources."""
    grid = sheet.grid
    size = np.append(sheet.grid.spacing, sheet.step)
    corner = np.array([grid.x[0], grid.y[0], sheet.elevation]) - size / 2
    held = sheet.shares() > 0
    return Mesh(*Mesh.regular(corner, held.shape[::-1], size).edges, held)


class DrapedProduct:
    """The precorrected product, for stations anywhere."""

    def __init__(self, sheet: Sheet, kernel: PointKernel, stations: Array) -> None:
        def boxes(edges: list[Array]) -> Array:
            return kernel.on_boxes(*(-(axis[:, 1:] + axis[:, :-1]) / 2 for axis in edges))

        self._rows = ConvolvedRows(_mesh_of(sheet), stations, boxes, _RADIUS)
        self._ground = sheet.shares().reshape(-1, np.prod(sheet.grid.shape))

    def apply(self, strengths: Array) -> Array:
        """Return the ``(n,)`` field of ``(m,)`` strengths."""
        return self._rows.apply((self._ground * strengths).reshape(1, -1))[0]

    def adjoint(self, values: Array) -> Array:
        """Return the ``(m,)`` product of ``(n,)`` values with the transpose."""
        cells = self._rows.adjoint(values[None]).reshape(self._ground.shape)
        return (self._ground * cells).sum(axis=0)


def product_of(sheet: Sheet, kernel: PointKernel, stations: Array, worth: float = np.inf) -> Any:
    """Return the product for some stations, or None if it would take over `worth` bytes."""
    level = sheet.steps is None and not np.ptp(stations[:, 2])
    if level and (grid := sheet.grid.holding(stations)):
        return LevelProduct(grid, kernel, float(stations[0, 2] - sheet.elevation))
    lattice = Lattice(_mesh_of(sheet))
    # Only the cells that hold a source need a correction.
    size = Nodes(lattice, stations).footprint(0) + 2000 * len(stations)
    if size > worth:
        return None
    check_fits(size, "The layer's transforms", _REMEDY)
    return DrapedProduct(sheet, kernel, stations)
