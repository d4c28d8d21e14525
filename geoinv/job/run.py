"""Running a job, from its files to its folder."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoinv import plot
from geoinv.api import Posterior, invert
from geoinv.api.inversion import invert_fitted
from geoinv.cokriging.problem import SOLVERS, check_data
from geoinv.errors import check_choice, require
from geoinv.fitting import suspects
from geoinv.fitting.learning import learn
from geoinv.io.tables import write_table
from geoinv.io.vtk import write_vtk
from geoinv.job.folder import check_folder, staging
from geoinv.job.forecast import forecast
from geoinv.job.inputs import data_of, mesh_of, prior_of, prior_options, within_mesh
from geoinv.job.resolved import ACTIVE_FILE, MESH_FILE, write_resolved
from geoinv.job.schema import FitSection, Job
from geoinv.job.selection import Selection, at_original_readings, select_readings
from geoinv.job.summary import OUTPUTS, summarize
from geoinv.numerics.memory import memory_budget
from geoinv.numerics.progress import showing, task

_STORED_VALUES = 50_000_000


@contextmanager
def _connected(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    with require("distributed", "cluster", "--scheduler").Client(scheduler) as client:
        yield client


def _predictions(
    posterior: Posterior, validation: pd.DataFrame | None, changed: dict[str, Selection]
) -> pd.DataFrame:
    table = posterior.residuals()
    if validation is not None:
        table = table.assign(
            left_out_mean=validation["mean"],
            left_out_std=validation["std"],
            standardized=validation["standardized"],
            suspect=validation.index.isin(suspects(validation).index).astype(int),
        )
    parts = [
        at_original_readings(posterior, changed[name]) if name in changed else part
        for name, part in table.groupby("name", sort=False)
    ]
    return pd.concat(parts, ignore_index=True)


def _write_outputs(posterior: Posterior, predictions: pd.DataFrame, stage: Path) -> None:
    with task("Pictures and files", None):
        arrays = {
            f"{name}_{key}": getattr(posterior, key)[name].values
            for name in posterior.prior.properties
            for key in ("mean", "std")
        }
        write_vtk(stage / "model.vtr", posterior.mesh, arrays)
        write_table(stage / "predicted.csv", predictions)
        if posterior.fit is not None:
            plot.vv(posterior.fit.vv).savefig(stage / "vv.png")
        plot.overview(posterior).savefig(stage / "overview.png")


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
    if folder is not None:
        check_folder(folder, [*OUTPUTS, MESH_FILE, ACTIVE_FILE], overwrite)
    job, solver = job.model_copy(deep=True), job.solver.method
    check_choice("solver", solver, SOLVERS)
    budget, sets = memory_budget(job.solver.memory), data_of(job)
    mesh = mesh_of(job.mesh, sets)
    sets = within_mesh(job, sets, mesh)
    for item in sets:
        say(f"Data: {len(item):,} readings of {item.name}" + f" ({item.units})" * bool(item.units))
    for line in [f"Projection: {job.crs}"] * bool(job.crs) + [f"Mesh: {str(mesh)[5:-1]}"]:
        say(line)
    for note in mesh.notes:
        say(f"  {note}")
    sets, changed = select_readings(job, sets, mesh, say)
    prior = prior_of(job.prior, mesh)
    if job.output.realizations is None:
        job.output.realizations = int(np.clip(_STORED_VALUES // mesh.size, 10, 100))
    if folder is None:
        return forecast(job, mesh, check_data(mesh, sets), prior, budget)
    with showing(progress), _connected(scheduler) as client:
        if prior is None or job.fit is not None:
            start = prior or prior_options(job.prior, mesh)
            options = (job.fit or FitSection()).model_dump()
            fitted = learn(mesh, check_data(mesh, sets), start, budget, solver=solver, **options)
            posterior = invert_fitted(mesh, fitted, solver, budget, None, client)
        else:
            posterior = invert(mesh, sets, prior, solver=solver, memory=budget, client=client)
        validation = None if posterior.info["solver"] == "iterative" else posterior.cross_validate()
        predictions = _predictions(posterior, validation, changed)
        with staging(folder, overwrite, set(OUTPUTS)) as stage:
            count, seed = job.output.realizations, job.output.seed
            kept = posterior._save(stage / "result.nc", count, seed, folder / ".resume")
            _write_outputs(posterior, predictions, stage)
            write_resolved(job, posterior, stage, folder)
        kept.clear()
    return summarize(posterior, validation, predictions, folder)
