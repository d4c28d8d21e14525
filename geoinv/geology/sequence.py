"""Laying a sequence of many rocks by interpolation in a table.

A sequence that hides all older ground gives each cell a contrast that depends on its potential
alone. So its rocks are laid on a few hundred values of the potential, and not on every cell.
"""

from collections.abc import Callable

import numpy as np

from geoinv.geology.rocks import Rocks, lay
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import vectorized

# With so many nodes across an edge, the table errs by 5e-5 of the contrast at a contact.
_NODES_IN_EDGE = 16
# So many edges from a contact, it has no share left that single precision could hold.
_REACH_IN_EDGES = 17
# Tables have whole blocks of so many nodes. A chain's sums over them are then rounded alike,
# however long the other chains make the table.
_BLOCK = 128


@vectorized
def _place(potential: Array, density: np.float32, ends: Array, nodes: Array, shares: Array) -> None:
    """Fill in the node under each potential, and the share of the way from it to the next."""
    first, last = ends
    for cell in range(len(potential)):
        place = min(max(potential[cell] * density - first, np.float32(0)), last - first)
        node = np.int32(place)
        nodes[cell] = node
        shares[cell] = place - np.float32(node)


@vectorized
def _interpolate(
    potentials: Array, density: np.float32, ends: Array, tables: Array, ground: Array
) -> Array:
    """Fill the ground, and return the change of each cell from its node to the next."""
    nodes = np.empty(potentials.shape[1], np.uint32)
    shares = np.empty(len(nodes), np.float32)
    rises = np.empty_like(ground)
    for chain in range(len(tables)):
        _place(potentials[chain], density, ends[chain], nodes, shares)
        for index in range(tables.shape[1]):
            table = tables[chain, index]
            contrasts = ground[chain, index]
            rise = rises[chain, index]
            for cell, node in enumerate(nodes):
                below = table[node]
                step = table[node + np.uint32(1)] - below
                rise[cell] = step
                contrasts[cell] = below + shares[cell] * step
    return rises


@vectorized
def _interpolate_back(
    potentials: Array, density: np.float32, ends: Array, rises: Array, gradients: Array, out: Array
) -> Array:
    """Add the gradient by the tables to `out`, clear the given one, and return the potentials'."""
    nodes = np.empty(potentials.shape[1], np.uint32)
    shares = np.empty(len(nodes), np.float32)
    by_potentials = np.zeros(potentials.shape, np.float32)
    for chain in range(len(out)):
        _place(potentials[chain], density, ends[chain], nodes, shares)
        by_potential = by_potentials[chain]
        for index in range(out.shape[1]):
            gradient = gradients[chain, index]
            rise = rises[chain, index]
            # Kept apart, the two sums of a node do not wait for its neighbour's.
            sums = np.zeros((out.shape[2], 2), np.float32)
            for cell, node in enumerate(nodes):
                by_cell = gradient[cell]
                by_next = by_cell * shares[cell]
                sums[node, 0] += by_cell
                sums[node, 1] += by_next
            for lower in range(len(sums) - 1):
                out[chain, index, lower] += sums[lower, 0] - sums[lower, 1]
                out[chain, index, lower + 1] += sums[lower, 1]
            for cell in range(len(nodes)):
                by_potential[cell] += gradient[cell] * density * rise[cell]
                gradient[cell] = 0
    return by_potentials


def lay_sequence(rocks: Rocks, edge: float, ground: Array) -> Callable[[Array], Rocks]:
    """Lay rocks of one `edge`, the oldest of which has no base, and return the pullback."""
    chains, properties, _ = ground.shape
    spacing = edge / _NODES_IN_EDGE
    contacts = rocks.thresholds[:, 1:]
    # The nodes are whole multiples of the spacing, so that they stay put as the contacts move.
    first = np.floor((contacts.min(axis=1, initial=0) - _REACH_IN_EDGES * edge) / spacing)
    last = np.ceil((contacts.max(axis=1, initial=0) + _REACH_IN_EDGES * edge) / spacing)
    count = _BLOCK * np.ceil(((last - first).max() + 2) / _BLOCK)
    nodes = (spacing * (first[:, None] + np.arange(count))).astype(np.float32)
    tables = np.zeros((chains, properties, nodes.shape[1]), np.float32)
    table_pullback = lay(rocks._replace(potential=nodes), tables)
    ends = np.column_stack([first, last]).astype(np.float32)
    lookup = (rocks.potential, np.float32(1 / spacing), ends)
    rises = _interpolate(*lookup, tables, ground)

    def pullback(gradient: Array) -> Rocks:
        by_tables = np.zeros_like(tables)
        by_potential = _interpolate_back(*lookup, rises, gradient, by_tables)
        return table_pullback(by_tables)._replace(potential=by_potential)

    return pullback
