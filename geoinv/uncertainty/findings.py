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
from geoinv.numerics.arrays import Array, as_draws, as_finite, as_number
from geoinv.observations import property_units
from geoinv.observations.surveys import surveys_in
from geoinv.result import LabelledResult, remembered
from geoinv.result.interior import surveyed_columns
from geoinv.uncertainty.cells import SEEN
from geoinv.uncertainty.criteria import (
    Criterion,
    CutOff,
    criterion_of,
    default_thresholds,
    to_digits,
)
from geoinv.uncertainty.inventory import tonnage
from geoinv.uncertainty.measures import Traced, table_of
from geoinv.uncertainty.posterior import check_posterior, property_of, rock_names, stack_of
from geoinv.uncertainty.ranking import BODY_LEVEL, LIKELY, Ranking, rank_targets
from geoinv.uncertainty.sources import Sources, source_list, sources_of

# From this many realizations, a chance is known to ±7% at worst.
ENOUGH = 50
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
    serials : tuple of int
        By rank, the number of each target. Those run through all findings.
    twins : tuple of int
        The ranks of the sources that are listed under another property, which shows them better.
    """

    criterion: Criterion
    stated: bool
    ranking: Ranking
    serials: tuple[int, ...] = ()
    twins: tuple[int, ...] = ()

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

    @property
    def outline(self) -> float:
        """The least probability of a target's cells."""
        is_of_bodies = self.posterior.account.has_bodies or self.criterion.is_of_sources
        return BODY_LEVEL if is_of_bodies else LIKELY

    @cached_property
    def targets(self) -> pd.DataFrame:
        """The table of `geoinv.uncertainty.targets`, with each one's number as ``target``."""
        table = self.ranking.table
        return table[~table.index.isin(self.twins)].join(self._by_rank)

    @property
    def _by_rank(self) -> pd.Series:
        index = self.ranking.table.index
        return pd.Series(self.serials or index, index, int, "target")

    @property
    def numbers(self) -> Array:
        """The ``(nz, ny, nx)`` number of each cell's target, or zero."""
        return np.append(0, self._by_rank)[self.ranking.ranks]

    @property
    def posterior(self) -> LabelledResult:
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
        if isinstance(self.criterion, CutOff):
            return self.criterion.cutoff
        contrast = float(np.nan_to_num(self.curves["grade"].median()))
        return to_digits(contrast / 2) or default_thresholds(self.posterior, self.name)[0]


def ore_rocks(posterior: LabelledResult) -> list[str] | None:
    """Return the named rocks that could be ore, or None if the user has named no rocks."""
    stack = stack_of(posterior)
    if not stack or not posterior.account.has_named_rocks:
        return None
    return sorted(stack.ore_names(), key=lambda rock: rock != posterior.brief.plan.get("rock"))


@remembered
def _ranking(
    posterior: LabelledResult, criterion: Criterion, count: int, seed: int, least_presence: float
) -> Ranking:
    return rank_targets(criterion, count, seed, least_presence=least_presence)


def _finding(criterion: Criterion, *, stated: bool) -> Finding:
    """Search for the targets of some ore. Sources come with theirs."""
    if isinstance(criterion, Sources):
        return Finding(criterion, stated, criterion.ranking)
    posterior = criterion.posterior
    brief = posterior.brief
    # Where no reading sees, a few chains may agree on a body by chance.
    least_presence = LIKELY if criterion.rock and not stated else 0.0
    ranking = _ranking(posterior, criterion, brief.realizations, brief.seed, least_presence)
    return Finding(criterion, stated, ranking)


def only_shown(criterion: Criterion) -> Finding:
    """Return some ground that is to be shown and measured, and not searched for targets."""
    traced = Traced.empty(criterion.posterior, criterion.name)
    table, realized = table_of(criterion.posterior, traced)
    ranking = Ranking(table, traced.outlines + 1, realized)
    return Finding(criterion, stated=False, ranking=ranking)


def _is_surveyed(posterior: LabelledResult, name: str) -> bool:
    return any(survey.property == name for survey in surveys_in(posterior.data))


