"""How stations lie: over an area, along a line or a hole, in clusters, or far from the others."""

from dataclasses import dataclass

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
# A few stations are far if they lie outside all the others by this many times their width.
_FAR_IN_WIDTHS = 2.0
_FEW = 3
_FEW_SHARE = 0.01


def in_borehole(stations: Array) -> Array:
    """Tell which stations lie along a hole: steeply in line with their two nearest ones."""
    if len(stations) < 3 or not np.ptp(stations[:, 2]):
        return np.zeros(len(stations), bool)
    unique, back = np.unique(stations, axis=0, return_inverse=True)
    if len(unique) < 3:
        return np.zeros(len(stations), bool)
    steps = unique[KDTree(unique).query(unique, 3)[1][:, 1:]] - unique[:, None]
    steep = np.abs(steps[..., 2]) > np.hypot(steps[..., 0], steps[..., 1])
    # Two sensors on one pole, or crossing lines, are steep too, but a hole has many such stations.
    ways = steps / np.linalg.norm(steps, axis=2, keepdims=True)
    found = steep.all(axis=1) & (np.abs((ways[:, 0] * ways[:, 1]).sum(axis=1)) > 0.97)
    return (found if found.sum() >= 3 else np.zeros_like(found))[back.ravel()]


def covers_area(stations: Array) -> bool:
    """Tell whether stations spread over a surface, as those in holes and tunnels do not."""
    places = np.unique(stations, axis=0)
    if len(places) < _AREAL_COUNT:
        return False
    major, minor = np.linalg.svd(places[:, :2] - places[:, :2].mean(axis=0), compute_uv=False)
    some = places[:: len(places) // 1000 + 1]
    steps = places[KDTree(places).query(some, 2)[1][:, 1]] - some
    gentle = np.abs(steps[:, 2]) < _AREAL_SLOPE * np.hypot(*steps[:, :2].T)
    return bool(minor > _AREAL_WIDTH * major and gentle.mean() > 0.7)


def far_rows(points: Array) -> Array:
    """Return a mask of the few points that lie far outside all the others, in plan."""
    places = points[:, :2]
    few = min(max(_FEW, int(_FEW_SHARE * len(points))), len(points) // 8)
    low, high = np.partition(places, [few, -few - 1], axis=0)[[few, -few - 1]]
    outside = np.maximum(low - places, places - high).max(axis=1)
    far = outside > _FAR_IN_WIDTHS * (high - low).max()
    if not far.any() or (low[0] == high[0] and low[1] == high[1]):
        return np.zeros(len(points), bool)
    # Stations that thin out towards a distant base are no slips, and neither is a cluster.
    rest = places[~far]
    outside = np.maximum(rest.min(axis=0) - places, places - rest.max(axis=0)).max(axis=1)
    far = outside > _FAR_IN_WIDTHS * np.ptp(rest, axis=0).max()
    return far & (len(Layout.of(points).groups) == 1)


@dataclass(frozen=True)
class Layout:
    """The ``(n, 2)`` places of each cluster, or of all stations, and whether those are a line."""

    groups: list[Array]
    line: bool = False

    @classmethod
    def of(cls, stations: Array) -> "Layout":
        """Tell how ``(n, 2 or 3)`` stations lie in plan."""
        places = stations[:, :2]
        if len(places) < _FEWEST_ON_LINE or not (width := np.ptp(places, axis=0).max()):
            return cls([places])
        squares = tuple(((places - places.min(axis=0)) * (_SQUARES / width)).astype(int).T)
        held = np.zeros((_SQUARES + 1,) * 2, bool)
        held[squares] = True
        labels, count = ndimage.label(held, np.ones((3, 3)))
        if 1 < count <= _MOST_CLUSTERS:
            groups = [places[labels[squares] == label] for label in range(1, count + 1)]
            sides = np.array([np.ptp(group, axis=0).max() for group in groups])
            full = all(len(np.unique(group, axis=0)) >= _FEWEST_ON_LINE for group in groups)
            if full and (sides**2).sum() < _FILLED * width**2:
                return cls(groups)
        spreads = np.linalg.eigvalsh(np.cov(places.T))
        return cls(
            [places], bool(spreads[0] < _NARROW**2 * spreads[1] and held.sum() >= _FEWEST_ON_LINE)
        )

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
                "The stations lie along one line, which cannot fix a 3D model. This is not a 2D "
                "inversion: a body may lie to either side of the line as well as under it. Read a "
                "depth as the distance from the line."
            ]
        if self.areal:
            return []
        return [
            f"The stations lie in {len(self.groups)} separate clusters, which cannot fix the "
            "ground between them: the model there is only the prior. All clusters are taken to "
            "share one level and one kind of ground. For finer cells, invert each with --window."
        ]
