"""The ground under and beside a mesh, as coarse blocks of independent contrast."""

from typing import NamedTuple

import numpy as np

from geoinv.geology.default_stack import Extent
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import plan_axes, strike_length, with_cells
from geoinv.numerics.arrays import Array

BELOW = "below"
BESIDE = "beside"
# Under the mesh, so many blocks each way draw all that the survey can see of that ground.
_BLOCKS_ACROSS = 10
# The blocks grow outward. These are their far sides, in widths of the survey.
_OUTWARD = np.array([0.1, 0.3, 0.8])
# The depths of the blocks beside the mesh, in the same widths.
_DOWNWARD = np.array([0.05, 0.15, 0.35])
# Ground is alike over a cube of this many lengths, so a larger block is an average of several.
_ALIKE = 2.0


class Outside(NamedTuple):
    """A mesh of blocks around another, and by part their ``(size,)`` relative deviations."""

    mesh: Mesh
    deviations: dict[str, Array]


def _across(edges: Array, width: float) -> Array:
    inner = np.linspace(edges[0], edges[-1], _BLOCKS_ACROSS + 1)
    return np.concatenate([edges[0] - width * _OUTWARD[::-1], inner, edges[-1] + width * _OUTWARD])


def outside_of(mesh: Mesh, extent: Extent) -> Outside:
    """Return the blocks around a mesh. Those beside it reach up to the lowest ground of its rim."""
    bottom = mesh.z_edges[0]
    ground = mesh.ground
    rim = np.concatenate([ground[0], ground[-1], ground[:, 0], ground[:, -1]])
    top = max(rim.min(), mesh.z_edges[1])
    between = top - extent.width * _DOWNWARD[::-1]
    between = between[between > bottom + 0.1 * (top - bottom)]
    z_edges = np.concatenate([bottom - extent.width * _OUTWARD[::-1], [bottom], between, [top]])
    axes = plan_axes(mesh)
    x, y = (_across(mesh.edges[a], extent.width) if a in axes else mesh.edges[a] for a in (0, 1))
    blocks = with_cells(mesh, (x, y, z_edges))

    rings = len(_OUTWARD)
    columns, rows = (slice(rings, -rings) if axis in axes else slice(None) for axis in (0, 1))
    below = np.zeros(blocks.shape, bool)
    below[:rings] = True
    beside = ~below
    beside[:, rows, columns] = False
    alike = _ALIKE * extent.length
    along_strike = strike_length(mesh) if mesh._profile else alike
    averaged = np.maximum(blocks.volumes / (alike**2 * along_strike), 1)
    deviation = 1 / np.sqrt(averaged)
    places = {BELOW: below, BESIDE: beside}
    deviations = {place: np.where(mask, deviation, 0).ravel() for place, mask in places.items()}
    return Outside(blocks, deviations)
