"""The holes and stations that a job's ``[plan]`` asks for."""

from pathlib import Path
from typing import Any

import numpy as np

from geoinv import uncertainty
from geoinv.api import Posterior
from geoinv.errors import InputError, check_choice
from geoinv.io import read_holes, read_survey, write_holes
from geoinv.io.tables.table import write_table
from geoinv.io.writers.grids import write_projection
from geoinv.job.inputs import survey_of, survey_options, topography_of
from geoinv.job.request import FILES_OF_PLAN
from geoinv.job.schema import Job, MeshSection, PlanSection, SurveySection
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import metres_writer
from geoinv.observations import Gravity, Magnetic, Observations, Survey, property_units
from geoinv.observations.collection import counterpart, projection_of
from geoinv.observations.surveys import MAGNETIC_COMPONENTS, surveys_in
from geoinv.plot.programme import draw_programme
from geoinv.report.sentences import programme_lines, worth_lines
from geoinv.runtime.atomic import all_or_none
from geoinv.uncertainty.findings import ENOUGH
from geoinv.uncertainty.planning import collars
from geoinv.uncertainty.planning.paths import stated_holes
from geoinv.uncertainty.planning.programme import programme_of, warn_of_few_holes
from geoinv.uncertainty.planning.stations import narrowed_property

PROPOSED_FILE = "proposed_holes.csv"
HOLE_FILES = {
    "holes.csv": "each hole with its chance, and the metres of ore that it may cut",
    "collars.csv": "the collar table, for mine software",
    "surveys.csv": "the survey table, with dips negative down",
    "plan.png": "the holes on a map and in sections",
}
STATION_FILES = {
    "worth.csv": "how far all the candidates together would narrow each target's ranges",
    "stations.csv": "the candidates that narrow the model most, ranked",
}
_GROUND = {"topography", "topography_options"}


def plan_on_ground(job: Job) -> PlanSection:
    """Return the job's plan, with the mesh's topography unless it has its own."""
    if job.plan.topography is not None or job.mesh.topography is None:
        return job.plan
    options = job.mesh.topography_options
    stated = options if options.model_dump(exclude_none=True) else None
    return job.plan.replace(topography=job.mesh.topography, topography_options=stated)


def hole_options(job: Job, mesh: Mesh, sets: list[Observations]) -> dict[str, Any]:
    """Return the plan with its files read, after refusing what `next_holes` would refuse of it."""
    plan = job.plan
    options = plan.model_dump(exclude=FILES_OF_PLAN, exclude_none=True)
    ground = MeshSection(**plan.model_dump(include=_GROUND, exclude_none=True))
    options["topography"] = topography = topography_of(ground, sets, job.crs)
    options |= {
        key: read_holes(file, crs=job.crs)
        for key in ("holes", "collars")
        if (file := getattr(plan, key))
    }
    if plan.count == 0 and not plan.holes:
        raise InputError(
            "A plan's count is 0, and it has no holes to score. Give one or the other."
        )
    collars.directions(-90 if plan.dip is None else plan.dip, plan.azimuth)
    collars.allowed_collars(mesh, sets, plan.area, options.get("collars"), topography)
    if plan.holes:
        stated_holes(mesh, options["holes"], topography, plan.length or np.ptp(mesh.z_edges))
        options.setdefault("count", 0)
    return options


