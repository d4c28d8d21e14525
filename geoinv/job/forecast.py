"""What a run would take, without doing it."""

import numpy as np

from geoinv.api.request import SampledGround
from geoinv.cokriging import Problem
from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.problem import check_data
from geoinv.covariance import Covariance, Prior
from geoinv.job.planning import candidates_of, hole_options
from geoinv.job.preparation import Prepared, Say, prepare
from geoinv.job.schema import FitSection, Job
from geoinv.observations.collection import with_stand_in_errors
from geoinv.runtime.memory import format_bytes, memory_budget

# The memory of Python and its libraries.
_LIBRARY_BYTES = 450_000_000
# The time to load those, and to write the report.
_START_SECONDS = 7.0
# A fit works on subsets, and so takes about as long on any survey.
_FIT_SECONDS = 10.0
# With bodies, the validation and what the data resolve make a factor take so many times as long.
_WITH_VALIDATION = 1.5
# Adaptation repeats about this much of a run.
_ADAPTATION = 3.0
# The memory to predict one reading of a thinned survey.
_BYTES_AN_ORIGINAL = 900


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _costs_in_words(prepared: Prepared, budget: int) -> list[str]:
    """Return lines on the solver, memory and time, or refuse a job that cannot fit."""
    job = prepared.job
    mesh = prepared.mesh
    request = prepared.request
    sets = check_data(mesh, prepared.sets)
    # All readings of thinned surveys are predicted at the end.
    originals = sum(len(original.survey) for original in prepared.originals.values())
    prior = request.prior
    kind, bounds, solver = request.method(mesh, sets, budget)
    plan = kind.plan if isinstance(kind, SampledGround) else None
    fitting = prior is None or job.fit is not None
    if prior is None:
        # The ranges are not known yet. Twenty cells are typical.
        sill = {item.property: 1.0 for item in sets}
        length = 20 * np.diff(mesh.x_edges).min()
        prior = Prior([Covariance("spherical", sill, length, correlation=0.5)])
    if fitting:
        sets = with_stand_in_errors(sets)
    problem = Problem.on_mesh(mesh, sets, prior, solver)
    count = job.output.realizations or 0
    choice = choose_solver(problem, budget, max(count, plan.states if plan else 0))
    memory, disk, seconds = choice.cost
    if plan:
        if choice.solver != "iterative":
            seconds *= _WITH_VALIDATION
        seconds += plan.seconds()
        memory = max(memory, plan.footprint())
    elif fitting:
        if (job.fit or FitSection()).adaptive:
            seconds *= 1 + _ADAPTATION
        seconds += _FIT_SECONDS
    ground = "bodies in a host" if plan else "Gaussian"
    lines = [f"Ground: {ground}, within bounds" if bounds else f"Ground: {ground}"]
    if plan:
        lines.append(f"Sampler: {plan}")
    lines.append(f"Solver: {choice.solver}, with {count} realizations")
    if np.isnan(seconds):
        return [*lines, "Memory and time cannot be foreseen for the sparse solver."]
    memory += _LIBRARY_BYTES + _BYTES_AN_ORIGINAL * originals
    lines.append(f"Memory: about {format_bytes(memory)}")
    if disk:
        lines.append(f"Temporary files: {format_bytes(disk)}")
    return [*lines, f"Time: roughly {_duration(_START_SECONDS + seconds)}"]


def forecast(job: Job, say: Say) -> None:
    """Say what a job would invert, and its solver, memory and time."""
    prepared = prepare(job, say, None)
    hole_options(prepared.job, prepared.mesh, prepared.sets)
    candidates_of(prepared.job, prepared.sets)
    for line in _costs_in_words(prepared, memory_budget(job.solver.memory)):
        say(line)
