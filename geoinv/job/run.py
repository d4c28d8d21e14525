"""Running a job, from its files to its folder."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoinv.api import Posterior
from geoinv.api.solving import Request, solve
from geoinv.cokriging.problem import SOLVERS, check_data
from geoinv.errors import GeoinvWarning, InputError, check_choice, listing, require, warn
from geoinv.fitting import suspects
from geoinv.io.tables.table import write_table
from geoinv.io.writers.exporting import named_arrays
from geoinv.io.writers.vtk import write_vtk
from geoinv.job.cautions import cautions
from geoinv.job.findings import ENOUGH, findings_of, target_table
from geoinv.job.folder import Folder
from geoinv.job.forecast import forecast
from geoinv.job.headlines import rough_range
from geoinv.job.inputs import (
    data_of,
    mesh_of,
    model_reader,
    with_raised_errors,
    within_mesh,
)
from geoinv.job.planning import PROPOSED_FILE, hole_options, plan_on_ground, programme_of
from geoinv.job.remanence import with_magnetization
from geoinv.job.report import write_report
from geoinv.job.request import FEWEST_REALIZATIONS, request_of
from geoinv.job.resolved_job import ACTIVE_FILE, MESH_FILE, write_resolved
from geoinv.job.rocks import GEOLOGY_OUTPUTS, cover_names, cover_table
from geoinv.job.schema import DATA_KEYS, Job
from geoinv.job.selection import Selection, at_original_readings, select_readings, without_regionals
from geoinv.job.summary import OUTPUTS, summarize
from geoinv.job.terrain import draped, without_terrain
from geoinv.job.window import Window
from geoinv.layers.levelling import check_levelled
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.checkpoints import Checkpoints
from geoinv.numerics.memory import memory_budget
from geoinv.numerics.progress import showing, task
from geoinv.numerics.resources import Resources
from geoinv.numerics.workers import Workers
from geoinv.observations import Observations, Survey

_STORED_VALUES = 38_000_000


@contextmanager
def _recording() -> Iterator[list[str]]:
    """Yield a list that gathers the warnings, which are still shown."""
    said, show = list[str](), warnings.showwarning

    def record(message: Any, category: type[Warning], *details: Any, **options: Any) -> None:
        if issubclass(category, GeoinvWarning) and str(message) not in said:
            said.append(str(message))
        show(message, category, *details, **options)

    with warnings.catch_warnings():
        warnings.showwarning = record
        yield said


@contextmanager
def _connected(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    with require("distributed", "cluster", "--scheduler").Client(scheduler) as client:
        yield client


def _sound(posterior: Posterior) -> Array:
    return np.concatenate([item.sound() for item in posterior.data])


def _predictions(
    posterior: Posterior, validation: pd.DataFrame | None, changed: dict[str, Selection]
) -> pd.DataFrame:
    table = posterior.residuals()
    if validation is not None:
        table = table.assign(
            left_out_mean=validation["mean"],
            left_out_std=validation["std"],
            standardized=validation["standardized"],
            suspect=(validation.index.isin(suspects(validation).index) | ~_sound(posterior)) * 1,
        )
    parts = [
        at_original_readings(posterior, changed[name]) if name in changed else part
        for name, part in table.groupby("name", sort=False)
    ]
    table, units = pd.concat(parts, ignore_index=True), {s.name: s.units for s in posterior.data}
    return table.assign(unit=table["name"].map(units), length_unit="m")


def _write_outputs(
    job: Job,
    posterior: Posterior,
    stage: Path,
    folder: Path,
    changed: dict[str, Selection],
    planning: dict[str, Any],
    **texts: Any,
) -> list[str]:
    """Fill the stage beside its ``result.nc``, and return the summary."""
    validation = None if "std_realizations" in posterior.info else posterior.cross_validate()
    predictions = _predictions(posterior, validation, changed)
    validation = None if validation is None else validation[_sound(posterior)]
    count = max(job.output.realizations or 0, FEWEST_REALIZATIONS)
    for caution in cautions(posterior):
        warn(caution)
    findings = findings_of(posterior, job.report, count, job.output.seed)
    if rough := rough_range(posterior, findings):
        warn(rough)
    with warnings.catch_warnings():
        # The report says when few holes were found, and that is no fault of the inversion.
        warnings.filterwarnings("ignore", "Only .* holes are proposed")
        programme = programme_of(job, posterior, planning, count, job.output.seed)
    unasked = not job.plan.holes and job.plan.cutoff is None and not job.plan.rock
    no_target = all(finding.targets.empty for finding in findings)
    if "sampler" in posterior.info and unasked and no_target:
        # A hole without a target would only test the prior.
        programme.holes = programme.holes.iloc[:0]
    write_table(stage / PROPOSED_FILE, programme.table())
    write_vtk(stage / "model.vtr", posterior.mesh, named_arrays(posterior), posterior.crs)
    write_table(stage / "predicted.csv", predictions)
    if cover_names(posterior):
        write_table(stage / "cover.csv", cover_table(posterior))
    write_table(stage / "targets.csv", target_table(findings))
    files = dict.fromkeys(section.file.name for key in DATA_KEYS for section in getattr(job, key))
    texts["title"] = job.report.title or f"Inversion of {listing(files)}"
    texts["settings"] = write_resolved(job, posterior, stage, folder)
    write_report(
        stage, posterior, validation, predictions, findings, programme, job.output.seed, **texts
    )
    return summarize(posterior, findings, validation, predictions, folder)


def _prepare(
    job: Job, say: Callable[[str], None], resources: Resources | None
) -> tuple[Mesh, list[Observations], dict[str, Selection], Request]:
    """Return what is to be inverted. Without `resources`, it only serves a forecast."""
    sets, window = data_of(job), None
    for item in sets:
        say(f"Data: {len(item):,} readings of {item.name}" + f" ({item.units})" * bool(item.units))
    sets = without_terrain(job, draped(job, sets, say), say)
    for item in sets:
        if isinstance(item, Survey):
            check_levelled(item)
    sets = without_regionals(job, sets, say)
    if job.mesh.window:
        window = Window.of(job, sets, say)
    elif job.mesh.window_cell:
        raise InputError("mesh.window_cell is for a window. Add mesh.window, or use mesh.cell.")
    mesh = window.mesh if window else mesh_of(job.mesh, sets, job.crs)
    if job.output.realizations is None:
        job.output.realizations = int(np.clip(_STORED_VALUES // mesh.size, ENOUGH, 100))
    request = request_of(job, mesh, model_reader(mesh, window.whole if window else None))
    names = request.prior.properties if request.prior else {item.property for item in sets}
    for name in job.report.thresholds:
        check_choice("property in report.thresholds:", name, names)
    if job.plan.property:
        check_choice("property in plan:", job.plan.property, names)
    for logs in request.logs:
        say(f"Logs: {len(logs):,} pieces in {len(set(logs.holes)):,} holes or outcrops")
    job.plan = plan_on_ground(job)
    for line in [f"Projection: {job.crs}"] * bool(job.crs) + [f"Mesh: {str(mesh)[5:-1]}"]:
        say(line)
    for note in mesh.notes:
        say(f"  {note}")
    sets = within_mesh(job, window.readings(resources, say) if window else sets, mesh)
    sets, changed = select_readings(job, sets, mesh, say)
    return mesh, with_raised_errors(job, sets), changed, request


def run_job(
    job: Job,
    folder: Path | None,
    say: Callable[[str], None],
    *,
    overwrite: bool = False,
    progress: bool | None = None,
    scheduler: str | None = None,
) -> list[str]:
    """Invert a job's data, fill its folder and return a summary. `say` is told the plan.

    Without a folder, return only the forecast of solver, memory and time.
    """
    sources = [section.file for key in DATA_KEYS for section in getattr(job, key)]
    target = None if folder is None else Folder(folder, sources, overwrite)
    if target:
        target.check([*OUTPUTS, *(GEOLOGY_OUTPUTS if job.unit else ()), MESH_FILE, ACTIVE_FILE])
    job, plan, budget = job.model_copy(deep=True), list[str](), memory_budget(job.solver.memory)
    check_choice("solver", job.solver.method, SOLVERS)

    def tell(line: str) -> None:
        plan.append(line)
        say(line)

    with _recording() as warned:
        if folder is None or target is None:
            mesh, sets, changed, request = _prepare(job, tell, None)
            hole_options(job, mesh, sets)
            originals = sum(len(selection.original) for selection in changed.values())
            return forecast(job, mesh, check_data(mesh, sets), request, budget, originals)
        with showing(progress), _connected(scheduler) as client:
            kept = Checkpoints(folder / ".resume")
            resources = Resources(budget, Workers(client), progress, kept)
            mesh, sets, changed, request = _prepare(job, tell, resources)
            planning = hole_options(job, mesh, sets)
            sets = with_magnetization(job, mesh, check_data(mesh, sets), request, resources, tell)
            posterior = solve(mesh, sets, request, resources)
            with target.staging() as stage:
                count, seed = job.output.realizations or 0, job.output.seed
                posterior.save(stage / "result.nc", realizations=count, seed=seed)
                with task("Report and files", None):
                    summary = _write_outputs(
                        job, posterior, stage, folder, changed, planning, plan=plan, warnings=warned
                    )
            kept.clear()
    return summary
