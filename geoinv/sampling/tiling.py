"""Overlapping tiles of a mesh's columns, and how what is found on them is joined without seams."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter, median_filter

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh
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
# By their names, some ``(states, planes, rows, columns)`` values.
Planes = dict[str, Array]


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


def _beyond_cut(old: Array, new: Array, weights: Array, random: np.random.Generator) -> Array:
    """Return the ``(k, 1, rows, columns)`` mask of where new bodies take the old ones' place.

    An average of the two would have half the contrast and half the variance. So each state is cut
    along the line where the two differ least, which leaves its bodies whole. Among lines that are
    about as good each state prefers its own, so that the mean passes smoothly between them.
    """
    overlap = old.shape[-1]
    rim = round(_RIM * overlap)
    inner = slice(rim, overlap - rim)
    gaps = (a[..., inner] - b[..., inner] for a, b in zip(old, new, strict=True))
    costs = np.array([np.tensordot(weights, gap**2, 1) for gap in gaps])
    away = np.abs(np.linspace(0, 1, costs.shape[2]) - random.random((len(costs), 1, 1)))
    path = rim + _cheapest_path(costs + away * (costs.mean() + 1e-30))
    beyond = np.arange(overlap) >= path[..., None] + random.integers(2, size=(len(path), 1, 1))
    return beyond[:, None]


def _lay(
    canvas: Planes, new: Planes, overlap: int, weights: Array, random: np.random.Generator
) -> None:
    """Lay planes on a canvas whose first columns are full. All follow the cut of the models."""
    if overlap:
        old = {key: planes[..., :overlap] for key, planes in canvas.items()}
        beyond = _beyond_cut(old["models"], new["models"][..., :overlap], weights, random)
        for key, planes in old.items():
            np.copyto(planes, new[key][..., :overlap], where=beyond)
    for key, planes in canvas.items():
        planes[..., overlap:] = new[key][..., overlap:]


def _empty(like: Planes, rows: int, columns: int) -> Planes:
    return {
        key: np.empty((*item.shape[:2], rows, columns), item.dtype) for key, item in like.items()
    }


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
    ) -> dict[str, Array]:
        """Join the tiles' ``models``, ``rocks`` and ``directions``, as in `States`.

        `contrasts` are the typical ones of the properties.
        """
        random = np.random.default_rng(seed)
        _, ny, nx = self.mesh.shape
        weights = np.outer(contrasts**-2.0, np.diff(self.mesh.z_edges)).ravel()
        whole: Planes = {}
        north = 0
        for y in self.rows:
            strip: Planes = {}
            east = 0
            for x in self.columns:
                parts = next(tiles)
                shape = (y.stop - y.start, x.stop - x.start)
                new = {key: part.reshape(len(part), -1, *shape) for key, part in parts.items()}
                strip = strip or _empty(new, shape[0], nx)
                _lay(
                    {key: item[..., x] for key, item in strip.items()},
                    new,
                    east - x.start,
                    weights,
                    random,
                )
                east = x.stop
            whole = whole or _empty(strip, ny, nx)
            canvas = {key: item.swapaxes(2, 3)[..., y] for key, item in whole.items()}
            turned = {key: item.swapaxes(2, 3) for key, item in strip.items()}
            _lay(canvas, turned, north - y.start, weights, random)
            north = y.stop
        return {key: item.reshape(*parts[key].shape[:-1], -1) for key, item in whole.items()}

    def depths_inside(self, points: Array) -> Array:
        """Return the ``(tiles, n)`` metres from each tile's inner sides in to each point."""
        places = in_mesh(self.mesh, points)
        depths = np.full((len(self.boxes), len(points)), np.inf)
        for depth, box in zip(depths, self.boxes, strict=True):
            for part, edges, along in zip(box[:0:-1], self.mesh.edges, places.T, strict=False):
                if part.start:
                    np.minimum(depth, along - edges[part.start], out=depth)
                if part.stop < len(edges) - 1:
                    np.minimum(depth, edges[part.stop] - along, out=depth)
        return depths

    def __str__(self) -> str:
        wide, long = (parts[0].stop for parts in (self.columns, self.rows))
        return (
            f"{len(self.columns)} x {len(self.rows)} overlapping tiles of {wide} x {long} columns"
        )
