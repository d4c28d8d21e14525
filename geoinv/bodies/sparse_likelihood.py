"""The likelihood of the bodies for many readings, through Vecchia's sparse inverse factor.

That factor must be made anew for each ratio of the host's variance to the noise's. The ratio is
therefore rounded to the rungs of a ladder, whose factors are made as chains come to need them.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from geoinv.bodies.likelihood import Annealing, independent_columns
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.sparse_products import add_transposed_product, sparse_product
from geoinv.numerics.threads import thread_map
from geoinv.numerics.vecchia import conditioning_sets, factor_of

# In the logarithm of the ratio. The host's deviation is thereby rounded by at most 8%.
_RUNG, _FARTHEST_RUNG = 1 / 3, 54
_LEVEL_STEP = 0.25


class _Rung(NamedTuple):
    """A factor, an orthonormal basis of the whitened trends, and half the log determinant."""

    root: sparse.csr_array
    trends: Array
    volume: float


class SparseLikelihood:
    """A `BodyLikelihood` whose time and memory are proportional to the readings.

    `host` gives H among nearby readings. The other arguments are those of `DenseLikelihood`.
    """

    def __init__(
        self,
        host: NeighbourCovariances,
        noise: Array,
        design: Array,
        residual: Array,
        units: Array,
        kept: Array | None = None,
    ) -> None:
        kept = np.ones(len(noise), bool) if kept is None else kept
        members, used, blocks = [], [], []
        for kind in (kind for kind in host.kinds if kept[kind.rows].any()):
            own = np.flatnonzero(kept[kind.rows])
            local, mask = conditioning_sets(kind.places[own])
            members.append(kind.rows[own[local]].astype(np.int32))
            used.append(mask)
            blocks += [(kind, own[local[part]]) for part in spans(len(own), 200)]

        def covariances(block: tuple) -> Array:
            weights = 1 / noise[block[0].rows[block[1]]]
            matrices = block[0].entries(block[1]) * weights[:, :, None] * weights[:, None]
            return matrices.astype(np.float32)

        self._members, self._used = np.vstack(members), np.vstack(used)
        self._host = np.concatenate(thread_map(covariances, blocks))
        self._trends = independent_columns(design * (kept / noise)[:, None])
        # A level may be far larger than the anomalies, which single precision would then lose.
        data = residual / noise
        self._data = (data - self._trends @ (data @ self._trends)).astype(np.float32)
        self._units, self._rungs = (units / noise).astype(np.float32), dict[int, _Rung]()

    def _rung(self, index: int) -> _Rung:
        if index not in self._rungs:
            ratio, noise = np.exp(index * _RUNG), np.eye(self._members.shape[1])
            root = factor_of(
                self._members, self._used, lambda p: ratio * self._host[p] + noise, len(self._data)
            )
            basis, factor = np.linalg.qr(root @ self._trends)
            own = root.data[len(noise) - 1 :: len(noise)]
            volume = np.log(np.abs(np.diag(factor))).sum() - np.log(own).sum()
            root.data = root.data.astype(np.float32)
            self._rungs[index] = _Rung(root, basis.astype(np.float32), volume)
        return self._rungs[index]

    @staticmethod
    def _indices(logs: Array, annealing: Annealing) -> Array:
        rungs = np.log((np.exp(2 * logs) + annealing.host**2) / annealing.noise) / _RUNG
        return np.clip(np.rint(rungs), -_FARTHEST_RUNG, _FARTHEST_RUNG).astype(int)

    def _whitened(self, left: Array, indices: Array, annealing: Annealing) -> tuple[Array, Array]:
        """Return ``(k, n)`` values whitened on their rungs, less the trends, and their costs."""
        white, costs = np.empty((len(left), len(self._members)), np.float32), np.empty(len(left))
        for index in set(indices.tolist()):
            (root, trends, volume), own = self._rung(index), indices == index
            values = sparse_product(root, left[own])
            white[own], costs[own] = values - np.dot(np.dot(values, trends), trends.T), volume
        return white, costs + np.einsum("ki,ki->k", white, white) / (2 * annealing.noise)

    def cost_and_gradient(
        self,
        readings: Array,
        logs: Array,
        annealing: Annealing,
        law: Array,
        random: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Do as `BodyLikelihood.cost_and_gradient`."""
        left, indices = self._data - readings * self._units, self._indices(logs, annealing)
        white, costs = self._whitened(left, indices, annealing)
        if law[1]:
            trials = logs + random.uniform(-_LEVEL_STEP, _LEVEL_STEP, len(logs))
            room = random.exponential(size=len(logs))
            room += ((logs - law[0]) ** 2 - (trials - law[0]) ** 2) / (2 * law[1] ** 2)
            tried, (new, new_costs) = self._indices(trials, annealing), (white.copy(), costs.copy())
            moved = tried != indices
            new[moved], new_costs[moved] = self._whitened(left[moved], tried[moved], annealing)
            taken = new_costs - costs < room
            logs[taken], indices[taken] = trials[taken], tried[taken]
            white[taken], costs[taken] = new[taken], new_costs[taken]
        for index in set(indices.tolist()):
            own = indices == index
            zeros = np.zeros((own.sum(), left.shape[1]), np.float32)
            left[own] = add_transposed_product(self._rung(index).root, white[own], zeros)
        return costs, left * (self._units * np.float32(-1 / annealing.noise))

    def level_without_bodies(self) -> float:
        """Return the most likely level of a host that explains the data alone."""
        best = 0
        for stride in (6, 2):
            while True:
                near = np.clip([best, best + stride, best - stride], -42, 42)
                costs = self._whitened(np.tile(self._data, (3, 1)), near, Annealing())[1]
                if best == (best := int(near[costs.argmin()])):
                    break
        return float(np.exp(best * _RUNG / 2))
