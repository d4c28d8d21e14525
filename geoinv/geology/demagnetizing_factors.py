"""The demagnetizing factors of a body, as the mean of ``n nᵀ`` over its surface, for normals n.

That is exact for a sphere, a cube, a wide sheet and a long rod.
"""

from collections.abc import Callable

import numpy as np

from geoinv.geology.clipping import area_vectors
from geoinv.geology.rocks import FactorsPullback
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import metric_edges, plan_axes
from geoinv.numerics.arrays import Array

# A change of under this many SI from cell to cell is hardly a surface of a strong rock.
_FLAT = 0.05


def _mean_dyads(vectors: Array, softening: float) -> tuple[Array, Callable[[Array], Array]]:
    """Return the mean of ``n nᵀ`` over ``(chains, 3, n)`` areas as vectors, and its pullback."""
    squares = np.einsum("can,can->cn", vectors, vectors)
    inverse_areas = (1 / np.sqrt(squares + softening**2))[:, None]
    normals = vectors * inverse_areas
    sums = normals @ vectors.swapaxes(1, 2)
    totals = np.trace(sums, axis1=1, axis2=2)[:, None, None] + 1e-30
    factors = sums / totals

    def pullback(gradient: Array) -> Array:
        along = (gradient * factors).sum(axis=(1, 2), keepdims=True)
        by_sum = (gradient + gradient.swapaxes(1, 2)) / 2 - along * np.eye(3)
        pushed = (by_sum / totals).astype(vectors.dtype) @ normals
        return 2 * pushed - normals * np.einsum("can,can->cn", pushed, normals)[:, None]

    return factors.astype(float), pullback


def factors_of_triangles(triangles: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return the factors of ``(chains, n, 3, 3)`` closed triangles, and their pullback."""
    factors, to_vectors = _mean_dyads(area_vectors(triangles).swapaxes(1, 2), 1e-9)

    def pullback(gradient: Array) -> Array:
        by_vector = to_vectors(gradient).swapaxes(1, 2)[:, :, None]
        opposite_sides = np.roll(triangles, -1, axis=2) - np.roll(triangles, 1, axis=2)
        return np.cross(opposite_sides, by_vector) / 2

    return factors, pullback


def _slope_matrix(edges: Array) -> Array:
    """Return what takes a row of cells to its central slopes, with nothing beyond its ends."""
    widths = np.diff(edges)
    around = np.pad(widths, 1, "edge")
    spans = widths + (around[:-2] + around[2:]) / 2
    differences = np.eye(len(widths), k=1) - np.eye(len(widths), k=-1)
    return (differences / spans[:, None]).astype(np.float32)


def _along(matrix: Array, grids: Array, axis: int) -> Array:
    """Apply a matrix along x (0), y (1) or z (2) of ``(chains, nz, ny, nx)`` values."""
    if axis == 0:
        return grids @ matrix.T
    lines = grids if axis == 1 else grids.reshape(*grids.shape[:2], -1)
    return (matrix @ lines).reshape(grids.shape)


def factors_of_cells(mesh: Mesh, susceptibility: Array) -> tuple[Array, FactorsPullback]:
    """Return the factors of the bodies in ``(chains, cells)`` values, from their slopes."""
    chains = len(susceptibility)
    matrices = {axis: _slope_matrix(metric_edges(mesh)[axis]) for axis in (*plan_axes(mesh), 2)}
    grids = susceptibility.reshape(chains, *mesh.shape) * mesh.active
    # A surface counts by its cells, so that the wide ones of the padding do not outweigh the rest.
    slopes = np.zeros((chains, 3, *mesh.shape), np.float32)
    for axis, matrix in matrices.items():
        slopes[:, axis] = _along(matrix, grids, axis)
    steepest = max(float(np.abs(matrix).max()) for matrix in matrices.values())
    factors, to_slopes = _mean_dyads(slopes.reshape(chains, 3, -1), _FLAT * steepest)
    rotation = mesh._profile.rotation if mesh._profile else np.eye(3)

    def pullback(gradient: Array) -> tuple[Array, float]:
        by_slope = to_slopes(rotation @ gradient @ rotation.T).reshape(slopes.shape)
        by_cell = sum(
            _along(matrix.T, by_slope[:, axis], axis) for axis, matrix in matrices.items()
        )
        return (by_cell * mesh.active).reshape(chains, -1), 0.0

    return rotation.T @ factors @ rotation, pullback
