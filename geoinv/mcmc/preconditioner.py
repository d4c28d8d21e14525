"""Each chain's own mass matrix: a diagonal one, and a part of low rank for the stiff directions.

It is learned from the changes of the gradient along the chain. Those are the Hessian H times the
moves, so under a mass M their covariance is ``H M⁻¹ H``. A running mean of that settles at
``M = H``, costs no gradient, and holds far from equilibrium too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoinv.mcmc.settings import Settings
from geoinv.numerics.arrays import Array


@dataclass
class Preconditioner:
    """The inverse root of the mass is ``scales * (I + basis' shrinkage basis)``.

    Attributes
    ----------
    curvatures, scales : numpy.ndarray
        ``(chains, size)``: the diagonal of the Hessian, and the inverse roots of the diagonal mass.
    basis, eigenvalues : numpy.ndarray
        ``(chains, rank, size)`` orthonormal stiff directions under those scales, and the
        ``(chains, rank)`` curvatures along them.
    """

    curvatures: Array
    scales: Array
    basis: Array
    eigenvalues: Array

    @classmethod
    def unit(cls, chains: int, size: int, rank: int) -> Self:
        """Return a mass of one."""
        zeros = np.zeros((chains, size), np.float32)
        basis = np.zeros((chains, rank, size), np.float32)
        return cls(zeros, zeros + 1, basis, np.zeros((chains, rank), np.float32))

    @property
    def shrinkage(self) -> Array:
        """What is added to a factor of one along each stiff direction."""
        return (1 + self.eigenvalues) ** -0.5 - 1

    def update(self, changes: Array, weight: float, settings: Settings) -> None:
        """Give a `weight` to some ``(chains, k, size)`` changes of the gradient per unit time."""
        count = changes.shape[1]
        rank = self.basis.shape[1]
        squares = np.einsum("cki,cki->ci", changes, changes) / np.float32(count)
        self.curvatures += np.float32(weight) * (squares - self.curvatures)
        scales = (1 + self.curvatures) ** np.float32(-settings.diagonal_power / 2)
        rows = np.empty((rank + count, scales.shape[1]), np.float32)
        for chain, basis in enumerate(self.basis):
            np.multiply(basis, scales[chain] / self.scales[chain], out=rows[:rank])
            np.multiply(changes[chain], scales[chain], out=rows[rank:])
            earlier = (1 - weight) * self.eigenvalues[chain]
            lengths = np.sqrt(np.append(earlier, np.full(count, weight / count)))
            values, vectors = np.linalg.eigh(rows @ rows.T * np.outer(lengths, lengths))
            # Directions that single precision cannot tell from the stiffest are left out.
            values = values[-rank:] * (values[-rank:] > 1e-6 * values[-1])
            norms = np.sqrt(np.where(values > 0, values, np.inf))
            mixing = vectors[:, -rank:].T * lengths / norms[:, None]
            np.matmul(mixing.astype(np.float32), rows, out=basis)
            self.eigenvalues[chain] = values
        self.scales = scales
