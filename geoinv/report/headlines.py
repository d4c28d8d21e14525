"""The first targets as the terminal prints them, and how far their ranges can be trusted."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from geoinv.api import Posterior
from geoinv.mesh.digits import metres_writer
from geoinv.observations import property_units
from geoinv.report.sentences import (
    direction_in_words,
    inner_place_in_words,
    no_target_in_words,
    nothing_in_words,
)
from geoinv.report.wording import range_in_words, rounded, volume_unit
from geoinv.uncertainty.findings import Finding, sought
from geoinv.uncertainty.monte_carlo import MATTERS
from geoinv.uncertainty.ranking import RANGED

# The terminal has room for so many targets of each ore.
_PRINTED = 3


def _range(target: pd.Series, quantity: str, unit: str, size: float = 1.0) -> str:
    low, high, error = (target[f"{quantity}_{end}"] / size for end in ("p10", "p90", "error"))
    return f"{range_in_words(low, high)} {unit} (±{rounded(error, 1)})"


def _target_lines(finding: Finding, rank: int, metres: Callable[[float], str]) -> list[str]:
    target = finding.targets.loc[rank]
    chance = target["presence" if finding.posterior.account.has_bodies else "probability"]
    heading = (
        f"{target['target']}. Easting {metres(target['x'])} m, northing {metres(target['y'])} m, "
        f"centre {rounded(target['depth'], 2)} m deep, in {chance:.0%} of the realizations"
    )
    if target["at_edge"]:
        heading += ", at the mesh's edge"
    ranges = [
        f"top {_range(target, 'depth_to_top', 'm deep')}",
        f"contrast {_range(target, 'contrast', property_units(finding.name))}",
        f"volume {_range(target, 'volume', *volume_unit(target['volume_p90']))}",
    ]
    lines = [heading, f"   {', '.join(ranges)}"]
    inner_place = inner_place_in_words(finding, target)
    if inner_place:
        lines.append(f"   its centre lies between its parts; it is thickest at {inner_place}")
    if target.get("cone", np.nan) >= 0:
        lines.append(f"   magnetized {direction_in_words(target)}")
    return lines


def target_lines(posterior: Posterior, findings: list[Finding]) -> list[str]:
    """Return lines on the first targets of each threshold."""
    if not posterior.account.stands_out:
        return [nothing_in_words(posterior)]
    metres = metres_writer(posterior.mesh)
    lines = []
    for finding in sought(findings):
        count = len(finding.targets)
        if not count:
            lines.append(no_target_in_words(finding))
            continue
        found = "One target has" if count == 1 else f"{count} targets have"
        first = f" The first {_PRINTED}:" if count > _PRINTED else ""
        lines.append(f"{found} {finding.condition}.{first}")
        for rank in finding.targets.index[:_PRINTED]:
            lines += _target_lines(finding, rank, metres)
    if any(len(finding.targets) for finding in findings):
        lines.append("Ranges run from P10 to P90, with their Monte Carlo error in brackets.")
    return lines


def rough_range(posterior: Posterior, findings: list[Finding]) -> list[str]:
    """Return a warning if a range of a first target has a Monte Carlo error that matters."""
    if not posterior.account.sampler:
        return []
    mesh = posterior.mesh
    # A range moves in whole cells, so one that is narrower than a cell is not rough for that.
    steps = {"volume": np.median(mesh.volumes), "depth_to_top": np.median(np.diff(mesh.z_edges))}
    for finding in findings:
        if finding.targets.empty:
            continue
        target = finding.targets.iloc[0]
        for quantity in RANGED:
            width = target[f"{quantity}_p90"] - target[f"{quantity}_p10"]
            error = target[f"{quantity}_error"]
            if error > MATTERS * (width + 2 * steps.get(quantity, 0)):
                return [
                    f"The {quantity.replace('_', ' ')} of the first target of "
                    f"{finding.condition} has a Monte Carlo error of {error / width:.0%} of "
                    "its range. Another seed would give another range. Run again with four "
                    "times the --effort and the --realizations."
                ]
    return []
