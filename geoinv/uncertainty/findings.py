"""The kinds of ore that a result is searched for, each with its targets.

The command, the report, the exports and the defaults of `targets` and `next_holes` all start here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array, as_finite
from geoinv.observations import property_units
from geoinv.observations.surveys import surveys_in
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.inventory import tonnage
from geoinv.uncertainty.planning.collars import surveyed_columns
from geoinv.uncertainty.posterior import PosteriorLike, property_of, rock_names
from geoinv.uncertainty.ranking import BODY_LEVEL, LIKELY, Ranking, rank_targets
from geoinv.uncertainty.resolution import SEEN
from geoinv.uncertainty.thresholds import default_thresholds, to_digits

# From this many realizations, a chance is known to ±7% at worst.
ENOUGH = 50
# A survey whose spread is so many times its errors is also searched for faint bodies.
_PRECISE = 100.0
# Those lie beyond this share of the default cut-off.
_FAINT = 0.1
# Their cells must have this probability.
_SURE = 0.8
# Tonnage is drawn from half a cut-off to twice it.
_CURVE_FACTORS = np.arange(4, 17) / 8

# One contrast or several, perhaps by property; or a rock's name.
Cutoffs = ArrayLike | Mapping[str, ArrayLike]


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

    @property
    def posterior(self) -> PosteriorLike:
        """The result that was searched."""
        return self.criterion.posterior

    @property
    def is_sought(self) -> bool:
        """Whether it may have targets. Rocks that cannot be ore are only shown."""
        return self.stated or ore_rocks(self.posterior) != []

    @property
    def chance(self) -> Array:
        """The ``(nz, ny, nx)`` probability of this ore, NaN in air."""
        return self.criterion.chance

    @cached_property
    def curves(self) -> xr.Dataset:
        """The tonnage: of a rock under the survey, or else of resolved ground near the cut-off."""
        posterior = self.posterior
        brief = posterior.brief
        cutoffs: ArrayLike
        if self.rock:
            cutoffs = self.rock
            within = surveyed_columns(posterior.mesh, posterior.data) & posterior.mesh.active
        else:
            within = posterior.resolved[self.name].values >= SEEN
            cutoffs = self.threshold * _CURVE_FACTORS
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
        return to_digits(contrast / 2) or default_thresholds(self.posterior, self.name)[0]


def ore_rocks(posterior: PosteriorLike) -> list[str] | None:
    """Return the named rocks that could be ore, or None if the user has named no rocks."""
    if not posterior.ground or not posterior.account.has_named_rocks:
        return None
    return posterior.ground._priors.stack.ore_names()


def _finding(
    posterior: PosteriorLike, cutoff: float | str, name: str | None, *, stated: bool
) -> Finding:
    criterion = Criterion.of(posterior, cutoff, name)
    ranking = rank_targets(criterion, posterior.brief.realizations, posterior.brief.seed)
    outline = BODY_LEVEL if posterior.account.has_bodies else LIKELY
    return Finding(criterion, stated, ranking, outline)


def only_shown(criterion: Criterion) -> Finding:
    """Return some ground that is to be shown and measured, and not searched for targets."""
    # No cell has a probability over one.
    ranking = rank_targets(criterion, count=1, seed=0, level=1.0)
    return Finding(criterion, stated=False, ranking=ranking, outline=BODY_LEVEL)


def _may_hide_faint_bodies(posterior: PosteriorLike, name: str) -> bool:
    """Tell whether a survey is so precise that it shows bodies far under the default cut-off."""
    if not posterior.account.has_bodies:
        return False
    return any(
        item.detrended().std() > _PRECISE * np.median(item.error)
        for item in surveys_in(posterior.data)
        if item.property == name
    )


def _faint_findings(posterior: PosteriorLike, strong: Finding) -> list[Finding]:
    """Return the sure targets that a default cut-off is too strong for, if there are any."""
    criterion = Criterion.of(posterior, to_digits(_FAINT * strong.threshold), strong.name)
    brief = posterior.brief
    ranking = rank_targets(
        criterion, brief.realizations, brief.seed, _SURE, fainter_than=strong.threshold
    )
    ranking = ranking.only(~ranking.table["at_edge"].to_numpy())
    if ranking.table.empty:
        return []
    return [Finding(criterion, stated=False, ranking=ranking, outline=_SURE, faint=True)]


def _largest_excess(finding: Finding) -> float:
    """Return the greatest volume times contrast among the targets away from the mesh's edge."""
    inner = finding.targets[~finding.targets["at_edge"]]
    excess = inner["volume"] * inner["mean"].abs()
    return float(excess.max()) if len(inner) else 0.0


