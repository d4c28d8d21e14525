"""Closing a wireframe, and measuring how much of each cell lies inside it."""

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_matrix, csgraph

from geoinv.errors import InputError, note, warn
from geoinv.geology.clipping import CellShares, area_vectors, facing_outward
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
# Where two parts share a cell, their overlap is counted on so many points along each of its sides.
_OVERLAP_POINTS = 6
# A face is a wall, and no floor, if the vertical part of its normal is under this.
_WALL = 0.02


def _open_edges(surface: "pyvista.PolyData") -> int:
    edges = np.sort(surface.regular_faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    return int((np.unique(edges, axis=0, return_counts=True)[1] % 2).sum())


def _triangulated(shape: "pyvista.DataSet", origin: Array) -> "pyvista.PolyData":
    import pyvista

    if not isinstance(shape, pyvista.PolyData):
        shape = shape.extract_surface(algorithm=None)
    surface = shape.triangulate()
    if not surface.n_faces:
        return surface
    # VTK works in single precision, which map coordinates would defeat.
    points = np.asarray(surface.points, float) - origin
    return pyvista.PolyData.from_regular_faces(points, surface.regular_faces)


def _welded(surface: "pyvista.PolyData") -> "pyvista.PolyData":
    return surface.clean(tolerance=_SAME_CORNER, absolute=False, polys_to_lines=False)


def surface_points(shape: "pyvista.DataSet", name: str) -> Array:
    """Return the ``(n, 3)`` corners of a cover's base. Of a closed solid, that is its floor."""
    corners = np.asarray(shape.points, float)
    origin = corners.mean(axis=0)
    surface = _triangulated(shape, origin)
    if not surface.n_faces or _open_edges(surface := _welded(surface)):
        return corners
    triangles = facing_outward(_triangles(surface))
    normals = area_vectors(triangles)
    is_floor = normals[:, 2] < -_WALL * np.linalg.norm(normals, axis=1)
    note(f"{name} is a closed solid, whose floor is taken as the base.")
    return np.unique(triangles[is_floor].reshape(-1, 3), axis=0) + origin


def _connected_parts(surface: "pyvista.PolyData") -> list["pyvista.PolyData"]:
    import pyvista

    faces = surface.regular_faces
    sides = faces[:, [0, 1, 1, 2]].reshape(-1, 2).T
    graph = coo_matrix((np.ones(sides.shape[1]), tuple(sides)), (surface.n_points,) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1][faces[:, 0]]
    parts = []
    for label in np.unique(labels):
        used, own = np.unique(faces[labels == label], return_inverse=True)
        parts.append(pyvista.PolyData.from_regular_faces(surface.points[used], own.reshape(-1, 3)))
    return parts


def _closed_parts(shape: "pyvista.DataSet", name: str, origin: Array) -> list["pyvista.PolyData"]:
    """Return a PyVista mesh as closed parts about an origin, mending small gaps."""
    surface = _triangulated(shape, origin)
    if not surface.n_faces:
        raise InputError(f"The solid {name!r} has no faces. Export it as a triangulated surface.")
    if not _open_edges(surface):
        # Welding first would join parts that only touch.
        return _connected_parts(surface)
    surface = _welded(surface)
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
    return _connected_parts(surface)


def box_in_words(low: Array, high: Array) -> str:
    """Write the limits of x, y and z."""
    sides = zip("xyz", low, high, strict=True)
    return ", ".join(f"{axis} {start:.8g} to {end:.8g}" for axis, start, end in sides)


def _triangles(surface: "pyvista.PolyData") -> Array:
    return np.asarray(surface.points, float)[surface.regular_faces]


def _shares(surface: "pyvista.PolyData", origin: Array, mesh: Mesh) -> Array:
    """Return the ``(size,)`` shares of the cells that lie inside a surface about an origin."""
    points = np.asarray(surface.points, float) + origin
    if mesh._profile:
        points = mesh._profile.from_map(points)
    shares, _ = CellShares(mesh)(facing_outward(points[surface.regular_faces])[None])
    return shares[0].astype(float).round(_SHARE_DIGITS).clip(0, 1)


def _near(surface: "pyvista.PolyData", points: Array, reach: float = 0.0) -> Array:
    low, high = np.reshape(surface.bounds, (3, 2)).T
    return ((points > low - reach) & (points < high + reach)).all(axis=1)


def _holds(surface: "pyvista.PolyData", points: Array) -> Array:
    """Tell which of some ``(n, 3)`` points lie inside a closed surface."""
    import pyvista

    inside = _near(surface, points)
    if inside.any():
        cloud = pyvista.PolyData(points[inside])
        selected = cloud.select_interior_points(surface, method="cell_locator", check_surface=False)
        inside[inside] = np.asarray(selected["selected_points"], bool)
    return inside


def _distances(surface: "pyvista.PolyData", centres: Array, reach: float) -> Array:
    import pyvista

    near = _near(surface, centres, reach)
    distances = np.full(len(centres), -reach, float)
    if near.any():
        cloud = pyvista.PolyData(centres[near])
        away = np.abs(cloud.compute_implicit_distance(surface)["implicit_distance"])
        distances[near] = np.where(_holds(surface, centres[near]), away, -away).clip(-reach, reach)
    return distances


def _nesting(parts: list["pyvista.PolyData"]) -> Array:
    """Return in how many other parts each one lies wholly. At an odd count it is a cavity."""
    lows, highs = np.reshape([part.bounds for part in parts], (-1, 3, 2)).transpose(2, 0, 1)
    counts = np.zeros(len(parts), int)
    for index, part in enumerate(parts):
        around = np.flatnonzero(((lows < lows[index]) & (highs > highs[index])).all(axis=1))
        corners = np.asarray(part.points, float)
        counts[index] = sum(_holds(parts[other], corners).all() for other in around)
    return counts


def _overlaps(parts: list["pyvista.PolyData"], centres: Array, sides: Array) -> Array:
    """Return for ``(n, 3)`` cells the share that is counted more than once among some parts."""
    steps = (np.arange(_OVERLAP_POINTS) + 0.5) / _OVERLAP_POINTS - 0.5
    lattice = np.reshape(np.meshgrid(steps, steps, steps), (3, -1)).T
    points = (centres[:, None] + lattice * sides[:, None]).reshape(-1, 3)
    counts = np.sum([_holds(part, points) for part in parts], axis=0)
    return np.maximum(counts - 1, 0).reshape(len(centres), -1).mean(axis=1)


def _shares_of_union(parts: list["pyvista.PolyData"], origin: Array, mesh: Mesh) -> Array:
    total = np.zeros(mesh.size)
    largest = np.zeros(mesh.size)
    for part in parts:
        shares = _shares(part, origin, mesh)
        total += shares
        largest = np.maximum(largest, shares)
    shared = (total > largest) & (largest < 1)
    if shared.any():
        heights, norths, easts = np.meshgrid(*map(np.diff, mesh.edges[::-1]), indexing="ij")
        sides = np.reshape([easts, norths, heights], (3, -1)).T
        total[shared] -= _overlaps(parts, cell_places(mesh)[shared] - origin, sides[shared])
    return total.clip(largest, 1)


def wireframe_in_cells(
    shape: "pyvista.DataSet", name: str, mesh: Mesh, reach: float
) -> tuple[Array, Array, Array]:
    """Return the cells' shares inside a wireframe, the metres by which their centres are, and it.

    The first two are ``(size,)``, and the metres end at `reach`. The last are its closed triangles.
    The solid is the union of its closed parts, less those that lie wholly inside another. The
    inside is found by counting crossings, so it does not matter which way the faces point.
    """
    origin = np.array([centres.mean() for centres in mesh.centres])
    parts = _closed_parts(shape, name, origin)
    triangles = np.vstack([_triangles(part) for part in parts])
    places = cell_places(mesh)
    nesting = _nesting(parts)
    if nesting.any():
        note(f"A part of the solid {name!r} lies wholly inside another, and is taken as a cavity.")
    shares = np.zeros(mesh.size)
    distances = np.full(mesh.size, -reach, float)
    for depth in np.unique(nesting):
        alike = [parts[index] for index in np.flatnonzero(nesting == depth)]
        inside_by = reduce(np.maximum, (_distances(part, places - origin, reach) for part in alike))
        if depth % 2:
            shares -= _shares_of_union(alike, origin, mesh)
            distances = np.minimum(distances, -inside_by)
        else:
            shares += _shares_of_union(alike, origin, mesh)
            distances = np.maximum(distances, inside_by)
    if not shares.any():
        corners = triangles.reshape(-1, 3) + origin
        of_solid = box_in_words(corners.min(axis=0), corners.max(axis=0))
        of_mesh = box_in_words(places.min(axis=0), places.max(axis=0))
        raise InputError(
            f"The solid {name!r} ({of_solid}) holds no cell of ground in the mesh ({of_mesh}). "
            "Check its projection, its unit and the sign of z."
        )
    return shares.round(_SHARE_DIGITS).clip(0, 1), distances, triangles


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
