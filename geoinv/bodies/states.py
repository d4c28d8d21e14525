"""What sampling leaves: the bodies of some states, and what they were sampled under."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoinv.bodies.priors import BodyPriors
from geoinv.numerics.arrays import Array

_ORDER_STREAM = 4


@dataclass
class States:
    """Equally many states of each chain, chain by chain.

    Attributes
    ----------
    models : numpy.ndarray
        ``(states, properties, cells)`` contrasts of the bodies, in single precision, zero in air.
    values : numpy.ndarray
        ``(states, parameters)`` values as their style takes them, padded with zeros.
    table : pandas.DataFrame
        A row for each: ``chain``, ``step``, ``style``, the parameters, and ``host_level``, which
        multiplies the deviation of the host's prior.
    level_deviation : float
        Of the prior of that level's logarithm; zero for a host that was stated.
    variances : numpy.ndarray or None
        ``(properties, nz)`` of the bodies before the data, where tiles leave no `values`.
    directions : numpy.ndarray or None
        ``(states, 3, columns)`` east, north and up of the magnetization, where it is sampled.
    """

    models: Array
    values: Array
    table: pd.DataFrame
    priors: BodyPriors
    seed: int
    level_deviation: float
    variances: Array | None = None
    directions: Array | None = None

    @property
    def levels(self) -> Array:
        """The ``(states,)`` levels of the host."""
        return self.table["host_level"].to_numpy()

    def chosen(self, seed: int, numbers: range) -> Array:
        """Return the states of some realizations. Chains take turns, and no state repeats early."""
        chains = self.table["chain"].nunique()
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, _ORDER_STREAM)))
        order = random.permuted(np.arange(len(self.table)).reshape(chains, -1), axis=1)
        return random.permutation(order).T.ravel()[np.array(numbers) % order.size]
