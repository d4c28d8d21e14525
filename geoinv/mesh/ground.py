"""The ground of a mesh: where it is taken to lie, and whether that suits the stations."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from geoinv.errors import InputError, warn
from geoinv.mesh.layout import Located, Surveyed, covers_area, in_borehole, surveys_among
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array, as_number

# So many stations or columns stand for all of them, which keeps these checks quick.
_JUDGED = 5000
# A station lies in a hole of a topography if the nearest point is so many spacings away.
_HOLE_IN_SPACINGS = 10
# A survey is doubted if over this share of its stations lie under the ground.
_MOST_BURIED = 0.25
# Layers are shifted if that brings their tops nearer to the ground by this share of a layer.
_WORTH_SHIFTING = 0.2


def assumed_ground(
    sets: Sequence[Located], clearance: float | None, cell: float
) -> tuple[Surface, str]:
    """Return the ground that lies under the stations, and a note that says so."""
    surveys = surveys_among(sets)
    if clearance is None:
        # Gravity meters stand on the ground, so they say more about it than a flight does.
        on_ground = [
            survey
            for survey in surveys
            if survey.property == "density" and not in_borehole(survey.stations).all()
        ]
        surveys = on_ground or surveys
    else:
        clearance = as_number("clearance", clearance)
        if clearance < 0:
            raise InputError(f"clearance is a height over the ground and cannot be {clearance:g}.")
    parts = []
    heights = set()
    for survey in surveys:
        default = 0.0 if survey.property == "density" else cell / 2
        height = default if clearance is None else clearance
        stations = survey.stations[~in_borehole(survey.stations)]
        if len(stations):
            parts.append(stations - [0, 0, height])
            heights.add(height)
    if not parts:
        top = max(float(item.locations[:, 2].max()) for item in sets)
        return Surface(top), f"No topography was given: the ground is taken as flat at {top:g} m."
    height = max(heights)
    place = f"{height:g} m under the stations" if height else "at the stations"
    advice = " Give topography or clearance if that is wrong." if clearance is None else ""
    return Surface(np.vstack(parts)), f"The ground is taken to lie {place}.{advice}"


def _uncovered(ground: Surface, places: Array, cell_width: float) -> Array:
    """Tell which ``(n, 2)`` places lie outside a topography, or in a hole of it."""
    low, high = ground.corners
    # The nearest point holds well enough for about the distance between two.
    spacing = np.sqrt(np.prod(high - low) / len(ground.points))
    reach = max(spacing, cell_width / 2)
    missed = np.maximum(low - places, places - high).max(axis=1) > reach
    if len(ground.points) > _JUDGED:
        tree = KDTree(ground.points[:, :2], leafsize=64, balanced_tree=False)
        distances, _ = tree.query(places)
        missed |= distances > max(_HOLE_IN_SPACINGS * reach, 2 * cell_width)
    return missed


def _check_survey(ground: Surface, survey: Surveyed, cell_width: float, layer: float) -> None:
    count = len(survey.stations)
    step = count // _JUDGED + 1
    stations = survey.stations[::step]
    about = "about " if step > 1 else ""
    if not ground.level:
        covered = ~_uncovered(ground, stations[:, :2], cell_width)
        if not covered.all():
            width, length = np.ptp(ground.corners, axis=0)
            warn(
                f"{survey.name}: the topography ({width:,.0f} x {length:,.0f} m) covers only "
                f"{about}{step * covered.sum():,} of the {count:,} stations. Elsewhere the ground "
                "is a guess from its nearest points. Give one that covers them all."
            )
    x, y, z = stations.T
    depths = ground.elevation(x, y) - z
    buried = (depths > layer) & ~in_borehole(stations)
    if buried.mean() > _MOST_BURIED and covers_area(stations[buried]):
        warn(
            f"{survey.name}: {about}{step * buried.sum():,} of {count:,} stations lie "
            f"{depths[buried].min():,.0f} m or more under the ground. Check the unit and the "
            "datum of the topography (length_units), and that z is an elevation."
        )


def check_ground(ground: Surface, sets: Sequence[Located], cell: Sequence[float] | Array) -> None:
    """Object to a topography that misses the stations of a survey, or lies far above them."""
    for survey in surveys_among(sets):
        _check_survey(ground, survey, cell_width=cell[0], layer=cell[2])


def fitted_top(lowest: Array, top: float, layer: float) -> float:
    """Return the top, at or over `top`, of layers that fit columns of some `lowest` ground.

    A cell is ground only if all of its top is. Under nearly flat ground, layers that started at the
    highest point would leave a whole layer out of all other columns.
    """
    some = lowest.ravel()[:: lowest.size // _JUDGED + 1]
    levels = np.append(top, np.quantile(some, np.linspace(0, 1, 101), method="lower"))
    losses = ((some - levels[:, None]) % layer).mean(axis=1)
    if losses[0] - losses.min() < _WORTH_SHIFTING * layer:
        return top
    # Rounding down to the millimetre gives short numbers that still lie under the ground.
    level = np.floor(1000 * levels[losses.argmin()]) / 1000
    return float(level + layer * np.ceil((top - level) / layer))
