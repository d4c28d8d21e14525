"""The ground of a mesh: where it is taken to lie, and whether that suits the stations."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from geoinv.errors import InputError, warn
from geoinv.mesh.layout import covers_area, in_borehole
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array, as_number

_JUDGED = 5000
# Layers are shifted if that brings their tops nearer to the ground by this share of a layer.
_WORTH_SHIFTING = 0.2


def assumed_ground(sets: list[Any], clearance: float | None, cell: float) -> tuple[Surface, str]:
    """Return the ground that lies under the stations, and a note that says so."""
    if clearance is not None and (clearance := as_number("clearance", clearance)) < 0:
        raise InputError(f"clearance is a height over the ground and cannot be {clearance:g}.")
    surveys = [item for item in sets if hasattr(item, "stations")]
    parts = []
    heights = set()
    # Gravity meters stand on the ground, so they say more about it than a flight does.
    on_ground = [
        survey
        for survey in surveys
        if survey.property == "density" and not in_borehole(survey.stations).all()
    ]
    for survey in on_ground if on_ground and clearance is None else surveys:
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


def check_ground(ground: Surface, sets: list[Any], cell: Any) -> None:
    """Object to a topography that misses the stations of a survey, or lies far above them."""
    low, high = ground.points[:, :2].min(axis=0), ground.points[:, :2].max(axis=0)
    # The nearest point holds well enough for about the distance between two.
    reach = max(np.sqrt(np.prod(high - low) / len(ground.points)), cell[0] / 2)
    for survey in (item for item in sets if hasattr(item, "stations")):
        step = len(survey) // _JUDGED + 1
        stations = survey.stations[::step]
        about = "about " if step > 1 else ""
        if not ground.level:
            missed = np.maximum(low - stations[:, :2], stations[:, :2] - high).max(axis=1) > reach
            if len(ground.points) > _JUDGED:
                tree = KDTree(ground.points[:, :2], 64, balanced_tree=False)
                missed |= tree.query(stations[:, :2])[0] > max(10 * reach, 2 * cell[0])
            if missed.any():
                warn(
                    f"{survey.name}: the topography ({high[0] - low[0]:,.0f} x "
                    f"{high[1] - low[1]:,.0f} m) covers only {about}{step * (~missed).sum():,} of "
                    f"the {len(survey):,} stations. Elsewhere the ground is a guess from its "
                    "nearest points. Give one that covers them all."
                )
        depths = ground.elevation(*stations.T[:2]) - stations[:, 2]
        buried = (depths > cell[2]) & ~in_borehole(stations)
        if buried.mean() > 0.25 and covers_area(stations[buried]):
            warn(
                f"{survey.name}: {about}{step * buried.sum():,} of {len(survey):,} stations lie "
                f"{depths[buried].min():,.0f} m or more under the ground. Check the unit and the "
                "datum of the topography (length_units), and that z is an elevation."
            )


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
    level = np.floor(1000 * levels[losses.argmin()]) / 1000
    return float(level + layer * np.ceil((top - level) / layer))


def ground_notes(ground: Surface, tops: Array, layer: float) -> list[str]:
    """Return a note on how far the ``(n, 3)`` tops of the columns lie under the ground, if far."""
    tops = tops[:: len(tops) // _JUDGED + 1]
    gap = float(np.median(ground.elevation(*tops.T[:2]) - tops[:, 2]))
    if not gap > _WORTH_SHIFTING * layer:
        return []
    return [
        f"Cells lie wholly under the ground, so their tops are typically {gap:.3g} m below it. "
        "Thinner layers follow it more closely."
    ]
