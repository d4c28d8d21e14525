"""What a result says first, in plain words."""

import numpy as np
import pandas as pd

from geoinv import uncertainty
from geoinv.mesh.layout import Layout
from geoinv.mesh.tensor import metres_writer, strike_length
from geoinv.observations.screening import wild_in_words
from geoinv.observations.surveys import surveys_in
from geoinv.report.rocks import geology_lines
from geoinv.report.targets import LISTED_TARGETS, target_lines
from geoinv.report.wording import quantity_in_words, range_in_words, rounded
from geoinv.result import LabelledResult
from geoinv.uncertainty.findings import ENOUGH, Cutoffs, Finding, findings_of, sought
from geoinv.uncertainty.planning.holes import LONGEST_UNASKED
from geoinv.uncertainty.planning.programme import Programme
from geoinv.uncertainty.ranking import LIKELY

# A range that narrows by less than this share may seem to do so by chance.
_HARDLY = 0.1


def programme_lines(programme: Programme) -> list[str]:
    """Return a sentence on the first hole."""
    if programme.holes.empty:
        ore = programme.ores[0]
        if np.nanmax(ore.chance) > LIKELY and "length" not in ore.posterior.brief.plan:
            return [
                f"No hole is proposed, as none of up to {LONGEST_UNASKED:,.0f} m would pass "
                f"through untested ground of {ore.in_words()}. For longer ones, give --length."
            ]
        return [f"No hole is proposed, as none is likely to cut {ore.in_words()}."]
    best = programme.holes.iloc[0]
    ore = programme.ore_of(best)
    metres = metres_writer(ore.posterior.mesh)
    return [
        f"The first planned hole, at easting {metres(best['x'])} m, northing {metres(best['y'])} "
        f"m, is {best['length']:,.0f} m long. It cuts {ore.in_words()} in {best['chance']:.0%} of "
        f"the realizations, over {range_in_words(best['cut_p10'], best['cut_p90'])} m."
    ]


def worth_lines(worth: pd.DataFrame, count: int) -> list[str]:
    """Say of each first target how far `count` further readings would narrow its ranges."""
    lines = [f"All {count:,} candidates together would narrow these ranges, from P10 to P90:"]
    for target, rows in list(worth.groupby("target"))[:LISTED_TARGETS]:
        changes = []
        for row in rows.itertuples():
            now, after = (
                quantity_in_words(row.quantity, width, width)
                for width in (row.width, row.width_after)
            )
            change = f"from {now} to {after}" if row.narrowing >= _HARDLY else f"hardly, from {now}"
            changes.append(f"{row.quantity.replace('_', ' ')} {change}")
        lines.append(f"  Target {target}: {'; '.join(changes)}.")
    return lines if len(worth) else []


def _on_depth(posterior: LabelledResult) -> list[str]:
    sentences = []
    for name, depths in uncertainty.depth_of_investigation(posterior).items():
        depth = float(depths.median())
        if depth > 0:
            sentences.append(
                f"The data constrain {name} to about {rounded(depth, 2)} m under the ground, and "
                "say little of what lies deeper."
            )
        else:
            sentences.append(f"In most places the data say little of the {name}.")
    return sentences


def _on_readings(posterior: LabelledResult) -> list[str]:
    with_wild = [item for item in posterior.data if not item.sound().all()]
    sentences = [f"{item.name}: {wild_in_words(item)}" for item in with_wild]
    profile = posterior.mesh._profile
    if profile:
        sentences.append(profile.in_words(strike_length(posterior.mesh)))
    elif surveys_in(posterior.data):
        places = np.vstack([item.locations for item in posterior.data])
        sentences += Layout.of(places).notes()
    return sentences


def in_words(
    posterior: LabelledResult, found: list[Finding], programme: Programme | None
) -> list[str]:
    """Return sentences on the targets first, then on the geology and on how deep the data see."""
    sentences = target_lines(posterior, found, detailed=False)
    if not posterior.account.stands_out:
        return sentences + geology_lines(posterior) + _on_readings(posterior)
    found = sought(found)
    if found and programme:
        sentences += programme_lines(programme)
    sentences += geology_lines(posterior)
    count = posterior.brief.realizations
    if found and count < ENOUGH:
        sentences.append(
            f"These chances and ranges come from only {count} realizations, so a chance may be "
            f"off by {0.5 / count**0.5:.0%}. Use {ENOUGH} or more before you decide from them."
        )
    return sentences + _on_depth(posterior) + _on_readings(posterior)


def findings(
    posterior: LabelledResult,
    *,
    cutoff: Cutoffs | None = None,
    property: str | None = None,
    rock: str | None = None,
) -> list[str]:
    """Return the sentences on targets and geology that open the report.

    The arguments are those of `Posterior.report`.
    """
    return in_words(posterior, findings_of(posterior, cutoff, property, rock), None)
