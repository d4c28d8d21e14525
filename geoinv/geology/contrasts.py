"""The priors of contrasts, from what the user states, what the data show and what rocks have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoinv.errors import InputError
from geoinv.geology.description import Interval
from geoinv.geology.parameters import (
    ParameterPrior,
    fixed,
    log_uniform,
    lognormal,
    uniform,
    value_at,
)


class RockRange(NamedTuple):
    """What the contrast of ore or an intrusion with its host is like.

    Attributes
    ----------
    usual, least, greatest : float
    log_deviation : float
        Of a body's contrast about the typical one.
    most_over_seen : float
        Faint anomalies are not made of usual rock. The typical contrast is at most so many times
        the one that the data suggest.
    """

    usual: float
    least: float
    greatest: float
    log_deviation: float
    most_over_seen: float


ROCKS = {
    "density": RockRange(550.0, -1200.0, 2000.0, 0.45, 4.0),
    "susceptibility": RockRange(0.08, 0.0, 1.0, 0.6, 2.5),
}
# Bodies fill little of the ground, so their contrast is this many times the deviation at the
# surface of a host that would explain the data alone.
_CONTRAST_IN_DEVIATIONS = 3.5
# The typical contrast is a geometric mean of that and of the usual one, which has this weight.
_TOWARDS_ROCKS = 0.76
# For a property that is no rock's.
_LOG_DEVIATION = 0.6
# A stated contrast that spans more than this, in the logarithm, only limits the usual prior.
_WIDE = 2.0
# A bed's contrast is at most so many times a body's.
_BED_OVER_BODY = 1.4
# A flat bed makes no anomaly, so its contrast is also held to so many deviations of that host.
_BED_OVER_HOST = 8.0
# The strata's scale, in deviations of that host.
_STRATA_SCALE = 0.17
# The deviation of that scale's logarithm.
_STRATA_LOG_DEVIATION = 1.3


@dataclass(frozen=True)
class Contrasts:
    """What the contrasts of all units follow from. Each attribute is by property.

    Attributes
    ----------
    stated : dict
        The intervals that the user gave for the bodies.
    deviations : dict
        That of a host which would explain the data without any unit.
    room : dict
        The least and the greatest contrast that the bounds allow anywhere.
    """

    stated: Mapping[str, Interval]
    deviations: Mapping[str, float]
    room: Mapping[str, Interval]

    def allowed(self, name: str) -> Interval:
        """Return the interval of a contrast: as stated or as rocks have it, within the bounds."""
        least, most = self.room.get(name, (-np.inf, np.inf))
        if name in self.stated:
            low, high = self.stated[name]
            if low > most or high < least:
                raise InputError(
                    f"The contrast of {name}, {low:g} to {high:g}, lies outside its bounds, which "
                    f"allow {least:g} to {most:g} beside the prior mean. Widen one of them."
                )
        elif name in ROCKS:
            low = ROCKS[name].least
            high = ROCKS[name].greatest
        else:
            high = 10 * _CONTRAST_IN_DEVIATIONS * self.deviations[name]
            low = -high
        return float(np.clip(low, least, most)), float(np.clip(high, least, most))

    def typical(self, name: str) -> float:
        """Return the size of contrast that the data and rocks in general lead one to expect."""
        seen = _CONTRAST_IN_DEVIATIONS * self.deviations[name]
        if name not in ROCKS:
            return seen / 4
        guess = seen ** (1 - _TOWARDS_ROCKS) * ROCKS[name].usual ** _TOWARDS_ROCKS
        return float(np.clip(guess, seen / 5, ROCKS[name].most_over_seen * seen))

    def median_size(self, name: str) -> float:
        """Return the size of a body's contrast before the data, with what was stated."""
        prior = self.of_body(name, 1)
        if prior.sign or not prior.deviation:
            return abs(value_at(prior, 0))
        return prior.deviation

    @property
    def signed_property(self) -> str | None:
        """The property whose sign tells highs from lows, if any may have both signs."""
        names = [name for name in self.deviations if name in ROCKS or len(self.deviations) == 1]
        for name in names:
            low, high = self.allowed(name)
            if low < 0 < high:
                return name
        return None

    def of_body(self, name: str, sign: int, factor: float = 1.0) -> ParameterPrior:
        """Return the prior of a body's contrast, of the given sign if that is open.

        `factor` multiplies the typical contrast.
        """
        low, high = self.allowed(name)
        typical = factor * self.typical(name)
        log_deviation = ROCKS[name].log_deviation if name in ROCKS else _LOG_DEVIATION
        if low == high:
            return fixed(low)
        if name in self.stated and low * high > 0:
            least, most = sorted(np.log(np.abs([low, high])).tolist())
            if most - least < _WIDE:
                return log_uniform(low, high)
            centre = float(np.clip(np.log(typical), least + 0.7, most - 0.7))
            return ParameterPrior(centre, log_deviation, least, most, float(np.sign(low)))
        if low < 0 < high and name != self.signed_property:
            return ParameterPrior(0.0, min(typical, (high - low) / 4), low, high)
        if not low < 0 < high:
            sign = 1 if high > 0 else -1
        limit = high if sign > 0 else -low
        skew = 0.0
        if len(self.deviations) > 1:
            # Where rocks differ in two properties, many differ in only one. Susceptibility above
            # all spans decades.
            skew = 1.2 if name == "susceptibility" else 0.4
        centre = float(np.log(min(typical, 0.6 * limit)))
        return ParameterPrior(centre, log_deviation, centre - 5, float(np.log(limit)), sign, skew)

    def of_either_sign(self, name: str) -> ParameterPrior:
        """Return the prior of the contrast of a unit that has one rock, whose sign may be open."""
        low, high = self.allowed(name)
        if not low < 0 < high:
            return self.of_body(name, 1)
        if name in self.stated:
            return uniform(low, high)
        return ParameterPrior(0.0, min(self.typical(name), (high - low) / 4), low, high)

    def of_bed(self, name: str) -> ParameterPrior:
        """Return the prior of the bed's contrast: mostly near none, and at most about a body's."""
        low, high = self.allowed(name)
        size = min(_BED_OVER_BODY * self.median_size(name), _BED_OVER_HOST * self.deviations[name])
        if low < 0 < high:
            return ParameterPrior(0.0, size / 2, max(-size, low), min(size, high), cubic=1.0)
        if not size:
            return fixed(0)
        # The logistic function of 3 (coordinate - 1), which is under a tenth in 6 draws of 10.
        median = 0.047
        full = min(size, high) if high > 0 else max(-size, low)
        deviation = 3 * median * (1 - median) * abs(full)
        return ParameterPrior(median * full, deviation, min(full, 0), max(full, 0))

    def strata_scale(self, name: str) -> ParameterPrior:
        """Return the prior of the factor that the contrasts of all layers share."""
        return lognormal(_STRATA_SCALE * self.deviations[name], _STRATA_LOG_DEVIATION)

    def of_layer(self, name: str) -> ParameterPrior:
        """Return the prior of a layer's contrast over that scale: most are alike, and a few not."""
        least, most = self.room.get(name, (-np.inf, np.inf))
        if name == "susceptibility" or least >= 0:
            return ParameterPrior(-1.0, 1.5, sign=1)
        if most <= 0:
            return ParameterPrior(-1.0, 1.5, sign=-1)
        return ParameterPrior(0.0, 1.0, cubic=0.6)
