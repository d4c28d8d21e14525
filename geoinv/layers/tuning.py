"""Depth, damping and noise, by leaving out each reading of a few patches in closed form."""

from dataclasses import dataclass

import numpy as np

from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import sheet_covariance, sheet_variance
from geoinv.numerics.arrays import Array
from geoinv.numerics.threads import serial_products

DEPTHS_IN_SPACINGS = (1.5, 2.2, 3.2, 4.6, 6.5)
# Under the least of these, the error of the precorrected product would pass for signal.
_DAMPINGS = 10 ** np.arange(-7, 1.1, 0.25)
_PATCHES, _PATCH_READINGS, _PATCH_SPACINGS = 5, 200, 7


@dataclass
class Tuning:
    """A depth with its best damping, the RMS error of left-out readings, and the noise."""

    depth: float
    damping: float
    error: float
    noise: float


def choose_patches(stations: Array, values: Array, spacing: float) -> list[Array]:
    """Return the rows around the highest and the lowest reading, and around a few others."""
    random, patches = np.random.default_rng(0), []
    if len(stations) <= 2 * _PATCH_READINGS:
        return [np.arange(len(stations))]
    for row in [values.argmax(), values.argmin(), *random.integers(len(values), size=_PATCHES - 2)]:
        half, rows = _PATCH_SPACINGS * spacing, np.empty(0, int)
        while len(rows) < 0.8 * _PATCH_READINGS:
            x, y = stations[row, :2]
            rows = np.flatnonzero((stations[:, 1] >= y - half) & (stations[:, 1] <= y + half))
            rows, half = rows[np.abs(stations[rows, 0] - x) <= half], 1.2 * half
        patches.append(random.permutation(rows)[: 3 * _PATCH_READINGS // 2])
    return patches


def tune(kernel: PointKernel, patches: list[tuple[Array, Array]], depth: float) -> Tuning:
    """Judge one depth on patches of stations and values."""
    errors, noises = [], []
    for stations, values in patches:
        places = stations - [*stations[0, :2], stations[:, 2].min() - depth]
        matrix = sheet_covariance(kernel, places[None], depth)[0] / sheet_variance(kernel, depth)
        with serial_products():
            # The constant stands in for the ground beyond the patch.
            spectrum, vectors = np.linalg.eigh(matrix + 10)
            inverse = 1 / (np.maximum(spectrum, 0)[:, None] + _DAMPINGS)
            weights = vectors @ (inverse * (vectors.T @ (values - values.mean()))[:, None])
            errors.append(np.mean((weights / (vectors**2 @ inverse)) ** 2, axis=0))
        noises.append(_DAMPINGS * (weights**2).sum(axis=0) / inverse.sum(axis=0))
    error = np.mean(errors, axis=0)
    best = int(error.argmin())
    noise = np.median(np.array(noises)[:, best])
    return Tuning(depth, float(_DAMPINGS[best]), float(error[best] ** 0.5), float(noise**0.5))