def default_ores(posterior: LabelledResult, name: str) -> list[CutOff]:
    """Return a property's stated cut-offs, or else its sources. Core alone shows no anomaly."""
    cutoffs = posterior.brief.thresholds.get(name)
    if not cutoffs and _is_surveyed(posterior, name):
        return [*sources_of(posterior, name)]
    cutoffs = cutoffs or default_thresholds(posterior, name)
    return [CutOff.of(posterior, cutoff, name) for cutoff in cutoffs]


def _of_property(posterior: LabelledResult, name: str) -> list[Finding]:
    stated = bool(posterior.brief.thresholds.get(name))
    return [_finding(ore, stated=stated) for ore in default_ores(posterior, name)]


def _of_the_run(posterior: LabelledResult) -> list[Finding]:
    """Apply each stated cut-off, or find the sources. Named rocks take the place of those."""
    rocks = ore_rocks(posterior)
    findings = []
    if rocks:
        findings = [_finding(criterion_of(posterior, rock, None), stated=False) for rock in rocks]
    elif rocks is not None:
        barren = posterior.account.covers or rock_names(posterior)[1:]
        findings = [only_shown(criterion_of(posterior, rock, None)) for rock in barren]
    names = posterior.prior.properties if rocks is None else posterior.brief.thresholds
    for name in names:
        findings += _of_property(posterior, name)
    return findings


def _asked_for(
    posterior: LabelledResult, cutoff: Cutoffs | None, name: str | None, rock: str | None
) -> list[Finding]:
    if rock is not None and cutoff is not None:
        raise InputError("A rock stands in place of a cut-off. Give only one of them.")
    if isinstance(cutoff, str):
        rock = cutoff
    if rock is not None:
        return [_finding(criterion_of(posterior, rock, name), stated=True)]
    by_property = cutoff if isinstance(cutoff, Mapping) else {name: cutoff}
    findings = []
    for key, contrasts in by_property.items():
        for contrast in np.ravel(as_finite("cutoff", contrasts)):
            findings.append(_finding(CutOff.of(posterior, float(contrast), key), stated=True))
    if not findings:
        raise InputError("cutoff is empty. Give a contrast, or leave it out.")
    return findings


def _numbered(findings: list[Finding]) -> list[Finding]:
    """Number the targets: those of cut-offs and rocks in turn, and then the sources."""
    numbered = []
    first = 1
    for finding in findings:
        if not finding.criterion.is_of_sources:
            count = len(finding.ranking.table)
            numbered.append(replace(finding, serials=tuple(range(first, first + count))))
            first += count
    kinds = [finding.criterion for finding in findings if isinstance(finding.criterion, Sources)]
    sources = []
    for kind, (table, serials, twins) in zip(kinds, source_list(kinds, first), strict=True):
        ranking = replace(kind.ranking, table=table)
        sources.append(Finding(kind, False, ranking, serials, twins))
    sources.sort(key=lambda finding: min(finding.targets["target"], default=np.inf))
    return numbered + sources


def findings_of(
    posterior: LabelledResult,
    cutoff: Cutoffs | None = None,
    name: str | None = None,
    rock: str | None = None,
) -> list[Finding]:
    """Search a result at some cut-offs or for a rock; by default, as its run did."""
    asked = cutoff is not None or rock is not None
    found = _asked_for(posterior, cutoff, name, rock) if asked else _of_the_run(posterior)
    numbered = _numbered(found)
    if name is None or asked:
        return numbered
    name = property_of(posterior, name)
    of_property = [finding for finding in numbered if finding.name == name]
    if not of_property:
        return _numbered(_of_property(posterior, name))
    return [replace(finding, twins=()) for finding in of_property]


def default_ore(posterior: LabelledResult, name: str) -> Criterion:
    """Return the ore that a run drilled for, or else its first of a property or a rock."""
    plan = posterior.brief.plan
    if plan.get("rock"):
        return criterion_of(posterior, plan["rock"], name)
    if plan.get("cutoff") is not None and plan.get("property", first_property(posterior)) == name:
        return criterion_of(posterior, plan["cutoff"], name)
    rocks = ore_rocks(posterior)
    if rocks and name not in posterior.brief.thresholds:
        return criterion_of(posterior, rocks[0], name)
    return default_ores(posterior, name)[0]


