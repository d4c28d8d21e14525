"""From what a user asks of a layer to its values."""

import numpy as np

from geoinv.errors import InputError, check_choice, warn
from geoinv.kernels.components import AXES, derivatives_of
from geoinv.kernels.points import PointKernel
from geoinv.layers.methods import column_action
from geoinv.layers.products import Sheet
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import GENERAL_METHOD, LayerSettings, Task
from geoinv.numerics.arrays import Array
from geoinv.observations import Gravity, Magnetic, Survey
from geoinv.observations.surveys import (
    GRAVITY_COMPONENTS,
    MAGNETIC_COMPONENTS,
    TOTAL_FIELD_GRADIENTS,
    component_units,
    is_remanent,
)
from geoinv.runtime.threads import spans

POLE = "rtp"
_DOWN = np.array(AXES["z"])


def turned(sources: EquivalentSources, stations: Array, old: Array, new: Array) -> Array:
    """Return the field of harmonic sources with the direction `old` replaced by `new`.

    A reading along f is the derivative along f of a potential. Integrating a source's field along
    f gives that potential in closed form, and from it any component (Guspí and Novara, 2009).
    """
    # The integral is infinite along a ray from the source, which must point down.
    sign = 1.0 if old[2] >= 0 else -1.0
    used = np.flatnonzero(sources.strengths)
    along = sign * old
    points = sources.at_points()[0][used]
    result = np.empty(len(stations))
    for rows in spans(len(stations), 500_000 // (len(used) + 1)):
        offsets = stations[rows, None] - points
        radius = np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets))
        new_cosine = offsets @ new / radius
        up_cosine = offsets[..., 2] / radius
        # The potential is log(reach). Its second derivative along `new` and up has two terms.
        reach = radius + offsets @ along
        curvature = (new[2] - new_cosine * up_cosine) / radius
        of_gradients = (new_cosine + new @ along) * (up_cosine + along[2]) / reach
        matrix = -sign * ((curvature - of_gradients) / reach)
        result[rows] = matrix @ sources.strengths[used]
    return result


def check_quantity(survey: Survey, component: str, derivative: str) -> str:
    """Refuse what a layer of this survey cannot give, and return the unit of what it can."""
    magnetic = isinstance(survey, Magnetic)
    if component == POLE and not magnetic:
        raise InputError("Reduction to the pole is for magnetic surveys, and this is gravity.")
    if component == POLE and is_remanent(survey):
        raise InputError(
            "Reduction to the pole needs the direction of magnetization. State it, or find it with "
            "invert and an unknown magnetization."
        )
    check_choice(
        "component", component, (*MAGNETIC_COMPONENTS, POLE) if magnetic else GRAVITY_COMPONENTS
    )
    if not isinstance(derivative, str) or len(derivative) > 2 or not set(derivative) <= set(AXES):
        raise InputError(
            f"derivative is one or two of the letters e, n, u and z (down), not {derivative!r}."
        )
    order = len(derivative) + (component in TOTAL_FIELD_GRADIENTS)
    if order > 2:
        raise InputError(f"{component} is a derivative already, and takes one more at most.")
    per_length = ("", "/m", "/m²")[order]
    return component_units(component).removesuffix("/m") + per_length


def _from_harmonic(
    survey: Survey, sources: EquivalentSources, stations: Array, component: str
) -> Array:
    """Return another component, or the pole, from masses that stand in for a magnetic field."""
    (sensor, magnetization), _ = derivatives_of(survey)
    if component != POLE:
        (wanted_sensor, _), _ = derivatives_of(survey, component)
        return turned(sources, stations, sensor, wanted_sensor)
    # The pole takes two steps: one turns the sensor down, and one the magnetization.
    vertical = Gravity(survey.stations, turned(sources, survey.stations, sensor, _DOWN), 0)
    depth = float(np.median(survey.stations[:, 2] - sources.top_under(survey.stations)))
    task = Task(vertical, LayerSettings(depth=depth))
    task.kernel = PointKernel(_DOWN[None])
    return turned(column_action.estimate(task), stations, magnetization, _DOWN)


def _check_above(sources: EquivalentSources, stations: Array) -> None:
    top = np.broadcast_to(sources.top_under(stations), len(stations))
    low = stations[:, 2] <= top
    if low.any():
        row = int(low.argmax())
        raise InputError(
            f"{low.sum():,} of {len(low):,} points are at or below the sources: the first is at "
            f"{stations[row, 2]:g} m, where they lie at {top[row]:g} m. Predict higher up, or fit "
            "a layer of greater depth (method='preconditioned' takes any)."
        )
    sheet = sources.places
    if isinstance(sheet, Sheet) and (stations[:, 2] - top).min() < 0.5 * sheet.step:
        warn("Some points are so near the sources that the field is rough. Fit a deeper layer.")


def evaluate(
    survey: Survey,
    sources: EquivalentSources,
    stations: Array,
    component: str,
    derivative: str = "",
) -> Array:
    """Return a component of the sources' field at the stations, or a derivative of it."""
    _check_above(sources, stations)
    if sources.harmonic and survey.component == "tmi" and component in TOTAL_FIELD_GRADIENTS:
        derivative = component[-1] + derivative
        component = "tmi"
    if sources.harmonic and component != survey.component:
        if derivative:
            raise InputError(f"This layer has no derivatives of {component}. {GENERAL_METHOD}")
        if component in TOTAL_FIELD_GRADIENTS or survey.component in TOTAL_FIELD_GRADIENTS:
            raise InputError(
                f"This layer cannot turn {survey.component} into {component}. {GENERAL_METHOD}"
            )
        return _from_harmonic(survey, sources, stations, component)
    if sources.harmonic:
        directions = _DOWN[None]
        factor = 1.0
    elif component == POLE:
        directions = np.array([_DOWN, _DOWN])
        _, factor = derivatives_of(survey)
    else:
        directions, factor = derivatives_of(survey, component)
    directions = np.vstack([directions, *(AXES[axis] for axis in derivative)])
    return sources.field(PointKernel(directions, factor), stations)
