"""What a user asks of an inversion, and the kind of ground that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from geoinv.cokriging.bounds import Bounds, StatedBounds
from geoinv.cokriging.iterative_conditional import VarianceDraws
from geoinv.cokriging.problem import SOLVERS, check_prior
from geoinv.covariance import Prior
from geoinv.errors import InputError, check_choice, warn
from geoinv.geology import Bodies, Pipe, Plate
from geoinv.geology.contrasts import ROCKS
from geoinv.geology.description import HOST
from geoinv.geology.prior import Priors
from geoinv.geology.stated_units import StatedUnit
from geoinv.geology.understanding import check_units_on
from geoinv.mcmc import Settings
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import as_count, as_number
from geoinv.observations import Logs, Observations
from geoinv.observations.logs import named_as, warn_of_relogged
from geoinv.observations.screening import sound_readings
from geoinv.observations.surveys import surveys_in
from geoinv.sampling.account import BODIES, GAUSSIAN, Brief
from geoinv.sampling.host import STORED
from geoinv.sampling.log_points import check_rocks
from geoinv.sampling.plan import (
    SamplingPlan,
    StoredPlan,
    TiledPlan,
    sampling_plan,
    solver_within_bounds,
)
from geoinv.sampling.remanence import inducing_angles, may_turn, shared_field

# The default stack with what is known of its bodies, or the listed units.
Stated = Bodies | tuple[StatedUnit, ...]
# With less, the chains would not even finish cooling.
_LEAST_EFFORT = 0.05
# More would take days, and is likelier a slip.
_MOST_EFFORT = 1000.0


class GaussianGround(NamedTuple):
    """One Gaussian field. `too_large` says why, if bodies would otherwise have been sampled."""

    too_large: str | None = None


class SampledGround(NamedTuple):
    """Some `units` in a Gaussian host, and the `plan` by which they are sampled."""

    units: Stated
    plan: SamplingPlan


class Method(NamedTuple):
    """How a request is met: its kind of ground, its checked bounds, and its solver."""

    ground: GaussianGround | SampledGround
    bounds: Bounds
    solver: str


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
    draws : VarianceDraws
        The realizations that give the deviation, where the solver has no closed form for it.
    brief : Brief
        What is to be sought in the result.
    """

    prior: Prior | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    fit: Mapping[str, Any] | None = None
    solver: str = "auto"
    draws: VarianceDraws = field(default_factory=VarianceDraws)
    ground: str | Stated | None = None
    bounds: StatedBounds | None = None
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
        object.__setattr__(self, "logs", tuple(named_as(item, self._rocks()) for item in self.logs))

    @property
    def _is_listed(self) -> bool:
        return isinstance(self.ground, tuple)

    @property
    def _units(self) -> tuple[StatedUnit, ...]:
        """The listed units, or else the bodies of the default stack."""
        if isinstance(self.ground, tuple):
            return self.ground
        return (self.ground if isinstance(self.ground, Bodies) else Bodies(),)

    def _rocks(self) -> list[str]:
        if self.priors:
            return [HOST, *self.priors.stack.rock_names()]
        return [HOST, *(name for unit in self._units for name in unit.rock_names())]

    def _has_only_shapes(self) -> bool:
        if self.priors:
            stack = self.priors.stack
            return len(stack.polyhedra()) == len(stack.units) and not stack.texture
        return all(isinstance(unit, Plate | Pipe) and not unit.spread for unit in self._units)

    def _sampling_plan(self, mesh: Mesh, sets: list[Observations]) -> SamplingPlan:
        is_listed = self._is_listed or (self.priors and self.priors.stack.listed)
        # Tiles take broad anomalies for regional, and those are what a cover makes.
        plan = sampling_plan(
            mesh,
            sound_readings(sets),
            solver=self.solver,
            may_tile=not is_listed,
            has_fields=not self._has_only_shapes(),
            effort=self.effort,
        )
        if isinstance(plan, TiledPlan) or not shared_field(sets):
            return plan
        return replace(plan, has_magnetic_rocks=self._may_have_magnetic_rocks())

    def _may_have_magnetic_rocks(self) -> bool:
        if self.priors:
            return bool(self.priors.stack.magnetic)
        return any(map(may_turn, self._units))

    def _check_room(self, what: str, plan: SamplingPlan, budget: int) -> None:
        if self.solver not in plan.storage.solvers:
            raise InputError(
                f"{what} need the direct solver here, not the {self.solver} one. Leave solver out."
            )
        if reason := plan.over_budget(budget):
            raise InputError(
                f"{what} do not fit in memory: {reason}. Raise memory, use larger cells or "
                f"fewer readings{', or ask for Gaussian ground' if what == 'Bodies' else ''}."
            )

    def _properties(self, sets: list[Observations]) -> Sequence[str]:
        if self.prior:
            return self.prior.properties
        return [*dict.fromkeys(item.property for item in sets)]

    def kind_of_ground(
        self, mesh: Mesh, sets: list[Observations]
    ) -> GaussianGround | SampledGround:
        """Decide whether the ground is sampled. Nothing is checked, or warned of."""
        if self.ground == GAUSSIAN:
            return GaussianGround()
        needs_bodies = self.ground is not None or self.logs or inducing_angles(sets)
        is_stated = self.prior or self.fit is not None or self.solver not in STORED.solvers
        if not needs_bodies and (is_stated or not surveys_in(sets)):
            return GaussianGround()
        plan = self._sampling_plan(mesh, sets)
        too_large = None if needs_bodies else plan.too_large()
        if too_large:
            return GaussianGround(too_large)
        stated = self.ground if isinstance(self.ground, Bodies | tuple) else Bodies()
        return SampledGround(stated, plan)

    def method(self, mesh: Mesh, sets: list[Observations], budget: int) -> Method:
        """Return how the inversion is done, or refuse it."""
        bounds = Bounds(mesh, self.bounds, self._properties(sets))
        solver = self.solver
        if bounds:
            solver = solver_within_bounds(mesh, sound_readings(sets), solver)
        if bounds and solver == "direct":
            self._check_room("Bounds", StoredPlan(mesh, sets, Settings()), budget)
        if inducing_angles(sets) and (self.ground == GAUSSIAN or self.fit is not None):
            raise InputError(
                "An unknown magnetization is sampled with bodies, and Gaussian ground or the "
                "options of its fit were asked for. Remove those, or state the direction."
            )
        ground = self.kind_of_ground(mesh, sets)
        if isinstance(ground, SampledGround):
            self._check_sampled(ground.plan, mesh, sets, budget)
            solver = solver if bounds else ground.plan.solver_for(solver)
        elif ground.too_large:
            warn(
                f"The ground is taken as Gaussian, without bodies: {ground.too_large}. Its "
                "probabilities of ore are then too sure. Invert a part (--window), or use "
                "larger cells; ground='gaussian' (--ground gaussian) silences this."
            )
        return Method(ground, bounds, solver)

    def _check_sampled(
        self, plan: SamplingPlan, mesh: Mesh, sets: list[Observations], budget: int
    ) -> None:
        if self.fit is not None:
            raise InputError(
                "The options of a fit (--fit, --adaptive, [fit]) are for Gaussian ground, and "
                "bodies were asked for. Remove one of the two."
            )
        self._check_room("Bodies", plan, budget)
        # A table of rocks may state a property that no survey of this run sees.
        names = [*self._properties(sets), *(ROCKS if self._is_listed else ())]
        for unit in self._units:
            for name in (*unit.contrast, *unit.spread):
                check_choice("property in contrast", name, dict.fromkeys(names))
        if self.priors is None:
            check_rocks(self.logs, self._rocks())
        warn_of_relogged(self.logs)
        if self._is_listed:
            check_units_on(mesh, self._units, self.logs)
