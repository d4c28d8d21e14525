"""Logs and picks as points along their intervals, each with the rocks that it may be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoinv.errors import InputError, listing, warn
from geoinv.geology.cover import CoverPrior
from geoinv.geology.prior import Priors
from geoinv.geology.stack import StackPrior
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import smallest_cell
from geoinv.numerics.arrays import Array
from geoinv.observations import Logs

# A log places a contact to this share of the bodies' length.
_TOLERANCE = 0.04
# Points along an interval are at most this share of the thinnest cell apart.
_SPACING = 1 / 3
# A cover is never quite absent, so other rocks are looked for from so many tolerances down.
_SHALLOWEST = 2.0
# The share of picks that are wrong. They are chosen with more care than logs are written.
_PICK_ERROR = 0.005


class _Interval(NamedTuple):
    """A line through ``(k, 3)`` corners, along which the rock is one of some names."""

    corners: Array
    rocks: frozenset[str]
    hole: str
    error: float


@dataclass(frozen=True)
class LogPoints:
    """The points of all logs. Each array has a row for each.

    Attributes
    ----------
    allowed : numpy.ndarray
        ``(n, rock names)``, True for the rocks that a point may be.
    intervals : numpy.ndarray
        The number of its interval; or -1 for the ends, which only place the contacts.
    lengths : numpy.ndarray
        The length of its interval, in metres.
    tolerance : float
        In metres.
    """

    points: Array
    allowed: Array
    holes: Array
    errors: Array
    intervals: Array
    lengths: Array
    tolerance: float

    def subset(self, chosen: Array) -> "LogPoints":
        """Return the points of a mask."""
        arrays = {name: item for name, item in vars(self).items() if isinstance(item, np.ndarray)}
        return LogPoints(
            **{name: item[chosen] for name, item in arrays.items()}, tolerance=self.tolerance
        )


def check_rocks(logs: Sequence[Logs], names: Sequence[str]) -> None:
    """Refuse logs of a rock that no unit has."""
    logged = sorted({str(rock) for item in logs for rock in item.rocks})
    if unknown := [rock for rock in logged if rock not in names]:
        raise InputError(
            f"The logs have the unknown rock {listing(map(repr, unknown), 30)}. Their codes are "
            f"{listing(logged, 30)}, and the units are {listing(names, 30)}. Name a unit for each "
            "code, or map the codes to the units with rocks."
        )


def _logged(logs: Logs, stack: StackPrior) -> list[_Interval]:
    """Return the intervals, with those of one rock that follow on from each other as one."""
    lengths = np.linalg.norm(logs.ends - logs.starts, axis=1)
    follows = np.linalg.norm(logs.starts[1:] - logs.ends[:-1], axis=1) < 1e-3
    follows &= (logs.rocks[1:] == logs.rocks[:-1]) & (logs.holes[1:] == logs.holes[:-1])
    follows &= lengths[1:] > 0
    intervals = []
    for rows in np.split(np.arange(len(logs)), np.flatnonzero(~follows) + 1):
        corners = np.vstack([logs.starts[rows[0]], logs.ends[rows]])
        rocks = stack.logged_as(str(logs.rocks[rows[0]]))
        intervals.append(_Interval(corners, rocks, str(logs.holes[rows[0]]), logs.error))
    return intervals


def _picked(mesh: Mesh, stack: StackPrior, length: float) -> list[_Interval]:
    """Return an interval over each pick of a cover's base, and one under it."""
    intervals = []
    for index, unit in enumerate(stack.units):
        younger = frozenset(name for unit in stack.units[index:] for name in unit.rock_names())
        older = frozenset(stack.rock_names()) - younger
        for number, pick in enumerate(unit.picks if isinstance(unit, CoverPrior) else (), 1):
            x, y, z = pick
            top = min(z + length, float(mesh.surface_at(np.array([pick]))[0]))
            hole = f"pick {number} of {unit.name}"
            if top > z:
                intervals.append(
                    _Interval(np.array([[x, y, top], pick]), younger, hole, _PICK_ERROR)
                )
            under = np.array([pick, [x, y, z - length]])
            intervals.append(_Interval(under, older, hole, _PICK_ERROR))
    return intervals


