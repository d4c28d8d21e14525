"""Variances from realizations, for the solver that has no factor to give them."""

from collections.abc import Iterable

import numpy as np

from geoinv.cokriging.functionals import CellRows, Functional, Points
from geoinv.cokriging.iterative import RADIUS
from geoinv.cokriging.realizations import Batch
from geoinv.kernels import PrismRows
from geoinv.kernels.convolution import RADII
from geoinv.kernels.rows import convolved
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.row_store import RowStore

REALIZATIONS, SEED = 50, 0
_STATIONS_AT_ONCE = 20_000


def readings_of(functional: Functional, fields: Iterable[Array] | RowStore) -> Array:
    """Return the ``(n, k)`` readings of fields, taking many stations a part at a time."""
    assert not isinstance(functional, Points)
    parts: list = [functional]
    if isinstance(functional, PrismRows):
        parts = [
            functional.subset(rows) for rows in spans(len(functional.stations), _STATIONS_AT_ONCE)
        ]
    results = []
    for part in parts:
        operator = part if isinstance(part, CellRows) else convolved(part, RADII[RADIUS]) or part
        rows = (
            fields
            if not isinstance(fields, RowStore)
            else (fields.read(s)[0] for s in spans(fields.shape[0], 1))
        )
        results.append(np.hstack([operator.apply(row[None]) for row in rows]))
    return np.vstack(results)


class Departures:
    """The departures of some realizations from the mean, kept in temporary files."""

    def __init__(self, batches: Iterable[Batch], mean: dict[str, Array], trend: Array) -> None:
        self.stores = {
            name: RowStore(REALIZATIONS, len(values), True) for name, values in mean.items()
        }
        self.variance = {name: np.zeros(len(values)) for name, values in mean.items()}
        trends = []
        for batch in batches:
            trends.append(batch.trends - trend[:, None])
            for name, values in batch.fields.items():
                values -= mean[name]
                self.stores[name].write(slice(batch.numbers.start, batch.numbers.stop), values)
                self.variance[name] += np.einsum("ij,ij->j", values, values) / REALIZATIONS
        self.trends = np.hstack(trends)

    def variance_of(self, functional: Functional, name: str, design: Array) -> Array:
        """Return the variance of some readings, with their trend."""
        return np.mean(
            (readings_of(functional, self.stores[name]) + design @ self.trends) ** 2, axis=1
        )
