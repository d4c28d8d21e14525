"""Depth, damping and noise, by leaving out readings of a few patches in closed form."""

from dataclasses import dataclass

import numpy as np

from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import broad_parts, sheet_covariance, sheet_variance
from geoinv.numerics.arrays import Array
from geoinv.numerics.threads import serial_products

DEPTHS_IN_SPACINGS = (1.5, 2.2, 3.2, 4.6, 6.5)
# Under the least of these, the error of the precorrected product would pass for signal.
_DAMPINGS = 10 ** np.arange(-6, 1.1, 0.25)
_PATCHES = 5
_PATCH_READINGS = 200
_PATCH_SPACINGS = 7
_BLOCK_SPACINGS = 2.2
_AS_GOOD = 1.1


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


def choose_patches(stations: Array, values: Array, spacing: float, gridded: bool) -> list[Patch]:
    """Return patches around the highest and the lowest reading, and around a few others.

    Off a grid, readings are left out by blocks. Singly, those of a line would predict each other,
    and say nothing of the ground between lines.
    """
    random = np.random.default_rng(0)

    def patch(rows: Array, most: int) -> Patch:
        kept = random.permutation(rows)[:most]
        cells = (stations[kept, :2] - stations[kept[0], :2]) // (_BLOCK_SPACINGS * spacing)
        labels = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        blocks = [] if gridded else [np.flatnonzero(labels == n) for n in range(labels.max() + 1)]
        return Patch(
            stations[kept], values[kept], len(rows) / len(kept), blocks * (len(blocks) > 5)
        )

    if len(stations) <= 2 * _PATCH_READINGS:
        return [patch(np.arange(len(stations)), len(stations))]
    patches = []
    for row in [values.argmax(), values.argmin(), *random.integers(len(values), size=_PATCHES - 2)]:
        half = _PATCH_SPACINGS * spacing
        rows = np.empty(0, int)
        while len(rows) < 0.8 * _PATCH_READINGS:
            x, y = stations[row, :2]
            rows = np.flatnonzero((stations[:, 1] >= y - half) & (stations[:, 1] <= y + half))
            rows = rows[np.abs(stations[rows, 0] - x) <= half]
            half = 1.2 * half
        patches.append(patch(rows, 3 * _PATCH_READINGS // 2))
    return patches


def _judge(kernel: PointKernel, patch: Patch, depth: float) -> tuple[Array, Array]:
    """Return for each damping the mean square of left-out errors, and the noise's variance."""
    places = patch.stations - [*patch.stations[0, :2], patch.stations[:, 2].min() - depth]
    matrix = sheet_covariance(kernel, places[None], depth, broad_parts())[0]
    # The constant stands in for the level of the ground beyond the patch.
    spectrum, vectors = np.linalg.eigh(matrix / sheet_variance(kernel, depth) + 10)
    inverse = 1 / (np.maximum(spectrum, 0)[:, None] + _DAMPINGS)
    weights = vectors @ (inverse * (vectors.T @ (patch.values - patch.values.mean()))[:, None])
    misses = weights / (vectors**2 @ inverse)
    for rows in patch.blocks:
        precisions = (vectors[rows] * inverse.T[:, None]) @ vectors[rows].T
        misses[rows] = np.linalg.solve(precisions, weights[rows].T[..., None])[..., 0].T
    return np.mean(misses**2, axis=0), _DAMPINGS * (weights**2).sum(axis=0) / inverse.sum(axis=0)


def tune(kernel: PointKernel, patches: list[Patch], depth: float) -> Tuning:
    """Judge one depth. Each patch counts alike, however strong its anomalies."""
    with serial_products():
        errors, noises = np.swapaxes(np.array([_judge(kernel, p, depth) for p in patches]), 0, 1)
    error = np.exp(np.log(errors + 1e-12 * errors.max() + 1e-300).mean(axis=0))
    best = int(error.argmin())
    if patches[0].blocks:
        # The patches may miss the crossings of lines, whose misfits need damping most.
        best = int(np.flatnonzero(error <= _AS_GOOD * error[best])[-1])
    # Along a line, what a layer cannot fit repeats from one reading to the next.
    damping = _DAMPINGS[best] * np.median([patch.thinning for patch in patches])
    return Tuning(
        depth, float(damping), float(error[best] ** 0.5), float(np.median(noises[:, best]) ** 0.5)
    )
