"""Variances from realizations, for the solver that has no factor to give them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoinv.cokriging.functionals import Rows
from geoinv.cokriging.realizations import Batch
from geoinv.numerics.arrays import Array
from geoinv.numerics.row_store import RowStore


class VarianceDraws(NamedTuple):
    """Which realizations a variance is estimated from."""

    number: int = 50
    seed: int = 0


class SampledVariance:
    """The departures of some realizations from the mean, kept in temporary files."""

    def __init__(
        self, batches: Iterable[Batch], count: int, mean: dict[str, Array], trend: Array
    ) -> None:
        self.stores = {name: RowStore(count, len(values), True) for name, values in mean.items()}
        self.variance = {name: np.zeros(len(values)) for name, values in mean.items()}
        trends = []
        for batch in batches:
            trends.append(batch.trends - trend[:, None])
            for name, values in batch.fields.items():
                values -= mean[name]
                self.stores[name].write(batch.rows, values)
                self.variance[name] += np.einsum("ij,ij->j", values, values) / count
        self.trends = np.hstack(trends)

    def variance_of(self, query: Rows, design: sparse.csr_array) -> Array:
        """Return the variance of some readings, with their trend."""
        return np.mean((query.of_stores(self.stores) + design @ self.trends) ** 2, axis=1)
