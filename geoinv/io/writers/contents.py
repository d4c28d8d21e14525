"""All that an export takes from a result: blocks, shells, stations and holes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoinv.io.writers.even_cells import made_even
from geoinv.io.writers.fields import CellField, cell_fields, in_place, needs_findings
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey
from geoinv.result import LabelledResult
from geoinv.result.interior import core_box
from geoinv.uncertainty.findings import Cutoffs, Finding, findings_of
from geoinv.uncertainty.planning.paths import drilled_lines, planned_paths
from geoinv.uncertainty.planning.programme import Programme, default_programme
from geoinv.uncertainty.shells import Wireframe, cover_bases, target_shells


@dataclass(frozen=True)
class Stations:
    """The ``(n, 3)`` stations of a survey, and by name some ``(n,)`` values in its unit."""

    name: str
    points: Array
    units: str
    values: dict[str, Array]


class Segments(NamedTuple):
    """``(n, 3)`` `points`, the ``(m, 2)`` `pairs` that are joined, and the ``(m,)`` `holes`."""

    points: Array
    pairs: Array
    holes: Array


@dataclass(frozen=True)
class HoleTraces:
    """A group of holes: by name, the ``(n, 3)`` points along each."""

    name: str
    paths: dict[str, Array]

    def segments(self) -> Segments:
        """Return all holes as one set of lines, with the holes numbered from 0."""
        paths = list(self.paths.values())
        hole_of_point = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
        starts = np.flatnonzero(np.diff(hole_of_point) == 0)
        pairs = np.column_stack([starts, starts + 1])
        return Segments(np.vstack(paths), pairs, hole_of_point[starts])


@dataclass(frozen=True)
class Contents:
    """What is asked of a result. Each part is computed only if a format needs it."""

    posterior: LabelledResult
    kinds: list[str]
    realizations: int
    cutoff: Cutoffs | None
    name: str | None
    rock: str | None
    level: float | None
    regular: bool
    holes: pd.DataFrame | None

    @cached_property
    def findings(self) -> list[Finding]:
        """The targets of each kind of ore."""
        return findings_of(self.posterior, self.cutoff, self.name, self.rock)

    def programme(self) -> Programme:
        """Return the holes that were given, or else plan some."""
        asked = any(value is not None for value in (self.cutoff, self.name, self.rock))
        return default_programme(self.posterior, self.findings, self.holes, asked)

    def blocks(self) -> tuple[Mesh, list[CellField]]:
        """Return the cells and their fields, as other programs must have them."""
        mesh = self.posterior.mesh
        findings = self.findings if needs_findings(self.kinds) else []
        fields = cell_fields(self.posterior, self.kinds, findings, self.realizations)
        if self.regular:
            mesh, fields = made_even(mesh, fields, "xyz", core_box(mesh, self.posterior.data))
        return in_place(mesh, fields)

    def shells(self) -> list[Wireframe]:
        """Return the closed surfaces of the targets."""
        shells = []
        for place, finding in enumerate(self.findings, 1):
            shells += target_shells(finding, self.level, place)
        return shells

    def wireframes(self) -> list[Wireframe]:
        """Return the shells, and the base of each cover."""
        return self.shells() + cover_bases(self.posterior)

    def traces(self) -> list[HoleTraces]:
        """Return the drilled holes and the planned ones, where there are any."""
        drilled = HoleTraces("drilled_holes", drilled_lines(self.posterior))
        planned = HoleTraces("planned_holes", dict(planned_paths(self.programme().holes)))
        return [group for group in (drilled, planned) if group.paths]

    @cached_property
    def surveys(self) -> list[Stations]:
        """Each survey with its readings and their fit, its trend and its regional field."""
        posterior = self.posterior
        table = posterior.residuals()
        found = []
        for survey in posterior.data:
            if not isinstance(survey, Survey):
                continue
            rows = table[table["name"] == survey.name]
            values = {
                key: rows[key].to_numpy() for key in ("observed", "predicted", "residual", "error")
            }
            values |= {key: part.to_numpy() for key, part in posterior.background(survey).items()}
            if survey.removed is not None:
                values["removed"] = survey.removed
            found.append(Stations(survey.name, survey.stations, survey.units, values))
        return found
