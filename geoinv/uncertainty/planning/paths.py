"""The paths of drilled and of planned holes, and the cells that they cross."""

from collections import defaultdict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from geoinv.errors import InputError, listing
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array, as_finite
from geoinv.observations import Samples, Survey
from geoinv.observations.surveys import angles_of, direction
from geoinv.result import LabelledResult
from geoinv.runtime.threads import spans
from geoinv.uncertainty.covers import stated_picks
from geoinv.uncertainty.posterior import logged_holes

STARTS = ["x", "y", "z"]
ENDS = ["x_end", "y_end", "z_end"]
# Metres under which a piece of a hole is only the rounding of a face.
_GRAZE = 1e-6
# The cuts of so many holes take some tens of MB.
_HOLES_AT_ONCE = 20_000

# An elevation, points, a grid, or a survey whose stations stand on the ground.
Topography = ArrayLike | Survey


def straight_holes(
    starts: Array, azimuths: ArrayLike, dips: ArrayLike, lengths: ArrayLike
) -> pd.DataFrame:
    """Return the collars, ends, angles and lengths of holes. Dip is negative down."""
    azimuths = np.broadcast_to(azimuths, len(starts))
    dips = np.broadcast_to(dips, len(starts))
    lengths = np.broadcast_to(lengths, len(starts))
    # Rounding keeps a vertical hole that runs along a face on one side of it.
    directions = direction(-dips, azimuths).T.round(14)
    ends = starts + lengths[:, None] * directions
    table = pd.DataFrame(np.hstack([starts, ends]), columns=STARTS + ENDS)
    # Adding zero makes floats of whole numbers, and 0.0 of -0.0.
    return table.assign(azimuth=azimuths % 360.0, dip=dips + 0.0, length=lengths + 0.0)


def pieces(mesh: Mesh, holes: pd.DataFrame) -> tuple[Array, Array]:
    """Cut holes at the faces of the cells.

    Returns the ``(holes, k + 1)`` distances of the cuts along each hole, and the ``(holes, k)``
    cell between each two, which is -1 in air and outside the mesh.
    """
    starts = in_mesh(mesh, holes[STARTS].to_numpy())
    lengths = holes["length"].to_numpy()[:, None]
    steps = in_mesh(mesh, holes[ENDS].to_numpy()) - starts
    shares = [np.tile([0.0, 1.0], (len(holes), 1))]
    for edges, start, step in zip(mesh.edges, starts.T, steps.T, strict=True):
        first, last = np.searchsorted(edges, np.sort([start, start + step], axis=0))
        most_faces = (last - first).max(initial=0)
        faces = edges.take(first[:, None] + np.arange(most_faces), mode="clip")
        shares.append((faces - start[:, None]) / np.where(step, step, np.inf)[:, None])
    cuts = np.sort(np.hstack(shares).clip(0, 1), axis=1)
    halfway = (cuts[:, 1:] + cuts[:, :-1]) / 2
    middles = starts[:, None] + halfway[..., None] * steps[:, None]
    cells = mesh.locate(middles.reshape(-1, 3)).reshape(middles.shape[:2])
    in_ground = (cells >= 0) & mesh.active.ravel()[cells]
    has_length = np.diff(cuts) * lengths > _GRAZE
    return cuts * lengths, np.where(in_ground & has_length, cells, -1)


def metres_in_cells(mesh: Mesh, holes: pd.DataFrame) -> sparse.csr_array:
    """Return the ``(holes, cells)`` metres that each hole runs in each cell of ground."""
    parts = [sparse.csr_array((0, mesh.size))]
    for rows in spans(len(holes), _HOLES_AT_ONCE):
        cuts, cells = pieces(mesh, holes.iloc[rows])
        in_ground = cells >= 0
        metres = np.diff(cuts)[in_ground]
        hole_of_piece, _ = np.nonzero(in_ground)
        entries = (metres, (hole_of_piece, cells[in_ground]))
        parts.append(sparse.csr_array(entries, shape=(len(cells), mesh.size)))
    return sparse.vstack(parts, format="csr")


def length_in_mesh(mesh: Mesh, holes: pd.DataFrame) -> Array:
    """Return the distance along each hole at which it leaves the mesh, or else its length."""
    starts = in_mesh(mesh, holes[STARTS].to_numpy())
    steps = in_mesh(mesh, holes[ENDS].to_numpy()) - starts
    low, high = np.transpose([edges[[0, -1]] for edges in mesh.edges])
    room = np.abs(np.where(steps > 0, high, low) - starts)
    shares = np.divide(room, np.abs(steps), out=np.ones_like(room), where=steps != 0)
    return holes["length"].to_numpy() * shares.min(axis=1).clip(max=1)


