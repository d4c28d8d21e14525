"""What counts as ore: the ground beyond a cut-off, or one named rock."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from geoinv.errors import check_choice
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import property_units
from geoinv.result import LabelledResult
from geoinv.uncertainty.cells import probability
from geoinv.uncertainty.posterior import property_of, rock_names


def _margins_of(shares: Array) -> Array:
    """Count a cell as a rock's if it has over half the greatest share. A thin rock fills none."""
    return shares - shares.max() / 2


@dataclass(frozen=True)
class Criterion:
    """Ore in a posterior. `cutoff` is a contrast of the property `name`, or a rock's name."""

    posterior: LabelledResult
    cutoff: float | str
    name: str
    below: bool

    @classmethod
    def of(
        cls,
        posterior: LabelledResult,
        cutoff: float | str,
        name: str | None,
        below: bool | None = None,
    ) -> Self:
        """Check a user's arguments. A rock is described by the first property, if none is named."""
        if isinstance(cutoff, str):
            check_choice("rock", cutoff, rock_names(posterior))
            name = property_of(posterior, name or posterior.prior.properties[0])
            return cls(posterior, cutoff, name, below=False)
        cutoff = as_number("cutoff", cutoff)
        if below is None:
            below = cutoff < 0
        return cls(posterior, cutoff, property_of(posterior, name), below)

    @property
    def rock(self) -> str | None:
        """The rock, if the ore is one."""
        return self.cutoff if isinstance(self.cutoff, str) else None

    @property
    def is_sharp(self) -> bool:
        """Whether the ore is a rock whose shares of the cells are exact."""
        ground = self.posterior.ground
        return bool(ground and self.rock in ground._priors.stack.sharp_names())

    def shares(self, margins: Array) -> Array:
        """Return how much of each cell is ore, given a realization's margins."""
        return margins + margins.max() if self.rock else margins > 0

    @property
    def side(self) -> str:
        """The side of the cut-off on which the ore lies, as a word."""
        return "below" if self.below else "above"

    def is_for(self, name: str, cutoff: float | str) -> bool:
        """Tell whether this is the ore of a ``property`` and a ``cutoff``, as a hole lists them."""
        return (self.name, self.cutoff) == (name, cutoff)

    @property
    def is_of_sources(self) -> bool:
        """Whether the ore is the sources of anomalies, each outlined by its own contrast."""
        return False

    def in_words(self) -> str:
        """Write which ground is ore."""
        if self.rock:
            return f"the rock {self.rock}"
        return f"{self.name} {self.side} {self.cutoff:g} {property_units(self.name)}".strip()

    @cached_property
    def chance(self) -> Array:
        """The ``(nz, ny, nx)`` chance of ore, NaN in air."""
        if self.is_sharp:
            count = self.posterior.account.ensemble or 1
            each = self.posterior._rock_shares(str(self.rock), count, 0)
            hits = sum(_margins_of(shares) > 0 for shares in each)
            return np.where(self.posterior.mesh.active, hits / count, np.nan)
        if self.rock:
            return np.array(self.posterior.rocks.sel(rock=self.rock).values)
        return self._probability(None, 0)

    def counted_chance(self, count: int, seed: int) -> Array:
        """Return `chance` as some realizations have it. That of a rock is always counted."""
        return self.chance if self.rock else self._probability(count, seed)

    def _probability(self, count: int | None, seed: int) -> Array:
        cutoff = float(self.cutoff)
        above, below = (None, cutoff) if self.below else (cutoff, None)
        chance = probability(
            self.posterior, self.name, above=above, below=below, count=count, seed=seed
        )
        return chance.values

    def stream(self, count: int, seed: int) -> Iterator[tuple[xr.Dataset, Array]]:
        """Yield each realization with ``(nz, ny, nx)`` margins, which are positive in ore."""
        if self.rock:
            yield from self._rock_stream(self.rock, count, seed)
            return
        sign = -1 if self.below else 1
        for draw in self.posterior.stream(count, seed=seed):
            yield draw, sign * (draw[self.name].values - self.cutoff)

    def margins(self, count: int, seed: int) -> Iterator[Array]:
        """Yield the margins of `stream` alone."""
        return (margin for _, margin in self.stream(count, seed))

    def _rock_stream(self, rock: str, count: int, seed: int) -> Iterator[tuple[xr.Dataset, Array]]:
        """Give the rock's cells its own contrast. As sampled, they also hold the rock around it."""
        posterior = self.posterior
        each = posterior._rock_shares(rock, count, seed)
        names = posterior.prior.properties
        contrasts = {name: posterior._rock_contrasts(rock, name, count, seed) for name in names}
        for number, draw in enumerate(posterior.stream(count, seed=seed)):
            shares = next(each)
            is_rock = shares > 0
            for name, kinds in contrasts.items():
                if kinds.size:
                    values = draw[name].values
                    nearest = np.abs(values[is_rock, None] - kinds[number]).argmin(axis=1)
                    values[is_rock] = kinds[number, nearest]
            yield draw, _margins_of(shares)
