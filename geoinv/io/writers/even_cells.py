"""Cutting a padded mesh into cells of one size, which many formats need."""

from dataclasses import replace

import numpy as np

from geoinv.errors import warn
from geoinv.io.writers.fields import CellField
from geoinv.mesh import Lattice, Mesh
from geoinv.mesh.tensor import with_cells
from geoinv.numerics.arrays import Array
from geoinv.runtime.memory import check_fits

# A value is held as a float, and again in the table or the text that is written.
_BYTES_FOR_VALUE = 30

# Slices along z, y and x.
Box = tuple[slice, ...]


def even_mesh(mesh: Mesh, axes: str, box: Box | None = None) -> tuple[Mesh, tuple[Array, ...]]:
    """Cut a mesh, or a box of it, into its smallest cells along some of the axes "xyz".

    Also returns the index that takes the mesh's ``(nz, ny, nx)`` arrays to those cells.
    """
    part = mesh if box is None else mesh.window(box)
    lattice = Lattice(part)
    edges = list(part.edges)
    parents = []
    for axis, name in enumerate("xyz"):
        is_uneven = lattice.weights[2 - axis] is not None
        if name in axes and is_uneven:
            steps = np.arange(lattice.shape[2 - axis] + 1)
            edges[axis] = lattice.origin[axis] + lattice.spacing[axis] * steps
        centres = (edges[axis][1:] + edges[axis][:-1]) / 2
        parents.append(np.searchsorted(mesh.edges[axis][1:-1], centres))
    size = np.prod([len(along) for along in parents], dtype=float)
    check_fits(size, "The even grid", "Export another format.")
    index = np.ix_(*parents[::-1])
    return with_cells(mesh, edges, mesh.active[index]), index


def made_even(
    mesh: Mesh, fields: list[CellField], axes: str, box: Box | None = None
) -> tuple[Mesh, list[CellField]]:
    """Return a mesh, or a box of it, and its fields on the smallest cells along some axes."""
    even, index = even_mesh(mesh, axes, box)
    if box is None and even.shape != mesh.shape:
        warn(f"This format has cells of one size, so larger ones are cut up: {even.size:,} in all.")
    size = _BYTES_FOR_VALUE * even.size * len(fields)
    check_fits(size, "The even grid", "Export another format.")
    return even, [replace(field, values=field.values[index]) for field in fields]
