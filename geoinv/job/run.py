"""Running a job, from its files to its folder."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from geoinv import plot
from geoinv.api import Posterior, invert
from geoinv.api.inversion import invert_fitted
from geoinv.cokriging.problem import SOLVERS, check_data
from geoinv.errors import check_choice
from geoinv.fitting import suspects
from geoinv.fitting.learning import learn
from geoinv.io.tables import write_table
from geoinv.io.vtk import write_vtk
from geoinv.job.folder import check_folder, staging
from geoinv.job.inputs import data_of, mesh_of, prior_of, prior_options, within_mesh
from geoinv.job.resolved import ACTIVE_FILE, MESH_FILE, write_resolved
from geoinv.job.schema import FitSection, Job
from geoinv.job.summary import OUTPUTS, summarize
from geoinv.numerics.memory import memory_budget
from geoinv.numerics.progress import showing, task

_STORED_VALUES = 50_000_000


def _write_outputs(job: Job, posterior: Posterior, validation: pd.DataFrame, stage: Path) -> None:
    count, seed = job.output.realizations or 0, job.output.seed
    posterior.save(stage / "result.nc", realizations=count, seed=seed)
    with task("Pictures and files", None):
        arrays = {
            f"{name}_{key}": getattr(posterior, key)[name].values
            for name in posterior.prior.properties
            for key in ("mean", "std")
        }
        write_vtk(stage / "model.vtr", posterior.mesh, arrays)
        table = posterior.residuals().assign(
            left_out_mean=validation["mean"],
            left_out_std=validation["std"],
            standardized=validation["standardized"],
            suspect=validation.index.isin(suspects(validation).index).astype(int),
        )
        write_table(stage / "predicted.csv", table)
        if posterior.fit is not None:
            plot.vv(posterior.fit.vv).savefig(stage / "vv.png")
        plot.overview(posterior).savefig(stage / "overview.png")


def run_job(
    job: Job, folder: Path, *, overwrite: bool, progress: bool | None, say: Callable[[str], None]
) -> list[str]:
    """Invert a job's data, fill its folder and return a summary. `say` is told the plan."""
    check_folder(folder, [*OUTPUTS, MESH_FILE, ACTIVE_FILE], overwrite)
    check_choice("solver", job.solver.method, SOLVERS)
    budget = memory_budget(job.solver.memory)
    sets = data_of(job)
    mesh = mesh_of(job.mesh, sets)
    sets = within_mesh(job, sets, mesh)
    for item in sets:
        say(f"Data: {len(item):,} readings of {item.name}" + f" ({item.units})" * bool(item.units))
    say(f"Mesh: {str(mesh)[5:-1]}")
    for note in mesh.notes:
        say(f"  {note}")
    prior = prior_of(job.prior, mesh)
    job = job.model_copy(deep=True)
    if job.output.realizations is None:
        job.output.realizations = int(np.clip(_STORED_VALUES // mesh.size, 10, 100))
    with showing(progress):
        if prior is None or job.fit is not None:
            start = prior or prior_options(job.prior, mesh)
            options = (job.fit or FitSection()).model_dump()
            fitted = learn(mesh, check_data(mesh, sets), start, budget, **options)
            posterior = invert_fitted(mesh, fitted, job.solver.method, budget, None)
        else:
            posterior = invert(mesh, sets, prior, solver=job.solver.method, memory=budget)
        validation = posterior.cross_validate()
        with staging(folder, overwrite, set(OUTPUTS)) as stage:
            _write_outputs(job, posterior, validation, stage)
            write_resolved(job, posterior, stage, folder)
    return summarize(posterior, validation, folder)
