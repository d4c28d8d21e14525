"""Running a job, from its files to its folder."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from geoinv.api import Posterior, load
from geoinv.api.solving import solve
from geoinv.errors import GeoinvWarning, InputError, require, warn
from geoinv.io.tables.table import write_table
from geoinv.io.writers.fields import cell_fields, in_place, kinds_of
from geoinv.io.writers.grids import write_projection
from geoinv.io.writers.vtk import write_vtk
from geoinv.job.folder import RESULT_FILE, Folder
from geoinv.job.forecast import forecast
from geoinv.job.options import job_of
from geoinv.job.planning import PROPOSED_FILE, candidates_of, hole_options
from geoinv.job.predictions import held_out_lines, predictions_of
from geoinv.job.preparation import Say, prepare
from geoinv.job.resolved_job import ACTIVE_FILE, MESH_FILE, write_resolved
from geoinv.job.schema import Job
from geoinv.job.summary import GEOLOGY_OUTPUTS, OUTPUTS, summarize
from geoinv.report.doubts import cautions
from geoinv.report.page import write_page
from geoinv.report.rocks import cover_table, well_lines, worse_with_survey
from geoinv.report.sentences import worth_lines
from geoinv.report.targets import on_floor, rough_range
from geoinv.runtime.memory import memory_budget
from geoinv.runtime.progress import showing, task
from geoinv.runtime.resources import Resources
from geoinv.runtime.workers import Client, Workers
from geoinv.uncertainty.covers import mapped_covers
from geoinv.uncertainty.findings import findings_of, target_table
from geoinv.uncertainty.planning.programme import programme_of
from geoinv.uncertainty.planning.worth import survey_worth


@contextmanager
def _recording() -> Iterator[list[str]]:
    """Yield a list that gathers the warnings, which are still shown."""
    said: list[str] = []
    show = warnings.showwarning

    def record(message: Any, category: type[Warning], *details: Any, **options: Any) -> None:
        if issubclass(category, GeoinvWarning) and str(message) not in said:
            said.append(str(message))
        show(message, category, *details, **options)

    with warnings.catch_warnings():
        warnings.showwarning = record
        yield said


@contextmanager
def _connected(scheduler: str | Client) -> Iterator[Client]:
    """Yield a client for an address. One that is given is yielded as it is."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    with require("distributed", "cluster", "A scheduler").Client(scheduler) as client:
        yield client


def _write_outputs(
    job: Job,
    posterior: Posterior,
    predictions: pd.DataFrame,
    plan: dict[str, Any],
    stage: Path,
    folder: Path,
) -> list[str]:
    """Fill the stage beside its ``result.nc``, and return the summary."""
    findings = findings_of(posterior)
    for doubt in on_floor(findings) + rough_range(posterior, findings):
        warn(doubt)
    programme = programme_of(posterior, findings, plan)
    write_table(stage / PROPOSED_FILE, programme.table())
    write_projection(stage / PROPOSED_FILE, posterior.crs, False)
    fields = cell_fields(posterior, kinds_of("all", posterior), findings)
    write_vtk(stage / "model.vtr", *in_place(posterior.mesh, fields), posterior.crs)
    write_table(stage / "predicted.csv", predictions)
    if mapped_covers(posterior):
        write_table(stage / "cover.csv", cover_table(posterior))
    write_table(stage / "targets.csv", target_table(findings))
    settings = write_resolved(job, posterior, stage, folder)
    write_page(
        stage / "report.html", posterior, findings, programme, settings=settings, pictures=stage
    )
    return summarize(posterior, findings, programme, folder)


def run_job(
    job: Job,
    folder: Path,
    say: Say,
    *,
    overwrite: bool = False,
    progress: bool | None = None,
    scheduler: str | Client = None,
) -> None:
    """Invert a job's data and fill its folder. `say` is told the plan, and then a summary."""
    sources = [section.file for _, section in job.data_sections()]
    target = Folder(folder, sources, overwrite, job.files())
    budget = memory_budget(job.solver.memory)
    preparation: list[str] = []

    def tell(line: str) -> None:
        preparation.append(line)
        say(line)

    with target.held(), _recording() as warned, showing(progress), _connected(scheduler) as client:
        target.check([*OUTPUTS, *(GEOLOGY_OUTPUTS if job.unit else ()), MESH_FILE, ACTIVE_FILE])
        checkpoints = folder / ".resume"
        resources = Resources(budget, Workers(client), progress, checkpoints)
        prepared = prepare(job, tell, resources)
        job = prepared.job
        plan = hole_options(job, prepared.mesh, prepared.sets)
        candidates = candidates_of(job, prepared.sets)
        posterior = solve(prepared.mesh, prepared.sets, prepared.request, resources)
        with task("Predicting each reading from the others"):
            predictions = predictions_of(posterior, prepared.originals)
            can_leave_out = posterior.account.logs and not posterior.account.is_tiled
            wells = posterior.validate_logs() if can_leave_out else None
        for caution in cautions(posterior) + worse_with_survey(wells):
            warn(caution)
        posterior.brief = posterior.brief.replace(
            preparation=preparation,
            warnings=warned,
            held_out=held_out_lines(predictions) + well_lines(wells),
        )
        if candidates:
            with task("Judging the further survey"):
                worth = worth_lines(survey_worth(posterior, candidates), len(candidates))
            posterior.brief = posterior.brief.replace(worth=worth)
        with target.staging() as stage:
            with task("Drawing realizations"):
                # The deviation's own realizations are those that are then stored.
                _ = posterior.std
                count = job.output.realizations or 0
                posterior.save(stage / RESULT_FILE, realizations=count, seed=job.output.seed)
            with task("Finding targets, and writing the report"):
                summary = _write_outputs(job, posterior, predictions, plan, stage, folder)
        shutil.rmtree(checkpoints, ignore_errors=True)
    for line in summary:
        say(line)


def run(
    source: Any,
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    quiet: bool = True,
    dry_run: bool = False,
    progress: bool | None = None,
    scheduler: str | Client = None,
    **options: Any,
) -> Any:
    """Do all that ``geoinv invert`` does, and return the `Posterior` as `load` opens it.

    Parameters
    ----------
    source : path or list of paths
        A job file, or survey files.
    output : path
        The folder for the results.
    overwrite : bool
        Whether files that are in the way may be replaced.
    quiet : bool
        With False, the plan and the summary are printed as the command prints them.
    dry_run : bool
        Only print the solver, the memory and the time, and return None.
    progress : bool, optional
        As for `invert`.
    scheduler : str or distributed.Client, optional
    **options
        The command's flags, with underscores and with values of Python, as in ``cell=(80, 80, 40)``
        or ``threshold={"density": 200}``. A dict under the name of a job's table gives keys of that
        table, as in ``plan={"count": 3}``.

    Examples
    --------
    >>> import geoinv as gi
    >>> gi.io.write_survey("gravity.obs", gi.datasets.buried_bodies()[2])
    >>> prior = {"sill": {"density": 1e4}, "ranges": 500}
    >>> posterior = gi.run("gravity.obs", "out", cell=200, realizations=10, **prior)
    >>> posterior.stored, gi.uncertainty.targets(posterior)["property"].iloc[0]
    ((10, 0), 'density')
    """
    job = job_of(source, options, "The options")
    if dry_run:
        forecast(job, print)
        return None
    if output is None:
        raise InputError("Name a folder for the results, as output.")
    say: Say = (lambda line: None) if quiet else print
    run_job(job, Path(output), say, overwrite=overwrite, progress=progress, scheduler=scheduler)
    return load(output, memory=job.solver.memory)
