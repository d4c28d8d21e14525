"""The priors of the bodies, from what the user states, the survey's size and what rocks have."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from geoinv.bodies.bed import Bed
from geoinv.bodies.compact import BodyKind, Compact
from geoinv.bodies.description import Bodies, Interval
from geoinv.bodies.directions import Magnetized
from geoinv.bodies.laws import Law
from geoinv.bodies.style import Clipped, Style
from geoinv.bodies.waves import RANGE_IN_LENGTHS, Waves
from geoinv.errors import InputError
from geoinv.mesh import Mesh
from geoinv.mesh.design import station_spacing
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Survey
from geoinv.observations.surveys import direction

COMPACT, GRADED = "compact", "graded"
# By name, the sign of a bed's contrast.
BEDS = {"bed": 1, "light bed": -1}

# A usual contrast of ore or an intrusion with its host, and the least and greatest that occur.
ROCKS = {"density": (400.0, -1200.0, 2000.0), "susceptibility": (0.08, 0.0, 1.0)}
# The expected contrast is a geometric mean of two guesses: this many deviations of the Gaussian
# field that would explain the data, and the usual contrast of rocks, which has this weight.
_DEVIATIONS, _TOWARDS_ROCKS = 12.0, 0.76
# A field's length is this share of the surveyed width, within limits that count cells or stations.
_LENGTH, _LENGTH_LIMITS = 0.05, (0.8, 1.4)
_FIELDS = 2
# A stated contrast that spans more than this, in the logarithm, only limits the usual law.
_WIDE = 2.0
_THRESHOLD = Law(2.3, 0.3)
# Bodies with wide edges grade into the host, much as the highs of a lognormal field do.
_EDGES = {COMPACT: Law(np.log(0.14), 0.5, sign=1), GRADED: Law(np.log(0.5), 0.4, sign=1)}
# Keep wavenumbers up to this share of the mesh's highest, within these limits over the length.
_BAND, _BAND_IN_LENGTHS = 0.55, (2.1, 4.0)
_MARGIN_IN_LENGTHS = 7.0


def typical_length(mesh: Mesh, sets: list[Observations]) -> float:
    """Return the length of the fields from which bodies are cut, in metres, before the data."""
    cell = max(np.diff(edges).min() for edges in mesh.edges[:2])
    places = np.vstack([item.locations for item in sets])
    widths = np.minimum(np.ptp(places, axis=0)[:2], [np.ptp(e) for e in mesh.edges[:2]]) + 2 * cell
    surveys = [s.stations[~in_borehole(s.stations)] for s in sets if isinstance(s, Survey)]
    spacing = min((station_spacing(part) for part in surveys if len(part)), default=cell)
    least, most = _LENGTH_LIMITS[0] * cell, _LENGTH_LIMITS[1] * max(cell, spacing)
    return float(np.clip(_LENGTH * np.sqrt(widths.prod()), least, most))


def _places(mesh: Mesh, widest: float) -> list[Array]:
    """Return the centres along each axis, with wide padding drawn in to need fewer waves."""
    widths = (np.minimum(np.diff(edges), max(widest, np.diff(edges).min())) for edges in mesh.edges)
    return [np.cumsum(along) - along / 2 for along in widths]


def _lognormal(median: float, deviation: float) -> Law:
    return Law(np.log(median), deviation, sign=1)


@dataclass(frozen=True)
class BodyPriors:
    """All that the laws of the bodies follow from.

    Attributes
    ----------
    length : float
        As `typical_length` gives it.
    deviations : dict
        By property, that of the Gaussian field that would explain the data without bodies.
    room : dict
        By property, the least and the greatest contrast that the bounds allow anywhere.
    inducing : tuple or None
        The field's inclination and declination, if the bodies have directions of their own.
    """

    mesh: Mesh
    stated: Bodies
    length: float
    deviations: Mapping[str, float]
    room: Mapping[str, Interval]
    inducing: tuple[float, float] | None = None

    def scaled(self, level: float) -> "BodyPriors":
        """Return the priors for deviations that are so many times these."""
        return replace(self, deviations={name: level * v for name, v in self.deviations.items()})

    def _allowed(self, name: str) -> Interval:
        """Return the interval of a contrast: as stated or as rocks have it, within the bounds."""
        limit = 10 * _DEVIATIONS * self.deviations[name]
        low, high = self.stated.contrast.get(name, ROCKS.get(name, (0, -limit, limit))[1:])
        least, most = self.room.get(name, (-np.inf, np.inf))
        if name in self.stated.contrast and (low > most or high < least):
            raise InputError(
                f"The contrast of {name}, {low:g} to {high:g}, lies outside its bounds, which "
                f"allow {least:g} to {most:g} beside the prior mean. Widen one of them."
            )
        return float(np.clip(low, least, most)), float(np.clip(high, least, most))

    def typical_contrast(self, name: str) -> float:
        """Return the size of contrast that is expected of a body."""
        seen = _DEVIATIONS * self.deviations[name]
        if name not in ROCKS:
            return seen / 4
        guess = seen ** (1 - _TOWARDS_ROCKS) * ROCKS[name][0] ** _TOWARDS_ROCKS
        # Very faint or very strong anomalies are not made of usual rock.
        return float(np.clip(guess, seen / 5, 2.5 * seen))

    def largest_contrast(self, name: str) -> float:
        """Return a size of contrast that few bodies pass."""
        limit = max(map(abs, self._allowed(name)))
        return (
            limit if name in self.stated.contrast else min(2 * self.typical_contrast(name), limit)
        ) or 1e-30

    def _contrast(self, name: str, sign: int) -> Law:
        """Return the law of a contrast, of the given sign if that is open."""
        (low, high), typical = self._allowed(name), self.typical_contrast(name)
        if low == high:
            return Law(low)
        if name in self.stated.contrast and low * high > 0:
            least, most = sorted(np.log(np.abs([low, high])))
            if most - least < _WIDE:
                return Law.within(low, high, np.sign(low))
            centre = np.clip(np.log(typical), least + 0.7, most - 0.7)
            return Law(centre, 0.6, least, most, np.sign(low))
        if low < 0 < high and name != self._signed:
            return Law(0.0, min(typical, (high - low) / 4), low, high)
        sign = sign if low < 0 < high else 1 if high > 0 else -1
        limit = high if sign > 0 else -low
        # Where rocks differ in two properties, many differ in only one. Susceptibility above all
        # spans decades.
        skew = (1.2 if name == "susceptibility" else 0.4) * (len(self.deviations) > 1)
        centre = np.log(min(typical, 0.6 * limit))
        return Law(centre, 0.6, centre - 5, np.log(limit), sign, skew)

    @property
    def _signed(self) -> str | None:
        """The property whose sign tells the two tails of a field apart, if one has both signs."""
        names = sorted(self.deviations, key=lambda name: name not in ROCKS)
        both = (n for n in names if (ends := self._allowed(n))[0] < 0 < ends[1])
        return next((n for n in both if n in ROCKS or len(names) == 1), None)

    def _shape(self) -> list[Law]:
        stated, length = self.stated, self.length
        angles = (stated.azimuth, stated.dip, stated.rake)
        if not stated.ranges and not any(angles):
            # Shears turn a shape smoothly through a sphere, where angles would have to jump.
            lengths = [_lognormal(length * factor, 0.38) for factor in (1.09, 1.09, 0.84)]
            return [_lognormal(1, 0.18), *lengths, *[Law(0)] * 3, *[Law(0, 0.3)] * 3]
        common = _lognormal(1, 0 if stated.ranges else 0.25)
        lengths = [_lognormal(length * factor, 0.25) for factor in (1.8, 1.0, 0.6)]
        if stated.ranges:
            lengths = [
                Law.within(a / RANGE_IN_LENGTHS, b / RANGE_IN_LENGTHS, 1) for a, b in stated.ranges
            ]
        turns = [
            Law.within(*angle) if angle else Law(0, open_by)
            for angle, open_by in zip(angles, (70, 35, 50), strict=True)
        ]
        return [common, *lengths, *turns, *[Law(0)] * 3]

    def _compact(self, edge: Law) -> Compact:
        tails, threshold = (1, -1) if self._signed else (1,), _THRESHOLD
        if self.stated.proportion:
            each = 1 - (1 - np.array(self.stated.proportion)) ** (1 / _FIELDS)
            threshold = Law.within(*-ndtri(each / len(tails))[::-1])
        kinds = [
            BodyKind(
                field, tail, threshold, edge, [self._contrast(n, tail) for n in self.deviations]
            )
            for field in range(_FIELDS)
            for tail in tails
        ]
        shortest = longest = self.length
        if self.stated.ranges:
            lengths = np.sqrt(np.prod(self.stated.ranges, axis=1)) / RANGE_IN_LENGTHS
            shortest, longest = lengths.min(), lengths.max()
        finest = np.pi / np.array([np.diff(edges).min() for edges in self.mesh.edges])
        highest = np.minimum(
            np.clip(_BAND * finest, *np.divide(_BAND_IN_LENGTHS, shortest)), finest
        )
        places = _places(self.mesh, 2 * self.length)
        margins = [min(_MARGIN_IN_LENGTHS * longest, 4 * np.ptp(p) + 7 * shortest) for p in places]
        waves = Waves(places, margins, list(highest))
        return Compact(waves, self._shape(), kinds, list(self.deviations))

    def _bed(self, sign: int) -> Bed:
        mesh, length = self.mesh, self.length
        waves = Waves([*self._plan(), np.zeros(1)], [14 * length] * 3, [2.2 / length] * 2 + [0.0])
        ground = np.median(mesh.depths[-1] + mesh.centres[2][-1])
        unit = min(length, (ground - mesh.z_edges[0]) / 8)
        folds = _lognormal(3 * length, 0.55)
        shape = [_lognormal(1, 0.15), folds, folds, *[Law(0)] * 4, Law(0, 0.4), Law(0), Law(0)]
        level = Law(ground - mesh.z_edges[-1] - 3.75 * unit, 1.2 * unit)
        sizes = [_lognormal(1.5 * unit, 0.3), _lognormal(1.5 * unit, 0.3)]
        contrasts = [self._contrast(name, sign) for name in self.deviations]
        return Bed(mesh, waves, [*shape, level, *sizes, *contrasts], list(self.deviations))

    @property
    def open_in_style(self) -> bool:
        """Whether other styles than compact bodies may be tried. A stated shape rules them out."""
        return not self.stated.arguments().keys() - {"contrast"}

    def beds(self) -> list[str]:
        """Return the names of the beds whose contrast is allowed."""
        return list(BEDS)[: 1 + bool(self._signed)]

    def style(self, name: str) -> Style:
        """Return a new instance of the style of this name."""
        return self._compact(_EDGES[name]) if name in _EDGES else self._bed(BEDS[name])

    def sampled_style(self, name: str, limits: Array | None = None) -> Style:
        """Return that style within some limits, and with any components of magnetization."""
        style = self.style(name) if limits is None else Clipped(self.style(name), limits)
        if self.inducing is None:
            return style
        index, places = list(self.deviations).index("susceptibility"), self._plan()
        return Magnetized(style, index, places, self.length, direction(*self.inducing))

    def _plan(self) -> list[Array]:
        return _places(self.mesh, 2 * self.length)[:2]

    def parted(self, painted: Array) -> dict[str, Array]:
        """Return a sampled style's painting as the `models` and `directions` of `States`."""
        count, ground = len(self.deviations), self.mesh.active.ravel()
        parts = {"models": painted[:, :count] * ground}
        if self.inducing:
            layered = painted.reshape(*painted.shape[:2], self.mesh.shape[0], -1)
            sizes = layered[:, [list(self.deviations).index("susceptibility")]].astype(float)
            ways = (layered[:, count:] * sizes).sum(axis=2) / (sizes**2).sum(axis=2).clip(1e-300)
            parts["directions"] = ways.astype(np.float32)
        return parts
