"""Overlapping tiles of a mesh's columns, and how what is found on them is joined without seams."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter, median_filter

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

# Tiles overlap by so many lengths of the bodies' fields, of which a body is about three.
_OVERLAP = 9.0
# The widest tile, in those lengths. Chains mix worse in wider ones.
_WIDEST = 32.0
# The widest mesh that is left whole, likewise.
_WIDEST_WHOLE = 45.0
# No cut comes nearer to a tile's edge than this share of the overlap.
_RIM = 0.25
# The regional ground is the median of so many columns each way.
_REGIONAL_COLUMNS = 11
# They are so many lengths apart.
_REGIONAL_STEP = 2.0

Box = tuple[slice, slice, slice]


def without_regional(mesh: Mesh, model: Array, length: float) -> Array:
    """Return a ``(size,)`` model less what is as wide as a tile, for bodies of some length.

    Cut off at a tile's sides, that part would have edges, which only a body that fills the tile
    can explain. A median leaves compact anomalies whole, where an average would take their flanks.
    """
    y, x = (max(round(_REGIONAL_STEP * length / np.diff(mesh.edges[a]).min()), 1) for a in (1, 0))
    ground = np.where(mesh.active, model.reshape(mesh.shape), 0)
    size = (1, _REGIONAL_COLUMNS, _REGIONAL_COLUMNS)
    coarse = median_filter(ground[:, ::y, ::x], size).repeat(y, axis=1).repeat(x, axis=2)
    regional = gaussian_filter(coarse[:, : mesh.shape[1], : mesh.shape[2]], (0, y, x))
    return ((ground - regional) * mesh.active).ravel()


def _cuts(edges: Array, length: float) -> list[slice]:
    cell = np.diff(edges).min()
    count = len(edges) - 1
    overlap = round(_OVERLAP * length / cell)
    widest = _WIDEST * length / cell
    pieces = max(int(np.ceil((count - overlap) / (widest - overlap))), 1)
    starts = np.linspace(0, count - overlap, pieces + 1).round().astype(int).tolist()
    return [slice(starts[i], starts[i + 1] + overlap) for i in range(pieces)]


def _cheapest_path(costs: Array) -> Array:
    """Return a column for each row of ``(k, rows, columns)`` costs, at most one from the last."""
    totals = costs.copy()
    states = np.arange(len(costs))
    for row in range(1, costs.shape[1]):
        above = np.pad(totals[:, row - 1], [(0, 0), (1, 1)], constant_values=np.inf)
        totals[:, row] += np.minimum(np.minimum(above[:, :-2], above[:, 2:]), above[:, 1:-1])
    path = np.empty(costs.shape[:2], int)
    path[:, -1] = totals[:, -1].argmin(axis=1)
    for row in range(costs.shape[1] - 2, -1, -1):
        near = np.clip(path[:, row + 1, None] + [0, -1, 1], 0, costs.shape[2] - 1)
        path[:, row] = near[states, totals[states[:, None], row, near].argmin(axis=1)]
    return path


def _lay(
    canvas: Array, new: Array, overlap: int, weights: Array, random: np.random.Generator
) -> None:
    """Lay ``(k, planes, rows, columns)`` bodies on a canvas whose first columns are full.

    An average of the two would have half the contrast and half the variance. So each state is cut
    along the line where the two differ least, which leaves its bodies whole. Among lines that are
    about as good each state prefers its own, so that the mean passes smoothly between them.
    """
    if overlap:
        old = canvas[..., :overlap]
        rim = round(_RIM * overlap)
        inner = slice(rim, overlap - rim)
        costs = np.array(
            [
                np.tensordot(weights, (a[..., inner] - b[..., inner]) ** 2, 1)
                for a, b in zip(old, new, strict=True)
            ]
        )
        away = np.abs(np.linspace(0, 1, costs.shape[2]) - random.random((len(costs), 1, 1)))
        path = rim + _cheapest_path(costs + away * (costs.mean() + 1e-30))
        beyond = np.arange(overlap) >= path[..., None] + random.integers(2, size=(len(path), 1, 1))
        np.copyto(old, new[..., :overlap], where=beyond[:, None])
    canvas[..., overlap:] = new[..., overlap:]


@dataclass(frozen=True)
class Tiling:
    """The `rows` along y and the `columns` along x that make the tiles of a mesh."""

    mesh: Mesh
    rows: list[slice]
    columns: list[slice]

    @classmethod
    def of(cls, mesh: Mesh, length: float) -> "Tiling | None":
        """Return the tiles for bodies of some length, or None if one would do."""
        widths = [(len(edges) - 1) * np.diff(edges).min() / length for edges in mesh.edges[:2]]
        if np.prod(widths) <= _WIDEST_WHOLE**2 and max(widths) <= 2 * _WIDEST_WHOLE:
            return None
        return cls(mesh, _cuts(mesh.y_edges, length), _cuts(mesh.x_edges, length))

    @property
    def boxes(self) -> list[Box]:
        """The tiles, row by row from the south-west."""
        return [(slice(None), y, x) for y, x in product(self.rows, self.columns)]

    @property
    def cells(self) -> int:
        """The count of cells in all tiles together."""
        return sum(self.mesh.active[box].size for box in self.boxes)

    def joined(
        self, tiles: Iterator[dict[str, Array]], contrasts: Array, seed: int
    ) -> tuple[Array, Array | None]:
        """Join the tiles' ``models`` and any ``directions``, as in `States`, and take them out.

        `contrasts` are the typical ones of the properties.
        """
        random = np.random.default_rng(seed)
        _, ny, nx = self.mesh.shape
        weights = np.outer(contrasts**-2.0, np.diff(self.mesh.z_edges)).ravel()
        layers = len(weights)
        whole = None
        north = 0
        for y in self.rows:
            strip = None
            east = 0
            for x in self.columns:
                tile = next(tiles)
                shape = (y.stop - y.start, x.stop - x.start)
                parts = [tile.pop(key) for key in ("models", "directions") if key in tile]
                planes = np.hstack([part.reshape(len(part), -1, *shape) for part in parts])
                # Directions follow the cut of their bodies, and have no say in it.
                weights = np.pad(weights, (0, planes.shape[1] - len(weights)))
                strip = np.empty((*planes.shape[:-1], nx), np.float32) if strip is None else strip
                _lay(strip[..., x], planes, east - x.start, weights, random)
                east = x.stop
            assert strip is not None
            whole = np.empty((*strip.shape[:2], ny, nx), np.float32) if whole is None else whole
            turned = whole.swapaxes(2, 3)[..., y], strip.swapaxes(2, 3)
            _lay(*turned, north - y.start, weights, random)
            north = y.stop
        assert whole is not None
        models = np.ascontiguousarray(whole[:, :layers]).reshape(len(whole), len(contrasts), -1)
        directions = whole[:, layers:].reshape(len(whole), len(weights) - layers, ny * nx).copy()
        return models, directions if len(weights) > layers else None

    def __str__(self) -> str:
        wide, long = (parts[0].stop for parts in (self.columns, self.rows))
        return (
            f"{len(self.columns)} x {len(self.rows)} overlapping tiles of {wide} x {long} columns"
        )
