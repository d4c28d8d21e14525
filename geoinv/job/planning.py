"""The holes and stations that a job's ``[plan]`` asks for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoinv import plot, uncertainty
from geoinv.api import Posterior
from geoinv.errors import InputError, check_choice
from geoinv.io import read_holes, read_survey, write_holes
from geoinv.io.tables.table import write_table
from geoinv.job.findings import ENOUGH, condition_in_words
from geoinv.job.folder import JOB_FILE, run_file
from geoinv.job.inputs import survey_of, survey_options, topography_of
from geoinv.job.rocks import named_stack
from geoinv.job.schema import Job, MeshSection, PlanSection, SurveySection, read_job
from geoinv.job.wording import range_in_words
from geoinv.mesh import Mesh
from geoinv.mesh.digits import metres_writer
from geoinv.numerics.atomic import replacing
from geoinv.observations import Gravity, Magnetic, Observations, Survey, property_units
from geoinv.observations.surveys import MAGNETIC_COMPONENTS
from geoinv.uncertainty.planning import collars
from geoinv.uncertainty.planning.paths import stated_holes
from geoinv.uncertainty.thresholds import default_thresholds

PROPOSED_FILE = "proposed_holes.csv"
HOLE_FILES = {
    "holes.csv": "each hole with its chance, and the metres of ore that it may cut",
    "collars.csv": "the collar table, for mine software",
    "surveys.csv": "the survey table, with dips negative down",
    "plan.png": "the holes on a map and in sections",
}
STATION_FILES = {"stations.csv": "the candidates that narrow the model most, ranked"}
_PASSED_ON = {"count", "length", "goal", "dip", "azimuth", "area", "spacing"}
_GROUND = {"topography", "topography_options"}


@dataclass
class Programme:
    """Some holes, as `next_holes` gives them, and the ore that they are for."""

    name: str
    cutoff: float | str
    holes: pd.DataFrame
    mesh: Mesh

    @property
    def condition(self) -> str:
        """The ore in words."""
        return condition_in_words(self.name, self.cutoff)

    def table(self) -> pd.DataFrame:
        """Return the holes with their cut-off and units, to be written."""
        holes = self.holes.reset_index().round(3)
        holes.insert(0, "hole", holes.pop("hole"))
        units = {"property_unit": property_units(self.name), "length_unit": "m"}
        return holes.assign(property=self.name, cutoff=self.cutoff, **units, angle_unit="degree")

    def in_words(self) -> str:
        """Return a sentence on the first hole."""
        if self.holes.empty:
            return f"No hole is proposed, as the data point to no ground with {self.condition}."
        best = self.holes.iloc[0]
        metres = metres_writer(self.mesh)
        return (
            f"The first planned hole, at easting {metres(best['x'])} m, northing "
            f"{metres(best['y'])} m, "
            f"cuts {self.condition} in {best['chance']:.0%} of the realizations, over "
            f"{range_in_words(best['cut_p10'], best['cut_p90'])} m."
        )


def job_beside(result: Path) -> Job:
    """Return the job of the run that wrote a result, or an empty one."""
    return read_job(file) if (file := run_file(result, JOB_FILE)) else Job()


def plan_on_ground(job: Job) -> PlanSection:
    """Return the job's plan, with the mesh's topography unless it has its own."""
    if job.plan.topography is not None or job.mesh.topography is None:
        return job.plan
    options = job.mesh.topography_options
    own = options if options.model_dump(exclude_none=True) else None
    return job.plan.model_copy(
        update={"topography": job.mesh.topography, "topography_options": own}
    )


def hole_options(job: Job, mesh: Mesh, sets: list[Observations]) -> dict[str, Any]:
    """Return the arguments of `next_holes`, after refusing what it would refuse of them."""
    plan = job.plan
    options = plan.model_dump(include=_PASSED_ON, exclude_none=True)
    ground = MeshSection(**plan.model_dump(include=_GROUND, exclude_none=True))
    options["topography"] = topography = topography_of(ground, sets, job.crs)
    options |= {
        key: read_holes(file) for key in ("holes", "collars") if (file := getattr(plan, key))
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


def programme_of(
    job: Job, posterior: Posterior, options: dict[str, Any], count: int, seed: int
) -> Programme:
    """Plan holes for the stated cut-off, or else for the report's first rock or threshold."""
    stated, names = job.report.thresholds, posterior.prior.properties
    check_choice("property", name := job.plan.property or next(iter(stated), names[0]), names)
    stack = named_stack(posterior)
    cutoff: float | str | None = job.plan.rock or job.plan.cutoff
    if cutoff is None and stack and stack.ore_names() and not stated:
        cutoff = stack.ore_names()[0]
    elif cutoff is None:
        levels = stated[name] if name in stated else default_thresholds(posterior, name)
        cutoff = float(np.ravel(levels)[0])
    holes = uncertainty.next_holes(
        posterior, cutoff, name, realizations=count, seed=seed, **options
    )
    return Programme(name, cutoff, holes, posterior.mesh)


