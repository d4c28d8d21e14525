"""From a job's ``[[unit]]``, ``[rocks]``, ``[[logs]]`` and ``[[outcrop]]`` to units and logs."""

from pathlib import Path
from typing import Any

import numpy as np

from geoinv.errors import InputError
from geoinv.geology import Bed, Bodies, Cover, Pipe, Plate, Solid, Strata
from geoinv.geology.stated_units import StatedUnit, checked_units
from geoinv.io import read_logs, read_rocks, read_topography, read_wireframe
from geoinv.io.readers.wireframes import read_surface
from geoinv.job.inputs import ModelReader
from geoinv.job.schema import Job, UnitSection
from geoinv.mesh import Mesh
from geoinv.observations import Logs

_SHARED = {"name", "contrast", "spread", "remanence"}
_OF_SHAPES = {*_SHARED, "extent", "top", "near"}
_KEYS = {
    "strata": {"name", "spread", "remanence", "dip", "azimuth", "rocks", "thickness"},
    "bed": {*_SHARED, "thickness", "depth"},
    "bodies": {*_SHARED, "proportion", "ranges", "azimuth", "dip", "rake"},
    "plate": {*_OF_SHAPES, "dip", "dip_direction", "thickness", "length"},
    "pipe": {*_OF_SHAPES, "plunge", "azimuth", "radius", "taper"},
    "solid": {*_SHARED, "file", "object", "code", "length_units", "error"},
    "cover": {*_SHARED, "thickness", "base", "object", "error", "picks", "compaction"},
}
_CLASSES: dict[str, Any] = {
    "strata": Strata,
    "bed": Bed,
    "bodies": Bodies,
    "plate": Plate,
    "pipe": Pipe,
    "solid": Solid,
    "cover": Cover,
}


def _shape(section: UnitSection, read: ModelReader, crs: str | None) -> Any:
    if section.file is None:
        raise InputError("A solid needs its file: a wireframe, or a UBC model with a code.")
    if section.code is not None:
        return np.isin(read(section.file, None), section.code)
    return read_wireframe(
        section.file, name=section.object, length_units=section.length_units, crs=crs
    )


def _unit(section: UnitSection, known: dict[str, Any], read: ModelReader, crs: str | None) -> Any:
    stated = section.model_dump(exclude_none=True, exclude={"type"})
    if foreign := sorted(stated.keys() - _KEYS[section.type]):
        keys = ", ".join(sorted(_KEYS[section.type]))
        raise InputError(f"The type {section.type!r} has no {foreign[0]}. Its keys are {keys}.")
    for key in ("file", "object", "code", "length_units"):
        stated.pop(key, None)
    stated.setdefault("name", section.file.stem if section.file else section.type)
    if section.type == "solid":
        stated["shape"] = _shape(section, read, crs)
    for key in ("thickness", "base"):
        if isinstance(stated.get(key), Path) and section.type == "cover":
            stated[key] = read_surface(stated[key], section.object, crs)
    if section.picks:
        stated["picks"] = read_topography(section.picks, crs=crs)
    if section.rocks:
        stated["rocks"] = {name: known.get(name, {}).get("contrast") for name in section.rocks}
    elif section.type != "strata" and stated["name"] in known:
        for key in ("contrast", "spread"):
            stated[key] = known[stated["name"]][key] | stated.get(key, {})
    return _CLASSES[section.type](**stated)


def units_of(job: Job, read: ModelReader) -> tuple[StatedUnit, ...]:
    """Build a job's units. What they do not state of their rocks comes from ``[rocks]``."""
    known = {}
    if job.rocks:
        known = read_rocks(job.rocks.file, **job.rocks.model_dump(exclude={"file"}))
    units = []
    for number, section in enumerate(job.unit, 1):
        try:
            units.append(_unit(section, known, read, job.crs))
        except InputError as error:
            raise InputError(f"unit[{number}]: {error}") from None
    return checked_units(units)


def logs_of(job: Job, mesh: Mesh) -> tuple[Logs, ...]:
    """Read a job's logs, and lay its mapped outcrop on a mesh."""
    logs = [
        read_logs(section.file, crs=job.crs, **section.model_dump(exclude={"file"}))
        for section in job.logs
    ]
    return *logs, *(Logs.outcrop(mesh, section.polygon, section.rock) for section in job.outcrop)
