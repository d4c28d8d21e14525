"""The vertical attraction of a terrain model, as a layer of flat-topped prisms."""

import math

import numpy as np
from scipy.ndimage import map_coordinates

from geoinv.kernels.components import GRAVITATIONAL_CONSTANT
from geoinv.kernels.prisms import fill_boxes
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled
from geoinv.runtime.threads import spans, thread_map

# Columns within so many cells are exact prisms.
_EXACT_CELLS = 6
# Beyond so many blocks, a block counts as one column.
_FAR_BLOCKS = 8
# A block has so many cells each way.
_BLOCK_CELLS = 8
_STATIONS_AT_ONCE = 200
_DOWN = np.array([0.0, 0.0, -1.0])


@compiled(inline="always")
def _face(x: float, y: float, squared_depth: float, width: float, length: float) -> float:
    """Return the integral of 1/r over a distant horizontal rectangle, to second order."""
    inverse = 1.0 / (x * x + y * y + squared_depth)
    spread = width**2 * (3 * x * x * inverse - 1) + length**2 * (3 * y * y * inverse - 1)
    return width * length * math.sqrt(inverse) * (1 + spread * inverse / 24)


@compiled
def _add_distant(
    places: Array, cell: Array, heights: Array, means: Array, variances: Array, out: Array
) -> None:
    """Add the columns from zero up to `heights`, but for the near ones. All is from node (0, 0)."""
    ny, nx = heights.shape
    wide = _BLOCK_CELLS * cell[0]
    long = _BLOCK_CELLS * cell[1]
    for s in range(len(places)):
        x, y, z = places[s]
        column, row = math.floor(x / cell[0] + 0.5), math.floor(y / cell[1] + 0.5)
        for b in range(len(means)):
            for a in range(means.shape[1]):
                east = (a + 0.5) * wide - cell[0] / 2 - x
                north = (b + 0.5) * long - cell[1] / 2 - y
                if math.hypot(east, north) > _FAR_BLOCKS * max(wide, long):
                    top = (means[b, a] - z) ** 2 + variances[b, a]
                    out[s] += _face(east, north, top, wide, long)
                    out[s] -= _face(east, north, z * z, wide, long)
                    continue
                for j in range(b * _BLOCK_CELLS, min((b + 1) * _BLOCK_CELLS, ny)):
                    for i in range(a * _BLOCK_CELLS, min((a + 1) * _BLOCK_CELLS, nx)):
                        if max(abs(i - column), abs(j - row)) > _EXACT_CELLS:
                            east = i * cell[0] - x
                            north = j * cell[1] - y
                            out[s] += _face(east, north, (heights[j, i] - z) ** 2, cell[0], cell[1])
                            out[s] -= _face(east, north, z * z, cell[0], cell[1])


def _near(places: Array, cell: Array, heights: Array) -> Array:
    """Return the attraction of the near columns, laid out again with one under each station.

    On a slope, a station between two nodes would otherwise stand inside a prism, or over a step.
    """
    edges = []
    for along_axis, size, count in zip(places.T, cell, heights.shape[::-1], strict=False):
        nearest = np.floor(along_axis / size + 0.5)[:, None]
        ends = (np.clip(nearest + way * (_EXACT_CELLS + 0.5), -0.5, count - 0.5) for way in (-1, 1))
        edges.append(
            np.clip(
                along_axis[:, None] / size + np.arange(-_EXACT_CELLS - 1.5, _EXACT_CELLS + 2), *ends
            )
        )
    west, south = np.broadcast_arrays(edges[0][:, None, :-1], edges[1][:, :-1, None])
    east, north = np.broadcast_arrays(edges[0][:, None, 1:], edges[1][:, 1:, None])
    tops = map_coordinates(
        heights, [(south + north) / 2, (west + east) / 2], order=1, mode="nearest"
    )
    kept = (east > west) & (north > south) & (tops != 0)
    owners = np.nonzero(kept)[0]
    tops = tops[kept]
    if not len(owners):
        return np.zeros(len(places))
    sides = [
        np.column_stack([west[kept], east[kept]]) * cell[0],
        np.column_stack([south[kept], north[kept]]) * cell[1],
        np.column_stack([np.minimum(tops, 0), np.maximum(tops, 0)]),
    ]
    offsets = [side - places[owners, axis, None] for axis, side in enumerate(sides)]
    prisms = fill_boxes(offsets, _DOWN, cell[[0, 1, 0]], 4 * np.abs(places).max(axis=0))
    return np.bincount(owners, np.sign(tops) * prisms.ravel(), len(places))


def attraction(x: Array, y: Array, heights: Array, stations: Array) -> Array:
    """Return ``g_z`` in mGal of 1 kg/m³ between zero and the ``(ny, nx)`` heights of an even grid.

    Heights under zero are missing mass. Beyond the grid, the ground goes on at the median height of
    its rim: a plateau that ended with the grid would give the survey false edges.
    """
    base = np.median(np.concatenate([heights[0], heights[-1], heights[:, 0], heights[:, -1]]))
    cell = np.array([x[1] - x[0], y[1] - y[0]])
    relief = heights - base
    places = stations - np.array([x[0], y[0], base])
    blocks = np.pad(relief, [(0, -count % _BLOCK_CELLS) for count in relief.shape])
    blocks = blocks.reshape(len(blocks) // _BLOCK_CELLS, _BLOCK_CELLS, -1, _BLOCK_CELLS)
    means = blocks.mean(axis=(1, 3))
    variances = blocks.var(axis=(1, 3))

    def part(rows: slice) -> Array:
        total = _near(places[rows], cell, relief)
        _add_distant(places[rows], cell, relief, means, variances, total)
        return total

    slab = 2 * np.pi * (np.abs(stations[:, 2]) - np.abs(places[:, 2]))
    parts = thread_map(part, list(spans(len(places), _STATIONS_AT_ONCE)))
    return 1e5 * GRAVITATIONAL_CONSTANT * (slab + np.concatenate(parts))
