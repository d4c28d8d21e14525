"""Writing places and lengths to the digits that suit a mesh."""

from collections.abc import Callable

import numpy as np

from geoinv.mesh.tensor import Mesh


def decimals_of(mesh: Mesh) -> int:
    """Return the decimals that give metres to a tenth of the smallest cell, or to the metre."""
    cell = min(np.diff(edges).min() for edges in mesh.edges[:2])
    return max(int(np.ceil(1 - np.log10(cell) - 1e-9)), 0)


def metres_writer(mesh: Mesh) -> Callable[[float], str]:
    """Return a function that writes metres with those decimals."""
    return f"{{:z.{decimals_of(mesh)}f}}".format
