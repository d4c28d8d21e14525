"""Each target in plain words, and how far its ranges can be trusted."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geoinv.errors import listing
from geoinv.mcmc.diagnostics import MATTERS
from geoinv.mesh.tensor import metres_writer
from geoinv.observations import property_units
from geoinv.report.wording import (
    compass_point,
    depth_in_words,
    depth_range,
    range_in_words,
    with_unit,
)
from geoinv.result import LabelledResult
from geoinv.uncertainty.findings import Finding, sought
from geoinv.uncertainty.geometry import EXTENTS, LUMP, PIPE
from geoinv.uncertainty.measures import INNER, RANGED, tops_within_cells

# More would bury the first targets: in the summary, in a table and on the map.
LISTED_TARGETS = 10
# An attitude whose cone is wider than so many degrees is not worth drilling on.
_LOOSEST_CONE = 35.0
# A body that dips by less than so many degrees has no direction of dip worth the name.
_LEVEL = 10.0
# For a result in which nothing stands out.
NOTHING = "Nothing in the readings stands out from their noise, so there is no target and no hole."


class Target(NamedTuple):
    """One row of a finding's targets, with its parts in words."""

    finding: Finding
    row: pd.Series

    @property
    def number(self) -> int:
        """Its number among all targets."""
        return int(self.row["target"])

    @property
    def kind(self) -> str:
        """What sets it apart from other targets, in a word or two."""
        return self.row.get("kind") or self.finding.rock or self.finding.condition

    @property
    def place(self) -> list[float]:
        """An x, y and z that lie in it."""
        return self.row[INNER].tolist()

    @property
    def chance(self) -> float:
        """The share of the realizations that have it."""
        is_counted = self.finding.posterior.account.has_bodies or "kind" in self.row
        return float(self.row["presence" if is_counted else "probability"])

    @property
    def _is_on_profile(self) -> bool:
        return "strike_length" in self.row

    def _ends(self, quantity: str) -> tuple[float, float]:
        return self.row[f"{quantity}_p10"], self.row[f"{quantity}_p90"]

    def top(self) -> str:
        """Write the range of its depth to top, in metres."""
        return depth_range(self.finding.posterior.mesh, *self._ends("depth_to_top"))

    def depth(self) -> str:
        """Write the depth of its centre, in metres."""
        return depth_in_words(self.finding.posterior.mesh, self.row["depth"])

    def size(self, quantity: str) -> str:
        """Write the range of its volume, mass, moment or one of its extents, with a unit."""
        measure = "length" if quantity in EXTENTS else quantity.removesuffix("_per_metre")
        return with_unit(measure, *self._ends(quantity))

    def contrast(self) -> str:
        """Write the range of its contrast, with the unit."""
        units = property_units(self.finding.name)
        return f"{range_in_words(*self._ends('contrast'))} {units}".strip()

    def attitude(self) -> str | None:
        """Write its dip, or return None if the data do not fix one."""
        row = self.row
        cone = row["attitude_cone"]
        if row["form"] == LUMP or not cone <= _LOOSEST_CONE:
            return None
        within = f"within {max(cone, 1):.0f}°"
        if row["dip"] < _LEVEL:
            return f"lies level, {within}"
        verb = "plunges" if row["form"] == PIPE else "dips"
        towards = f"{compass_point(row['dip_direction'])} ({round(row['dip_direction']) % 360:03}°)"
        return f"{verb} {row['dip']:.0f}° to the {towards}, {within}"

    def _what(self) -> str:
        form = self.row["form"] or "body"
        if "kind" in self.row:
            return f"a {self.kind} {form}"
        unit = self.finding.criterion.polyhedron
        if unit:
            return f"the {unit.form}" if unit.name == unit.form else f"a {unit.form} of {unit.name}"
        if self.finding.rock:
            return f"a {form} of {self.finding.rock}"
        return f"a {form} with {self.finding.condition},"

    def _amounts(self) -> list[str]:
        """Write its mass and its moment. Of a source, only those that it is listed for."""
        kind = self.row.get("kind", "dense and magnetic")
        amounts = []
        suffix = "_per_metre" if self._is_on_profile else ""
        low, high = self._ends(f"mass{suffix}")
        if np.isfinite(low) and ("dense" in kind or "light" in kind):
            if high < 0:
                amounts.append(f"{with_unit('mass', -high, -low)} of missing mass")
            else:
                amounts.append(f"{with_unit('mass', low, high)} of excess mass")
        if np.isfinite(self.row["moment_p10"]) and "magnetic" in kind:
            amounts.append(f"a moment of {self.size(f'moment{suffix}')}")
        if amounts and suffix:
            amounts[-1] += " for each metre of strike"
        return amounts

    def sentence(self) -> str:
        """Say what and where it is, how much of it there is, and how sure that is."""
        metres = metres_writer(self.finding.posterior.mesh)
        x, y, _ = self.place
        head = f"Target {self.number} is {self._what()} at easting {metres(x)} m, "
        head += f"northing {metres(y)} m"
        if amounts := self._amounts():
            head += f", with {' and '.join(amounts)}"
        clauses = []
        if np.isfinite(self.row["depth_to_top_p10"]):
            clauses.append(f"starts {self.top()} m down")
        if self.row["form"] != LUMP:
            clauses.append(self.attitude() or "has no dip that the data fix")
        if self.row["at_edge"]:
            clauses.append("may go on beyond the mesh")
        if self.row["on_floor"]:
            clauses.append("rests on the mesh's floor")
        clauses.append(f"is present in {self.chance:.0%} of the realizations")
        if len(clauses) > 1:
            clauses[-1] = f"and {clauses[-1]}"
        return f"{head}; it {', '.join(clauses)}."

    def details(self) -> list[str]:
        """Return sentences on its size and its contrast, and on any direction of magnetization."""
        if np.isnan(self.row["width_p10"]):
            return []
        extents = f"{self.size('length')} long, {self.size('width')} wide"
        size = f"volume is {self.size('volume')}"
        if self._is_on_profile:
            extents = f"{self.size('width')} long in the section"
            size = f"area in the section is {self.size('area')}"
        sentences = [
            f"It is {extents} and {self.size('thickness')} thick, with its centre {self.depth()} m "
            f"deep. Its contrast is {self.contrast()}, and its {size}."
        ]
        if not self.row["form"]:
            sentences.append("The data do not tell whether it is a sheet, a pipe or a lump.")
        if self.row.get("cone", np.nan) >= 0:
            sentences.append(f"It is magnetized {direction_in_words(self.row)}.")
        return sentences


