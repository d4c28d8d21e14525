"""How stations lie: over an area, along a line or a hole, in clusters, or far from the others."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from geoinv.numerics.arrays import Array

# A line is at most this share as wide as it is long.
_NARROW = 0.04
# It has at least so many stations.
_FEWEST_ON_LINE = 8
# Stations join up into clusters on a grid of so many squares across.
_SQUARES = 16
# More groups than this are scattered stations, and no clusters.
_MOST_CLUSTERS = 8
# The squares of clusters fill at most this share of that around them all.
_FILLED = 0.15
# A survey that covers an area has at least so many stations.
_AREAL_COUNT = 20
# It is at least this share as wide as it is long.
_AREAL_WIDTH = 0.05
# It rises by less than this slope from one station to the next, which a hole does not.
_AREAL_SLOPE = 0.35
# That holds for over this share of its stations.
_AREAL_GENTLE = 0.7
# Places are far if they lie outside all the others by this many times their width.
_FAR_IN_WIDTHS = 2.0
# So many stations are few, in a survey of any size.
_FEW = 3
# So is this share of a large survey.
_FEW_SHARE = 0.01
# A hole has at least so many stations.
_FEWEST_IN_HOLE = 3
# The steps from a station in a hole to its two neighbours are in line if their cosine passes this.
_IN_LINE = 0.97


class Located(Protocol):
    """What the design of a mesh needs to know of observations, whose classes lie above it."""

    @property
    def name(self) -> str | None:
        """What messages call the set."""

    @property
    def locations(self) -> Array:
        """``(n, 3)`` places, in metres."""

    def name_rows(self, rows: Array) -> str:
        """Return some rows as a message names them."""


class Surveyed(Located, Protocol):
    """A survey of gravity or magnetics."""

    @property
    def stations(self) -> Array:
        """``(n, 3)`` places of the sensor, in metres."""

    @property
    def property(self) -> str:
        """The property of the ground that the survey sees."""


def is_survey(item: object) -> bool:
    """Tell whether some observations were made at stations, and not in the ground."""
    return hasattr(item, "stations")


def surveys_among(sets: Iterable[Located]) -> list[Surveyed]:
    """Return those of some sets that are surveys."""
    return [cast(Surveyed, item) for item in sets if is_survey(item)]


def in_borehole(stations: Array) -> Array:
    """Tell which stations lie along a hole: steeply in line with their two nearest ones."""
    none = np.zeros(len(stations), bool)
    if len(stations) < _FEWEST_IN_HOLE or not np.ptp(stations[:, 2]):
        return none
    distinct, inverse = np.unique(stations, axis=0, return_inverse=True)
    if len(distinct) < _FEWEST_IN_HOLE:
        return none
    # The nearest point to each is itself.
    _, nearest = KDTree(distinct).query(distinct, 3)
    steps = distinct[nearest[:, 1:]] - distinct[:, None]
    steep = np.abs(steps[..., 2]) > np.hypot(steps[..., 0], steps[..., 1])
    directions = steps / np.linalg.norm(steps, axis=2, keepdims=True)
    cosines = (directions[:, 0] * directions[:, 1]).sum(axis=1)
    found = steep.all(axis=1) & (np.abs(cosines) > _IN_LINE)
    # Two sensors on one pole, or crossing lines, are steep too, but a hole has many such stations.
    if found.sum() < _FEWEST_IN_HOLE:
        return none
    return found[inverse.ravel()]


def covers_area(stations: Array) -> bool:
    """Tell whether stations spread over a surface, as those in holes and tunnels do not."""
    places = np.unique(stations, axis=0)
    if len(places) < _AREAL_COUNT:
        return False
    centred = places[:, :2] - places[:, :2].mean(axis=0)
    major, minor = np.linalg.svd(centred, compute_uv=False)
    some = places[:: len(places) // 1000 + 1]
    _, nearest = KDTree(places).query(some, 2)
    steps = places[nearest[:, 1]] - some
    gentle = np.abs(steps[:, 2]) < _AREAL_SLOPE * np.hypot(*steps[:, :2].T)
    return bool(minor > _AREAL_WIDTH * major and gentle.mean() > _AREAL_GENTLE)


def far_outside(places: Array, low: Array, high: Array) -> Array:
    """Tell which ``(n, 2)`` places lie far outside the rectangle between two corners."""
    outside = np.maximum(low - places, places - high).max(axis=1)
    return outside > _FAR_IN_WIDTHS * (high - low).max()


def far_rows(points: Array) -> Array:
    """Return a mask of the few points that lie far outside all the others, in plan."""
    places = points[:, :2]
    none = np.zeros(len(points), bool)
    few = max(_FEW, int(_FEW_SHARE * len(points)))
    few = min(few, len(points) // 8)
    ends = [few, -few - 1]
    low, high = np.partition(places, ends, axis=0)[ends]
    far = far_outside(places, low, high)
    if not far.any() or np.array_equal(low, high):
        return none
    # Stations that thin out towards a distant base are no slips, and neither is a cluster.
    if len(Layout.of(points).groups) > 1:
        return none
    rest = places[~far]
    return far_outside(places, rest.min(axis=0), rest.max(axis=0))


@dataclass(frozen=True)
class Layout:
    """The ``(n, 2)`` places of each cluster, or of all stations, and whether those are a line."""

    groups: list[Array]
    line: bool = False

    @classmethod
    def of(cls, stations: Array) -> "Layout":
        """Tell how ``(n, 2 or 3)`` stations lie in plan."""
        places = stations[:, :2]
        if len(places) < _FEWEST_ON_LINE:
            return cls([places])
        width = np.ptp(places, axis=0).max()
        if not width:
            return cls([places])
        in_squares = (places - places.min(axis=0)) * (_SQUARES / width)
        squares = tuple(in_squares.astype(int).T)
        occupied = np.zeros((_SQUARES + 1, _SQUARES + 1), bool)
        occupied[squares] = True
        labels, count = ndimage.label(occupied, np.ones((3, 3)))
        if 1 < count <= _MOST_CLUSTERS:
            groups = [places[labels[squares] == label] for label in range(1, count + 1)]
            sides = np.array([np.ptp(group, axis=0).max() for group in groups])
            full = all(len(np.unique(group, axis=0)) >= _FEWEST_ON_LINE for group in groups)
            if full and (sides**2).sum() < _FILLED * width**2:
                return cls(groups)
        variance_across, variance_along = np.linalg.eigvalsh(np.cov(places.T))
        is_narrow = variance_across < _NARROW**2 * variance_along
        return cls([places], line=bool(is_narrow and occupied.sum() >= _FEWEST_ON_LINE))

    @property
    def areal(self) -> bool:
        """Whether the stations are neither a line nor clusters."""
        return not self.line and len(self.groups) == 1

    @property
    def width(self) -> float:
        """The side of the widest group, in metres."""
        return float(max(np.ptp(group, axis=0).max() for group in self.groups))

    def notes(self) -> list[str]:
        """Return what a model of such a survey rests on, if that is not plain."""
        if self.line:
            return [
                "The stations lie along one line, which cannot fix a 3D model. This mesh is no "
                "profile: a body may lie to either side of the line as well as under it. Read a "
                "depth as the distance from the line."
            ]
        if self.areal:
            return []
        return [
            f"The stations lie in {len(self.groups)} separate clusters, which cannot fix the "
            "ground between them: the model there is only the prior. All clusters are taken to "
            "share one level and one kind of ground. For finer cells, invert each with --window."
        ]
