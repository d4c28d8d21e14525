"""The holes to choose from: where collars may stand, and which way holes may run."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage

from geoinv.errors import InputError, listing
from geoinv.mesh import Mesh
from geoinv.mesh.profile import Profile
from geoinv.numerics.arrays import Array, as_finite
from geoinv.observations import Observations
from geoinv.result.interior import surveyed_columns
from geoinv.uncertainty.planning.paths import (
    Topography,
    ground_under,
    length_in_mesh,
    straight_holes,
)

# The greatest step between the dips that are tried, in degrees.
_DIP_STEP = 15
# The same for the azimuths.
_AZIMUTH_STEP = 45
# Each collar is tried in every direction, and through every realization.
_MOST_COLLARS = 4000


def inside_area(area: ArrayLike, places: Array, label: str = "area") -> Array:
    """Tell which ``(n, 2)`` places lie in a box of west, east, south, north, or in a polygon."""
    outline = as_finite(label, area)
    if outline.shape == (4,) and (outline[::2] < outline[1::2]).all():
        return np.asarray(((places >= outline[::2]) & (places <= outline[1::2])).all(axis=1))
    if outline.ndim == 2 and outline.shape[1] == 2 and len(outline) > 2:
        # Matplotlib is slow to import, and nothing else needs it before a picture is drawn.
        from matplotlib.path import Path

        return Path(outline).contains_points(places)
    raise InputError(
        f"{label} must be west, east, south and north, in that order, or the (n, 2) corners of a "
        f"polygon, not {outline.tolist()}."
    )


def _stated_collars(
    mesh: Mesh, collars: ArrayLike | pd.DataFrame, topography: Topography | None
) -> Array:
    if isinstance(collars, pd.DataFrame) and {"x", "y"} <= set(collars):
        collars = collars[[axis for axis in "xyz" if axis in collars]]
    points = np.atleast_2d(as_finite("collars", collars))
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"collars must have shape (n, 2) or (n, 3), not {points.shape}.")
    outside = mesh.locate_columns(points) < 0
    if outside.any():
        raise InputError(
            f"The collars in row {listing(np.flatnonzero(outside))} (counted from 0) lie outside "
            "the mesh. Check their coordinates, or leave them out."
        )
    if points.shape[1] == 3:
        return points
    return np.column_stack([points, ground_under(mesh, topography, points)])


def allowed_collars(
    mesh: Mesh,
    sets: list[Observations],
    area: ArrayLike | None,
    collars: ArrayLike | pd.DataFrame | None,
    topography: Topography | None,
) -> Array:
    """Return ``(n, 3)`` collars: those stated, or else one on each column, within any area."""
    if collars is not None:
        points = _stated_collars(mesh, collars, topography)
    else:
        points = mesh.column_tops()
        if area is None:
            points = points[surveyed_columns(mesh, sets)[mesh.active.any(axis=0)]]
        points[:, 2] = ground_under(mesh, topography, points[:, :2])
    if area is None:
        return points
    points = points[inside_area(area, points[:, :2])]
    if not len(points):
        raise InputError(
            "No collar lies in the area. Check its coordinates, enlarge it to hold the centre of "
            "a cell, or list places inside it as collars."
        )
    return points


def promising(mesh: Mesh, collars: Array, chance: Array, reach: float) -> Array:
    """Return the collars, or of very many those that have the most ore under or near them."""
    if len(collars) <= _MOST_COLLARS:
        return collars
    metres_of_ore = (chance * np.diff(mesh.z_edges)[:, None, None]).sum(axis=0)
    width = [reach / 2 / np.diff(edges).min() for edges in mesh.edges[1::-1]]
    nearby = ndimage.gaussian_filter(metres_of_ore, width, mode="constant")
    promise = (metres_of_ore + nearby).ravel()
    order = np.argsort(-promise[mesh.locate_columns(collars)], kind="stable")
    return collars[np.sort(order[:_MOST_COLLARS])]


def _interval(label: str, value: ArrayLike) -> Array:
    ends = as_finite(label, value)
    if ends.shape not in ((), (2,)):
        raise InputError(f"{label} is one angle or two limits in degrees, not {ends.tolist()}.")
    return np.broadcast_to(ends, 2)


def _azimuths(limits: ArrayLike | None) -> Array:
    """Return the azimuths to try, from the first limit clockwise to the second."""
    first, last = (0, 360) if limits is None else _interval("azimuth", limits)
    turn = (last - first) % 360
    is_whole_circle = turn == 0 and last != first
    if is_whole_circle:
        turn = 360
    azimuths = np.linspace(first, first + turn, int(np.ceil(turn / _AZIMUTH_STEP)) + 1)
    return azimuths[:-1] if is_whole_circle else azimuths


def directions(
    dip: ArrayLike, azimuth: ArrayLike | None, profile: Profile | None = None
) -> list[tuple[float, float]]:
    """Return the azimuths and dips to try within some limits, the steepest first."""
    # A hole from the ground can only go down, so either sign of dip is plain.
    low, high = np.sort(-np.abs(_interval("dip", dip)))
    if low < -90 or high == 0:
        raise InputError(f"dip must lie between -90 (vertical) and 0 (level), not {dip!r}.")
    dips = np.linspace(low, high, int(np.ceil((high - low) / _DIP_STEP)) + 1)
    azimuths = _azimuths(azimuth)
    if profile and azimuth is None:
        azimuths = profile.strike + np.array([90, 270])
    angles = []
    for tried in dips:
        # A vertical hole is the same at every azimuth.
        angles += [(towards, tried) for towards in (azimuths[:1] if tried == -90 else azimuths)]
    return angles


def candidate_holes(
    mesh: Mesh, collars: Array, angles: list[tuple[float, float]], length: float
) -> pd.DataFrame:
    """Return a hole from each collar in each direction, which ends where it leaves the mesh."""
    starts = np.tile(collars, (len(angles), 1))
    azimuths, dips = np.repeat(angles, len(collars), 0).T
    lengths = length_in_mesh(mesh, straight_holes(starts, azimuths, dips, length))
    return straight_holes(starts, azimuths, dips, lengths)[lengths > 0].reset_index(drop=True)
