"""Laying a sequence of many rocks by interpolation in a table.

A sequence that hides all older ground gives each cell a contrast that depends on its potential
alone. So its rocks are laid on a few hundred values of the potential, and not on every cell.
"""

from collections.abc import Callable

import numpy as np

from geoinv.geology.rocks import Rocks, lay
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

# With so many nodes across an edge, the table errs by 5e-5 of the contrast at a contact.
_NODES_IN_EDGE = 16
# So many edges from a contact, it has no share left that single precision could hold.
_REACH_IN_EDGES = 17


@vectorized(inline="always")
def _place(
    potential: np.float32, start: np.float32, density: np.float32, last: np.float32
) -> tuple[np.uint32, np.float32]:
    """Return the node under a potential, and the share of the way from it to the next."""
    place = min(max((potential - start) * density, np.float32(0)), last)
    node = np.int32(place)
    return np.uint32(node), place - np.float32(node)


@vectorized
def _interpolate(
    potentials: Array, start: np.float32, density: np.float32, tables: Array, ground: Array
) -> None:
    last = np.float32(tables.shape[2] - 2)
    for chain in range(len(tables)):
        potential = potentials[chain]
        for index in range(tables.shape[1]):
            table = tables[chain, index]
            contrasts = ground[chain, index]
            for cell in range(len(potential)):
                node, share = _place(potential[cell], start, density, last)
                contrasts[cell] = table[node] + share * (table[node + np.uint32(1)] - table[node])


@vectorized
def _interpolate_back(
    potentials: Array,
    start: np.float32,
    density: np.float32,
    tables: Array,
    gradients: Array,
    by_potentials: Array,
    by_tables: Array,
) -> None:
    last = np.float32(tables.shape[2] - 2)
    for chain in range(len(tables)):
        potential = potentials[chain]
        by_potential = by_potentials[chain]
        for index in range(tables.shape[1]):
            table = tables[chain, index]
            by_table = by_tables[chain, index]
            gradient = gradients[chain, index]
            for cell in range(len(potential)):
                node, share = _place(potential[cell], start, density, last)
                following = node + np.uint32(1)
                by_potential[cell] += gradient[cell] * density * (table[following] - table[node])
                by_table[node] += gradient[cell] - gradient[cell] * share
                by_table[following] += gradient[cell] * share


def lay_sequence(rocks: Rocks, edge: float, ground: Array) -> Callable[[Array], Rocks]:
    """Do as `lay` for rocks of one `edge`, the oldest of which has no base."""
    chains, properties, _ = ground.shape
    spacing = edge / _NODES_IN_EDGE
    contacts = rocks.thresholds[:, 1:]
    # The nodes are whole multiples of the spacing, so that they stay put as the contacts move.
    first = np.floor((contacts.min(initial=0) - _REACH_IN_EDGES * edge) / spacing)
    last = np.ceil((contacts.max(initial=0) + _REACH_IN_EDGES * edge) / spacing)
    nodes = (spacing * np.arange(first, last + 1)).astype(np.float32)
    tables = np.zeros((chains, properties, len(nodes)), np.float32)
    table_pullback = lay(rocks._replace(potential=np.tile(nodes, (chains, 1))), tables)
    lookup = (rocks.potential, nodes[0], np.float32(1 / spacing), tables)
    _interpolate(*lookup, ground)

    def pullback(gradient: Array) -> Rocks:
        by_potential = np.zeros_like(rocks.potential)
        by_tables = np.zeros_like(tables)
        _interpolate_back(*lookup, gradient, by_potential, by_tables)
        gradient.fill(0)
        return table_pullback(by_tables)._replace(potential=by_potential)

    return pullback
