"""What counts as ore: the ground beyond a stated or a default cut-off, or one named rock."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from geoinv.errors import check_choice
from geoinv.geology.polyhedra import PolyhedronPrior
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import property_units
from geoinv.result import LabelledResult
from geoinv.result.interior import inner_values
from geoinv.uncertainty.posterior import polyhedra_of, property_of, rock_names, stack_of

# A Gaussian model rings, and so has weaker lows than this beside any high.
_RIVAL = 0.7


class Criterion(ABC):
    """Ore in a `posterior`. It is measured by the property `name`, and may be one `rock`.

    In a realization, a cell's margin is how far it is inside the ore. Only ore has one over 0.
    """

    posterior: LabelledResult
    name: str
    rock: str | None

    @property
    @abstractmethod
    def label(self) -> float | str:
        """The contrast or the rock's name, as a user states it and a table of holes lists it."""

    @abstractmethod
    def in_words(self) -> str:
        """Write which ground is ore."""

    @cached_property
    def chance(self) -> Array:
        """The ``(nz, ny, nx)`` chance of ore, NaN in air."""
        return self._chance()

    @abstractmethod
    def _chance(self) -> Array:
        """Find `chance`."""

    def counted_chance(self, count: int, seed: int) -> Array:
        """Return `chance` as some realizations have it."""
        hits = sum(margin > 0 for margin in self.margins(count, seed))
        return np.where(self.posterior.mesh.active, hits / count, np.nan)

    @abstractmethod
    def stream(self, count: int, seed: int) -> Iterator[tuple[xr.Dataset, Array]]:
        """Yield each realization with ``(nz, ny, nx)`` margins, which are positive in ore."""

    @abstractmethod
    def shares(self, margins: Array) -> Array:
        """Return how much of each cell is ore, given a realization's margins."""

    def margins(self, count: int, seed: int) -> Iterator[Array]:
        """Yield the margins of `stream` alone."""
        return (margin for _, margin in self.stream(count, seed))

    def is_for(self, name: str, label: float | str) -> bool:
        """Tell whether this is the ore of a ``property`` and a ``cutoff``, as a hole lists them."""
        return (self.name, self.label) == (name, label)

    @property
    def is_of_sources(self) -> bool:
        """Whether the ore is the sources of anomalies, each outlined by its own contrast."""
        return False

    @property
    def polyhedron(self) -> PolyhedronPrior | None:
        """The plate or the pipe, if the ore is one."""
        return polyhedra_of(self.posterior).get(self.rock) if self.rock else None


@dataclass(frozen=True)
class CutOff(Criterion):
    """The ground above a contrast, or `below` it."""

    posterior: LabelledResult = field(compare=False)
    cutoff: float
    name: str
    below: bool
    rock = None

    @classmethod
    def of(
        cls, posterior: LabelledResult, cutoff: float, name: str | None, below: bool | None = None
    ) -> Self:
        """Check a user's arguments. A negative cut-off asks for the ground below it."""
        cutoff = as_number("cutoff", cutoff)
        if below is None:
            below = cutoff < 0
        return cls(posterior, cutoff, property_of(posterior, name), below)

    @property
    def label(self) -> float:
        """The cut-off."""
        return self.cutoff

    @property
    def sign(self) -> int:
        """The factor that makes this ore a high."""
        return -1 if self.below else 1

    @property
    def side(self) -> str:
        """The side of the cut-off on which the ore lies, as a word."""
        return "below" if self.below else "above"

    def in_words(self) -> str:
        """Write the property, the side and the cut-off."""
        return f"{self.name} {self.side} {self.cutoff:g} {property_units(self.name)}".strip()

    def _chance(self) -> Array:
        ends = (-np.inf, self.cutoff) if self.below else (self.cutoff, np.inf)
        return self.posterior.probability(self.name, *ends).values

    def stream(self, count: int, seed: int) -> Iterator[tuple[xr.Dataset, Array]]:
        """Yield each realization, with how far each cell is beyond the cut-off."""
        for draw in self.posterior.stream(count, seed=seed):
            yield draw, self.sign * (draw[self.name].values - self.cutoff)

    def shares(self, margins: Array) -> Array:
        """Return a mask, since a cell is beyond a cut-off wholly or not at all."""
        return margins > 0


def _margins_of(shares: Array) -> Array:
    """Count a cell as a rock's if it has over half the greatest share. A thin rock fills none."""
    return shares - shares.max() / 2


