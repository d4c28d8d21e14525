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
    near = np.flatnonzero(ndimage.maximum_filter(free, 5))
    curvature = np.array([[1.0, -2.0, 1.0]])
    twist = np.sqrt(2) * np.array([[1.0, -1.0], [-1.0, 1.0]])
    slope = np.sqrt(_TENSION) * np.array([[1.0, -1.0]])
    stencils = [curvature, curvature.T, twist, slope, slope.T]
    fitting = [stencil for stencil in stencils if (np.array(stencil.shape) <= grid.shape).all()]
    differences = sparse.vstack([_differences(grid.shape, near, s) for s in fitting], format="csr")
    of_free = differences[:, np.flatnonzero(free)]
    grid[free] = 0
    normal = (of_free.T @ of_free).tocsc()
    factor = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    grid[free] = factor.solve(-(of_free.T @ (differences @ grid.ravel())))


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
    band = gaps & ndimage.maximum_filter(~gaps, 2 * _BAND + 1)
    whole = grid.copy()
    far = np.nonzero(gaps & ~band)
    if len(far[0]):
        places = (np.array(far) - 0.5) / 2
        whole[far] = ndimage.map_coordinates(filled(_coarser(grid)), places, mode="nearest")
    _smoothest(whole, band)
    return whole
