"""Depth, damping and noise, by leaving out readings of a few patches in closed form."""

from dataclasses import dataclass

import numpy as np

from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import LOCAL_PARTS, sheet_covariance, sheet_variance
from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import serial_products

# The depths that are tried. Shallower sources ripple, and deeper ones cannot fit short waves.
DEPTHS_IN_SPACINGS = (1.5, 2.2, 3.2, 4.6, 6.5)
# Under the least of these, the error of the precorrected product would pass for signal.
_DAMPINGS = 10 ** np.arange(-6, 1.1, 0.25)
# Two patches lie on the extreme readings, and the rest at random.
_PATCHES = 5
# A patch has about so many readings, as each takes an eigendecomposition at each depth.
_PATCH_READINGS = 200
# On a grid, so many spacings to each side hold those.
_PATCH_SPACINGS = 7
# A block that is left out is so many spacings wide, which is a little more than between two lines.
_BLOCK_SPACINGS = 2.2
# A patch of fewer blocks than this would lose too much with each, so its readings go singly.
_FEWEST_BLOCKS = 6
# A damping whose squared error is within this factor of the least is as good.
_AS_GOOD = 1.1
# The variance of the level of the ground beyond a patch, over that of the sheet's field.
_LEVEL_VARIANCE = 10


@dataclass
class Patch:
    """Some neighbouring readings, which stand for `thinning` times as many."""

    stations: Array
    values: Array
    thinning: float
    blocks: list[Array]


@dataclass
class Tuning:
    """A depth with its best damping, the typical RMS error of left-out readings, and the noise."""

    depth: float
    damping: float
    error: float
    noise: float


def _blocks(places: Array, spacing: float) -> list[Array]:
    """Return the rows in each square block of ``(n, 2)`` places, or none if those are too few."""
    squares = (places - places[0]) // (_BLOCK_SPACINGS * spacing)
    distinct, labels = np.unique(squares, axis=0, return_inverse=True)
    if len(distinct) < _FEWEST_BLOCKS:
        return []
    return [np.flatnonzero(labels.ravel() == label) for label in range(len(distinct))]


def _rows_around(stations: Array, centre: Array, spacing: float) -> Array:
    """Return the rows in a square around a place, which grows until it holds nearly a patch."""
    x, y = centre[:2]
    half_width = _PATCH_SPACINGS * spacing
    while True:
        in_strip = (stations[:, 1] >= y - half_width) & (stations[:, 1] <= y + half_width)
        rows = np.flatnonzero(in_strip)
        rows = rows[np.abs(stations[rows, 0] - x) <= half_width]
        if len(rows) >= 0.8 * _PATCH_READINGS:
            return rows
        half_width *= 1.2


def choose_patches(stations: Array, values: Array, spacing: float, gridded: bool) -> list[Patch]:
    """Return patches around the highest and the lowest reading, and around a few others.

    Off a grid, readings are left out by blocks. Singly, those of a line would predict each other,
    and say nothing of the ground between lines.
    """
    random = np.random.default_rng(0)

    def patch(rows: Array, most: int) -> Patch:
        kept = random.permutation(rows)[:most]
        blocks = [] if gridded else _blocks(stations[kept, :2], spacing)
        return Patch(stations[kept], values[kept], len(rows) / len(kept), blocks)

    if len(stations) <= 2 * _PATCH_READINGS:
        return [patch(np.arange(len(stations)), len(stations))]
    patches = []
    for row in [values.argmax(), values.argmin(), *random.integers(len(values), size=_PATCHES - 2)]:
        rows = _rows_around(stations, stations[row], spacing)
        patches.append(patch(rows, 3 * _PATCH_READINGS // 2))
    return patches


def _judge(kernel: PointKernel, patch: Patch, depth: float) -> tuple[Array, Array]:
    """Return for each damping the mean square of left-out errors, and the noise's variance."""
    origin = [*patch.stations[0, :2], patch.stations[:, 2].min() - depth]
    places = patch.stations - origin
    matrix = sheet_covariance(kernel, places[None], depth, LOCAL_PARTS)[0]
    eigenvalues, vectors = np.linalg.eigh(matrix / sheet_variance(kernel, depth) + _LEVEL_VARIANCE)
    # From here on, each column belongs to one damping.
    inverse = 1 / (np.maximum(eigenvalues, 0)[:, None] + _DAMPINGS)
    components = vectors.T @ (patch.values - patch.values.mean())
    weights = vectors @ (inverse * components[:, None])
    # A left-out error is the dual weight over the matching part of the inverse matrix.
    errors = weights / (vectors**2 @ inverse)
    for rows in patch.blocks:
        precisions = (vectors[rows] * inverse.T[:, None]) @ vectors[rows].T
        of_block = np.linalg.solve(precisions, weights[rows].T[..., None])
        errors[rows] = of_block[..., 0].T
    noise_variances = _DAMPINGS * (weights**2).sum(axis=0) / inverse.sum(axis=0)
    return np.mean(errors**2, axis=0), noise_variances


def tune(kernel: PointKernel, patches: list[Patch], depth: float) -> Tuning:
    """Judge one depth. Each patch counts alike, however strong its anomalies."""
    with serial_products():
        judged = [_judge(kernel, patch, depth) for patch in patches]
    of_patches = np.array([squares for squares, _ in judged])
    noise_variances = np.array([variances for _, variances in judged])
    # The floor keeps a constant patch from ruling the geometric mean.
    floored = of_patches + 1e-12 * of_patches.max() + 1e-300
    squared_errors = np.exp(np.log(floored).mean(axis=0))
    best = int(squared_errors.argmin())
    if patches[0].blocks:
        # The patches may miss the crossings of lines, whose misfits need damping most.
        as_good = np.flatnonzero(squared_errors <= _AS_GOOD * squared_errors[best])
        best = int(as_good[-1])
    # Along a line, what a layer cannot fit repeats from one reading to the next.
    damping = _DAMPINGS[best] * np.median([patch.thinning for patch in patches])
    error = squared_errors[best] ** 0.5
    noise = np.median(noise_variances[:, best]) ** 0.5
    return Tuning(depth, float(damping), float(error), float(noise))
