"""The ground between each column's highest cell and the true surface, which is that cell's rock.

From afar, a column's skin is its mass, shared between two cells so as to keep its centre. Near a
station that would be too rough, so it is replaced by small prisms that follow the surface.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates

from geoinv.kernels.prisms import single_prisms
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import skin_of, top_layers
from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import spans, thread_map

# So many columns on each side of a station's own are near it.
_NEAR_COLUMNS = 2
# Those are cut again at these distances from the station, in its own column's widths.
_CUTS = np.array([-0.6, -0.2, -0.04, 0.04, 0.2, 0.6])
# The surface is lowered to a station that it would bury, and tapers back within so many widths.
_UNBURIED = 1.2
# The prisms of so many stations stay in the processor's cache.
_STATIONS_AT_ONCE = 128

# Takes the corners of some prisms to their kernels.
Prisms = Callable[[Array], Array]


class _Around(NamedTuple):
    """Along x or y, the columns near each of n stations, and the pieces that they are cut into.

    Attributes
    ----------
    own : numpy.ndarray
        The ``(n,)`` column of each station.
    columns, sides : numpy.ndarray
        The ``(n, k)`` near columns, and their ``(n, k + 1)`` edges less the station's place.
    holders, cuts : numpy.ndarray
        The same for the pieces.
    places, away : numpy.ndarray
        For the station and then each piece: its place in the columns' numbers, which runs through
        their centres; and its distance from the station, in widths of that one's column.
    """

    own: Array
    columns: Array
    sides: Array
    holders: Array
    cuts: Array
    places: Array
    away: Array

    @classmethod
    def of(cls, edges: Array, stations: Array) -> Self:
        count = len(edges) - 1
        size = min(2 * _NEAR_COLUMNS + 1, count)
        own = np.searchsorted(edges[1:-1], stations)
        first = np.clip(own - _NEAR_COLUMNS, 0, count - size)[:, None]
        sides = edges[first + np.arange(size + 1)] - stations[:, None]
        # Nothing changes along an axis of one column.
        widths = np.diff(edges)[own, None] if count > 1 else np.full((len(own), 1), np.inf)
        finer = (widths * _CUTS).clip(sides[:, :1], sides[:, -1:])
        cuts = np.sort(np.hstack([sides, finer]) if count > 1 else sides)
        middles = np.pad((cuts[:, 1:] + cuts[:, :-1]) / 2, ((0, 0), (1, 0)))
        coordinates = stations[:, None] + middles
        holders = np.searchsorted(edges[1:-1], coordinates[:, 1:]).clip(first, first + size - 1)
        places = np.interp(coordinates, (edges[1:] + edges[:-1]) / 2, np.arange(count))
        return cls(own, first + np.arange(size), sides, holders, cuts, places, middles / widths)


def _kernels(x: Array, y: Array, low: Array, high: Array, prisms: Prisms) -> Array:
    """Return the ``(n, j * i)`` kernels of prisms between ``(n, j, i)`` heights over a station.

    `x` and `y` are their ``(n, i + 1)`` and ``(n, j + 1)`` sides, less the station's place.
    """
    starts = np.broadcast_arrays(x[:, None, :-1], y[:, :-1, None], low)
    ends = np.broadcast_arrays(x[:, None, 1:], y[:, 1:, None], high)
    corners = np.reshape([starts, ends], (2, 3, -1))
    return prisms(corners).reshape(len(x), -1)


class Skin:
    """The skin of a mesh that has one.

    Attributes
    ----------
    tops : numpy.ndarray
        The ``(ny, nx)`` flat index of each column's highest cell.
    spread : scipy.sparse.csr_array
        ``(cells, cells)``: takes a model to the cells, of air too, that stand for its skin afar.
    """

    def __init__(self, mesh: Mesh) -> None:
        thickness = skin_of(mesh)
        self._mesh = mesh
        self._thickness = thickness
        self._bottoms = mesh.ground
        layers = mesh.shape[0]
        middles = self._bottoms + thickness / 2
        centres = mesh.centres[2]
        lower = np.clip(np.searchsorted(centres, middles) - 1, 0, max(layers - 2, 0))
        upper = np.minimum(lower + 1, layers - 1)
        apart = np.where(upper > lower, centres[upper] - centres[lower], np.inf)
        upward = (middles - centres[lower]) / apart
        self._layers = np.array([lower, upper])
        heights = np.diff(mesh.z_edges)[self._layers]
        self._shares = thickness * np.array([1 - upward, upward]) / heights
        columns = np.arange(thickness.size).reshape(thickness.shape)
        self.tops = top_layers(mesh) * columns.size + columns
        standing = (self._layers * columns.size + columns).ravel()
        entries = self._shares.ravel(), (standing, np.tile(self.tops.ravel(), 2))
        self.spread = sparse.csr_array(entries, (mesh.size, mesh.size))
        self.spread.eliminate_zeros()

    @cached_property
    def filled_mesh(self) -> Mesh:
        """The mesh in which the cells that stand for the skin are ground too."""
        standing = np.diff(self.spread.indptr).reshape(self._mesh.shape) > 0
        return Mesh(*self._mesh.edges, self._mesh.active | standing)

    def _tops_of_pieces(self, x: _Around, y: _Around, heights: Array) -> Array:
        """Return the ``(n, j, i)`` elevations of the surface over the pieces around stations."""
        surface = self._bottoms + self._thickness
        places = np.broadcast_arrays(y.places[:, :, None], x.places[:, None])
        tops = map_coordinates(surface, places, order=1, mode="nearest")
        # This surface is smoother than the ground, and must not bury a station that is on that.
        is_outdoors = heights >= self._bottoms[y.own, x.own]
        burial = (tops[:, 0, 0] - heights).clip(0) * is_outdoors
        away = np.hypot(y.away[:, :, None], x.away[:, None])
        tops -= burial[:, None, None] * np.clip(_UNBURIED - away, 0, 1)
        return tops[:, 1:, 1:]

    def _near_part(self, edges: list[Array], stations: Array, prisms: Prisms) -> sparse.csr_array:
        x, y = map(_Around.of, edges, stations.T[:2])
        heights = stations[:, 2, None, None]
        pieces = y.holders[:, :, None], x.holders[:, None]
        bottoms = self._bottoms[pieces]
        tops = np.maximum(self._tops_of_pieces(x, y, stations[:, 2]), bottoms)
        tops = np.where(self._thickness[pieces] > 0, tops, bottoms)
        values = [_kernels(x.cuts, y.cuts, bottoms - heights, tops - heights, prisms)]
        columns = y.columns[:, :, None], x.columns[:, None]
        for layers, shares in zip(self._layers, self._shares, strict=True):
            low, high = (self._mesh.z_edges[layers[columns] + side] - heights for side in (0, 1))
            standing = _kernels(x.sides, y.sides, low, high, prisms)
            values.append(-shares[columns].reshape(standing.shape) * standing)
        count = len(stations)
        cells = [self.tops[part].reshape(count, -1) for part in (pieces, columns, columns)]
        entries = np.hstack(values)
        starts = np.arange(count + 1) * entries.shape[1]
        compressed = entries.ravel(), np.hstack(cells).ravel(), starts
        matrix = sparse.csr_array(compressed, (count, self._mesh.size))
        matrix.sum_duplicates()
        return matrix

    def near(self, edges: list[Array], stations: Array, weights: Array) -> sparse.csr_array:
        """Return the ``(stations, cells)`` rows of G that `spread` misses near each station.

        `edges` are the mesh's, in the frame of the stations.
        """
        cell = np.array([np.diff(along).min() for along in edges])
        magnitudes = np.array([np.abs(along).max() for along in edges])
        prisms = partial(single_prisms, weights=weights, cell=cell, magnitudes=magnitudes)
        parts = spans(len(stations), _STATIONS_AT_ONCE)
        rows = thread_map(lambda part: self._near_part(edges[:2], stations[part], prisms), parts)
        return sparse.vstack(rows, format="csr")

    def add_to(self, rows: Array, near: sparse.csr_array) -> None:
        """Add the skin to ``(stations, cells)`` rows of G whose columns of air are not zeroed."""
        columns = np.arange(self.tops.size)
        standing = self._layers.reshape(2, -1) * columns.size + columns
        afar = (rows[:, standing] * self._shares.reshape(2, -1)).sum(axis=1)
        rows[:, self.tops.ravel()] += afar
        entries = near.tocoo()
        rows[entries.row, entries.col] += entries.data