def _default_findings(posterior: PosteriorLike, name: str) -> list[Finding]:
    """Return the highs and the lows of a property, the one with the larger target first."""
    cutoffs = default_thresholds(posterior, name)
    strong = [_finding(posterior, cutoff, name, stated=False) for cutoff in cutoffs]
    findings = sorted(strong, key=_largest_excess, reverse=True)
    if _may_hide_faint_bodies(posterior, name):
        findings += _faint_findings(posterior, strong[0])
    return findings


def _of_the_run(posterior: PosteriorLike) -> list[Finding]:
    """Apply each stated or default cut-off. Named rocks take the place of the default ones."""
    stated = posterior.brief.thresholds
    rocks = ore_rocks(posterior)
    findings = []
    if rocks:
        findings = [_finding(posterior, rock, None, stated=False) for rock in rocks]
    elif rocks is not None:
        barren = posterior.account.covers or rock_names(posterior)[1:]
        findings = [only_shown(Criterion.of(posterior, rock, None)) for rock in barren]
    names = list(posterior.prior.properties) if rocks is None else list(stated)
    for name in names:
        if name in stated:
            findings += [_finding(posterior, cutoff, name, stated=True) for cutoff in stated[name]]
        else:
            findings += _default_findings(posterior, name)
    return findings


def _asked_for(
    posterior: PosteriorLike, cutoff: Cutoffs | None, name: str | None, rock: str | None
) -> list[Finding]:
    if rock is not None and cutoff is not None:
        raise InputError("A rock stands in place of a cut-off. Give only one of them.")
    if isinstance(cutoff, str):
        rock = cutoff
    if rock is not None:
        return [_finding(posterior, rock, name, stated=True)]
    by_property = cutoff if isinstance(cutoff, Mapping) else {name: cutoff}
    findings = []
    for key, contrasts in by_property.items():
        for contrast in np.ravel(as_finite("cutoff", contrasts)):
            findings.append(_finding(posterior, float(contrast), key, stated=True))
    if not findings:
        raise InputError("cutoff is empty. Give a contrast, or leave it out.")
    return findings


def findings_of(
    posterior: PosteriorLike,
    cutoff: Cutoffs | None = None,
    name: str | None = None,
    rock: str | None = None,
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
    """Return the ore that a run drilled for, or else its first cut-off of a property or rock.

    No target is ranked for this.
    """
    plan = posterior.brief.plan
    if plan.get("rock"):
        return Criterion.of(posterior, plan["rock"], name)
    if plan.get("cutoff") is not None and plan.get("property", first_property(posterior)) == name:
        return Criterion.of(posterior, plan["cutoff"], name)
    stated = posterior.brief.thresholds.get(name)
    cutoffs = stated or ore_rocks(posterior) or default_thresholds(posterior, name)
    return Criterion.of(posterior, cutoffs[0], name)


def first_property(posterior: PosteriorLike) -> str:
    """Return the property that a plan's cut-off is for, if it names none."""
    return next(iter(posterior.brief.thresholds), posterior.prior.properties[0])


def sought(findings: list[Finding]) -> list[Finding]:
    """Return the findings that may have targets."""
    return [finding for finding in findings if finding.is_sought]


def target_table(findings: list[Finding]) -> pd.DataFrame:
    """Return the targets of all findings with their units, as ``targets.csv`` has them."""
    tables = []
    for finding in findings:
        table = finding.targets.reset_index()
        table.insert(0, "threshold", np.nan if finding.rock else finding.threshold)
        table.insert(0, "property", finding.name)
        if finding.rock:
            table["rock"] = finding.rock
        tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    units = [property_units(name) for name in table["property"]]
    table = table.assign(property_unit=units, length_unit="m", volume_unit="m³")
    if "cone" in table:
        table["angle_unit"] = "degree"
    return table
