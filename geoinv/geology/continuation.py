"""Strata, beds and cover go on beyond the mesh's sides, as they are at its rim.

A few columns stand for the rim, and each is drawn out into blocks that reach far outward. Synthetic
ground does end with its mesh, so where stations are near enough to tell, the readings decide.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoinv.geology.parameters import ParameterPrior
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_heights, plan_axes, with_cells
from geoinv.numerics.arrays import Array

# So many columns stand for each side. The country rock's folds are wider than their spacing.
_SEGMENTS = 12
# In widths of the mesh. An edge so far away has an even field over the survey.
_REACH = 20.0


@dataclass(frozen=True)
class ContinuationPrior:
    """The `share` of the rim's contrasts that the ground beyond it has."""

    share: ParameterPrior
    name: str = "beyond the mesh"

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the values, by their names for a reader."""
        return {"share of the rim's contrast": self.share}


def _segments(edges: Array, reach: float) -> tuple[Array, Array, Array]:
    """Return along one axis the blocks' edges, each one's column, and which lie beyond the mesh."""
    count = len(edges) - 1
    if not reach:
        return edges, np.arange(count), np.zeros(count, bool)
    cuts = np.unique(np.linspace(0, count, _SEGMENTS + 1).round().astype(int))
    columns = np.concatenate([[0], (cuts[1:] + cuts[:-1]) // 2, [count - 1]])
    block_edges = np.concatenate([[edges[0] - reach], edges[cuts], [edges[-1] + reach]])
    return block_edges, columns, np.pad(np.zeros(len(cuts) - 1, bool), 1, constant_values=True)


class Rim:
    """The cells that stand for a mesh's rim.

    Attributes
    ----------
    cells : numpy.ndarray
        Their flat indices.
    blocks : Mesh
        Those beyond the mesh, and empty ones within it.
    to_blocks : scipy.sparse.csr_array
        ``(blocks, cells)``: takes the contrasts of the rim to those of the blocks.
    """

    def __init__(self, mesh: Mesh) -> None:
        reaches = np.zeros(2)
        reaches[plan_axes(mesh)] = _REACH * max(np.ptp(edges) for edges in mesh.edges[:2])
        (x, columns, east_west), (y, rows, north_south) = map(_segments, mesh.edges, reaches)
        self.blocks = with_cells(mesh, (x, y, mesh.z_edges))
        chosen = np.s_[:, rows[:, None], columns]
        # A block has the mass of its cell's skin too.
        filled = mesh.active * ground_heights(mesh) / np.diff(mesh.z_edges)[:, None, None]
        weights = (filled[chosen] * (north_south[:, None] | east_west)).ravel()
        used = np.flatnonzero(weights)
        cells = np.arange(mesh.size).reshape(mesh.shape)[chosen].ravel()[used]
        self.cells, places = np.unique(cells, return_inverse=True)
        shape = (self.blocks.size, len(self.cells))
        self.to_blocks = sparse.csr_array((weights[used], (used, places)), shape)