def plan_holes(
    job: Job, posterior: Posterior, folder: Path, count: int | None, seed: int | None
) -> list[str]:
    """Write the `HOLE_FILES`, and return lines that list the holes."""
    stored, own_seed = posterior.stored
    count = count if count is not None else stored if stored >= ENOUGH else 100
    options = hole_options(job, posterior.mesh, posterior.data)
    seed = own_seed if seed is None else seed
    programme = programme_of(job, posterior, options, count, seed)
    holes, ore = programme.holes, (programme.cutoff, programme.name)
    figure = plot.holes(posterior, holes, *ore, realizations=count, seed=seed)
    write_table(folder / "holes.csv", programme.table())
    write_holes(folder / "collars.csv", folder / "surveys.csv", holes)
    with replacing(folder / "plan.png") as temporary:
        figure.savefig(temporary, format="png")
    shown = holes.set_index("hole").rename_axis(None)
    shown = shown[
        ["x", "y", "z", "azimuth", "dip", "length", "chance", "cut_p10", "cut_p50", "cut_p90"]
    ]
    forms = {"chance": "{:.0%}".format, "azimuth": "{:.0f}".format, "dip": "{:.0f}".format}
    text = shown.to_string(float_format=metres_writer(posterior.mesh), formatters=forms)
    head = f"Holes for {programme.condition}, from {count} realizations (metres and degrees):"
    return [programme.in_words()] if holes.empty else [head, *(f"  {t}" for t in text.split("\n"))]


def _read_like(section: SurveySection, like: Survey, crs: str | None) -> Survey:
    options = survey_options(section)
    options["component"] = section.component or like.component
    if isinstance(like, Magnetic) and options["component"] in MAGNETIC_COMPONENTS:
        options["field"] = options["field"] or like.field
    return read_survey(section.file, crs=crs, **options)


def read_candidates(section: SurveySection, posterior: Posterior, name: str | None) -> Survey:
    """Read stations that continue an inverted survey: the one of this name, or the first alike.

    That survey gives what their file and the flags leave open.
    """
    surveys = [item for item in posterior.data if isinstance(item, Survey)]
    if name is not None:
        check_choice("survey", name, [item.name for item in surveys])
    kind = {"gravity": Gravity, "magnetic": Magnetic}.get(section.kind or "", Survey)
    surveys = [s for s in surveys if isinstance(s, kind) and name in (None, s.name)]
    try:
        found = survey_of(section, posterior.crs)
    except InputError:
        if not surveys:
            raise
        found = _read_like(section, surveys[0], posterior.crs)
    surveys = [item for item in surveys if item.property == found.property]
    # Only readings say which component a file of bare stations is for.
    if surveys and found.values is None and found.component != surveys[0].component:
        found = _read_like(section, surveys[0], posterior.crs)
    if surveys and isinstance(surveys[0], Magnetic):
        found = found._with(magnetization=surveys[0].magnetization)
    like = next((item for item in surveys if item.component == found.component), None)
    return found._with(name=like.name, named=True) if like else found


def plan_stations(
    posterior: Posterior, candidates: Survey, folder: Path, **options: Any
) -> list[str]:
    """Write the `STATION_FILES`, and return lines that list the stations."""
    table = uncertainty.next_stations(posterior, candidates, **options)
    unit = f"({property_units(options.get('property') or candidates.property)})²"
    write_table(
        folder / "stations.csv", table.reset_index().assign(variance_unit=unit, length_unit="m")
    )
    forms = {"variance_removed": "{:.3g}".format, "share_so_far": "{:.1%}".format}
    text = table.rename_axis(None).to_string(
        float_format=metres_writer(posterior.mesh), formatters=forms
    )
    return [f"The best candidates, in metres and {unit}:", *(f"  {t}" for t in text.split("\n"))]
