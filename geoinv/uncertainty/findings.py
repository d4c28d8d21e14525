"""The kinds of ore that a result is searched for, each with its targets.

The command, the report, the exports and the defaults of `targets` and `next_holes` all start here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array, as_finite
from geoinv.observations import Survey, property_units
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.inventory import tonnage
from geoinv.uncertainty.planning.collars import surveyed_columns
from geoinv.uncertainty.posterior import PosteriorLike, property_of
from geoinv.uncertainty.ranking import BODY_LEVEL, LIKELY, Ranking, rank_targets
from geoinv.uncertainty.resolution import SEEN
from geoinv.uncertainty.thresholds import default_thresholds

# From this many realizations, a chance is known to ±7% at worst.
ENOUGH = 50
# A survey whose spread is so many times its errors is also searched for faint bodies.
_PRECISE = 100.0
# Those lie beyond this share of the default cut-off.
_FAINT = 0.1
# Their cells must have this probability.
_SURE = 0.8


@dataclass(frozen=True)
class Finding:
    """One kind of ore with its targets.

    Attributes
    ----------
    stated : bool
        Whether the user chose it.
    outline : float
        The least probability of a target's cells.
    first : int
        The number of its first target. Targets are numbered through all findings.
    faint : bool
        Whether it lists only what a stronger cut-off misses.
    """

    criterion: Criterion
    stated: bool
    ranking: Ranking
    outline: float
    first: int = 1
    faint: bool = False

    @property
    def name(self) -> str:
        """The property; for a rock, the one by which it is described."""
        return self.criterion.name

    @property
    def rock(self) -> str | None:
        """The rock, if the ore is one."""
        return self.criterion.rock

    @property
    def condition(self) -> str:
        """The ore in words."""
        return self.criterion.in_words()

    @cached_property
    def targets(self) -> pd.DataFrame:
        """The table of `geoinv.uncertainty.targets`, with each one's number as ``target``."""
        table = self.ranking.table
        return table.assign(target=table.index + self.first - 1)

    @property
    def numbers(self) -> Array:
        """The ``(nz, ny, nx)`` number of each cell's target, or zero."""
        ranks = self.ranking.ranks
        return np.where(ranks > 0, ranks + self.first - 1, 0)

    def without_targets(self) -> "Finding":
        """Return the same ore, only to be shown."""
        return replace(self, ranking=self.ranking.only(np.zeros(len(self.targets), bool)))

    @cached_property
    def chance(self) -> Array:
        """The ``(nz, ny, nx)`` probability of this ore, NaN in air."""
        return self.criterion.chance()

    @cached_property
    def curves(self) -> xr.Dataset:
        """The tonnage: of a rock under the survey, or else of resolved ground near the cut-off."""
        posterior = self.criterion.posterior
        brief = posterior.brief
        cutoffs: Any = self.rock
        if self.rock:
            within = surveyed_columns(posterior.mesh, posterior.data) & posterior.mesh.active
        else:
            within = posterior.resolved[self.name].values >= SEEN
            cutoffs = self.threshold * np.arange(4, 17) / 8
        return tonnage(
            posterior,
            cutoffs,
            self.name,
            background=brief.background_density,
            within=within,
            count=brief.realizations,
            seed=brief.seed,
        )

    @cached_property
    def threshold(self) -> float:
        """The cut-off. For a rock it is half its contrast, which only serves the pictures."""
        if not self.rock:
            return float(self.criterion.cutoff)
        contrast = float(np.nan_to_num(self.curves["grade"].median()))
        posterior = self.criterion.posterior
        return float(f"{contrast / 2:.2g}") or default_thresholds(posterior, self.name)[0]


def ore_rocks(posterior: PosteriorLike) -> list[str] | None:
    """Return the named rocks that could be ore, or None if the user has named no rocks."""
    if not posterior.ground or not posterior.account.has_named_rocks:
        return None
    return posterior.ground._priors.stack.ore_names()


def seeks_ore(posterior: PosteriorLike) -> bool:
    """Tell whether a result's ground has any unit that could be ore."""
    return ore_rocks(posterior) != []


def _finding(
    posterior: PosteriorLike, cutoff: float | str, name: str | None, stated: bool
) -> Finding:
    criterion = Criterion.of(posterior, cutoff, name)
    ranking = rank_targets(criterion, posterior.brief.realizations, posterior.brief.seed)
    outline = BODY_LEVEL if posterior.account.has_bodies else LIKELY
    return Finding(criterion, stated, ranking, outline)


def _without_targets(posterior: PosteriorLike, rock: str) -> Finding:
    """Return a rock that is no ore, to be shown and measured."""
    criterion = Criterion.of(posterior, rock, None)
    # No cell has a probability over one.
    return Finding(criterion, False, rank_targets(criterion, 1, 0, level=1.0), BODY_LEVEL)


