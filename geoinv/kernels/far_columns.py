"""Vertical gravity of the columns that are far from a station, by a series in place of logarithms.

Down a column, the attraction integrates to the difference of 1/r between a cell's bottom and top.
Its mean over the cell's plan is a binomial series in 1/r², whose coefficients serve every layer.
"""

import math

import numpy as np
from scipy.special import binom

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import compiled

_TERMS, _BATCH = 10, 264
# From this many of its widths away, a cell errs by about 1e-10 of itself, as the closed form does.
REACH = 7.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_FACTORIALS = np.array([math.factorial(n) for n in range(_TERMS)], float)
_FACTORS = binom(-0.5, np.arange(_TERMS)) * _FACTORIALS


def moments(edges: Array) -> tuple[Array, Array]:
    """Describe the cells between ``(stations, n + 1)`` offsets along one axis.

    Returns the ``(stations, n)`` squares of their centres, and ``(stations, terms, n)`` integrals
    of the powers of what the square differs from that, each over its factorial.
    """
    centres, halves = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges) / 2
    return centres**2, _integrals(centres, halves)


@compiled
def _integrals(centres: Array, halves: Array) -> Array:
    out = np.zeros((len(centres), _TERMS, centres.shape[1]))
    for s in range(len(centres)):
        for i in range(centres.shape[1]):
            for node in range(len(_NODES)):
                step, power = halves[s, i] * _NODES[node], halves[s, i] * _WEIGHTS[node]
                for n in range(_TERMS):
                    out[s, n, i] += power / _FACTORIALS[n]
                    power *= step * (2 * centres[s, i] + step)
    return out


@compiled
def fill_columns(
    x: Array, along_x: Array, y: Array, along_y: Array, z: Array, weight: float, out: Array
) -> None:
    """Fill ``(stations, cells)`` from `moments` and z offsets. Near columns are wrong."""
    ny, nx = y.shape[1], x.shape[1]
    # Rows of one flat array at fixed distances are known not to overlap, so the loops vectorize.
    work, lines = np.ones((_TERMS + 3) * _BATCH), min(_BATCH // min(nx, _BATCH), ny)
    squares, last, change = _TERMS * _BATCH, (_TERMS + 1) * _BATCH, (_TERMS + 2) * _BATCH
    for s in range(len(out)):
        for first in range(0, ny, lines):
            for west in range(0, nx, _BATCH):
                east, count = min(west + _BATCH, nx), 0
                for j in range(first, min(first + lines, ny)):
                    own, given = work[squares + count :], x[s, west:east]
                    for i in range(len(given)):
                        own[i] = given[i] + y[s, j]
                    for n in range(_TERMS):
                        own = work[n * _BATCH + count :]
                        for i in range(len(given)):
                            own[i] = 0.0
                        for m in range(n + 1):
                            factor = weight * _FACTORS[n] * along_y[s, n - m, j]
                            given = along_x[s, m, west:east]
                            for i in range(len(given)):
                                own[i] += factor * given[i]
                    count += east - west
                for k in range(z.shape[1]):
                    rest = z[s, k] * z[s, k]
                    for i in range(min(count, _BATCH)):
                        inverse, total = 1.0 / (work[squares + i] + rest), 0.0
                        for n in range(_TERMS - 1, -1, -1):
                            total = total * inverse + work[n * _BATCH + i]
                        total *= math.sqrt(inverse)
                        work[change + i], work[last + i] = work[last + i] - total, total
                    own, given = out[s, ((k - 1) * ny + first) * nx + west :], work[change:]
                    for i in range(count if k else 0):
                        own[i] = given[i]
