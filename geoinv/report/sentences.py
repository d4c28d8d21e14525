"""What a result says about its targets, in plain words."""

import numpy as np
import pandas as pd

from geoinv import uncertainty
from geoinv.api import Posterior
from geoinv.mesh.digits import metres_writer
from geoinv.mesh.layout import Layout
from geoinv.observations import property_units
from geoinv.observations.screening import wild_in_words
from geoinv.observations.surveys import surveys_in
from geoinv.report.rocks import geology_lines
from geoinv.report.wording import range_in_words, rounded, volume_range
from geoinv.uncertainty.findings import ENOUGH, Cutoffs, Finding, findings_of, sought
from geoinv.uncertainty.planning.programme import Programme
from geoinv.uncertainty.ranking import INNER


def nothing_in_words(posterior: Posterior) -> str:
    """Say why a result in which nothing stands out has no target."""
    if posterior.account.too_deep:
        return (
            "Ground under the mesh could explain the readings, so there is no target and no hole."
        )
    return "Nothing in the readings stands out from their noise, so there is no target and no hole."


def no_target_in_words(finding: Finding) -> str:
    """Say that a kind of ore has no target."""
    return f"No cell has a probability over {finding.outline:.0%} of {finding.condition}."


def direction_in_words(target: pd.Series) -> str:
    """Write the direction of a target's magnetization, with its cone."""
    return (
        f"at an inclination of {target['inclination']:.0f}° and a declination of "
        f"{target['declination']:.0f}°, within {target['cone']:.0f}° at 90%"
    )


def best_target(finding: Finding) -> pd.Series:
    """Return the largest target, away from the mesh's edge if any is."""
    return finding.targets.sort_values("at_edge", kind="stable").iloc[0]


def inner_place_in_words(finding: Finding, target: pd.Series) -> str | None:
    """Write where a target is thickest, if its centre lies outside it."""
    if target[INNER].tolist() == target[["x", "y", "z"]].tolist():
        return None
    metres = metres_writer(finding.posterior.mesh)
    return f"easting {metres(target['inner_x'])} m, northing {metres(target['inner_y'])} m"


def _range(target: pd.Series, quantity: str) -> str:
    return range_in_words(target[f"{quantity}_p10"], target[f"{quantity}_p90"])


def _on_top(finding: Finding, target: pd.Series) -> str:
    """Say where a target starts. Its shallowest part may be far from its centre."""
    mesh = finding.posterior.mesh
    metres = metres_writer(mesh)
    if np.isnan(target["top_x"]):
        return ""
    top = _range(target, "depth_to_top")
    place = f"near easting {metres(target['top_x'])} m, northing {metres(target['top_y'])} m"
    inner_place = inner_place_in_words(finding, target)
    if inner_place:
        return (
            f"That is in the ground between its parts, and it is thickest at {inner_place}. Its "
            f"top is {top} m below the ground, {place}."
        )
    if np.isnan(target["top_at_centre_p50"]):
        return f"Its top is {top} m below the ground, {place}."
    if _range(target, "top_at_centre") == top:
        return f"Its top is {top} m below the ground there."
    return (
        f"There it starts {_range(target, 'top_at_centre')} m down. Its top is {top} m below the "
        f"ground, {place}."
    )


def _on_targets(finding: Finding) -> str:
    table = finding.targets
    if table.empty:
        return no_target_in_words(finding)
    posterior = finding.posterior
    metres = metres_writer(posterior.mesh)
    target = best_target(finding)
    at_edge = int(table["at_edge"].sum())
    which = "is the one body"
    if len(table) > 1:
        which = f"is the largest of {len(table)} bodies"
    if target.name != 1:
        which = f"is, away from the mesh's edge, the largest of {len(table)} bodies"
    sentences = [
        f"Target {target['target']} {which} with {finding.condition}. Its centre is "
        f"{rounded(target['depth'], 2)} m deep, at easting {metres(target['x'])} m, northing "
        f"{metres(target['y'])} m.",
        _on_top(finding, target),
        f"Its contrast is {_range(target, 'contrast')} {property_units(finding.name)}, and its "
        f"volume is {volume_range(target['volume_p10'], target['volume_p90'])}.",
    ]
    if posterior.account.has_bodies:
        sentences.append(f"It is present in {target['presence']:.0%} of the realizations.")
    else:
        sentences.append(
            f"Its average passes the threshold in {target['probability']:.0%} of the realizations."
        )
    if target.get("cone", np.nan) >= 0:
        sentences.append(f"It is magnetized {direction_in_words(target)}.")
    if at_edge:
        sentences.append(f"Bodies at the edge ({at_edge} here) may be caused by sources beyond it.")
    return " ".join(filter(None, sentences))


def programme_lines(programme: Programme) -> list[str]:
    """Return a sentence on the first hole."""
    if programme.holes.empty:
        return [
            "No hole is proposed, as the data point to no ground with "
            f"{programme.ores[0].in_words()}."
        ]
    best = programme.holes.iloc[0]
    ore = programme.ore_of(best)
    metres = metres_writer(ore.posterior.mesh)
    return [
        f"The first planned hole, at easting {metres(best['x'])} m, northing {metres(best['y'])} "
        f"m, cuts {ore.in_words()} in {best['chance']:.0%} of the realizations, over "
        f"{_range(best, 'cut')} m."
    ]


def _on_depth(posterior: Posterior) -> list[str]:
    sentences = []
    for name, depths in uncertainty.depth_of_investigation(posterior).items():
        depth = float(depths.median())
        if depth > 0:
            sentences.append(
                f"The data constrain {name} to about {rounded(depth, 2)} m under the ground. "
                "Deeper bodies could be missed."
            )
        else:
            sentences.append(f"In most places the data say little of the {name}.")
    return sentences


def _on_readings(posterior: Posterior) -> list[str]:
    with_wild = [item for item in posterior.data if not item.sound().all()]
    sentences = [f"{item.name}: {wild_in_words(item)}" for item in with_wild]
    if surveys_in(posterior.data):
        places = np.vstack([item.locations for item in posterior.data])
        sentences += Layout.of(places).notes()
    return sentences


def in_words(posterior: Posterior, found: list[Finding], programme: Programme | None) -> list[str]:
    """Return sentences on the targets first, then on the geology and on how deep the data see."""
    if not posterior.account.stands_out:
        return [nothing_in_words(posterior), *geology_lines(posterior), *_on_readings(posterior)]
    found = sorted(sought(found), key=lambda finding: finding.targets.empty)
    sentences = [_on_targets(finding) for finding in found]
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
    posterior: Posterior,
    *,
    cutoff: Cutoffs | None = None,
    property: str | None = None,
    rock: str | None = None,
) -> list[str]:
    """Return the sentences on targets and geology that open the report.

    The arguments are those of `Posterior.report`.
    """
    return in_words(posterior, findings_of(posterior, cutoff, property, rock), None)
