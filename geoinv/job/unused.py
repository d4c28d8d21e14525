"""The keys of a job that are valid, and that its other keys or its data leave without effect."""

from collections.abc import Iterator
from pathlib import Path

from geoinv.errors import note, warn
from geoinv.job.schema import Job
from geoinv.job.section import Section
from geoinv.job.unit_sections import CoverSection, SolidSection
from geoinv.observations import Magnetic, Observations
from geoinv.observations.surveys import magnetic_in

_OF_MAGNETICS = ("field", "date", "magnetization")


def _stated(section: Section, *keys: str) -> list[str]:
    fields = type(section).model_fields
    return [key for key in keys if getattr(section, key) != fields[key].default]


def _idle_keys(job: Job, has_bodies: bool) -> Iterator[tuple[str, list[str], str]]:
    """Yield a table, those of its keys that change nothing, and what they would need."""
    if not has_bodies:
        yield "the job", _stated(job, "effort"), "bodies, and the ground is Gaussian"
    for name, table in (("[mesh]", job.mesh), ("[plan]", job.plan)):
        if not isinstance(table.topography, Path):
            yield name, _stated(table, "topography_options"), "a file of topography"
    if job.fit and job.fit.method != "vv":
        yield "[fit]", _stated(job.fit, "form", "bins"), "the method 'vv'"
    for survey in job.survey:
        if survey.terrain_density is None:
            yield survey.file.name, _stated(survey, "sea"), "a terrain_density"
    for samples in job.samples:
        if samples.collars is None:
            yield samples.file.name, _stated(samples, "dip"), "collars"
    for number, unit in enumerate(job.unit, 1):
        place = f"unit[{number}]"
        if isinstance(unit, SolidSection) and (unit.code is not None or not unit.file):
            yield place, _stated(unit, "object"), "a wireframe"
            yield place, _stated(unit, "length_units"), "a file of points"
        if isinstance(unit, CoverSection) and not (isinstance(unit.thickness, Path) or unit.base):
            yield place, _stated(unit, "object"), "a wireframe"
            if not unit.picks:
                yield place, _stated(unit, "columns", "length_units"), "a file of points"
    if job.candidates:
        of_readings = ("screen", "free_air", "terrain_density", "sea", "regional", "thin")
        others = ("above_ground", "error_factor", "error_floor")
        yield "[candidates]", _stated(job.candidates, *of_readings, *others), "a [[survey]]"


def name_unused_keys(job: Job, sets: list[Observations], has_bodies: bool) -> None:
    """Say which keys have no effect."""
    for section, survey in zip(job.survey, sets, strict=False):
        keys = " and ".join(_stated(section, *_OF_MAGNETICS))
        if keys and not isinstance(survey, Magnetic):
            # A flag goes to every survey, so only one that reaches no magnetics is a slip.
            tell = note if magnetic_in(sets) else warn
            tell(f"Not used: {keys}, as {section.file.name} is read as gravity.")
    for table, idle, need in _idle_keys(job, has_bodies):
        if idle:
            note(f"Not used: {' and '.join(idle)} of {table}, which is for {need}.")
