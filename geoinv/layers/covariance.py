"""G G' of a sheet without edges, nearly, in closed form. It guides the tuning and the solver.

The exact one is a derivative of twice the kernel's order, at the stations' summed heights,
integrated upward. Three terms of that integral are within about 15% at any wavelength that matters.
"""

from itertools import product

import numpy as np

from geoinv.kernels.points import PointKernel, fill_derivatives
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import compiled

_LIFTS = np.array([0.1, 0.8, 6.4])
_STEP = 0.05
# Real sources are mostly broad. A layer that knows this carries anomalies better over gaps and
# edges: its sources have the spectrum 1 + Σ power exp(-k height), with heights in depths. The
# broadest part is raised, because real regional fields are strong and go on beyond the survey.
BROAD_HEIGHTS = np.array([1.5, 6.0, 24.0])
BROAD_POWERS = np.array([10, 10, 160]) * BROAD_HEIGHTS**2
# A survey that is wider than this many depths can see a part of that height too. It gets four
# times the weight of the last, and so carries an anomaly of the survey's own size over an edge.
REGIONAL_HEIGHT = 96.0
_REGIONAL_POWER = 640 * REGIONAL_HEIGHT**2

Parts = tuple[Array, Array]


def broad_parts(regional: bool = False) -> Parts:
    """Return the heights, in depths, and the powers of the sources' broad parts."""
    if not regional:
        return BROAD_HEIGHTS, BROAD_POWERS
    return np.append(BROAD_HEIGHTS, REGIONAL_HEIGHT), np.append(BROAD_POWERS, _REGIONAL_POWER)


@compiled
def _add(
    places: Array, shift: Array, directions: Array, lifts: Array, weights: Array, out: Array
) -> None:
    size = places.shape[1]
    work = np.empty((5, size * (size + 1) // 2))
    x = work[0]
    y = work[1]
    z = work[2]
    term = work[3]
    total = work[4]
    for k in range(len(places)):
        patch = places[k]
        at = 0
        for a in range(size):
            for b in range(a + 1):
                x[at] = patch[a, 0] - patch[b, 0] + shift[0]
                y[at] = patch[a, 1] - patch[b, 1] + shift[1]
                z[at] = patch[a, 2] + patch[b, 2] + shift[2]
                total[at] = out[k, a, b]
                at += 1
        for index in range(len(lifts)):
            rise = lifts[index] - (lifts[index - 1] if index else 0.0)
            for i in range(len(z)):
                z[i] += rise
            fill_derivatives(x, y, z, directions, term)
            for i in range(len(z)):
                total[i] += weights[index] * term[i]
        at = 0
        for a in range(size):
            for b in range(a + 1):
                out[k, a, b] = out[k, b, a] = total[at]
                at += 1


def _differences(directions: Array, step: float) -> list[tuple[Array, float]]:
    """Return the shifts and factors that stand for a third derivative, if there is one."""
    if len(directions) < 3:
        return [(np.zeros(3), 1.0)]
    return [(sign * step * directions[2], sign / (2 * step)) for sign in (1, -1)]


def sheet_covariance(
    kernel: PointKernel,
    places: Array,
    depth: float,
    broad: Parts | None = None,
    other: PointKernel | None = None,
) -> Array:
    """Return ``(k, m, m)`` for ``(k, m, 3)`` stations over a sheet at 0, with a source a m².

    The sources are independent, or have the `broad` parts too. The earlier station
    of each pair reads the `other` kernel, if there is one.
    """
    mirrored = (other or kernel).directions * [-1, -1, 1]
    # The kernel stops at four derivatives, so a gradiometer's own is a difference.
    directions = np.vstack([kernel.directions[:2], mirrored[:2]])
    lifts = depth * _LIFTS
    out = np.zeros((*places.shape[:2], places.shape[1]))
    weights = 2 * np.pi * np.log(8) * lifts
    if broad:
        heights, powers = broad
        steps = np.outer(depth * heights, [0.05, 0.4, 3.2])
        lifts = np.append(lifts, steps + depth * heights[:, None])
        weights = np.append(weights, 2 * np.pi * np.log(8) * steps * powers[:, None])
    sides = (
        _differences(derivatives, _STEP * depth) for derivatives in (kernel.directions, mirrored)
    )
    for (first, a), (second, b) in product(*sides):
        _add(np.ascontiguousarray(places), first + second, directions, lifts, a * b * weights, out)
    return out


def mixed_covariance(
    kernels: list[PointKernel], kinds: Array, places: Array, depth: float, regional: bool = False
) -> Array:
    """Do as `sheet_covariance` with the broad part, for stations that read ``kernels[kinds]``."""
    broad = broad_parts(regional)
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
