"""What a result says about targets, in tables and in plain words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoinv import uncertainty
from geoinv.api import Posterior
from geoinv.api.solving import BODIES
from geoinv.fitting.starting import detrended
from geoinv.job.cautions import cautions
from geoinv.job.rocks import geology_lines, named_stack
from geoinv.job.schema import ReportSection
from geoinv.job.wording import range_in_words, rounded, volume_range
from geoinv.mesh.digits import metres_writer
from geoinv.mesh.layout import Layout
from geoinv.observations import Survey, property_units
from geoinv.observations.screening import wild_in_words
from geoinv.uncertainty.planning.collars import surveyed_columns
from geoinv.uncertainty.posterior import stands_out
from geoinv.uncertainty.resolution import SEEN
from geoinv.uncertainty.thresholds import default_thresholds

# From this many realizations, a chance is known to ±7% at worst.
ENOUGH = 50
# A body that surely exists may be at any of several depths, and so in no one cell likely.
_BODY_LEVEL = 0.25
# A survey whose spread is so many times its errors is also searched at this share of the default
# cut-off, for cells of this probability.
_PRECISE = 100.0
_FAINT = 0.1
_SURE = 0.8


@dataclass
class Finding:
    """One threshold of one property: its targets, and the tonnage of resolved ground around them.

    `outline` is the least probability of a target's cells, and `count` that of realizations. With a
    `rock`, the targets are of that rock, and the threshold only serves the pictures of the
    property.
    """

    name: str
    threshold: float
    stated: bool
    targets: pd.DataFrame
    curves: xr.Dataset
    bodies: bool
    outline: float
    count: int
    rock: str | None = None

    @property
    def cutoff(self) -> float | str:
        """The rock, or else the threshold."""
        return self.rock or self.threshold

    @property
    def condition(self) -> str:
        """The threshold in words."""
        return condition_in_words(self.name, self.cutoff)


def condition_in_words(name: str, threshold: float | str) -> str:
    """Write which ground a signed threshold or a rock's name stands for."""
    if isinstance(threshold, str):
        return f"the rock {threshold}"
    side = "below" if threshold < 0 else "above"
    return f"{name} {side} {threshold:g} {property_units(name)}".strip()


def _finding(
    posterior: Posterior,
    section: ReportSection,
    name: str,
    threshold: float,
    count: int,
    seed: int,
    fainter_than: float | None = None,
) -> Finding:
    bodies = posterior.info["ground"] == BODIES
    outline = _BODY_LEVEL if bodies else 0.5
    options: dict[str, Any] = {"least": outline}
    if fainter_than is not None:
        outline = _SURE
        options = {"level": outline, "fainter_than": fainter_than}
    targets = uncertainty.targets(posterior, threshold, name, count=count, seed=seed, **options)
    curves = uncertainty.tonnage(
        posterior,
        threshold * np.arange(4, 17) / 8,
        name,
        background=section.background_density,
        within=uncertainty.resolved(posterior)[name] >= SEEN,
        count=count,
        seed=seed,
    )
    stated = name in section.thresholds
    return Finding(name, threshold, stated, targets, curves, bodies, outline, count)


def _may_hide_faint_bodies(posterior: Posterior, name: str) -> bool:
    """Tell whether a survey is so precise that it shows bodies far under the default cut-off."""
    surveys = [s for s in posterior.data if isinstance(s, Survey) and s.property == name]
    precise = any(detrended(s).std() > _PRECISE * np.median(s.error) for s in surveys)
    return precise and posterior.info["ground"] == BODIES


def _faint_finding(
    posterior: Posterior, section: ReportSection, first: Finding, seed: int
) -> list[Finding]:
    """Return the sure targets that a default cut-off is too strong for, if there are any."""
    threshold = float(f"{_FAINT * first.threshold:.2g}")
    faint = _finding(posterior, section, first.name, threshold, first.count, seed, first.threshold)
    sure = faint.targets[~faint.targets["at_edge"]]
    faint.targets = sure.set_axis(pd.RangeIndex(1, len(sure) + 1, name="rank"))
    return [faint] if len(sure) else []


def _rock_finding(
    posterior: Posterior, section: ReportSection, rock: str, is_ore: bool, count: int, seed: int
) -> Finding:
    """Return a rock's targets, if it is ore, and its tonnage under the survey."""
    name = posterior.prior.properties[0]
    targets = uncertainty.targets(posterior, rock, least=_BODY_LEVEL, count=count, seed=seed)
    surveyed = surveyed_columns(posterior.mesh, posterior.data) & posterior.mesh.active
    curves = uncertainty.tonnage(
        posterior,
        rock,
        background=section.background_density,
        within=surveyed,
        count=count,
        seed=seed,
    )
    contrast = float(np.nan_to_num(curves["grade"].median()))
    threshold = float(f"{contrast / 2:.2g}") or default_thresholds(posterior, name)[0]
    targets = targets if is_ore else targets.iloc[:0]
    return Finding(name, threshold, True, targets, curves, True, _BODY_LEVEL, count, rock)


def seeks_ore(posterior: Posterior) -> bool:
    """Tell whether a result's ground has any unit that could be ore."""
    stack = named_stack(posterior)
    return not stack or bool(stack.ore_names())