def _may_hide_faint_bodies(posterior: PosteriorLike, name: str) -> bool:
    """Tell whether a survey is so precise that it shows bodies far under the default cut-off."""
    surveys = [s for s in posterior.data if isinstance(s, Survey) and s.property == name]
    precise = any(s.detrended().std() > _PRECISE * np.median(s.error) for s in surveys)
    return precise and posterior.account.has_bodies


def _faint_findings(posterior: PosteriorLike, strong: Finding) -> list[Finding]:
    """Return the sure targets that a default cut-off is too strong for, if there are any."""
    criterion = Criterion.of(posterior, float(f"{_FAINT * strong.threshold:.2g}"), strong.name)
    brief = posterior.brief
    ranking = rank_targets(
        criterion, brief.realizations, brief.seed, _SURE, fainter_than=strong.threshold
    )
    ranking = ranking.only(~ranking.table["at_edge"].to_numpy())
    return [Finding(criterion, False, ranking, _SURE, faint=True)] if len(ranking.table) else []


def _default_findings(posterior: PosteriorLike, name: str) -> list[Finding]:
    """Return the highs and the lows of a property, the one with the larger target first."""
    found = [
        _finding(posterior, level, name, False) for level in default_thresholds(posterior, name)
    ]
    faint = _faint_findings(posterior, found[0]) if _may_hide_faint_bodies(posterior, name) else []

    def size(finding: Finding) -> float:
        inner = finding.targets[~finding.targets["at_edge"]]
        return float(np.max(inner["volume"] * inner["mean"].abs().to_numpy()) if len(inner) else 0)

    return [*sorted(found, key=size, reverse=True), *faint]


def _of_the_run(posterior: PosteriorLike) -> list[Finding]:
    """Apply each stated or default cut-off. Named rocks take the place of the default ones."""
    stated = posterior.brief.thresholds
    names = list(posterior.prior.properties)
    found = []
    rocks = ore_rocks(posterior)
    if rocks is not None:
        names = list(stated)
        found = [_finding(posterior, rock, None, False) for rock in rocks]
    if rocks == []:
        others = posterior.account.covers or posterior.rocks["rock"].values.tolist()[1:]
        found = [_without_targets(posterior, rock) for rock in others]
    for name in names:
        if name in stated:
            found += [_finding(posterior, level, name, True) for level in stated[name]]
        else:
            found += _default_findings(posterior, name)
    return found


def _asked_for(
    posterior: PosteriorLike, cutoff: Any, name: str | None, rock: str | None
) -> list[Finding]:
    if rock is not None and cutoff is not None:
        raise InputError("A rock stands in place of a cut-off. Give only one of them.")
    if isinstance(rock or cutoff, str):
        return [_finding(posterior, rock or cutoff, name, True)]
    by_property = cutoff if isinstance(cutoff, Mapping) else {name: cutoff}
    found = []
    for key, levels in by_property.items():
        for level in np.ravel(as_finite("cutoff", levels)):
            found.append(_finding(posterior, float(level), key, True))
    if not found:
        raise InputError("cutoff is empty. Give a contrast, or leave it out.")
    return found


def findings_of(
    posterior: PosteriorLike, cutoff: Any = None, name: str | None = None, rock: str | None = None
) -> list[Finding]:
    """Search a result at some cut-offs or for a rock; by default, as its run did."""
    asked = cutoff is not None or rock is not None
    found = _asked_for(posterior, cutoff, name, rock) if asked else _of_the_run(posterior)
    numbered = []
    first = 1
    for finding in found:
        numbered.append(replace(finding, first=first))
        first += len(finding.ranking.table)
    if name is None or asked:
        return numbered
    name = property_of(posterior, name)
    of_property = [finding for finding in numbered if finding.name == name]
    return of_property or findings_of(posterior, default_thresholds(posterior, name), name)


def default_ore(posterior: PosteriorLike, name: str) -> Criterion:
    """Return the first cut-off of a property, or the first rock, without ranking any target."""
    stated = posterior.brief.thresholds.get(name)
    cutoffs = stated or ore_rocks(posterior) or default_thresholds(posterior, name)
    return Criterion.of(posterior, cutoffs[0], name)


def sought(findings: list[Finding]) -> list[Finding]:
    """Return the findings that may have targets."""
    return [f for f in findings if f.stated or seeks_ore(f.criterion.posterior)]


def target_table(findings: list[Finding]) -> pd.DataFrame:
    """Return the targets of all findings with their units, as ``targets.csv`` has them."""
    tables = []
    for finding in findings:
        table = finding.targets.reset_index()
        table.insert(0, "threshold", np.nan if finding.rock else finding.threshold)
        table.insert(0, "property", finding.name)
        tables.append(table.assign(rock=finding.rock) if finding.rock else table)
    table = pd.concat(tables, ignore_index=True)
    units = [property_units(name) for name in table["property"]]
    angles = {"angle_unit": "degree"} if "cone" in table else {}
    return table.assign(property_unit=units, length_unit="m", volume_unit="m³", **angles)