def _along(corners: Array, spacing: float) -> tuple[Array, Array, float]:
    """Return points along a line, which of them are its ends, and its length."""
    distances = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    length = float(distances[-1])
    if not length:
        return corners[:1], np.zeros(1, bool), length
    count = int(np.ceil(length / spacing))
    places = length * np.concatenate([[0], (np.arange(count) + 0.5) / count, [1]])
    points = np.column_stack([np.interp(places, distances, axis) for axis in corners.T])
    return points, np.isin(np.arange(count + 2), [0, count + 1]), length


def _within(mesh: Mesh, points: Array, holes: Array, ends: Array) -> Array:
    """Return which points can be used, after naming the holes that leave the mesh."""
    layer = np.diff(mesh.z_edges).min()
    beside = mesh.locate_columns(points) < 0
    under = points[:, 2] < mesh.z_edges[0]
    over = points[:, 2] > mesh.surface_at(points) + layer
    kept = ~(beside | under | over)
    places = {"beside the mesh": beside, "under the mesh": under, "in air": over & ~beside}
    faults = [
        f"{place} in {listing(dict.fromkeys(holes[mask & ~ends]))}"
        for place, mask in places.items()
        if (mask & ~ends).any()
    ]
    if not kept.any():
        raise InputError(
            f"All logs lie {'; '.join(faults)}. Check their projection, and that z is an elevation."
        )
    if faults:
        warn(f"Parts of the logs are not used. They lie {'; '.join(faults)}.")
    return kept


def _warn_of_contradictions(found: LogPoints) -> None:
    """Name the holes that give one place two rocks."""
    inner = np.flatnonzero(found.intervals >= 0)
    tree = KDTree(found.points[inner])
    pairs = inner[tree.query_pairs(2 * found.tolerance, output_type="ndarray")]
    first, second = pairs.reshape(-1, 2).T
    clash = ~(found.allowed[first] & found.allowed[second]).any(axis=1)
    # Points on either side of one contact are near each other too.
    clash &= found.holes[first] != found.holes[second]
    names = {" and ".join(sorted(found.holes[pair])) for pair in pairs[clash]}
    if names:
        warn(
            f"The logs of holes {listing(sorted(names))} conflict: they give different rocks "
            f"within {2 * found.tolerance:.2g} m of each other. Check their collars and their "
            "codes."
        )


def log_points(logs: Sequence[Logs], mesh: Mesh, priors: Priors) -> LogPoints | None:
    """Return the points of some logs and of the covers' picks, or None if there are none."""
    stack = priors.stack
    names = stack.rock_names()
    check_rocks(logs, names)
    tolerance = _TOLERANCE * priors.extent.length
    spacing = _SPACING * smallest_cell(mesh).min()
    intervals = [interval for item in logs for interval in _logged(item, stack)]
    intervals += _picked(mesh, stack, 2 * spacing + 6 * tolerance)
    if not intervals:
        return None
    lines = [_along(interval.corners, spacing) for interval in intervals]
    points = np.vstack([line[0] for line in lines])
    ends = np.concatenate([line[1] for line in lines])
    owners = np.repeat(np.arange(len(lines)), [len(line[0]) for line in lines])
    holes = np.array([interval.hole for interval in intervals])[owners]
    by_interval = np.array([[name in interval.rocks for name in names] for interval in intervals])
    allowed = by_interval[owners]
    kept = _within(mesh, points, holes, ends)

    covers = np.isin(names, stack.cover_names())
    lowered = covers.any() & ~allowed[:, covers].any(axis=1)
    highest = mesh.surface_at(points) - _SHALLOWEST * tolerance * lowered
    points[:, 2] = np.minimum(points[:, 2], highest)
    found = LogPoints(
        points[kept],
        allowed[kept],
        holes[kept],
        np.array([interval.error for interval in intervals])[owners[kept]],
        np.where(ends, -1, owners)[kept],
        np.array([line[2] for line in lines])[owners[kept]],
        tolerance,
    )
    _warn_of_contradictions(found)
    return found
