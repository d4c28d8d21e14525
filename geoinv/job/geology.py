"""From a job's ``[[unit]]``, ``[rocks]``, ``[[logs]]`` and ``[[outcrop]]`` to units and logs."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geoinv import geology
from geoinv.errors import InputError, listing, note, warn
from geoinv.geology.stated_units import StatedUnit, checked_units
from geoinv.io import read_logs, read_outcrop, read_rocks, read_wireframe
from geoinv.io.readers.cover import read_cover
from geoinv.job.inputs import ModelReader
from geoinv.job.schema import Job, OutcropSection
from geoinv.job.unit_sections import AnyUnit, CoverSection, SolidSection, StrataSection
from geoinv.mesh import Mesh
from geoinv.observations import Logs
from geoinv.observations.names import matched

# The keys that say how a file is read, and are no arguments of the unit.
_OF_FILES = {"type", "file", "object", "code", "length_units", "columns"}


def _shape(section: SolidSection, read: ModelReader, crs: str | None) -> Any:
    if section.file is None:
        raise InputError("A solid needs its file: a wireframe, or a UBC model with a code.")
    if section.code is not None:
        return np.isin(read(section.file, None), section.code)
    return read_wireframe(
        section.file, name=section.object, length_units=section.length_units, crs=crs
    )


def _rock_in(known: dict[str, Any], name: str, is_stated: bool) -> dict[str, Any]:
    """Return what the table of rocks says of a unit's rock."""
    found = matched(name, known)
    if found is None and known and not is_stated:
        warn(
            f"The table of rocks has {listing(known, 20)}, and no {name!r}, whose contrast is thus "
            "learned. Map one of its codes to that name with rocks."
        )
    return known[found] if found else {"contrast": {}, "spread": {}}


def _maps(section: CoverSection, mesh: Mesh, crs: str | None) -> dict[str, Any]:
    """Return what a cover's files hold, by their keys."""
    maps = {}
    read = partial(read_cover, length_units=section.length_units, crs=crs, mesh=mesh)
    if section.picks:
        maps["picks"] = read(section.picks, columns=section.columns)
    # The names of columns are for the picks, if there are any.
    columns = None if section.picks else section.columns
    for key, file in (("thickness", section.thickness), ("base", section.base)):
        if isinstance(file, Path):
            is_thickness = key == "thickness"
            maps[key] = read(file, is_thickness=is_thickness, name=section.object, columns=columns)
    return maps


def _unit(
    section: AnyUnit, known: dict[str, Any], read: ModelReader, mesh: Mesh, crs: str | None
) -> Any:
    stated = section.model_dump(exclude_none=True, exclude=_OF_FILES)
    if isinstance(section, SolidSection):
        stated["shape"] = _shape(section, read, crs)
        stated.setdefault("name", section.file and section.file.stem)
    if isinstance(section, CoverSection):
        stated |= _maps(section, mesh, crs)
    stated.setdefault("name", section.type)
    if not isinstance(section, StrataSection):
        rock = _rock_in(known, stated["name"], "contrast" in stated)
        for key in ("contrast", "spread"):
            stated[key] = rock[key] | stated.get(key, {})
    elif section.rocks:
        stated["rocks"] = {name: _rock_in(known, name, False)["contrast"] for name in section.rocks}
    unit_class = getattr(geology, section.type.capitalize())
    return unit_class(**stated)


def units_of(job: Job, read: ModelReader, mesh: Mesh) -> tuple[StatedUnit, ...]:
    """Build a job's units. What they do not state of their rocks comes from ``[rocks]``."""
    known = {}
    if job.rocks:
        known = read_rocks(job.rocks.file, **job.rocks.model_dump(exclude={"file"}))
    units = []
    for number, section in enumerate(job.unit, 1):
        try:
            units.append(_unit(section, known, read, mesh, job.crs))
        except InputError as error:
            raise InputError(f"unit[{number}]: {error}") from None
    taken = {matched(name, known) for unit in units for name in unit.rock_names()}
    if unused := [name for name in known if name not in taken]:
        note(f"Not used: {listing(unused, 20)} in the table of rocks, as no unit has that name.")
    return checked_units(units)


def _outcrop(section: OutcropSection, mesh: Mesh, crs: str | None) -> Logs:
    stated = section.model_dump(exclude_none=True)
    if section.file and not section.polygon:
        return read_outcrop(stated.pop("file"), mesh, crs=crs, **stated)
    if stated.keys() != {"rock", "polygon"}:
        raise InputError(
            f"An [[outcrop]] has a file, or just a rock and a polygon, not {listing(stated)}."
        )
    return Logs.outcrop(mesh, **stated)


def logs_of(job: Job, mesh: Mesh) -> tuple[Logs, ...]:
    """Read a job's logs, and lay its mapped outcrop on a mesh."""
    logs = [
        read_logs(section.file, crs=job.crs, **section.model_dump(exclude={"file"}))
        for section in job.logs
    ]
    return *logs, *(_outcrop(section, mesh, job.crs) for section in job.outcrop)
