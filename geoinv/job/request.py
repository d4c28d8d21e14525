"""From a job's keys to what is asked of the inversion."""

from pathlib import Path
from typing import Any

import numpy as np

from geoinv.api.request import Request, Stated
from geoinv.cokriging.iterative_conditional import VarianceDraws
from geoinv.errors import InputError, listing
from geoinv.geology import Bodies
from geoinv.job.geology import logs_of, units_of
from geoinv.job.inputs import ModelReader, prior_of, prior_options
from geoinv.job.schema import Job
from geoinv.mesh import Mesh
from geoinv.sampling.account import BODIES, GAUSSIAN, Brief

FEWEST_REALIZATIONS = 10
# The keys of a plan that name files, which a result does not keep.
FILES_OF_PLAN = {"collars", "holes", "topography", "topography_options"}


def _ground(job: Job, read: ModelReader, mesh: Mesh) -> Stated | str | None:
    stated = job.bodies.model_dump(exclude_none=True)
    if job.unit and (stated or job.ground == GAUSSIAN):
        raise InputError(
            "The job lists its units, so it can have neither [bodies] nor Gaussian ground. State "
            "the bodies in a [[unit]] of the type 'bodies'."
        )
    if job.unit:
        return units_of(job, read, mesh)
    if job.rocks:
        raise InputError(
            "[rocks] gives the contrasts of listed units. Add a [[unit]] for each rock."
        )
    if stated and job.ground == GAUSSIAN:
        raise InputError(
            f"The ground is Gaussian, and so has no bodies with a {next(iter(stated))}. Remove "
            f"that, or set ground to {BODIES!r}."
        )
    return Bodies(**stated) if stated else job.ground


def _bound(stated: Any, name: str, read: ModelReader, open_end: float) -> Any:
    if isinstance(stated, Path):
        # Where a model file has no value, the cell has no bound.
        values = read(stated, name)
        return np.where(np.isnan(values), open_end, values)
    return None if stated == "none" else stated


def brief_of(job: Job) -> Brief:
    """Return what a job asks to be found."""
    files = dict.fromkeys(section.file.name for _, section in job.data_sections())
    stated = job.report.thresholds
    realizations = 100 if job.output.realizations is None else job.output.realizations
    return Brief(
        thresholds={name: np.ravel(levels).tolist() for name, levels in stated.items()},
        background_density=job.report.background_density,
        realizations=max(realizations, FEWEST_REALIZATIONS),
        seed=job.output.seed,
        plan=job.plan.model_dump(exclude=FILES_OF_PLAN, exclude_none=True),
        title=job.report.title or f"Inversion of {listing(files)}",
    )


def request_of(job: Job, mesh: Mesh, read: ModelReader) -> Request:
    """Gather a job's choices."""
    prior = prior_of(job.prior, read)
    bounds = {
        name: (_bound(lower, name, read, -np.inf), _bound(upper, name, read, np.inf))
        for name, (lower, upper) in job.bounds.items()
    }
    # The realizations that are stored also give the deviation, if they are enough.
    count = job.output.realizations or 0
    seed = job.output.seed
    return Request(
        prior,
        options={} if prior else prior_options(job.prior, read),
        fit=job.fit.model_dump() if job.fit else None,
        solver=job.solver.method,
        draws=VarianceDraws(count, seed) if count >= FEWEST_REALIZATIONS else VarianceDraws(),
        ground=_ground(job, read, mesh),
        logs=logs_of(job, mesh),
        bounds=bounds,
        seed=seed,
        effort=job.effort or 1.0,
        brief=brief_of(job),
    )
