"""A stored result as its run saw it, for a further report or an export."""

from pathlib import Path
from typing import Any

from geoinv.api import Layer, Posterior, load
from geoinv.errors import InputError
from geoinv.io import read_holes
from geoinv.io.writers.fields import file_names
from geoinv.job.folder import JOB_FILE, files_of_run, folder_of, run_file
from geoinv.job.request import brief_of
from geoinv.job.schema import Job, read_job


def job_beside(result: Path) -> Job:
    """Return the job of the run that wrote a result, or an empty one."""
    file = run_file(result, JOB_FILE)
    return read_job(file) if file else Job()


def files_to_keep(result: Path) -> list[Path]:
    """Return a result with all that its run read and wrote."""
    job = run_file(result, JOB_FILE)
    return [result, job, *files_of_run(job.parent), *read_job(job).files()] if job else [result]


def load_posterior(result: Path) -> Posterior:
    """Open a result, and refuse a layer."""
    posterior = load(result)
    if isinstance(posterior, Layer):
        raise InputError(f"{result} is a layer, not a result. geoinv layer makes grids of it.")
    if not posterior.brief.as_dict() and run_file(result, JOB_FILE):
        # Files of formats 1 and 2 left the run's cut-offs to its job.
        posterior.brief = brief_of(job_beside(result))
    return posterior


def load_with_holes(result: Path, file: Path | None) -> Posterior:
    """Open a result whose plan has a collar table to be scored, or else its run's tables."""
    posterior = load_posterior(result)
    tables: dict[str, Any] = {}
    if file:
        tables = {"holes": read_holes(file, crs=posterior.crs), "count": 0}
    else:
        plan = job_beside(result).plan
        for key, stated in (("holes", plan.holes), ("collars", plan.collars)):
            if stated and stated.exists():
                tables[key] = read_holes(stated, crs=posterior.crs)
        if "holes" in tables:
            tables["count"] = plan.count or 0
    posterior.brief = posterior.brief.replace(plan=posterior.brief.plan | tables)
    return posterior


def report_path(result: Path, ore: str | None) -> Path:
    """Return the place of a further report. It has the ore in its name, if that is stated."""
    (stem,) = file_names([f"report_{ore}" if ore else "report"])
    return folder_of(result) / f"{stem}.html"
