"""Closed surfaces around targets, and the base of a cover as an open one."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoinv.geology.polyhedra import PolyhedronPrior, corners_of, faces_of
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import on_map, strike_length
from geoinv.numerics.arrays import Array
from geoinv.result import LabelledResult
from geoinv.uncertainty.covers import cover_maps, mapped_covers
from geoinv.uncertainty.findings import Finding

# Edges are bevelled by this share of a cell. Cells that share only an edge then have shells that
# do not touch, which mine software would reject.
_BEVEL = 1 / 8
# In place of a target's number, for likely cells that touch no target.
_NO_TARGET = -1


@dataclass(frozen=True)
class Wireframe:
    """A named surface of ``(n, 3)`` corners, and ``(m, 3)`` triangles that face outward or up."""

    name: str
    description: str
    corners: Array
    triangles: Array


def closed_surface(mesh: Mesh, cells: Array) -> tuple[Array, Array]:
    """Return the corners and the triangles of a watertight surface around a mask of cells."""
    import pyvista

    (box,) = ndimage.find_objects(cells.astype(np.int8))
    # Each cell gets two nodes along each axis, and a rim of empty nodes closes the surface.
    nodes = cells[box].astype(np.float32)
    for axis in range(3):
        nodes = np.repeat(nodes, 2, axis)
    nodes = np.pad(nodes, 1)
    grid = pyvista.ImageData(dimensions=nodes.shape[::-1])
    surface = grid.contour([0.5], nodes.ravel(), method="marching_cubes")
    half_steps = np.rint(2 * np.asarray(surface.points)).astype(int) - 1
    # Counted so, a cell's faces are four half steps apart, with its two nodes next to them.
    whole, part = np.divmod(half_steps, 4)
    indices = whole + np.array([0, _BEVEL, 0.5, 1 - _BEVEL])[part]
    corners = np.empty(indices.shape)
    for axis, edges in enumerate(mesh.edges):
        in_mesh = indices[:, axis] + box[2 - axis].start
        corners[:, axis] = np.interp(in_mesh, np.arange(len(edges)), edges)
    triangles = np.array(surface.regular_faces)
    corners = on_map(mesh, corners)
    signed_volume = np.linalg.det((corners - corners[0])[triangles]).sum() / 6
    if signed_volume < 0:
        triangles = triangles[:, ::-1]
    return corners, triangles


def _targets_over(finding: Finding, level: float) -> Array:
    """Give each connected set of cells over a probability the first target that it touches.

    Those that touch none get `_NO_TARGET`.
    """
    labels, count = ndimage.label(finding.chance > level)
    numbers = finding.numbers
    targets = np.full(count + 1, np.inf)
    np.minimum.at(targets, labels[numbers > 0], numbers[numbers > 0])
    targets[np.isinf(targets)] = _NO_TARGET
    targets[0] = 0
    return targets.astype(int)[labels]


def _own_shape(posterior: LabelledResult, unit: PolyhedronPrior) -> tuple[Array, Array]:
    """Return the corners and the triangles of a plate or a pipe, in its most central state."""
    states = posterior._parameters_of(posterior.account.ensemble or 1, 0)
    items = unit.items_in(states)
    if posterior.mesh._profile:
        items["length"] = np.full(len(states), strike_length(posterior.mesh))
    corners = corners_of(unit.form, items, posterior.mesh)
    # Sorted along each axis, the corners do not depend on which of them comes first.
    outlines = np.sort(corners, axis=1)
    distances = np.abs(outlines - np.median(outlines, axis=0)).sum(axis=(1, 2))
    return corners[distances.argmin()], faces_of(unit.form)


def target_shells(finding: Finding, level: float | None, place: int) -> list[Wireframe]:
    """Return a shell for each target: around its outline, or its cells over a probability.

    The finding's `place` among others names its other ground, if it has no target to name it by.
    Without a `level`, a plate or a pipe has its own shape.
    """
    posterior = finding.posterior
    unit = finding.criterion.polyhedron
    if unit and level is None:
        description = f"The most central realization of the {unit.form} {unit.name}"
        shape = _own_shape(posterior, unit)
        return [Wireframe(f"target_{n}", description, *shape) for n in finding.targets["target"]]
    targets = finding.numbers
    description = f"The outline of a target of {finding.condition}"
    if level is not None and posterior.account.stands_out:
        targets = _targets_over(finding, level)
        description = f"A probability over {level:g} of {finding.condition}"
    names = {number: f"target_{number}" for number in finding.targets["target"]}
    names[_NO_TARGET] = f"other_ground_{min(finding.serials, default=f'of_ore_{place}')}"
    shells = []
    for number, name in names.items():
        cells = targets == number
        if cells.any():
            shells.append(Wireframe(name, description, *closed_surface(posterior.mesh, cells)))
    return shells


def cover_bases(posterior: LabelledResult) -> list[Wireframe]:
    """Return the median base of each cover, through the middles of the columns."""
    mesh = posterior.mesh
    rows, columns = mesh.shape[1:]
    if min(rows, columns) < 2:
        return []
    south_west = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    square = [0, 1, columns + 1, 0, columns + 1, columns]
    triangles = (south_west + square).reshape(-1, 3)
    x, y = np.meshgrid(*mesh.centres[:2])
    bases = []
    for cover in mapped_covers(posterior):
        z = cover_maps(posterior, cover)["base_p50"].values
        corners = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
        bases.append(Wireframe(f"{cover}_base", f"The median base of {cover}", corners, triangles))
    return bases
