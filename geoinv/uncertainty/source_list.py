"""One list of the sources of all properties, in which a dense and magnetic body has one row."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geoinv.numerics.arrays import Array
from geoinv.uncertainty.measures import AMOUNTS, with_sizes_per_metre
from geoinv.uncertainty.percentiles import PERCENTS
from geoinv.uncertainty.sources import Sources

# Two sources are one body if their chances, as vectors over the volume, have this cosine.
_SAME_BODY = 0.3

# The place of a kind among the others, and a rank in that kind.
_Source = tuple[int, int]


class Listed(NamedTuple):
    """One kind's table, the number of each row, and the ranks that another property lists."""

    table: pd.DataFrame
    serials: tuple[int, ...]
    twins: tuple[int, ...]


def _cosines(first: Sources, second: Sources) -> Array:
    volumes = sparse.diags_array(first.posterior.mesh.volumes.ravel())
    ours = first.chances()
    theirs = second.chances()
    sizes = [np.sqrt((rows @ volumes @ rows.T).diagonal()) for rows in (ours, theirs)]
    return (ours @ volumes @ theirs.T).toarray() / np.outer(*sizes)


def _partners(kinds: list[Sources]) -> dict[_Source, _Source]:
    """Pair sources of different properties, the closest first. Each pair is there both ways."""
    pairs = []
    for (one, first), (other, second) in combinations(enumerate(kinds), 2):
        if first.name != second.name:
            cosines = _cosines(first, second)
            for row, column in np.argwhere(cosines > _SAME_BODY).tolist():
                pairs.append((cosines[row, column], (one, row + 1), (other, column + 1)))
    partners: dict[_Source, _Source] = {}
    for _, ours, theirs in sorted(pairs, reverse=True):
        if ours not in partners and theirs not in partners:
            partners |= {ours: theirs, theirs: ours}
    return partners


def source_list(kinds: list[Sources], first: int) -> list[Listed]:
    """Number the sources of some kinds from `first`, the clearest first."""
    tables = [kind.ranking.table.assign(kind=kind.kind) for kind in kinds]
    signals = {
        (place, rank): signal
        for place, table in enumerate(tables)
        for rank, signal in table["signal_to_noise"].items()
    }
    partners = _partners(kinds)
    for (place, rank), (other, other_rank) in partners.items():
        amounts = [f"{AMOUNTS[kinds[other].name]}_p{percent}" for percent in PERCENTS]
        tables[place].loc[rank, amounts] = kinds[other].ranking.table.loc[other_rank, amounts]
        both = sorted([kinds[place], kinds[other]], key=lambda kind: kind.name)
        tables[place].loc[rank, "kind"] = " and ".join(kind.kind for kind in both)
    serials: dict[_Source, int] = {}
    twins = set()
    for source in sorted(signals, key=signals.__getitem__, reverse=True):
        if partners.get(source) in serials:
            serials[source] = serials[partners[source]]
            twins.add(source)
        else:
            serials[source] = first + len(serials) - len(twins)
    return [
        Listed(
            with_sizes_per_metre(kinds[place].posterior.mesh, table),
            tuple(serials[place, rank] for rank in table.index),
            tuple(rank for rank in table.index if (place, rank) in twins),
        )
        for place, table in enumerate(tables)
    ]
