"""The closed forms of a prism's kernel at its corners, as sums of a few kinds of term.

Those of first derivatives are Haáz's, and those of second ones Rao and Babu's. A kernel is given
by its weights: three, of the first derivatives along east, north and up, of which one is not zero;
six, of the second derivatives ee, nn, uu, en, eu and nu; or seven, of the third derivatives een,
eeu, nne, nnu, uue, uun and enu.
"""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.elementary import arctan_ratio, log_ratio
from geoinv.runtime.compilation import compiled

# The rows of an array of nodes.
EAST, NORTH, UP, RADIUS, ONES = range(5)
_LOGARITHM, _ARCTANGENT, _SLOPE, _INVERSE = range(4)
# A station is on a line through a node if its squared distance from that line is under this.
_ON_LINE = 1e-70
# It is at the node itself if its distance is under this.
_AT_NODE = 1e-35
# On a cell's edge a second derivative is infinite. It is taken this share of a cell away.
_EDGE_OFFSET = 0.1
# Within this share of that distance, the infinite part of a third derivative is left out.
_ON_EDGE = 1e-4


class Terms(NamedTuple):
    """The terms of one kernel. As a table, they need each kind of loop to be compiled only once.

    Attributes
    ----------
    forms : numpy.ndarray
        ``(terms, 5)``: the kind of each, and the rows of the nodes that it takes as `along`, `a`,
        `b` and `factors`.
    weights : numpy.ndarray
        ``(terms,)``.
    offset : float
        The metres from a singular place at which a term is taken there.
    """

    forms: Array
    weights: Array
    offset: float


def terms_of(weights: Array, smallest_cell: float) -> Terms:
    """Return the terms of a kernel, for cells whose shortest side is so many metres."""
    offset = _EDGE_OFFSET * smallest_cell
    if len(weights) == 3:
        along = int(np.argmax(weights != 0))
        a = (along + 1) % 3
        b = (along + 2) % 3
        terms = {
            (_LOGARITHM, a, b, along, b): -weights[along],
            (_LOGARITHM, b, a, along, a): -weights[along],
            (_ARCTANGENT, along, a, b, along): weights[along],
        }
        # A singular logarithm has a factor of zero here, so any finite value will do for it.
        offset = 1.0
    elif len(weights) == 6:
        ee, nn, uu, en, eu, nu = weights
        terms = {
            # Laplace's equation has put uu into these two.
            (_ARCTANGENT, EAST, NORTH, UP, ONES): uu - ee,
            (_ARCTANGENT, NORTH, EAST, UP, ONES): uu - nn,
            (_LOGARITHM, UP, EAST, NORTH, ONES): en,
            (_LOGARITHM, NORTH, UP, EAST, ONES): eu,
            (_LOGARITHM, EAST, NORTH, UP, ONES): nu,
        }
    else:
        orders = zip(permutations((EAST, NORTH, UP)), weights[:6], strict=True)
        terms = {
            (_SLOPE, third, twice, once, ONES): weight for (twice, once, third), weight in orders
        }
        terms[_INVERSE, EAST, NORTH, UP, ONES] = weights[6]
    used = [form for form, weight in terms.items() if weight]
    forms = np.array(used, np.int64).reshape(-1, 5)
    return Terms(forms, np.array([terms[form] for form in used], float), float(offset))


# Each kind of term has a loop to itself: one loop over all of them runs out of registers.


@compiled(inline="always")
def _add_logarithm(
    along: Array,
    a: Array,
    b: Array,
    radius: Array,
    offset: float,
    factors: Array,
    weight: float,
    out: Array,
) -> None:
    """Add ``weight * factors * log(along + radius)``, stably for negative `along` too."""
    for node in range(len(out)):
        across = a[node] * a[node] + b[node] * b[node]
        across = offset * offset if across < _ON_LINE else across
        total = abs(along[node]) + radius[node]
        total = offset if total < _AT_NODE else total
        ahead = along[node] > 0.0
        value = log_ratio(total if ahead else across, 1.0 if ahead else total)
        out[node] += weight * factors[node] * value


@compiled(inline="always")
def _add_arctangent(
    along: Array, a: Array, b: Array, radius: Array, factors: Array, weight: float, out: Array
) -> None:
    for node in range(len(out)):
        value = arctan_ratio(a[node] * b[node], along[node] * radius[node])
        out[node] += weight * factors[node] * value


@compiled(inline="always")
def _add_slope(
    along: Array, a: Array, b: Array, radius: Array, offset: float, weight: float, out: Array
) -> None:
    """Add `weight` times the derivative of ``log(along + radius)`` with respect to `a`."""
    for node in range(len(out)):
        across = a[node] * a[node] + b[node] * b[node]
        size = radius[node]
        value = 0.0 if size < _ON_EDGE * offset else a[node] / (size * (size + abs(along[node])))
        if along[node] <= 0.0:
            # On the line itself this term is the same at all its nodes, and would drown the rest.
            value = (0.0 if across < (_ON_EDGE * offset) ** 2 else 2 * a[node] / across) - value
        out[node] += weight * value


@compiled
def fill_nodes(nodes: Array, terms: Terms, out: Array) -> None:
    """Evaluate a kernel at ``(5, count)`` nodes, whose row `RADIUS` is filled in here."""
    east = nodes[EAST]
    north = nodes[NORTH]
    up = nodes[UP]
    radius = nodes[RADIUS]
    for node in range(len(out)):
        squared = east[node] * east[node] + north[node] * north[node] + up[node] * up[node]
        radius[node] = math.sqrt(squared)
        out[node] = 0.0
    offset = terms.offset
    for term in range(len(terms.forms)):
        form = terms.forms[term]
        kind = form[0]
        along = nodes[form[1]]
        a = nodes[form[2]]
        b = nodes[form[3]]
        factors = nodes[form[4]]
        weight = terms.weights[term]
        if kind == _LOGARITHM:
            _add_logarithm(along, a, b, radius, offset, factors, weight, out)
        elif kind == _ARCTANGENT:
            _add_arctangent(along, a, b, radius, factors, weight, out)
        elif kind == _SLOPE:
            _add_slope(along, a, b, radius, offset, weight, out)
        else:
            for node in range(len(out)):
                out[node] += weight / (offset if radius[node] < _ON_EDGE * offset else radius[node])