def targets_in(finding: Finding) -> list[Target]:
    """Return a finding's first targets, with no depth finer than the cells."""
    table = finding.targets.head(LISTED_TARGETS)
    if not finding.criterion.polyhedron:
        table = tops_within_cells(finding.posterior.mesh, table)
    return [Target(finding, row) for _, row in table.iterrows()]


def amounts_of(finding: Finding) -> dict[str, str]:
    """Return the heading of the mass and of the moment, if the targets have them."""
    headings = {"mass": "Excess mass", "moment": "Magnetic moment"}
    table = finding.targets
    if "strike_length" in table:
        headings = {f"{key}_per_metre": f"{words} per metre" for key, words in headings.items()}
    return {key: words for key, words in headings.items() if table[f"{key}_p50"].notna().any()}


def direction_in_words(target: pd.Series) -> str:
    """Write the direction of a target's magnetization, with its cone."""
    return (
        f"at an inclination of {target['inclination']:.0f}° and a declination of "
        f"{target['declination']:.0f}°, within {target['cone']:.0f}° at 90%"
    )


def _no_target_in_words(finding: Finding) -> str:
    if finding.criterion.is_of_sources:
        return f"No anomaly points to a body of {finding.name} of its own, so that has no target."
    return f"No cell has a probability over {finding.outline:.0%} of {finding.condition}."


def first_targets(findings: list[Finding]) -> list[Target]:
    """Return the first targets of all findings, by number. Each finding's first is among them."""
    by_finding = [targets_in(finding) for finding in sought(findings)]
    leaders = [targets[0] for targets in by_finding if targets]
    others = [target for targets in by_finding for target in targets[1:]]
    others.sort(key=lambda target: target.number)
    chosen = leaders + others[: max(LISTED_TARGETS - len(leaders), 0)]
    return sorted(chosen, key=lambda target: target.number)


def target_lines(posterior: LabelledResult, findings: list[Finding], detailed: bool) -> list[str]:
    """Return a sentence on each of the first targets. `detailed` adds indented lines under it."""
    if not posterior.account.stands_out:
        return [NOTHING]
    targets = first_targets(findings)
    lines = []
    for target in targets:
        lines.append(target.sentence())
        if detailed:
            lines += [f"  {sentence}" for sentence in target.details()]
    more = sum(len(finding.targets) for finding in findings) - len(targets)
    if more:
        lines.append(f"A run's targets.csv has these and {more} more.")
    empty = [finding for finding in sought(findings) if finding.ranking.table.empty]
    return lines + [_no_target_in_words(finding) for finding in empty]


def on_floor(findings: list[Finding]) -> list[str]:
    """Return a warning if any of the first targets rests on the mesh's floor."""
    targets = [target for target in first_targets(findings) if target.row["on_floor"]]
    if not targets:
        return []
    mesh = targets[0].finding.posterior.mesh
    numbers = listing([str(target.number) for target in targets])
    subject = f"Targets {numbers} rest" if targets[1:] else f"Target {numbers} rests"
    return [
        f"{subject} on the mesh's floor, {mesh.ground.min() - mesh.z_edges[0]:,.0f} m down. The "
        "source may lie deeper, and be larger, than is reported. Run again with two or three "
        "times that --depth, or on a deeper mesh of your own."
    ]


def rough_range(posterior: LabelledResult, findings: list[Finding]) -> list[str]:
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
        # A contrast is printed to two digits.
        steps["contrast"] = abs(target["contrast_p50"]) / 100
        for quantity in RANGED:
            width = target[f"{quantity}_p90"] - target[f"{quantity}_p10"]
            error = target[f"{quantity}_error"]
            if error > MATTERS * (width + 2 * steps[quantity]):
                return [
                    f"The {quantity.replace('_', ' ')} of target {target['target']} "
                    f"has a Monte Carlo error of {error / max(width, steps[quantity]):.0%} of "
                    "its range. Another seed would give another range. Run again with four "
                    "times the --effort and the --realizations."
                ]
    return []
