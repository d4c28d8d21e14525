"""All that a geologist's project takes from a result: blocks, shells, stations and holes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoinv.io.writers.fields import CellField
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey
from geoinv.result import LabelledResult
from geoinv.uncertainty.shells import Wireframe


@dataclass(frozen=True)
class Stations:
    """The ``(n, 3)`` stations of a survey, and by name some ``(n,)`` values in its unit."""

    name: str
    points: Array
    units: str
    values: dict[str, Array]


def stations_of(posterior: LabelledResult) -> list[Stations]:
    """Return each survey with its readings and their fit, its trend and its regional field."""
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
class Project:
    """The contents of an OMF or a geoh5 file."""

    mesh: Mesh
    fields: list[CellField]
    wireframes: list[Wireframe]
    stations: list[Stations]
    holes: list[HoleTraces]
    crs: str | None
