"""What bodies of their own direction change in the readings, and in the cells.

The engine knows one susceptibility, of host and bodies together, which is magnetized along the
field. Remanent bodies differ from that by their susceptibility times the difference of directions.
"""

from collections.abc import Callable, Sequence

import numpy as np

from geoinv.cokriging.functionals import Fields, Rows, place
from geoinv.errors import InputError, listing, warn
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.states import States
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic, Observations
from geoinv.observations.surveys import direction, is_remanent, magnetic_in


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


class Remanence:
    """The bodies of some `States` that have directions."""

    def __init__(self, states: States, mesh: Mesh) -> None:
        stack = states.priors.stack
        assert states.directions is not None and stack.magnetization
        self._mesh = mesh
        self._inducing = direction(*stack.magnetization.inducing)[:, None, None]
        self.index = stack.properties.index(MAGNETIC_PROPERTY)
        bodies = states.models[:, self.index]
        self._bodies = bodies.reshape(len(bodies), self._mesh.shape[0], -1)
        self._directions = states.directions[:, :, None]

    def turned(self, state: int) -> Array:
        """Return what a state's directions add to the ``(3, cells)`` induced vectors, in SI."""
        return (self._bodies[state] * (self._directions[state] - self._inducing)).reshape(3, -1)

    def mean_turned(self) -> Array:
        """Return the mean of `turned` over the states."""
        return np.asarray(sum(map(self.turned, range(len(self._bodies))))) / len(self._bodies)

    def vectors(self, susceptibility: Array, turned: Array) -> Array:
        """Return the ``(3, cells)`` vectors in SI of the engine's ``(cells,)`` susceptibility."""
        return susceptibility * self._inducing[:, 0] + turned

    def excess(
        self, item: Observations, states: Array, readings: Callable[[Rows, Fields], Array]
    ) -> Array:
        """Return the ``(n, k)`` readings of `turned` for some states. `readings` applies G."""

        def along(axis: int) -> Array:
            gaps = self._directions[states, axis] - self._inducing[axis].astype(np.float32)
            return (self._bodies[states] * gaps).reshape(len(states), -1)

        return np.zeros((len(item), len(states))) + self._summed(item, along, readings)

    def mean_excess(self, item: Observations) -> Array:
        """Return the ``(n,)`` readings of `mean_turned`."""
        mean = self.mean_turned()
        return self._summed(item, lambda axis: mean[axis, None], Rows.of_stores)[:, 0]

    def _summed(
        self,
        item: Observations,
        along: Callable[[int], Array],
        readings: Callable[[Rows, Fields], Array],
    ) -> Array:
        """Return the readings of ground that is magnetized `along` each axis."""
        total = np.zeros((len(item), 1))
        if isinstance(item, Magnetic):
            for axis, survey in enumerate(item.along_axes()):
                rows = place(self._mesh, survey, "cell")
                total = total + readings(rows, {MAGNETIC_PROPERTY: along(axis)})
        return total
