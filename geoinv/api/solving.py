"""The one path from data to a posterior, which `invert` and a job both take."""

from dataclasses import replace

import numpy as np

from geoinv.api.posterior import Posterior
from geoinv.api.request import Method, Request, SampledGround
from geoinv.cokriging import Problem, conditional_of
from geoinv.cokriging.bounded import within_bounds
from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.problem import check_data
from geoinv.errors import InputError, warn
from geoinv.fitting.learning import learn
from geoinv.geology.default_stack import Extent
from geoinv.geology.prior import GroundPrior, Priors
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Data, Observations
from geoinv.observations.screening import restored, screened, sound_readings
from geoinv.observations.surveys import surveys_in
from geoinv.result.record import Result
from geoinv.runtime.progress import showing, task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import reproducible
from geoinv.sampling.account import BODIES, GAUSSIAN, Account
from geoinv.sampling.adequacy import doubts
from geoinv.sampling.diagnostics import too_little_effort
from geoinv.sampling.host import Host, LearnedHost, host_template, unit_sills, with_errors_of
from geoinv.sampling.log_points import log_points
from geoinv.sampling.mixture import mixture_of
from geoinv.sampling.plan import SamplingPlan
from geoinv.sampling.priors import default_priors, extent_of
from geoinv.sampling.remanence import check_remanent, inducing_angles


def _gaussian(
    mesh: Mesh, marked: list[Observations], request: Request, method: Method, resources: Resources
) -> Posterior:
    _, bounds, solver = method
    prior = request.prior
    fitted = None
    sets = sound_readings(marked)
    if prior is None or request.fit is not None:
        start = prior or request.options
        options = request.fit or {}
        fitted = learn(mesh, sets, start, resources, solver=solver, **options)
        sets = fitted.data
        prior = fitted.prior
    problem = _with_wild(Problem.on_mesh(mesh, sets, prior, solver), marked)
    account = Account(ground=GAUSSIAN)
    if bounds:
        bounded = within_bounds(problem, bounds, resources)
        result = Result.of(bounded, account, request.brief, fitted, bounds=bounds)
        return Posterior(result, resources, bounded)
    conditional = conditional_of(problem, resources, request.draws)
    result = Result.of(conditional, account, request.brief, fitted)
    return Posterior(result, resources, conditional)


def _with_wild(problem: Problem, marked: list[Observations]) -> Problem:
    if all(item.wild is None for item in marked):
        return problem
    return Problem(problem.covariance, [*map(restored, marked, problem.sets)], problem.solver)


def _with_gaps(values: Array, marked: list[Observations]) -> Array:
    """Return the values of the sound readings for all readings, with NaN for the wild ones."""
    sound = np.concatenate([item.sound() for item in marked])
    filled = np.full(len(sound), np.nan)
    filled[sound] = values
    return filled


def _host(
    mesh: Mesh,
    sets: list[Observations],
    request: Request,
    plan: SamplingPlan,
    extent: Extent,
    method: Method,
    resources: Resources,
) -> Host:
    """Return the host that is stated, or fit one."""
    _, bounds, solver = method
    common = extent.length, resources.local(), plan.storage
    learned = request.priors is not None and request.priors.errors is not None
    if request.prior and learned and plan.learns_host:
        return LearnedHost(mesh, sets, unit_sills(request.prior), *common, solver)
    if request.prior:
        if request.priors:
            sets = with_errors_of(request.priors, mesh, sets)
        problem = Problem.on_mesh(mesh, sets, request.prior, solver)
        return Host(problem, *common, request.priors)
    surveyed = {survey.property for survey in surveys_in(sets)}
    nearest = bounds.nearest_to_zero(mesh)
    mean = {name: values for name, values in nearest.items() if name in surveyed}
    options = {**request.options, "mean": mean | request.options.get("mean", {})}
    template = host_template(mesh, sets, options, extent.length)
    return LearnedHost(mesh, sets, template, *common, solver)


def _host_and_priors(
    mesh: Mesh, sets: list[Observations], request: Request, method: Method, resources: Resources
) -> tuple[SamplingPlan, Host, Priors]:
    assert isinstance(method.ground, SampledGround)
    units, plan = method.ground
    extent = request.priors.extent if request.priors else extent_of(mesh, sets)
    with task("The host", None):
        host = _host(mesh, sets, request, plan, extent, method, resources)
        if request.priors is None:
            priors = default_priors(host, extent, units, method.bounds.room(host.problem))
            return plan, host, plan.priors(priors)
    magnetization = request.priors.stack.magnetization
    if (magnetization is None) != (inducing_angles(sets) is None):
        raise InputError(
            "The magnetization is unknown in only one of the ground's prior and the surveys. Make "
            "the prior from these surveys, with ground_prior."
        )
    return plan, host, plan.priors(request.priors)


def _with_bodies(
    mesh: Mesh, marked: list[Observations], request: Request, method: Method, resources: Resources
) -> Posterior:
    sets = sound_readings(marked)
    bounds = method.bounds
    # Chains magnify rounding, so nothing before them may depend on threads or workers.
    with reproducible():
        plan, host, priors = _host_and_priors(mesh, sets, request, method, resources)
        # A job that cannot be finished is refused before it is sampled.
        choose_solver(host.problem, resources.budget)
        points = log_points(request.logs, mesh, priors)
        found = plan.sample(host, priors, bounds, points, request.seed, resources)
    del host
    states = replace(found.states, logs=request.logs)
    problem = _with_wild(found.problem, marked)
    if states.unexplained is not None:
        states = replace(states, unexplained=_with_gaps(states.unexplained, marked))
    account = found.account.replace(ground=BODIES, contrasts=priors.contrasts, plan=str(plan))
    mixture = mixture_of(problem, states, bounds, resources)
    result = Result.of(mixture, account, request.brief, found.fit, states, bounds)
    if account.sampler and not account.sampler.converged:
        warn(too_little_effort(account.sampler))
    for doubt in [*plan.doubts(), *doubts(found.problem, account, priors.stack)]:
        warn(doubt)
    return Posterior(result, resources, mixture)


def _checked_sets(mesh: Mesh, data: Data, request: Request) -> list[Observations]:
    sets = check_data(mesh, data)
    # With a stated prior, the errors are the user's word.
    if not request.prior or (request.priors and request.priors.errors is not None):
        sets = [screened(item) for item in sets]
    if inducing_angles(sets):
        check_remanent(sets)
    return sets


def prior_of_ground(mesh: Mesh, data: Data, request: Request, resources: Resources) -> GroundPrior:
    """Return the prior under which `solve` would sample the ground."""
    sets = _checked_sets(mesh, data, request)
    method = request.method(mesh, sets, resources.budget)
    with reproducible():
        plan, host, priors = _host_and_priors(
            mesh, sound_readings(sets), request, method, resources
        )
        points = log_points(request.logs, mesh, priors)
        priors = plan.settled_priors(host, priors, method.bounds, points, resources)
    return GroundPrior(mesh, host.problem.prior, priors)


def solve(mesh: Mesh, data: Data, request: Request, resources: Resources) -> Posterior:
    """Learn what is not stated, and condition the ground on the data."""
    sets = _checked_sets(mesh, data, request)
    method = request.method(mesh, sets, resources.budget)
    invert = _with_bodies if isinstance(method.ground, SampledGround) else _gaussian
    with showing(resources.progress), task("Inverting"):
        return invert(mesh, sets, request, method, resources)
