"""What sampling leaves: the ground of some states, and the priors that they were sampled under."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoinv.geology.magnetic_rocks import MagneticRocks
from geoinv.geology.prior import Priors
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.streams import Stream, seeds
from geoinv.observations import Logs


@dataclass(frozen=True)
class Regional:
    """The sources of the field that does not come from the mesh's cells, in each state.

    Attributes
    ----------
    blocks : Mesh
        Under and beside the mesh.
    contrasts : numpy.ndarray
        ``(states, properties, blocks)``.
    planes : dict
        By survey, ``(states, 3)`` levels at the stations' centroid, and slopes east and north.
    rim : numpy.ndarray or None
        ``(states, properties, blocks)`` contrasts of the blocks of the mesh's `Rim`. Three planes
        may follow, as in `Ground`.
    """

    blocks: Mesh
    contrasts: Array
    planes: dict[str, Array]
    rim: Array | None = None
    rim_blocks: Mesh | None = None

    def mean(self) -> "Regional":
        """Return the mean over the states, as one state."""
        planes = {name: plane.mean(axis=0, keepdims=True) for name, plane in self.planes.items()}
        contrasts = self.contrasts.mean(axis=0, keepdims=True)
        rim = None if self.rim is None else self.rim.mean(axis=0, keepdims=True, dtype=float)
        return replace(self, contrasts=contrasts, planes=planes, rim=rim)


@dataclass(frozen=True)
class States:
    """Equally many states of each chain, chain by chain.

    Attributes
    ----------
    models : numpy.ndarray
        ``(states, properties, cells)`` contrasts of the units, in single precision, zero in air.
    table : pandas.DataFrame
        A row for each: ``chain``, ``step``, the parameters, and the factors ``host_level`` and
        ``error_scale`` on the deviations of the host's prior and of the errors.
    variances : numpy.ndarray
        ``(properties, nz)`` of the units before the data.
    directions : numpy.ndarray or None
        ``(states, 3, columns)`` east, north and up of the magnetization, where it is sampled.
    rocks : numpy.ndarray or None
        ``(states, cells)`` labels of the rocks. Tiles of earlier releases have none.
    bases : numpy.ndarray or None
        ``(states, covers, columns)`` depths of the covers' bases under the true ground.
    shares : numpy.ndarray or None
        ``(states, sharp rocks, cells)`` shares of the cells' volumes, in half precision.
    magnetic : MagneticRocks or None
        Of the units that are remanent, or demagnetize themselves.
    logs : tuple of Logs
    unexplained : numpy.ndarray or None
        With listed units or logs, the ``(n,)`` readings that the mean of the units leaves.
    migrated : bool
        Whether they come from a file of format 2. Their realizations are then conditioned under
        one host, as they were when it was written, and `priors` only serve their validation.
    """

    models: Array
    table: pd.DataFrame
    priors: Priors
    seed: int
    variances: Array
    directions: Array | None = None
    regional: Regional | None = None
    migrated: bool = False
    rocks: Array | None = None
    bases: Array | None = None
    logs: tuple[Logs, ...] = ()
    unexplained: Array | None = None
    shares: Array | None = None
    magnetic: MagneticRocks | None = None

    @property
    def is_turned(self) -> bool:
        """Whether any unit is magnetized otherwise than the surveys state."""
        return self.directions is not None or bool(self.magnetic)

    def chosen(self, seed: int, numbers: range) -> Array:
        """Return the states of some realizations. Chains take turns, and no state repeats early."""
        chains = self.table["chain"].nunique()
        random = np.random.default_rng(seeds(seed, 0, Stream.ORDER_OF_STATES))
        order = random.permuted(np.arange(len(self.table)).reshape(chains, -1), axis=1)
        return random.permutation(order).T.ravel()[np.array(numbers) % order.size]
