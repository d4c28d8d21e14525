"""Running a job, from its files to its folder."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from geoinv import plot
from geoinv.api import Posterior, invert
from geoinv.cokriging.problem import check_data
from geoinv.errors import InputError
from geoinv.io.tables import write_table
from geoinv.io.vtk import write_vtk
from geoinv.job.folder import JOB_FILE, check_folder, staging
from geoinv.job.inputs import data_of, mesh_of, prior_of
from geoinv.job.resolved import ACTIVE_FILE, MESH_FILE, write_resolved
from geoinv.job.schema import Job
from geoinv.numerics.memory import memory_budget
from geoinv.numerics.progress import showing, task

OUTPUTS = {
    "result.nc": "mean, standard deviation and realizations; opens with geoinv.load or xarray",
    "model.vtr": "mean and standard deviation, for ParaView",
    "predicted.csv": "each reading with its prediction",
    "overview.png": "sections and data fit",
    JOB_FILE: "this run with every choice resolved",
}
_STORED_VALUES = 50_000_000


def _write_outputs(job: Job, posterior: Posterior, stage: Path) -> None:
    count, seed = job.output.realizations or 0, job.output.seed
    posterior.save(stage / "result.nc", realizations=count, seed=seed)
    with task("Pictures and files", None):
        arrays = {
            f"{name}_{key}": getattr(posterior, key)[name].values
            for name in posterior.prior.properties
            for key in ("mean", "std")
        }
        write_vtk(stage / "model.vtr", posterior.mesh, arrays)
        write_table(stage / "predicted.csv", posterior.residuals())
        plot.overview(posterior).savefig(stage / "overview.png")


def run_job(
    job: Job, folder: Path, *, overwrite: bool, progress: bool | None, say: Callable[[str], None]
) -> Posterior:
    """Invert a job's data and fill its folder. `say` is told what is read and assumed."""
    check_folder(folder, [*OUTPUTS, MESH_FILE, ACTIVE_FILE], overwrite)
    budget = memory_budget(job.solver.memory)
    sets = data_of(job)
    mesh = mesh_of(job.mesh, sets)
    for item in sets:
        say(f"Data: {len(item):,} readings of {item.name}" + f" ({item.units})" * bool(item.units))
    say(f"Mesh: {str(mesh)[5:-1]}")
    for note in mesh.notes:
        say(f"  {note}")
    prior = prior_of(job.prior, mesh)
    if prior is None:
        check_data(mesh, sets)
        raise InputError("State the covariance: --sill and --ranges, or [[prior.covariance]].")
    job = job.model_copy(deep=True)
    if job.output.realizations is None:
        job.output.realizations = int(np.clip(_STORED_VALUES // mesh.size, 10, 100))
    with showing(progress):
        posterior = invert(mesh, sets, prior, solver=job.solver.method, memory=budget)
        with staging(folder, overwrite) as stage:
            _write_outputs(job, posterior, stage)
            write_resolved(job, posterior, stage, folder)
    return posterior
