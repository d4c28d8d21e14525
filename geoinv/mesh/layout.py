"""Stations that do not cover an area: those along one line, or in a few distant clusters."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoinv.numerics.arrays import Array

# A line is at most this share as wide as it is long, and has at least so many stations.
_NARROW, _FEWEST = 0.04, 8
# Stations join up on a grid of so many squares across. Clusters are at most so many, and their
# squares fill at most this share of that around them all.
_SQUARES, _MOST_CLUSTERS, _FILLED = 16, 8, 0.15


@dataclass(frozen=True)
class Layout:
    """The ``(n, 2)`` places of each cluster, or of all stations, and whether those are a line."""

    groups: list[Array]
    line: bool = False

    @classmethod
    def of(cls, stations: Array) -> "Layout":
        """Tell how ``(n, 2 or 3)`` stations lie in plan."""
        places = stations[:, :2]
        if len(places) < _FEWEST or not (width := np.ptp(places, axis=0).max()):
            return cls([places])
        squares = tuple(((places - places.min(axis=0)) * (_SQUARES / width)).astype(int).T)
        held = np.zeros((_SQUARES + 1,) * 2, bool)
        held[squares] = True
        labels, count = ndimage.label(held, np.ones((3, 3)))
        if 1 < count <= _MOST_CLUSTERS:
            groups = [places[labels[squares] == label] for label in range(1, count + 1)]
            sides = np.array([np.ptp(group, axis=0).max() for group in groups])
            full = all(len(np.unique(group, axis=0)) >= _FEWEST for group in groups)
            if full and (sides**2).sum() < _FILLED * width**2:
                return cls(groups)
        spreads = np.linalg.eigvalsh(np.cov(places.T))
        return cls([places], bool(spreads[0] < _NARROW**2 * spreads[1] and held.sum() >= _FEWEST))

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
                "The stations lie along one line, which cannot fix a 3D model. Bodies are not "
                "taken to be long across it, and one may lie to either side of it as well as under "
                "it. Read a depth as the distance from the line."
            ]
        return [
            f"The stations lie in {len(self.groups)} separate clusters, which cannot fix the "
            "ground between them: the model there is only the prior. All clusters are taken to "
            "share one level and one kind of ground. For finer cells, invert each with --window."
        ] * (not self.areal)