def findings_of(
    posterior: Posterior, section: ReportSection, count: int, seed: int
) -> list[Finding]:
    """Apply each stated or default threshold. Named rocks take the place of the default ones."""
    found = []
    names = posterior.prior.properties
    if stack := named_stack(posterior):
        is_ore = seeks_ore(posterior)
        rocks = stack.ore_names() or stack.cover_names() or stack.rock_names()[1:]
        found += [_rock_finding(posterior, section, rock, is_ore, count, seed) for rock in rocks]
        names = tuple(section.thresholds)
    for name in names:
        stated = name in section.thresholds
        levels = section.thresholds[name] if stated else default_thresholds(posterior, name)
        own = [_finding(posterior, section, name, float(v), count, seed) for v in np.ravel(levels)]
        found += own
        if not stated and _may_hide_faint_bodies(posterior, name):
            found += _faint_finding(posterior, section, own[0], seed)
    return found


def sought(posterior: Posterior, findings: list[Finding]) -> list[Finding]:
    """Return the findings that may have targets."""
    return [finding for finding in findings if not finding.rock or seeks_ore(posterior)]


def nothing_in_words(posterior: Posterior) -> str:
    """Say why a result in which nothing stands out has no target."""
    if posterior.info.get("too_deep"):
        return (
            "Ground under the mesh could explain the readings, so there is no target and no hole."
        )
    return "Nothing in the readings stands out from their noise, so there is no target and no hole."


def target_table(findings: list[Finding]) -> pd.DataFrame:
    """Return the bodies of all thresholds."""
    tables = [finding.targets.reset_index() for finding in findings]
    for table, finding in zip(tables, findings, strict=True):
        table.insert(0, "threshold", np.nan if finding.rock else finding.threshold)
        table.insert(0, "property", finding.name)
        if finding.rock:
            table["rock"] = finding.rock
    table = pd.concat(tables, ignore_index=True)
    units = [*map(property_units, table["property"])]
    angles = {"angle_unit": "degree"} if "cone" in table else {}
    return table.assign(property_unit=units, length_unit="m", volume_unit="m³", **angles)


def direction_in_words(target: pd.Series) -> str:
    """Write the direction of a target's magnetization, with its cone."""
    return (
        f"at an inclination of {target['inclination']:.0f}° and a declination of "
        f"{target['declination']:.0f}°, within {target['cone']:.0f}° at 90%"
    )


def no_target_in_words(finding: Finding) -> str:
    """Say that a threshold gives no target."""
    return f"No cell has a probability over {finding.outline:.0%} of {finding.condition}."


def _on_targets(finding: Finding, metres: Callable[[float], str]) -> str:
    table = finding.targets
    if table.empty:
        return no_target_in_words(finding)
    best, at_edge = table.sort_values("at_edge", kind="stable").iloc[0], int(table["at_edge"].sum())
    which = "It" if len(table) == 1 else "The largest"
    which += " away from the mesh's edge" * (0 < at_edge < len(table))
    count = "One body has" if len(table) == 1 else f"{len(table)} bodies have"
    top, contrast = (
        range_in_words(best[f"{k}_p10"], best[f"{k}_p90"]) for k in ("depth_to_top", "contrast")
    )
    chance = (
        f"It is present in {best['presence']:.0%}"
        if finding.bodies
        else f"Its average passes the threshold in {best['probability']:.0%}"
    )
    way = f" It is magnetized {direction_in_words(best)}." if best.get("cone", np.nan) >= 0 else ""
    return (
        f"{count} {finding.condition}. {which} lies at easting {metres(best['x'])} m, northing "
        f"{metres(best['y'])} m. From P10 to P90, its top is {top} m below the ground, "
        f"its contrast is {contrast} {property_units(finding.name)}, and its volume is "
        f"{volume_range(best['volume_p10'], best['volume_p90'])}. {chance} of the realizations."
        + way
        + f" Bodies at the edge ({at_edge} here) may be caused by sources beyond it."
        * bool(at_edge)
    )


def in_words(posterior: Posterior, findings: list[Finding]) -> list[str]:
    """Return sentences on the bodies, and on how deep the data see."""
    places = np.vstack([item.locations for item in posterior.data])
    layout = Layout.of(places).notes() * any(isinstance(s, Survey) for s in posterior.data)
    wild = [f"{s.name}: {wild_in_words(s)}" for s in posterior.data if not s.sound().all()]
    sentences = [*cautions(posterior), *geology_lines(posterior), *wild, *layout]
    findings = sought(posterior, findings)
    if not stands_out(posterior):
        return [*sentences, nothing_in_words(posterior)]
    sentences += [_on_targets(finding, metres_writer(posterior.mesh)) for finding in findings]
    if findings and (count := findings[0].count) < ENOUGH:
        sentences.append(
            f"These chances and ranges come from only {count} realizations, so a chance may be "
            f"off by {0.5 / count**0.5:.0%}. Use {ENOUGH} or more before you decide from them."
        )
    for name, depths in uncertainty.depth_of_investigation(posterior).items():
        sentences.append(
            f"The data constrain {name} to about {rounded(float(depths.median()), 2)} m under the "
            "ground. Below that they remove less than a tenth of its variance, so bodies there "
            "could be missed."
            if depths.median() > 0
            else f"In most places the data remove less than a tenth of the variance of {name}."
        )
    return sentences
