"""Vertical gravity of the columns that are far from a station, by a series in place of logarithms.

Down a column, the attraction integrates to the difference of 1/r between a cell's bottom and top.
Its mean over the cell's plan is a binomial series in 1/r², whose coefficients serve every layer.
"""

import math

import numpy as np
from scipy.special import binom

from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

# So many terms of the series give the accuracy that `REACH` states.
_TERMS = 10
# The work on so many columns stays in the processor's fastest cache.
_BATCH = 264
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
    centres = (edges[:, 1:] + edges[:, :-1]) / 2
    halves = np.diff(edges) / 2
    return centres**2, _integrals(centres, halves)


@compiled
def _integrals(centres: Array, halves: Array) -> Array:
    out = np.zeros((len(centres), _TERMS, centres.shape[1]))
    for s in range(len(centres)):
        for i in range(centres.shape[1]):
            for node in range(len(_NODES)):
                step = halves[s, i] * _NODES[node]
                power = halves[s, i] * _WEIGHTS[node]
                for n in range(_TERMS):
                    out[s, n, i] += power / _FACTORIALS[n]
                    power *= step * (2 * centres[s, i] + step)
    return out


@compiled
def fill_columns(
    x: Array, along_x: Array, y: Array, along_y: Array, z: Array, weight: float, out: Array
) -> None:
    """Fill ``(stations, cells)`` from `moments` and z offsets. Near columns are wrong."""
    ny = y.shape[1]
    nx = x.shape[1]
    # Rows of one flat array at fixed distances are known not to overlap, so the loops vectorize.
    work = np.ones((_TERMS + 3) * _BATCH)
    lines = min(_BATCH // min(nx, _BATCH), ny)
    squares = _TERMS * _BATCH
    last = (_TERMS + 1) * _BATCH
    change = (_TERMS + 2) * _BATCH
    for s in range(len(out)):
        for first in range(0, ny, lines):
            for west in range(0, nx, _BATCH):
                east = min(west + _BATCH, nx)
                count = 0
                for j in range(first, min(first + lines, ny)):
                    scratch = work[squares + count :]
                    given = x[s, west:east]
                    for i in range(len(given)):
                        scratch[i] = given[i] + y[s, j]
                    for n in range(_TERMS):
                        scratch = work[n * _BATCH + count :]
                        for i in range(len(given)):
                            scratch[i] = 0.0
                        for m in range(n + 1):
                            factor = weight * _FACTORS[n] * along_y[s, n - m, j]
                            given = along_x[s, m, west:east]
                            for i in range(len(given)):
                                scratch[i] += factor * given[i]
                    count += east - west
                for k in range(z.shape[1]):
                    rest = z[s, k] * z[s, k]
                    for i in range(min(count, _BATCH)):
                        inverse = 1.0 / (work[squares + i] + rest)
                        total = 0.0
                        for n in range(_TERMS - 1, -1, -1):
                            total = total * inverse + work[n * _BATCH + i]
                        total *= math.sqrt(inverse)
                        work[change + i] = work[last + i] - total
                        work[last + i] = total
                    scratch = out[s, ((k - 1) * ny + first) * nx + west :]
                    given = work[change:]
                    for i in range(count if k else 0):
                        scratch[i] = given[i]
