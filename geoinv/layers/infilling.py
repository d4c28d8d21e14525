"""Filling a grid's gaps with a surface of least curvature, so that transforms see no step there.

Only a band along the readings is solved for. Farther into a gap, the values come from the same
filling of a grid that is twice as coarse.
"""

import numpy as np
import scipy.sparse as sparse
from scipy import ndimage
from scipy.sparse.linalg import splu

from geoinv.numerics.arrays import Array

# The width of that band, in nodes.
_BAND = 8
# The weight of the slopes beside that of the curvature. It keeps a trend from running on for ever.
_TENSION = 0.002

_CURVATURE = np.array([[1.0, -2.0, 1.0]])
_TWIST = np.sqrt(2) * np.array([[1.0, -1.0], [-1.0, 1.0]])
_SLOPE = np.sqrt(_TENSION) * np.array([[1.0, -1.0]])
# The squares of these differences add up to the energy of a thin plate under tension.
_STENCILS = (_CURVATURE, _CURVATURE.T, _TWIST, _SLOPE, _SLOPE.T)


def _dilated(mask: Array, reach: int) -> Array:
    """Return the nodes within `reach` of a mask along both axes, sooner than a filter would."""
    along_y = mask.copy()
    for shift in range(1, reach + 1):
        along_y[shift:] |= mask[:-shift]
        along_y[:-shift] |= mask[shift:]
    along_both = along_y.copy()
    for shift in range(1, reach + 1):
        along_both[:, shift:] |= along_y[:, :-shift]
        along_both[:, :-shift] |= along_y[:, shift:]
    return along_both


def _differences(shape: tuple[int, ...], near: Array, stencil: Array) -> sparse.csr_array:
    """Return a row for each place where a stencil fits with its corner on a `near` node."""
    rows, columns = np.unravel_index(near, shape)
    corners = near[(rows + stencil.shape[0] <= shape[0]) & (columns + stencil.shape[1] <= shape[1])]
    offsets = np.ravel_multi_index(np.indices(stencil.shape), shape).ravel()
    nodes = (corners[:, None] + offsets).ravel()
    starts = stencil.size * np.arange(len(corners) + 1)
    weights = np.tile(stencil.ravel(), len(corners))
    return sparse.csr_array((weights, nodes, starts), (len(corners), int(np.prod(shape))))


def _smoothest(grid: Array, free: Array) -> None:
    """Set the `free` nodes of a grid to what bends it the least."""
    near = np.flatnonzero(_dilated(free, 2))
    stencils = [stencil for stencil in _STENCILS if np.less_equal(stencil.shape, grid.shape).all()]
    blocks = [_differences(grid.shape, near, stencil) for stencil in stencils]
    differences = sparse.vstack(blocks, format="csr")
    of_free = differences[:, np.flatnonzero(free)]
    grid[free] = 0
    of_known = differences @ grid.ravel()
    normal = (of_free.T @ of_free).tocsc()
    factor = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    grid[free] = factor.solve(-(of_free.T @ of_known))


def _coarser(grid: Array) -> Array:
    """Return the means of blocks of two by two nodes, or NaN where a block has no value."""
    even = np.pad(grid, [(0, count % 2) for count in grid.shape], "edge")
    corners = np.array([even[row::2, column::2] for row in (0, 1) for column in (0, 1)])
    counts = np.isfinite(corners).sum(axis=0)
    return np.nansum(corners, axis=0) / np.where(counts, counts, np.nan)


def filled(grid: Array) -> Array:
    """Return a ``(y, x)`` grid without its NaN."""
    gaps = np.isnan(grid)
    if not gaps.any():
        return grid
    band = gaps & _dilated(~gaps, _BAND)
    whole = grid.copy()
    far = gaps & ~band
    if far.any():
        coarse = filled(_coarser(grid))
        places = (np.array(np.unravel_index(np.flatnonzero(far), grid.shape)) - 0.5) / 2
        whole[far] = ndimage.map_coordinates(coarse, places, mode="nearest")
    _smoothest(whole, band)
    return whole
