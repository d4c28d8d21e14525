"""The one path from data to a posterior, which `invert` and a job both take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geoinv.api.gaussian import GaussianPosterior
from geoinv.api.posterior import Posterior
from geoinv.api.sampled import SampledPosterior
from geoinv.api.solution import Solution
from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.problem import SOLVERS, check_data, check_prior
from geoinv.cokriging.sampled import VarianceDraws
from geoinv.covariance import Prior
from geoinv.errors import InputError, check_choice, warn
from geoinv.fitting.learning import learn
from geoinv.geology import Bodies
from geoinv.geology.contrasts import ROCKS
from geoinv.geology.default_stack import Extent
from geoinv.geology.description import HOST
from geoinv.geology.prior import GroundPrior, Priors
from geoinv.geology.stated_units import StatedUnit
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_count, as_number
from geoinv.numerics.progress import showing, task
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import reproducible
from geoinv.observations import Logs, Observations, Survey
from geoinv.observations.screening import restored, screened
from geoinv.sampling.adequacy import doubts
from geoinv.sampling.diagnostics import too_little_effort
from geoinv.sampling.host import Host, LearnedHost, host_template
from geoinv.sampling.inversion import sample
from geoinv.sampling.log_points import check_rocks
from geoinv.sampling.mixture import Mixture
from geoinv.sampling.plan import SamplingPlan
from geoinv.sampling.priors import default_priors, extent_of
from geoinv.sampling.remanence import check_remanent, inducing_angles
from geoinv.sampling.tiles import sample_tiles
from geoinv.uncertainty.account import BODIES, GAUSSIAN, Account, Brief

# With any other solver, the ground is Gaussian unless bodies are asked for.
_DENSE = ("auto", "direct")
Stated = Bodies | tuple[StatedUnit, ...]
_LEAST_EFFORT = 0.05
_MOST_EFFORT = 1000.0


@dataclass(frozen=True)
class Request:
    """What the user asks of an inversion, beside its mesh and data.

    Attributes
    ----------
    prior, solver, ground, bounds, seed, effort
        As for `invert`.
    priors : Priors or None
        Those of a `GroundPrior` that was given, whose host is then `prior`.
    options : dict
        Keyword arguments of the prior that is learned where none is stated.
    fit : dict or None
        Keyword arguments of `learn`. With them, a stated prior is only the start of the fit.
    draws : Draws
        The realizations that give the deviation, where the solver has no closed form for it.
    brief : Brief
        What is to be sought in the result.
    """

    prior: Prior | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    fit: Mapping[str, Any] | None = None
    solver: str = "auto"
    draws: VarianceDraws = field(default_factory=VarianceDraws)
    ground: str | Bodies | tuple[StatedUnit, ...] | None = None
    bounds: Any = None
    seed: int = 0
    effort: float = 1.0
    priors: Priors | None = None
    logs: tuple[Logs, ...] = ()
    brief: Brief = field(default_factory=Brief)

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, SOLVERS)
        as_count("seed", self.seed, 0)
        if not _LEAST_EFFORT <= as_number("effort", self.effort) <= _MOST_EFFORT:
            raise InputError(
                f"effort multiplies the sampler's work, and is {self.effort:g}. Give a number from "
                f"{_LEAST_EFFORT:g} to {_MOST_EFFORT:g}; the default is 1."
            )
        if not isinstance(self.ground, Bodies | tuple | None):
            check_choice("ground", self.ground, (BODIES, GAUSSIAN))
        if self.logs and self.ground == GAUSSIAN:
            raise InputError(
                "Gaussian ground has no rocks for logs to name. Leave one of them out."
            )
        if isinstance(self.ground, Bodies) and self.ground.spread:
            raise InputError("A spread is for listed units. Give ground as a list, oldest first.")
        if self.prior is not None:
            check_prior(self.prior)

    def sampling_plan(
        self, mesh: Mesh, sets: list[Observations], budget: int, bounds: Bounds
    ) -> SamplingPlan:
        """Return the way in which bodies would be sampled."""
        plan = SamplingPlan.of(mesh, sets, budget, self.solver, bool(bounds))
        stated = self.logs or isinstance(self.ground, tuple)
        if stated or (self.priors and self.priors.stack.listed):
            # Tiles take broad anomalies for regional, and those are what a cover makes.
            plan = replace(plan, tiling=None)
        return replace(plan, effort=self.effort)

    def _check_room(self, what: str, sampling_plan: SamplingPlan, budget: int) -> None:
        solvers = (*_DENSE, "iterative") if sampling_plan.matrix_free else _DENSE
        if self.solver not in solvers:
            raise InputError(
                f"{what} need the direct solver here, not the {self.solver} one. Leave solver out."
            )
        if reason := sampling_plan.too_large(budget, asked=True):
            raise InputError(
                f"{what} do not fit in memory: {reason}. Raise memory, or use larger cells or "
                "fewer readings."
            )

    def _prefers_gaussian(self, sets: list[Observations]) -> bool:
        stated = self.prior or self.fit is not None or self.solver not in _DENSE
        return bool(stated) or not any(isinstance(item, Survey) for item in sets)

    def _bounds(self, mesh: Mesh, sets: list[Observations]) -> Bounds:
        return Bounds(mesh, self.bounds, self._names(sets))

    def _names(self, sets: list[Observations]) -> Sequence[str]:
        return self.prior.properties if self.prior else [*dict.fromkeys(s.property for s in sets)]

    def samples_bodies(self, mesh: Mesh, sets: list[Observations], budget: int) -> bool:
        """Tell, without any warning, whether `settled` would give bodies."""
        if self.ground is not None or self.logs:
            return self.ground != GAUSSIAN
        sampling_plan = self.sampling_plan(mesh, sets, budget, self._bounds(mesh, sets))
        return not self._prefers_gaussian(sets) and not sampling_plan.too_large(budget, asked=False)

    def settled(
        self, mesh: Mesh, sets: list[Observations], budget: int
    ) -> tuple[Stated | None, Bounds]:
        """Return the units to sample, or None for Gaussian ground, and the checked bounds."""
        if bounds := self._bounds(mesh, sets):
            self._check_room("Bounds", SamplingPlan.stored(mesh, sets), budget)
        remanent = inducing_angles(sets)
        if remanent and (self.ground == GAUSSIAN or self.fit is not None):
            raise InputError(
                "An unknown magnetization is sampled with bodies, and Gaussian ground or the "
                "options of its fit were asked for. Remove those, or state the direction."
            )
        if self.ground == GAUSSIAN:
            return None, bounds
        if self.ground is None and not remanent and not self.logs:
            if self._prefers_gaussian(sets):
                return None, bounds
            if reason := self.sampling_plan(mesh, sets, budget, bounds).too_large(
                budget, asked=False
            ):
                warn(
                    f"The ground is taken as Gaussian, without bodies: {reason}. Its probabilities "
                    "of ore are then too sure. Invert a part (--window), or use larger cells; "
                    "ground='gaussian' (--ground gaussian) silences this."
                )
            return None if reason else Bodies(), bounds
        if self.fit is not None:
            raise InputError(
                "The options of a fit (--fit, --adaptive, [fit]) are for Gaussian ground, and "
                "bodies were asked for. Remove one of the two."
            )
        self._check_room("Bodies", self.sampling_plan(mesh, sets, budget, bounds), budget)
        stated = self.ground if isinstance(self.ground, Bodies | tuple) else Bodies()
        units = stated if isinstance(stated, tuple) else (stated,)
        # A table of rocks may state a property that no survey of this run sees.
        names = [*self._names(sets), *(ROCKS if isinstance(stated, tuple) else ())]
        for unit in units:
            for name in (*unit.contrast, *unit.spread):
                check_choice("property in contrast", name, dict.fromkeys(names))
        if self.priors is None:
            check_rocks(self.logs, [HOST, *(name for unit in units for name in unit.rock_names())])
        return stated, bounds


def _sound(sets: list[Observations]) -> list[Observations]:
    return [item if item.wild is None else item.subset(item.sound()) for item in sets]


def _gaussian(
    mesh: Mesh, marked: list[Observations], request: Request, bounds: Bounds, resources: Resources
) -> Posterior:
    prior = request.prior
    fitted = None
    solver = "direct" if bounds else request.solver
    sets = _sound(marked)
    if prior is None or request.fit is not None:
        start = prior or request.options
        options = request.fit or {}
        fitted = learn(mesh, sets, start, resources, solver=solver, **options)
        sets = fitted.data
        prior = fitted.prior
    problem = _with_wild(Problem.on_mesh(mesh, sets, prior, solver), marked)
    account = Account(ground=GAUSSIAN)
    if bounds:
        solution = Solution.of(problem, Mixture(problem, None, bounds, resources), account, fitted)
        return SampledPosterior(problem, resources, solution, request.brief, None, bounds)
    solution = Solution.of(problem, Conditional(problem, resources, request.draws), account, fitted)
    return GaussianPosterior(problem, resources, solution, request.brief)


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
    extent: Extent,
    bounds: Bounds,
    resources: Resources,
) -> Host:
    """Return the host that is stated, or fit one."""
    matrix_free = request.sampling_plan(mesh, sets, resources.budget, bounds).matrix_free
    solver = request.solver if matrix_free and not bounds else "direct"
    if request.prior:
        problem = Problem.on_mesh(mesh, sets, request.prior, solver)
        host_scale = request.priors.host_scale if request.priors else None
        return Host(problem, extent.length, resources.local(), matrix_free, host_scale)
    surveyed = {item.property for item in sets if isinstance(item, Survey)}
    mean = {
        name: nearest for name, nearest in bounds.nearest_to_zero(mesh).items() if name in surveyed
    }
    options = {**request.options, "mean": mean | request.options.get("mean", {})}
    template = host_template(mesh, sets, options, extent.length)
    return LearnedHost(mesh, sets, template, extent.length, resources.local(), matrix_free, solver)


def _host_and_priors(
    mesh: Mesh,
    sets: list[Observations],
    request: Request,
    bodies: Stated,
    bounds: Bounds,
    resources: Resources,
) -> tuple[Host, Priors]:
    extent = request.priors.extent if request.priors else extent_of(mesh, sets)
    with task("The host", None):
        host = _host(mesh, sets, request, extent, bounds, resources)
        if request.priors is None:
            return host, default_priors(host, extent, bodies, bounds.room(host.problem))
    magnetization = request.priors.stack.magnetization
    if (magnetization is None) != (inducing_angles(sets) is None):
        raise InputError(
            "The magnetization is unknown in only one of the ground's prior and the surveys. Make "
            "the prior from these surveys, with ground_prior."
        )
    return host, request.priors


def _with_bodies(
    mesh: Mesh,
    marked: list[Observations],
    request: Request,
    bodies: Stated,
    bounds: Bounds,
    resources: Resources,
) -> Posterior:
    sets = _sound(marked)
    plan = request.sampling_plan(mesh, sets, resources.budget, bounds)
    # Chains magnify rounding, so nothing before them may depend on threads or workers.
    with reproducible():
        host, priors = _host_and_priors(mesh, sets, request, bodies, bounds, resources)
        # A job that cannot be finished is refused before it is sampled.
        choose_solver(host.problem, resources.budget)
        if plan.tiling:
            found = sample_tiles(host, priors, plan.tiling, plan.schedule, request.seed, resources)
        else:
            found = sample(
                host, priors, bounds, plan.schedule, request.seed, resources, logs=request.logs
            )
    del host
    problem = _with_wild(found.problem, marked)
    if found.states.unexplained is not None:
        found.states.unexplained = _with_gaps(found.states.unexplained, marked)
    account = found.account.replace(ground=BODIES, contrasts=priors.contrasts)
    mixture = Mixture(problem, found.states, bounds, resources)
    solution = Solution.of(problem, mixture, account, found.fit)
    if account.sampler and not account.sampler.converged:
        warn(too_little_effort(account.sampler))
    for doubt in doubts(found.problem, account):
        warn(doubt)
    return SampledPosterior(problem, resources, solution, request.brief, found.states, bounds)


def _checked_sets(mesh: Mesh, data: Any, request: Request) -> list[Observations]:
    sets = check_data(mesh, data)
    # With a stated prior, the errors are the user's word.
    sets = sets if request.prior else [*map(screened, sets)]
    if inducing_angles(sets):
        check_remanent(sets)
    return sets


def prior_of_ground(mesh: Mesh, data: Any, request: Request, resources: Resources) -> GroundPrior:
    """Return the prior under which `solve` would sample the ground."""
    sets = _checked_sets(mesh, data, request)
    bodies, bounds = request.settled(mesh, sets, resources.budget)
    assert bodies is not None
    with reproducible():
        host, priors = _host_and_priors(mesh, _sound(sets), request, bodies, bounds, resources)
    return GroundPrior(mesh, host.problem.prior, priors)


def solve(mesh: Mesh, data: Any, request: Request, resources: Resources) -> Posterior:
    """Learn what is not stated, and condition the ground on the data."""
    sets = _checked_sets(mesh, data, request)
    bodies, bounds = request.settled(mesh, sets, resources.budget)
    with showing(resources.progress), task("Inverting"):
        if bodies is None:
            return _gaussian(mesh, sets, request, bounds, resources)
        return _with_bodies(mesh, sets, request, bodies, bounds, resources)