def plan_holes(
    job: Job, posterior: Posterior, folder: Path, count: int | None, seed: int | None
) -> list[str]:
    """Write the `HOLE_FILES`, and return lines that list the holes."""
    stored, stored_seed = posterior.stored
    if count is None:
        count = stored if stored >= ENOUGH else 100
    seed = stored_seed if seed is None else seed
    plan = hole_options(job, posterior.mesh, posterior.data)
    programme = programme_of(posterior, None, plan, count, seed)
    warn_of_few_holes(programme, plan.get("count", 5), len(plan.get("holes", ())))
    holes = programme.holes
    figure = draw_programme(programme, count, seed)
    with all_or_none(folder, True) as stage:
        write_table(stage / "holes.csv", programme.table())
        write_holes(stage / "collars.csv", stage / "surveys.csv", holes)
        # A .prj file of that name may be another file's, such as a shapefile's.
        collar_table = folder / "collars.csv"
        write_projection(collar_table, posterior.crs, collar_table.exists(), stage)
        figure.savefig(stage / "plan.png")
    shown = holes.set_index("hole").rename_axis(None)
    shown = shown[
        ["x", "y", "z", "azimuth", "dip", "length", "chance", "cut_p10", "cut_p50", "cut_p90"]
    ]
    forms = {"chance": "{:.0%}".format, "azimuth": "{:.0f}".format, "dip": "{:.0f}".format}
    text = shown.to_string(float_format=metres_writer(posterior.mesh), formatters=forms)
    if holes.empty:
        return programme_lines(programme)
    ores = " and for ".join(ore.in_words() for ore in programme.ores)
    head = f"Holes for {ores}, from {count} realizations (metres, and degrees from grid north):"
    return [head, *(f"  {line}" for line in text.split("\n"))]


def _read_like(section: SurveySection, like: Survey, crs: str | None) -> Survey:
    options = survey_options(section)
    options["component"] = section.component or like.component
    if isinstance(like, Magnetic) and options["component"] in MAGNETIC_COMPONENTS:
        options["field"] = options["field"] or like.field
    return read_survey(section.file, crs=crs, **options)


def read_candidates(section: SurveySection, sets: list[Observations], name: str | None) -> Survey:
    """Read stations that continue an inverted survey: the one of this name, or the first alike.

    That survey gives what their file and the flags leave open.
    """
    surveys = surveys_in(sets)
    crs = projection_of(sets)
    if name is not None:
        check_choice("survey", name, [item.name for item in surveys])
    kind = {"gravity": Gravity, "magnetic": Magnetic}.get(section.kind or "", Survey)
    surveys = [s for s in surveys if isinstance(s, kind) and name in (None, s.name)]
    try:
        found = survey_of(section, crs)
    except InputError:
        if not surveys:
            raise
        found = _read_like(section, surveys[0], crs)
    surveys = [item for item in surveys if item.property == found.property]
    # Only readings say which component a file of bare stations is for.
    if surveys and found.values is None and found.component != surveys[0].component:
        found = _read_like(section, surveys[0], crs)
    if surveys and isinstance(surveys[0], Magnetic):
        found = found.replace(magnetization=surveys[0].magnetization)
    like = next((item for item in surveys if item.component == found.component), None)
    return found.replace(name=like.name, named=True) if like else found


def candidates_of(job: Job, sets: list[Observations]) -> Survey | None:
    """Read a job's ``[candidates]``, and refuse before any sampling what could not be judged."""
    if job.candidates is None:
        return None
    candidates = read_candidates(job.candidates, sets, job.candidates.name)
    if candidates.property not in {item.property for item in sets} and not job.unit:
        raise InputError(
            f"[candidates] measure {candidates.property}, which the job does not invert. List its "
            "units, each with that contrast."
        )
    if candidates.error is None and counterpart(candidates, sets) is None:
        raise InputError("[candidates] are like no survey of the job, and so need an error.")
    return candidates


def plan_stations(
    posterior: Posterior, candidates: Survey, folder: Path, **options: Any
) -> list[str]:
    """Write the `STATION_FILES`, and return lines that list the stations."""
    table = uncertainty.next_stations(posterior, candidates, **options)
    worth = uncertainty.survey_worth(posterior, candidates)
    write_table(folder / "worth.csv", worth)
    unit = f"({property_units(narrowed_property(posterior, candidates, options.get('property')))})²"
    write_table(
        folder / "stations.csv", table.reset_index().assign(variance_unit=unit, length_unit="m")
    )
    forms = {"variance_removed": "{:.3g}".format, "share_so_far": "{:.1%}".format}
    text = table.rename_axis(None).to_string(
        float_format=metres_writer(posterior.mesh), formatters=forms
    )
    best = [f"The best candidates, in metres and {unit}:", *(f"  {t}" for t in text.split("\n"))]
    return worth_lines(worth, len(candidates)) + best
