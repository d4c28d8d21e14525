"""Ground that is not magnetized along the field: which units are, and what that changes.

The engine knows one susceptibility, of host and units together, which is magnetized along the
field. Remanent and strong rocks differ from that by some vectors, whose readings are added.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from geoinv.cokriging.functionals import Fields, Rows, place
from geoinv.errors import InputError, listing, warn
from geoinv.geology.bodies import BodiesPrior
from geoinv.geology.description import Bodies
from geoinv.geology.magnetic_rocks import MagneticRockPrior, MagneticRocks
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.parameters import NINETIETH, ParameterPrior, value_at
from geoinv.geology.polyhedra import PolyhedronPrior
from geoinv.geology.solid import SolidPrior
from geoinv.geology.stack import StackPrior, UnitPrior
from geoinv.geology.stated_units import Pipe, Plate, Solid, StatedUnit
from geoinv.geology.states import States
from geoinv.geology.strata import StrataPrior
from geoinv.kernels.demagnetization import magnetization_of, projected_readings, vector_readings
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic, Observations
from geoinv.observations.surveys import direction, is_remanent, magnetic_in

# A unit demagnetizes itself if its stated range, or else its prior's P90, passes so many SI. That
# turns its magnetization by about a degree for a sharp shape, and by five for bodies.
_STRONG_SHAPE = 0.05
_STRONG_BODIES = 0.25
# Surveys share a field if its directions are within so many degrees.
_SAME_FIELD = 3.0
# So many states are held against their exact field.
_CHECKED_STATES = 3


def inducing_angles(sets: Sequence[Observations]) -> tuple[float, float] | None:
    """Return the field's inclination and declination if the magnetization is unknown."""
    return next((survey.angles() for survey in magnetic_in(sets) if is_remanent(survey)), None)


def check_remanent(sets: Sequence[Observations]) -> None:
    """Check the other data beside a survey of unknown magnetization."""
    others = [item for item in sets if item.property == MAGNETIC_PROPERTY and not is_remanent(item)]
    if stated := [survey.name for survey in magnetic_in(others)]:
        raise InputError(
            f"The magnetization is unknown for one survey, but not for {listing(stated)}. They see "
            "the same rocks, so make it unknown for all or for none."
        )
    if others:
        warn(
            f"{listing(item.name for item in others)}: with an unknown magnetization these values "
            "are taken as effective susceptibilities, which include remanence. A susceptibility "
            "meter does not measure remanence, so its values may mislead here."
        )


def shared_field(sets: Sequence[Observations]) -> tuple[float, float] | None:
    """Return the angles of the one field that magnetizes the ground, if there is just one."""
    surveys = magnetic_in(sets)
    if not surveys or any(survey.magnetization for survey in surveys):
        return None
    directions = np.array([direction(*survey.angles()) for survey in surveys])
    is_shared = (directions @ directions[0]).min() > np.cos(np.radians(_SAME_FIELD))
    return surveys[0].angles() if is_shared else None


def may_turn(unit: StatedUnit) -> bool:
    """Tell from a unit as it is stated, without its priors, if it may be a magnetic rock."""
    is_open = isinstance(unit, Plate | Pipe | Solid) and MAGNETIC_PROPERTY not in unit.contrast
    return is_open or unit.remanence is not None or is_stated_strong(unit)


def _strong_from(unit: StatedUnit) -> float:
    if isinstance(unit, Bodies):
        return _STRONG_BODIES
    return _STRONG_SHAPE if isinstance(unit, Plate | Pipe | Solid) else np.inf


def is_stated_strong(unit: StatedUnit) -> bool:
    """Tell whether a unit's stated susceptibility lets it demagnetize itself."""
    _, most = unit.contrast.get(MAGNETIC_PROPERTY, (0, 0))
    return most > _strong_from(unit)


def _susceptibilities(prior: UnitPrior) -> list[ParameterPrior]:
    """Return the priors of a unit's susceptibility. Those of strata are factors on it."""
    if isinstance(prior, BodiesPrior):
        return [kind.contrasts[MAGNETIC_PROPERTY] for kind in prior.kinds]
    return [
        (prior.scales if isinstance(prior, StrataPrior) else prior.contrasts)[MAGNETIC_PROPERTY]
    ]


def _is_strong(unit: StatedUnit, prior: UnitPrior) -> bool:
    if not isinstance(prior, BodiesPrior | PolyhedronPrior | SolidPrior):
        return False
    if MAGNETIC_PROPERTY in unit.contrast:
        return is_stated_strong(unit)
    likely = max(value_at(part, NINETIETH) for part in _susceptibilities(prior))
    return likely > _strong_from(unit)


def with_magnetic_rocks(
    stack: StackPrior, units: Sequence[StatedUnit], sets: Sequence[Observations]
) -> StackPrior:
    """Give each unit the remanence that is stated for it, and let strong ones demagnetize."""
    inducing = shared_field(sets)
    if inducing is None:
        if names := [unit.name for unit in units if unit.remanence is not None]:
            raise InputError(
                f"The remanence of {listing(names)} needs magnetic surveys in one inducing field, "
                "which state no magnetization of their own. Leave out that, or the remanence."
            )
        return stack
    magnetic = []
    for index, (unit, prior) in enumerate(zip(units, stack.units, strict=True)):
        has_remanence = unit.remanence is not None
        if has_remanence and not any(part.signs() for part in _susceptibilities(prior)):
            raise InputError(
                f"{unit.name!r} has no susceptibility, and its remanence is a multiple of that. "
                "State its contrast of susceptibility."
            )
        is_strong = _is_strong(unit, prior)
        if has_remanence or is_strong:
            rock = MagneticRockPrior.of(prior.name, index, inducing, is_strong, unit.remanence)
            magnetic.append(rock)
    return replace(stack, magnetic=tuple(magnetic))


