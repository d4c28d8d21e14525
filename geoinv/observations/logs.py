"""Logged rocks: intervals along holes, and outcrop."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, listing, warn
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, Immutable, as_finite, as_number, as_points
from geoinv.observations.names import loosely, matched

# Two logs of one hole agree on its path to so many metres.
_SAME_PATH = 1.0


def _names(label: str, stated: ArrayLike, count: int) -> Array:
    names = np.asarray(stated)
    if names.shape not in ((), (count,)):
        raise InputError(
            f"{label} needs one name for each of {count:,} intervals, not {names.size}."
        )
    return np.array([str(name).strip() for name in np.broadcast_to(names, count)])


def outcrop_places(mesh: Mesh, rings: Sequence[Array]) -> Array:
    """Return the ``(n, 3)`` ground of the columns inside an outline and outside its holes.

    The outline is the first of some ``(n, 2)`` rings. One that slips between the columns gives
    its middle.
    """
    # Matplotlib is slow to import, and nothing else needs it before a picture is drawn.
    from matplotlib.path import Path

    def within(points: Array) -> Array:
        return points[np.logical_xor.reduce([Path(ring).contains_points(points) for ring in rings])]

    places = within(mesh.column_tops()[:, :2])
    if not len(places):
        places = within(rings[0].mean(axis=0, keepdims=True))
    return np.column_stack([places, mesh.surface_at(places)])


class Logs(Immutable):
    """Intervals whose rock is known. Give them to `invert` among the data.

    Parameters
    ----------
    starts, ends : array_like
        ``(n, 3)`` x, y and elevation of each interval's ends, in metres. It is straight between
        them. An outcrop starts where it ends.
    rocks : str or array_like of str
        The name of each interval's unit, or "host".
    holes : array_like of str, optional
        The hole of each interval, by which a conflict is named. By default intervals that follow
        on from each other are one hole.
    error : float
        The share of the logs that may be wrong. The smaller it is, the more the readings must
        gain before they overrule a log.

    Examples
    --------
    >>> import geoinv as gi
    >>> gi.Logs([[0, 0, 0], [0, 0, -40]], [[0, 0, -40], [0, 0, -120]], ["till", "ore"])
    Logs(2 intervals in 1 hole, of ore and till)
    """

    starts: Array
    ends: Array
    rocks: Array
    holes: Array
    error: float

    def __init__(
        self,
        starts: ArrayLike,
        ends: ArrayLike,
        rocks: ArrayLike,
        *,
        holes: ArrayLike | None = None,
        error: float = 0.02,
    ) -> None:
        starts = as_points("starts", starts)
        ends = as_points("ends", ends)
        if starts.shape != ends.shape:
            raise InputError(f"Logs have {len(starts):,} starts and {len(ends):,} ends. Pair them.")
        error = as_number("error", error)
        if not 0 <= error < 0.5:
            raise InputError(
                f"error is the share that is mislogged, from 0 to under 0.5, not {error:g}. "
                "Write 2% as 0.02."
            )
        if holes is None:
            apart = np.linalg.norm(starts[1:] - ends[:-1], axis=1) > 1e-3
            holes = [f"number {number}" for number in np.cumsum([1, *apart])]
        self._set(starts=starts, ends=ends, error=error)
        self._set(rocks=_names("rocks", rocks, len(starts)))
        self._set(holes=_names("holes", holes, len(starts)))

    @classmethod
    def outcrop(cls, mesh: Mesh, polygon: ArrayLike, rock: str, *, error: float = 0.02) -> Self:
        """Return the outcrop of a mapped polygon: a point on each column of a mesh inside it.

        `polygon` has the ``(n, 2)`` x and y of its corners, in metres. One that holds the centre of
        no column gives one point, at its middle.
        """
        corners = as_finite("polygon", polygon)
        if corners.ndim != 2 or corners.shape[1] not in (2, 3) or len(corners) < 3:
            raise InputError(f"A polygon needs (n, 2) corners, at least 3, not {corners.shape}.")
        points = outcrop_places(mesh, [corners[:, :2]])
        if not len(points):
            middle = corners[:, :2].mean(axis=0, keepdims=True)
            points = np.column_stack([middle, mesh.surface_at(middle)])
        return cls(points, points, rock, holes=f"the outcrop of {rock}", error=error)

    @property
    def locations(self) -> Array:
        """The ``(n, 3)`` middles of the intervals, in metres."""
        return (self.starts + self.ends) / 2

    def fingerprint(self) -> str:
        """Return a text that differs between any two logs."""
        arrays = (self.starts, self.ends, self.rocks, self.holes)
        return repr([self.error, *(array.tolist() for array in arrays)])

    def subset(self, rows: Any) -> Self:
        """Return the intervals that a mask, a slice or some indices select."""
        parts = self.starts[rows], self.ends[rows], self.rocks[rows]
        return type(self)(*parts, holes=self.holes[rows], error=self.error)

    def __len__(self) -> int:
        return len(self.starts)

    def __repr__(self) -> str:
        count = len(set(self.holes))
        holes = "1 hole" if count == 1 else f"{count:,} holes"
        return f"Logs({len(self):,} intervals in {holes}, of {' and '.join(np.unique(self.rocks))})"


def drilled_holes(logs: Logs) -> dict[str, Logs]:
    """Return by name the logs of each hole. Outcrop has no length, and is no hole."""
    has_length = (logs.starts != logs.ends).any(axis=1)
    names = np.unique(logs.holes[has_length])
    return {str(name): logs.subset(logs.holes == name) for name in names}


def named_as(logs: Logs, names: Sequence[str]) -> Logs:
    """Return logs whose rocks are spelt as the units of some names are."""
    spelt = {str(rock): matched(str(rock), names) or rock for rock in np.unique(logs.rocks)}
    if all(rock == name for rock, name in spelt.items()):
        return logs
    rocks = [spelt[rock] for rock in logs.rocks]
    return Logs(logs.starts, logs.ends, rocks, holes=logs.holes, error=logs.error)


def _disagree(first: Logs, second: Logs) -> bool:
    """Tell whether the middle of any interval lies well inside one of another rock."""
    lengths = np.linalg.norm(second.ends - second.starts, axis=1)
    directions = (second.ends - second.starts) / lengths.clip(1e-9)[:, None]
    offsets = first.locations[:, None] - second.starts
    along = (offsets * directions).sum(axis=2)
    aside = np.linalg.norm(offsets - along[..., None] * directions, axis=2)
    inside = (along > 0) & (along < lengths) & (aside < _SAME_PATH)
    return bool((inside & (first.rocks[:, None] != second.rocks)).any())


def warn_of_relogged(logs: Sequence[Logs]) -> None:
    """Name the holes that two sets of logs give different rocks."""
    by_hole: dict[str, list[Logs]] = {}
    for item in logs if len(logs) > 1 else ():
        for name, own in drilled_holes(item).items():
            by_hole.setdefault(loosely(name), []).append(own)
    names = [
        versions[0].holes[0]
        for versions in by_hole.values()
        if any(_disagree(*pair) for pair in permutations(versions, 2))
    ]
    if names:
        warn(f"The holes {listing(names)} are logged twice, with different rocks. Keep one log.")
