"""The field of a sheet of sources at the stations, and its transpose, by transforms."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geoinv.kernels.convolution import ConvolvedRows, Nodes
from geoinv.kernels.points import PointKernel
from geoinv.layers.nodes import Grid
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import PaddedTransform, fast_shape, spectrum
from geoinv.runtime.memory import check_fits
from geoinv.runtime.threads import spans, thread_map

# Sources within so many spacings of a station are summed exactly. The rest are interpolated.
_EXACT_RADIUS = 6.0
# The bytes of those exact terms for each station. Only the cells that hold a source need one.
_BYTES_PER_STATION = 2000
_REMEDY = "Use a deeper layer, whose sources lie further apart, or cut the survey."


class Product(Protocol):
    """The linear map from the strengths of a sheet to the readings at some stations."""

    def apply(self, strengths: Array) -> Array:
        """Return the ``(n,)`` field of ``(m,)`` strengths."""

    def adjoint(self, values: Array) -> Array:
        """Return the ``(m,)`` product of ``(n,)`` values with the transpose."""


@dataclass
class Sheet:
    """Sources under the nodes of a grid, at `elevation`, or ``(y, x)`` `steps` above it.

    A source between two whole steps is shared by two points, so that transforms can sum it.
    """

    grid: Grid
    elevation: float
    steps: Array | None = None

    @property
    def step(self) -> float:
        """The height of a step, in metres."""
        return float(self.grid.spacing.min())

    @property
    def heights(self) -> float | Array:
        """The elevation of the sources: one, or ``(y, x)``."""
        return self.elevation if self.steps is None else self.elevation + self.step * self.steps

    def points(self) -> Array:
        """Return the ``(m, 3)`` places."""
        return self.grid.points(self.heights)

    def shares(self) -> Array:
        """Return the ``(levels, y, x)`` share of each source that lies at each whole step."""
        steps = np.zeros(self.grid.shape) if self.steps is None else self.steps
        whole_steps = np.arange(np.ceil(steps.max()) + 1)
        distances = np.abs(steps - whole_steps[:, None, None])
        return (1 - distances).clip(0)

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

    def under(self, stations: Array) -> float | Array:
        """Return the elevation of the sheet under each station."""
        if self.steps is None:
            return self.elevation
        return np.ravel(self.heights)[self.nearest(stations)]


def kernel_spectrum(
    kernel: PointKernel, shape: tuple[int, ...], spacing: Array, height: float
) -> Array:
    """Return the waves of a source's field on a periodic ``(y, x)`` grid, `height` above it."""
    rows, columns = shape
    x = np.fft.fftfreq(columns, 1 / columns) * spacing[0]
    y = np.fft.fftfreq(rows, 1 / rows) * spacing[1]
    table = np.empty(shape)

    def fill(strip: slice) -> None:
        table[strip] = kernel.on_boxes(x[None], y[None, strip], np.array([[height]]))[0, 0]

    thread_map(fill, spans(len(y), 200_000 // len(x)))
    return spectrum(table)


class LevelProduct:
    """The exact product for stations over the nodes of a flat sheet, `height` above it."""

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
            # The edges are counted from the station, and the kernel counts from the source.
            x, y, z = (-(axis[:, 1:] + axis[:, :-1]) / 2 for axis in edges)
            return kernel.on_boxes(x, y, z)

        self._rows = ConvolvedRows(_mesh_of(sheet), stations, boxes, _EXACT_RADIUS)
        self._shares = sheet.shares().reshape(-1, np.prod(sheet.grid.shape))

    def apply(self, strengths: Array) -> Array:
        """Return the ``(n,)`` field of ``(m,)`` strengths."""
        return self._rows.apply((self._shares * strengths).reshape(1, -1))[0]

    def adjoint(self, values: Array) -> Array:
        """Return the ``(m,)`` product of ``(n,)`` values with the transpose."""
        cells = self._rows.adjoint(values[None]).reshape(self._shares.shape)
        return (self._shares * cells).sum(axis=0)


def _grid_under(sheet: Sheet, stations: Array) -> Grid | None:
    """Return the grid of a flat sheet, if the stations lie level over its nodes."""
    if sheet.steps is not None or np.ptp(stations[:, 2]):
        return None
    return sheet.grid.holding(stations)


def _draped_bytes(sheet: Sheet, stations: Array) -> float:
    transforms = Nodes(Lattice(_mesh_of(sheet)), stations).footprint(0)
    return transforms + _BYTES_PER_STATION * len(stations)


def is_affordable(sheet: Sheet, stations: Array, most_bytes: float) -> bool:
    """Tell whether a product is exact and so cheap, or else takes at most so many bytes."""
    return bool(_grid_under(sheet, stations)) or _draped_bytes(sheet, stations) <= most_bytes


def product_of(sheet: Sheet, kernel: PointKernel, stations: Array) -> Product:
    """Return the product for some stations."""
    grid = _grid_under(sheet, stations)
    if grid:
        return LevelProduct(grid, kernel, float(stations[0, 2] - sheet.elevation))
    check_fits(_draped_bytes(sheet, stations), "The layer's transforms", _REMEDY)
    return DrapedProduct(sheet, kernel, stations)