class Remanence:
    """The vectors of some `States` that have directions, or magnetic rocks.

    Attributes
    ----------
    is_effective : bool
        Whether the magnetization was unknown. Susceptibility then stands for its amplitude.
    """

    def __init__(self, states: States, mesh: Mesh) -> None:
        stack = states.priors.stack
        self._mesh = mesh
        self._states = states
        self.is_effective = stack.magnetization is not None
        self._inducing = direction(*(stack.magnetization or stack.magnetic[0]).inducing)
        self.index = stack.properties.index(MAGNETIC_PROPERTY)
        self._bodies = states.models[:, self.index]

    def _turned_along(self, axis: int, states: Array) -> Array:
        """Return what some states add to one component of the induced vectors: ``(k, cells)``."""
        magnetic = self._states.magnetic
        if magnetic:
            turns = magnetic.turns[states, None, :, axis].astype(np.float32)
            return (turns @ magnetic.planes[states])[:, 0]
        assert self._states.directions is not None
        gaps = self._states.directions[states, axis, None] - np.float32(self._inducing[axis])
        layers = self._bodies[states].reshape(len(states), self._mesh.shape[0], -1)
        return (layers * gaps).reshape(len(states), -1)

    def turned(self, state: int) -> Array:
        """Return what a state adds to the ``(3, cells)`` induced vectors, in SI."""
        return np.vstack([self._turned_along(axis, np.array([state])) for axis in range(3)])

    def mean_turned(self) -> Array:
        """Return the mean of `turned` over the states."""
        states = range(len(self._bodies))
        return np.asarray(sum(self.turned(state).astype(float) for state in states)) / len(states)

    def vectors(self, susceptibility: Array, turned: Array) -> Array:
        """Return the ``(3, cells)`` vectors in SI of the engine's ``(cells,)`` susceptibility."""
        return susceptibility * self._inducing[:, None] + turned

    def per_susceptibility(self, state: int) -> Array:
        """Return the ``(3, cells)`` vectors of a state's units, over their susceptibility."""
        if self._states.directions is not None:
            return np.tile(self._states.directions[state], self._mesh.shape[0])
        bodies = self._bodies[state]
        return self._inducing[:, None] + self.turned(state) / np.where(bodies, bodies, np.inf)

    def excess(
        self, item: Observations, states: Array, readings: Callable[[Rows, Fields], Array]
    ) -> Array:
        """Return the ``(n, k)`` readings of some states that G leaves out. `readings` applies G."""
        turned = np.array([self._turned_along(axis, states) for axis in range(3)])
        return self._excess(item, self._bodies[states], turned, readings)

    def mean_excess(self, item: Observations) -> Array:
        """Return the ``(n,)`` readings of the states' mean that G leaves out."""
        bodies = self._bodies.mean(axis=0, dtype=float)[None]
        return self._excess(item, bodies, self.mean_turned()[:, None], Rows.of_stores)[:, 0]

    def _excess(
        self,
        item: Observations,
        bodies: Array,
        turned: Array,
        readings: Callable[[Rows, Fields], Array],
    ) -> Array:
        if not isinstance(item, Magnetic):
            return np.zeros((len(item), len(bodies)))

        def of(survey: Magnetic, models: Array) -> Array:
            return readings(place(self._mesh, survey, "cell"), {MAGNETIC_PROPERTY: models})

        if self.is_effective:
            return projected_readings(item, turned, of)
        vectors = turned + np.multiply.outer(self._inducing.astype(bodies.dtype), bodies)
        return vector_readings(item, vectors, of) - of(item, bodies)

    def _exact_vectors(self, state: int) -> Array:
        """Return a state's ``(3, cells)`` vectors with every cell in the field of all others."""
        assert self._states.magnetic
        rocks = MagneticRocks(*(part[state] for part in self._states.magnetic))
        unopposed = self.vectors(self._bodies[state], self.turned(state))
        responses = []
        for plane, turn, susceptibility, factors in zip(*rocks, strict=True):
            if susceptibility:
                vector = self._inducing + turn
                driving = vector + susceptibility * factors @ vector
                # Maxwell Garnett's rule, for a cell that the rock fills only in part.
                left = np.maximum(susceptibility - plane, 0)[:, None, None]
                response = plane[:, None, None] * np.linalg.inv(np.eye(3) + left * factors)
                unopposed += (response @ driving - plane[:, None] * vector).T
                responses.append(response)
        response = np.sum(responses, axis=0)
        return magnetization_of(
            self._mesh, unopposed, lambda field: np.einsum("cij,jc->ic", response, field)
        )

    def approximation(self, survey: Magnetic, states: Array) -> float:
        """Return the deviation of the difference between some states' field and the exact one."""
        exact = [self._exact_vectors(state) for state in states]
        sampled = [self.vectors(self._bodies[state], self.turned(state)) for state in states]

        def of(part: Magnetic, models: Array) -> Array:
            return place(self._mesh, part, "cell").of_stores({MAGNETIC_PROPERTY: models})

        readings = vector_readings(survey, np.stack(exact + sampled, axis=1), of)
        of_exact, of_sampled = np.split(readings, 2, axis=1)
        return float(np.sqrt((of_exact - of_sampled).var(axis=0).mean()))


def demagnetization_errors(
    states: States, mesh: Mesh, sets: Sequence[Observations]
) -> dict[str, float]:
    """Return by survey how far the field of a few states is from their exact one, in its unit."""
    remanence = Remanence(states, mesh)
    chosen = states.chosen(0, range(_CHECKED_STATES))
    return {survey.name: remanence.approximation(survey, chosen) for survey in magnetic_in(sets)}