def ground_under(mesh: Mesh, topography: Topography | None, places: Array) -> Array:
    """Return the elevations of ``(n, 2)`` places: on a topography, or on the mesh's own ground."""
    if topography is not None:
        surface = Surface(topography).along(mesh._profile, mesh.edges)
        surface.check_overlaps(*mesh.edges[:2])
        return surface.elevation(*in_mesh(mesh, places).T)
    column_tops = mesh.ground.ravel()[mesh.locate_columns(places)]
    return np.maximum(mesh.surface_at(places), column_tops)


def _column(holes: pd.DataFrame, name: str | list[str]) -> Array:
    return as_finite(f"The holes' {name}", holes[name])


def _completed(holes: pd.DataFrame, starts: Array, length: float) -> pd.DataFrame:
    """Return `straight_holes` from their ends, or from their angles with defaults for the rest."""
    columns = set(holes)
    if columns & set(ENDS) and not {"dip", "length"} <= columns:
        if not set(ENDS) <= columns:
            raise InputError(
                "The end of a hole needs all of x_end, y_end and z_end. Add the others."
            )
        steps = _column(holes, ENDS) - starts
        plunges, azimuths = angles_of(steps.T)
        return straight_holes(starts, azimuths, -plunges, np.linalg.norm(steps, axis=1))
    dips = _column(holes, "dip") if "dip" in columns else np.array(-90.0)
    if "azimuth" not in columns and (np.abs(dips) != 90).any():
        raise InputError("The holes are inclined, but have no azimuth. Add that column.")
    return straight_holes(
        starts,
        _column(holes, "azimuth") if "azimuth" in columns else 0.0,
        dips,
        _column(holes, "length") if "length" in columns else length,
    )


def _refuse(names: Array, faulty: ArrayLike, fault: str) -> None:
    mask = np.asarray(faulty)
    if mask.any():
        raise InputError(
            f"The holes {listing(names[mask])} {fault}. Check their coordinates, their lengths "
            "and their dips, which are negative down."
        )


def stated_holes(
    mesh: Mesh, holes: pd.DataFrame, topography: Topography | None, length: float
) -> pd.DataFrame:
    """Complete a user's table of holes. Collars without an elevation stand on the ground."""
    if not isinstance(holes, pd.DataFrame) or not {"x", "y"} <= set(holes) or holes.empty:
        raise InputError(
            "holes must be a DataFrame with a row for each hole: x and y, and if they are known "
            "z, azimuth, dip and length. geoinv.io.read_holes reads one from a file."
        )
    places = _column(holes, ["x", "y"])
    ground = ground_under(mesh, topography, places)
    elevations = _column(holes, "z") if "z" in holes else ground
    table = _completed(holes, np.column_stack([places, elevations]), length)
    if "hole" in holes:
        names = np.array(holes["hole"], str)
    else:
        names = np.array([f"own-{number + 1}" for number in range(len(holes))])

    at_surface = table["z"] > ground - np.diff(mesh.z_edges)[-1]
    _refuse(names, table["dip"].abs() > 90, "have a dip beyond ±90°")
    _refuse(names, (table["dip"] > 0) & at_surface, "rise from the ground")
    _refuse(names, table["length"] <= 0, "have no length above zero")
    _refuse(names, metres_in_cells(mesh, table).sum(axis=1) == 0, "cross no ground of the mesh")
    return table.assign(hole=names)


def _from_the_collar(points: Array) -> Array:
    """Return the distinct ``(n, 3)`` points, by their distance from the highest."""
    points = np.unique(points, axis=0)
    collar = points[points[:, 2].argmax()]
    distances = np.linalg.norm(points - collar, axis=1)
    return points[distances.argsort()]


def drilled_paths(posterior: LabelledResult) -> dict[str, Array]:
    """Return by name the ``(n, 3)`` sampled points of each hole or picked well, in order."""
    points: dict[str, list[Array]] = defaultdict(list)
    for item in posterior.data:
        if isinstance(item, Samples) and item.labels is not None:
            for label in np.unique(item.labels):
                points[str(label)].append(item.locations[item.labels == label])
    for name, hole in logged_holes(posterior):
        points[name] += [hole.starts, hole.ends]
    for cover in posterior.account.covers:
        for name, (x, y, z) in stated_picks(posterior, cover).items():
            (ground,) = posterior.mesh.surface_at(np.array([[x, y]]))
            points[name].append(np.array([[x, y, ground], [x, y, z]]))
    return {name: _from_the_collar(np.vstack(parts)) for name, parts in points.items()}


def drilled_lines(posterior: LabelledResult) -> dict[str, Array]:
    """Return the `drilled_paths` that have a length. A hole with one sample makes no line."""
    return {name: path for name, path in drilled_paths(posterior).items() if len(path) > 1}


def planned_paths(holes: pd.DataFrame | None) -> list[tuple[str, Array]]:
    """Return the name and the ``(2, 3)`` ends of each hole of `next_holes`."""
    if holes is None:
        return []
    ends = holes[STARTS + ENDS].to_numpy().reshape(-1, 2, 3)
    return list(zip(holes["hole"], ends, strict=True))