def first_property(posterior: LabelledResult) -> str:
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
        threshold = np.nan if finding.rock else finding.threshold
        table.insert(0, "threshold", table.pop("threshold") if "threshold" in table else threshold)
        table.insert(0, "property", finding.name)
        if finding.rock:
            table["rock"] = finding.rock
        tables.append(table)
    table = pd.concat(tables).sort_values("target", ignore_index=True)
    # Programs may count the columns that came first.
    later = table.columns[table.columns.get_loc("mass_p10") :].drop(
        ["target", "rock"], errors="ignore"
    )
    added = table[later]
    table = table.drop(columns=later)
    units = [property_units(name) for name in table["property"]]
    table = table.assign(property_unit=units, length_unit="m", volume_unit="m³")
    table["angle_unit"] = "degree"
    return table.join(added).assign(mass_unit="kg", moment_unit="A·m²")


def targets(
    posterior: LabelledResult,
    cutoff: float | str | None = None,
    property: str | None = None,
    *,
    below: bool | None = None,
    level: float = 0.5,
    least: float | None = None,
    fainter_than: float | None = None,
    count: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Rank the connected bodies of cells that are beyond a cut-off with a probability over `level`.

    A rock's name may stand for the cut-off. Without either, the result is the run's
    ``targets.csv``, by the number of the target. Cells connect through their faces.

    Outlines at the lower probability `least` are added where they hold no cell over `level`: a body
    can be sure, and yet too uncertain in depth to make any one cell likely. With bodies and the
    default level, `least` is 0.25. Outlines that are one body in most realizations are then one
    target, and there is no target if nothing stands out from the noise.

    With `fainter_than`, which is a stronger cut-off, the outlines around the targets of that one
    are left out. `count` and `seed` are the run's by default, and else 100 and 0. The other
    arguments are as for `tonnage`.

    Returns
    -------
    pandas.DataFrame
        By rank, the largest first, at most 200. Of the outline: its centroid ``x``, ``y``, ``z``
        and its ``depth_to_top`` under the true ground, in metres; its ``outline_volume`` in
        m³; the ``mean`` of the property; the ``probability`` that this mean is beyond the cut-off,
        and the ``presence``, that any of its cells is; whether it is ``at_edge`` of the mesh; and
        how well it is ``resolved``. Of the ground beyond the cut-off, over the realizations: the
        expected ``volume``, and ``volume_``, ``depth_to_top_`` and ``contrast_`` each with ``p10``,
        ``p50`` and ``p90``, and with ``error``, the Monte Carlo error of those three.
        With bodies, that ground is all of each body that touches the outline.
        In Gaussian ground it ends at the outline. With an unknown magnetization, targets of
        susceptibility have its ``inclination`` and ``declination``, and the half-angle of the
        ``cone`` around them that holds 90% of the realizations, all in degrees.
        ``depth`` is that of the centroid, ``top_at_centre_`` is where the ore starts in the
        centroid's column, and ``top_x`` and ``top_y`` are where it is usually shallowest.
        ``inner_x``, ``inner_y`` and ``inner_z`` are the centroid if that lies in the outline, and
        else the middle of the outline's thickest column.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> best = gi.uncertainty.targets(posterior, 100).iloc[0]
    >>> print(f"{round(best.x, -2):.0f} east, {round(best.y, -2):.0f} north")
    700 east, 1100 north
    """
    check_posterior(posterior)
    for label, value in (("level", level), ("least", level if least is None else least)):
        if not 0 < as_number(label, value) < 1:
            raise InputError(f"{label} is a probability between 0 and 1, not {value:g}.")
    if cutoff is None:
        choices = (below, least, fainter_than, count, seed)
        if level != LIKELY or any(choice is not None for choice in choices):
            raise InputError(
                "Without a cut-off the targets are the run's own. To change them, give one."
            )
        return target_table(findings_of(posterior, name=property)).set_index("target")
    criterion = criterion_of(posterior, cutoff, property, below)
    count = posterior.brief.realizations if count is None else as_draws("count", count)
    seed = posterior.brief.seed if seed is None else seed
    return rank_targets(criterion, count, seed, level, least, fainter_than).table