@dataclass(frozen=True)
class Rock(Criterion):
    """One named rock."""

    posterior: LabelledResult = field(compare=False)
    rock: str
    name: str

    @property
    def label(self) -> str:
        """The rock's name."""
        return self.rock

    @property
    def is_sharp(self) -> bool:
        """Whether its shares of the cells are exact."""
        stack = stack_of(self.posterior)
        return bool(stack and self.rock in stack.sharp_names())

    def in_words(self) -> str:
        """Name the rock."""
        return f"the rock {self.rock}"

    def _chance(self) -> Array:
        if not self.is_sharp:
            return np.array(self.posterior.rocks.sel(rock=self.rock).values)
        return super().counted_chance(self.posterior.account.ensemble or 1, 0)

    def counted_chance(self, count: int, seed: int) -> Array:
        """Return `chance`, which is always counted."""
        return self.chance

    def shares(self, margins: Array) -> Array:
        """Return the shares that some margins were made from."""
        return margins + margins.max()

    def margins(self, count: int, seed: int) -> Iterator[Array]:
        """Yield the margins from the sampled units, for which no realization need be drawn."""
        return map(_margins_of, self.posterior._rock_cells.shares(self.rock, count, seed))

    def stream(self, count: int, seed: int) -> Iterator[tuple[xr.Dataset, Array]]:
        """Give the rock's cells its own contrast. As sampled, they also hold the rock around it."""
        posterior = self.posterior
        each = posterior._rock_cells.shares(self.rock, count, seed)
        names = posterior.prior.properties
        contrasts = {
            name: posterior._rock_cells.contrasts(self.rock, name, count, seed) for name in names
        }
        for number, draw in enumerate(posterior.stream(count, seed=seed)):
            shares = next(each)
            is_rock = shares > 0
            for name, kinds in contrasts.items():
                if kinds.size:
                    values = draw[name].values
                    nearest = np.abs(values[is_rock, None] - kinds[number]).argmin(axis=1)
                    values[is_rock] = kinds[number, nearest]
            yield draw, _margins_of(shares)


def criterion_of(
    posterior: LabelledResult, label: float | str, name: str | None, below: bool | None = None
) -> Criterion:
    """Return the ore that a user asks for by a contrast, or by a rock's name.

    A rock is measured by the first property, if none is named.
    """
    if not isinstance(label, str):
        return CutOff.of(posterior, label, name, below)
    check_choice("rock", label, rock_names(posterior))
    return Rock(posterior, label, property_of(posterior, name or posterior.prior.properties[0]))


def to_digits(value: float, digits: int = 2) -> float:
    """Round to some significant digits, so that a cut-off can be read and typed again."""
    return float(f"{value:.{digits}g}")


def strong_low(posterior: LabelledResult, name: str) -> float:
    """Return the least mean away from the sides, if it is a low that rivals the highs; else 0."""
    mean = inner_values(posterior.mean[name].values)
    low = float(np.nanmin(mean))
    high = float(np.nanmax(mean))
    return low if -low > max(_RIVAL * high, 0) else 0.0


def _expected_contrasts(posterior: LabelledResult, name: str, signs: list[float]) -> list[float]:
    """Return the contrast that the prior expects, with each sign, the stronger in the mean first.

    That follows from the data alone. The sampled contrast would move a cut-off with the seed.
    """
    mean = inner_values(posterior.mean[name].values)
    mean = mean - np.nanmedian(mean)
    signs = sorted(signs, key=lambda sign: -np.nanmax(sign * mean))
    return [float(sign * posterior.account.contrasts[name]) for sign in signs]


def default_thresholds(posterior: LabelledResult, name: str) -> list[float]:
    """Return half the typical contrast, for each sign that matters; negative for a low.

    A low that is weak beside the highs is no target. One of susceptibility must be a `strong_low`.
    """
    high, low = posterior.typical_contrasts(name)
    peaks = [high] if name != "density" and high else [high, low]
    strongest = max(map(abs, peaks)) or 1.0
    if name in posterior.account.contrasts:
        signs = [np.sign(peak) for peak in peaks if peak]
        contrasts = _expected_contrasts(posterior, name, signs)
    else:
        strong = [peak for peak in peaks if abs(peak) > strongest / 2]
        contrasts = sorted(strong, key=abs, reverse=True)

    # A body's contrast is with the prior mean, which a model's own peak already includes.
    background = 0.0
    if posterior.account.has_bodies:
        background = float(np.nanmedian(posterior.prior.mean.get(name, 0.0)))
    digits = 3 if background else 2
    thresholds = []
    for contrast in contrasts:
        threshold = background + contrast / 2
        # The sign of a threshold tells its side, so one that would tell the wrong side is no use.
        if threshold * contrast > 0:
            thresholds.append(to_digits(threshold, digits))
    if name == "susceptibility" and high:
        trough = strong_low(posterior, name)
        if trough:
            thresholds.append(to_digits(trough / 2))
    return thresholds or [max(background, 0) + strongest]
