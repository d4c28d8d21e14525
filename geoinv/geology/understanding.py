"""What units and logs were taken to be: in words, and held against each other and the mesh."""

from collections.abc import Sequence

import numpy as np

from geoinv.errors import listing, warn
from geoinv.geology.description import Interval
from geoinv.geology.stated_stack import DEEPEST, mapped_thickness
from geoinv.geology.stated_units import Cover, Solid, StatedUnit, Strata
from geoinv.geology.wireframes import box_in_words
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import cell_places
from geoinv.numerics.arrays import Array
from geoinv.observations import Logs, property_units
from geoinv.observations.logs import drilled_holes

_IN_METRES = ("thickness", "depth", "top", "length", "extent", "radius")
_IN_DEGREES = ("dip", "dip_direction", "plunge", "azimuth")
# A pick within so many metres of the ground is a collar, as far as any terrain model can tell.
_AT_GROUND = 2.0


def _span(interval: Interval | Array, unit: str) -> str:
    low, high = (f"{float(f'{end:.3g}'):,g}" for end in (min(interval), max(interval)))
    return f"{low}{unit}" if low == high else f"{low} to {high}{unit}"


def _contrasts(contrast: dict[str, Interval]) -> list[str]:
    return [f"{name} {_span(ends, f' {property_units(name)}')}" for name, ends in contrast.items()]


def _depths_of(points: Array, mesh: Mesh) -> Array:
    return mesh.surface_at(points) - points[:, 2]


def _solid_items(unit: Solid, mesh: Mesh) -> list[str]:
    if isinstance(unit.shape, np.ndarray):
        fits = unit.shape.shape == mesh.shape
        corners = cell_places(mesh)[np.flatnonzero(unit.shape & fits)]
    else:
        corners = np.asarray(unit.shape.points, float)
    if not len(corners):
        return []
    along_axes = corners @ np.linalg.eigh(np.cov(corners.T, ddof=0))[1]
    items = [
        f"at {box_in_words(corners.min(axis=0).round(), corners.max(axis=0).round())}",
        f"{_span(_depths_of(corners, mesh), ' m')} under the ground",
        f"{np.ptp(along_axes, axis=0).min():,.0f} m across at its narrowest",
    ]
    if (mesh.locate_columns(corners) < 0).any() or corners[:, 2].min() < mesh.z_edges[0]:
        items.append("cut off where the mesh ends")
    return items


def _cover_items(unit: Cover, mesh: Mesh) -> list[str]:
    items = []
    if unit.error is not None:
        items.append(f"mapped {_span(mapped_thickness(unit, mesh), ' m')} thick")
    if unit.picks is not None:
        depths = _span(_depths_of(unit.picks, mesh), " m")
        items.append(f"{len(unit.picks):,} picks {depths} under the ground")
    return items


def unit_in_words(unit: StatedUnit, mesh: Mesh) -> str:
    """Say what a unit was taken to be, in metres, degrees, kg/m³ and SI."""
    items = []
    for keys, symbol in ((_IN_METRES, " m"), (_IN_DEGREES, "°")):
        stated = {key: getattr(unit, key, None) for key in keys}
        items += [
            f"{key.replace('_', ' ')} {_span(interval, symbol)}"
            for key, interval in stated.items()
            if isinstance(interval, tuple)
        ]
    if isinstance(unit, Solid):
        items += _solid_items(unit, mesh)
    if isinstance(unit, Cover):
        items += _cover_items(unit, mesh)
    contrasts = _contrasts(unit.contrast)
    for rock, contrast in unit.rocks.items() if isinstance(unit, Strata) else ():
        contrasts.append(f"{rock} with {' and '.join(_contrasts(contrast)) or 'any contrast'}")
    items += contrasts or ["a contrast that is learned"]
    return f"{unit.name} ({type(unit).__name__.lower()}): {'; '.join(items)}"


def _lengths(logs: Logs) -> Array:
    return np.linalg.norm(logs.ends - logs.starts, axis=1)


def logs_in_words(logs: Logs, mesh: Mesh) -> str:
    """Say where some logs lie, and how much of each rock they hold."""
    points = np.vstack([logs.starts, logs.ends])
    amounts = []
    for rock in np.unique(logs.rocks):
        lengths = _lengths(logs)[logs.rocks == rock]
        amount = f"{lengths.sum():,.0f} m" if lengths.any() else f"{len(lengths):,} points"
        amounts.append(f"{amount} of {rock}")
    box = box_in_words(points.min(axis=0).round(), points.max(axis=0).round())
    depths = _span(_depths_of(points, mesh).round(), " m")
    return f"{listing(amounts)}; at {box}; {depths} under the ground"


def _check_cover(unit: Cover, logs: Sequence[Logs], mesh: Mesh, is_youngest: bool) -> None:
    thicknesses = {
        hole: float(np.abs(own.ends - own.starts)[own.rocks == unit.name, 2].sum())
        for item in logs
        for hole, own in drilled_holes(item).items()
    }
    if unit.picks is not None:
        depths = _depths_of(unit.picks, mesh)
        if depths.max() < _AT_GROUND:
            warn(
                f"All picks of {unit.name!r} lie at or over the ground, so they leave it no "
                "thickness. A pick is the elevation of the base, and not of the collar. In a job, "
                "name its column with columns = { z = 'NAME' }, or that of its depth as 'depth'."
            )
        if is_youngest:
            thicknesses |= {f"pick {number}": depth for number, depth in enumerate(depths, 1)}
    if unit.error is not None and np.mean(mapped_thickness(unit, mesh) < 0) > 0.5:
        warn(
            f"The map of {unit.name!r} lies over the ground in most of the mesh. Check its unit, "
            "its datum and the sign of z."
        )
    if not isinstance(unit.thickness, tuple):
        return
    most = DEEPEST * unit.thickness[1]
    if thicker := {hole: metres for hole, metres in thicknesses.items() if metres > most}:
        warn(
            f"{unit.name!r} is stated to be {_span(unit.thickness, ' m')} thick, and is up to "
            f"{max(thicker.values()):,.0f} m thick in {listing(thicker)}, which it cannot reach. "
            "Widen its thickness, or check the unit of those depths."
        )


def check_units_on(mesh: Mesh, units: Sequence[StatedUnit], logs: Sequence[Logs]) -> None:
    """Object to units that cannot be meant, given their own items, the logs and the mesh."""
    deepest = float((mesh.surface - mesh.z_edges[0]).max())
    covers = [unit for unit in units if isinstance(unit, Cover)]
    for cover in covers:
        _check_cover(cover, logs, mesh, cover is covers[-1])
    for unit in units:
        for key in ("thickness",) if isinstance(unit, Cover) else ("depth", "top"):
            interval = getattr(unit, key, None)
            if isinstance(interval, tuple) and interval[0] > deepest:
                warn(
                    f"The {key} of {unit.name!r} is {_span(interval, ' m')}, and the mesh ends "
                    f"{deepest:,.0f} m under the ground. Deepen the mesh, or check the unit."
                )
