"""G G' of a sheet without edges, nearly, in closed form. It guides the tuning and the solver.

The exact one is a derivative of twice the kernel's order, at the stations' summed heights,
integrated upward. Three terms of that integral are within about 15% at any wavelength that matters.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from geoinv.kernels.points import PointKernel, fill_derivatives
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

# The heights, in depths, at which the upward integral is taken. Each is eight times the last.
_LIFTS = np.array([0.1, 0.8, 6.4])
# The same for a broad part, as shares of its height.
_BROAD_LIFTS = np.array([0.05, 0.4, 3.2])
# The weight of a term, for each metre of its lift. The terms are evenly spaced in the logarithm.
_WEIGHT = 2 * np.pi * np.log(8)
# The step of a finite difference, in depths.
_STEP = 0.05
# Real sources are mostly broad. A layer that knows this carries anomalies better over gaps and
# edges: its sources have the spectrum 1 + Σ power exp(-k height), with heights in depths.
BROAD_HEIGHTS = np.array([1.5, 6.0, 24.0])
# The broadest part is raised, because real regional fields are strong and go on beyond the survey.
BROAD_POWERS = np.array([10, 10, 160]) * BROAD_HEIGHTS**2
# A survey that is wider than this many depths can see a part of that height too.
REGIONAL_HEIGHT = 96.0
# It gets four times the weight of the last, to carry an anomaly of the survey's size over an edge.
_REGIONAL_POWER = 640 * REGIONAL_HEIGHT**2


class BroadParts(NamedTuple):
    """The heights, in depths, and the powers of the broad parts of the sources' spectrum."""

    heights: Array
    powers: Array


LOCAL_PARTS = BroadParts(BROAD_HEIGHTS, BROAD_POWERS)


def regional_part(height: float) -> BroadParts:
    """Return the regional part at so many depths. Its field is as strong at any height."""
    return BroadParts(
        np.array([height]), np.array([_REGIONAL_POWER * (height / REGIONAL_HEIGHT) ** 4])
    )


@compiled
def _add_terms(
    places: Array, shift: Array, directions: Array, lifts: Array, weights: Array, out: Array
) -> None:
    """Add to each patch's matrix the weighted derivatives at its pairs' lifted mirror offsets."""
    size = places.shape[1]
    work = np.empty((5, size * (size + 1) // 2))
    x = work[0]
    y = work[1]
    z = work[2]
    term = work[3]
    total = work[4]
    for patch in range(len(places)):
        stations = places[patch]
        pair = 0
        for row in range(size):
            for column in range(row + 1):
                x[pair] = stations[row, 0] - stations[column, 0] + shift[0]
                y[pair] = stations[row, 1] - stations[column, 1] + shift[1]
                z[pair] = stations[row, 2] + stations[column, 2] + shift[2]
                total[pair] = out[patch, row, column]
                pair += 1
        for index in range(len(lifts)):
            rise = lifts[index] - (lifts[index - 1] if index else 0.0)
            for i in range(len(z)):
                z[i] += rise
            fill_derivatives(x, y, z, directions, term)
            for i in range(len(z)):
                total[i] += weights[index] * term[i]
        pair = 0
        for row in range(size):
            for column in range(row + 1):
                out[patch, row, column] = total[pair]
                out[patch, column, row] = total[pair]
                pair += 1


def _differences(directions: Array, step: float) -> list[tuple[Array, float]]:
    """Return the shifts and factors that stand for a third derivative, if there is one."""
    if len(directions) < 3:
        return [(np.zeros(3), 1.0)]
    return [(sign * step * directions[2], sign / (2 * step)) for sign in (1, -1)]


def sheet_covariance(
    kernel: PointKernel,
    places: Array,
    depth: float,
    broad: BroadParts | None = None,
    other: PointKernel | None = None,
) -> Array:
    """Return ``(k, m, m)`` for ``(k, m, 3)`` stations over a sheet at 0, with a source a m².

    The sources are independent, or have the `broad` parts too. The earlier station
    of each pair reads the `other` kernel, if there is one.
    """
    mirrored = (other or kernel).directions * [-1, -1, 1]
    # The kernel stops at four derivatives, so that of a gradiometer is a difference.
    directions = np.vstack([kernel.directions[:2], mirrored[:2]])
    lifts = depth * _LIFTS
    out = np.zeros((*places.shape[:2], places.shape[1]))
    weights = _WEIGHT * lifts
    if broad:
        heights = depth * broad.heights
        steps = np.outer(heights, _BROAD_LIFTS)
        lifts = np.append(lifts, steps + heights[:, None])
        weights = np.append(weights, _WEIGHT * steps * broad.powers[:, None])
    places = np.ascontiguousarray(places)
    for shift, factor in _differences(kernel.directions, _STEP * depth):
        for other_shift, other_factor in _differences(mirrored, _STEP * depth):
            scaled = factor * other_factor * weights
            _add_terms(places, shift + other_shift, directions, lifts, scaled, out)
    return out


def mixed_covariance(
    kernels: list[PointKernel],
    kinds: Array,
    places: Array,
    depth: float,
    broad: BroadParts = LOCAL_PARTS,
) -> Array:
    """Return the `sheet_covariance` of stations that read ``kernels[kinds]``."""
    if len(kernels) == 1:
        return sheet_covariance(kernels[0], places, depth, broad)
    out = np.zeros((*kinds.shape, kinds.shape[1]))
    for later, earlier in product(np.unique(kinds), repeat=2):
        pairs = np.tril((kinds == later)[:, :, None] & (kinds == earlier)[:, None])
        rows = pairs.any(axis=(1, 2))
        pairs = pairs | pairs.transpose(0, 2, 1)
        found = sheet_covariance(kernels[later], places[rows], depth, broad, kernels[earlier])
        out[rows] += pairs[rows] * found
    return out


def sheet_variance(kernel: PointKernel, depth: float) -> float:
    """Return the diagonal for a station `depth` over the sheet."""
    return sheet_covariance(kernel, np.array([[[0.0, 0.0, depth]]]), depth).item()
