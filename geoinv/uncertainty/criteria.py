"""What counts as ore: the ground beyond a cut-off, or one named rock."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoinv.errors import check_choice
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import property_units
from geoinv.uncertainty.cells import probability
from geoinv.uncertainty.posterior import PosteriorLike, property_of
from geoinv.uncertainty.thresholds import threshold_keyword


@dataclass(frozen=True)
class Criterion:
    """Ore in a posterior. `cutoff` is a contrast of the property `name`, or a rock's name."""

    posterior: PosteriorLike
    cutoff: float | str
    name: str
    below: bool

    @classmethod
    def of(
        cls,
        posterior: PosteriorLike,
        cutoff: float | str,
        name: str | None,
        below: bool | None = None,
    ) -> "Criterion":
        """Check a user's arguments. A rock is described by the first property, if none is named."""
        if isinstance(cutoff, str):
            check_choice("rock", cutoff, posterior.rocks["rock"].values.tolist())
            name = property_of(posterior, name or posterior.prior.properties[0])
            return cls(posterior, cutoff, name, False)
        cutoff = as_number("cutoff", cutoff)
        return cls(
            posterior, cutoff, property_of(posterior, name), cutoff < 0 if below is None else below
        )

    @property
    def rock(self) -> str | None:
        """The rock, if the ore is one."""
        return self.cutoff if isinstance(self.cutoff, str) else None

    def in_words(self) -> str:
        """Write which ground is ore."""
        if self.rock:
            return f"the rock {self.rock}"
        side = "below" if self.below else "above"
        return f"{self.name} {side} {self.cutoff:g} {property_units(self.name)}".strip()

    def chance(self, count: int | None = None, seed: int = 0) -> Array:
        """Return the ``(nz, ny, nx)`` chance of ore, NaN in air."""
        if isinstance(self.cutoff, str):
            return np.array(self.posterior.rocks.sel(rock=self.cutoff).values)
        side = threshold_keyword(self.cutoff, self.below)
        return probability(self.posterior, self.name, count=count, seed=seed, **side).values

    def stream(self, count: int, seed: int) -> Iterator[tuple[xr.Dataset, Array]]:
        """Yield each realization with ``(nz, ny, nx)`` margins, which are positive in ore."""
        draws = self.posterior.stream(count, seed=seed)
        if isinstance(self.cutoff, str):
            label = self.posterior.rocks["rock"].values.tolist().index(self.cutoff)
            labels = self.posterior.simulate_rocks(count, seed=seed).values
            for draw, rocks in zip(draws, labels, strict=True):
                yield draw, (rocks == label) - 0.5
        else:
            sign = -1 if self.below else 1
            for draw in draws:
                yield draw, sign * (draw[self.name].values - self.cutoff)
