"""Closing a wireframe, and measuring how much of each cell lies inside it."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from geoinv.errors import InputError, warn
from geoinv.geology.clipping import CellShares, facing_outward
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import cell_places
from geoinv.numerics.arrays import Array

if TYPE_CHECKING:
    import pyvista

# Corners that are nearer than this share of the wireframe's size are one.
_SAME_CORNER = 1e-6
# Gaps are closed if that adds at most this share to the area.
_MOST_MENDED = 0.1
# Beyond so many decimals, a share is the rounding of the triangles' corners.
_SHARE_DIGITS = 5


def _open_edges(surface: "pyvista.PolyData") -> int:
    edges = np.sort(surface.regular_faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    return int((np.unique(edges, axis=0, return_counts=True)[1] % 2).sum())


def closed_surface(shape: "pyvista.DataSet", name: str, origin: Array) -> "pyvista.PolyData":
    """Return a PyVista mesh as closed triangles about an origin, mending small gaps."""
    import pyvista

    if not isinstance(shape, pyvista.PolyData):
        shape = shape.extract_surface(algorithm=None)
    surface = shape.triangulate()
    if not surface.n_faces:
        raise InputError(f"The solid {name!r} has no faces. Export it as a triangulated surface.")
    # VTK works in single precision, which map coordinates would defeat.
    points = np.asarray(surface.points, float) - origin
    surface = pyvista.PolyData.from_regular_faces(points, surface.regular_faces)
    surface = surface.clean(tolerance=_SAME_CORNER, absolute=False, polys_to_lines=False)
    if gaps := _open_edges(surface):
        mended = surface.fill_holes(2 * surface.length).triangulate()
        added = mended.area / surface.area - 1
        if _open_edges(mended) or added > _MOST_MENDED:
            raise InputError(
                f"The solid {name!r} is open along {gaps:,} edges, so it has no inside. Close it "
                "in the program that made it. A surface can be the base of a Cover."
            )
        warn(f"The solid {name!r} was open along {gaps:,} edges, and is closed by flat patches.")
        surface = mended
    return surface


def _box_in_words(low: Array, high: Array) -> str:
    sides = zip("xyz", low, high, strict=True)
    return ", ".join(f"{axis} {start:.8g} to {end:.8g}" for axis, start, end in sides)


def _shares(surface: "pyvista.PolyData", origin: Array, mesh: Mesh) -> Array:
    """Return the ``(size,)`` shares of the cells that lie inside a surface about an origin."""
    points = np.asarray(surface.points, float) + origin
    if mesh._profile:
        points = mesh._profile.from_map(points)
    shares, _ = CellShares(mesh)(facing_outward(points[surface.regular_faces])[None])
    return shares[0].astype(float).round(_SHARE_DIGITS).clip(0, 1)


def wireframe_in_cells(
    shape: "pyvista.DataSet", name: str, mesh: Mesh, reach: float
) -> tuple[Array, Array, Array]:
    """Return the cells' shares inside a wireframe, the metres by which their centres are, and it.

    The first two are ``(size,)``, and the metres end at `reach`. The last are its closed triangles.
    The inside is found by counting crossings, so it does not matter which way the faces point.
    """
    import pyvista

    origin = np.array([centres.mean() for centres in mesh.centres])
    surface = closed_surface(shape, name, origin)
    low, high = np.reshape(surface.bounds, (3, 2)).T
    shares = _shares(surface, origin, mesh)
    if not shares.any():
        places = cell_places(mesh)
        of_solid = _box_in_words(low + origin, high + origin)
        of_mesh = _box_in_words(places.min(axis=0), places.max(axis=0))
        raise InputError(
            f"The solid {name!r} ({of_solid}) holds no cell of ground in the mesh ({of_mesh}). "
            "Check its projection, its unit and the sign of z."
        )
    centres = cell_places(mesh) - origin
    near = ((centres > low - reach) & (centres < high + reach)).all(axis=1)
    distances = np.full(mesh.size, -reach, float)
    if near.any():
        cloud = pyvista.PolyData(centres[near])
        away = np.abs(cloud.compute_implicit_distance(surface)["implicit_distance"])
        selected = cloud.select_interior_points(surface, method="cell_locator", check_surface=False)
        inside = np.asarray(selected["selected_points"], bool)
        distances[near] = np.clip(np.where(inside, away, -away), -reach, reach)
    return shares, distances, np.asarray(surface.points, float)[surface.regular_faces]


def distances_to_cells(inside: Array, name: str, mesh: Mesh, reach: float) -> Array:
    """Return the ``(size,)`` metres by which centres lie inside an ``(nz, ny, nx)`` mask."""
    if inside.shape != mesh.shape:
        raise InputError(
            f"The cells of the solid {name!r} have the shape {inside.shape}, but the mesh is "
            f"(nz, ny, nx) = {mesh.shape}."
        )
    if not (inside & mesh.active).any():
        raise InputError(f"The solid {name!r} holds no cell of ground. Check its code.")
    if inside.all():
        return np.full(mesh.size, reach)
    spacing = [np.median(np.diff(edges)) for edges in mesh.edges[::-1]]
    within = ndimage.distance_transform_edt(inside, spacing) - min(spacing) / 2
    without = ndimage.distance_transform_edt(~inside, spacing) - min(spacing) / 2
    return np.clip(np.where(inside, within, -without), -reach, reach).ravel()
