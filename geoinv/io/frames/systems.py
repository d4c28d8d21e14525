"""Coordinate systems: which one a file means, and going from one to another."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, warn
from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import shares, thread_map

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# A projection whose metres differ from the ground's by over this share distorts the bodies.
_MOST_STRETCH = 0.01
# Two projections are the same if they put a place within so many metres.
_SAME_PLACE = 0.05
# Two ellipsoids are the same if their radii differ by less than so many metres.
_SAME_RADIUS = 1.5
# The metres over which a projection's stretch and turn are measured.
_STEP = 10.0
# So many points stand for all when their middle is sought.
_SAMPLED = 5000
# A point counts for the middle if it lies within so many interquartile ranges of it.
_NEAR_IN_RANGES = 10
# A longer crs is a whole definition, which no message should repeat.
_LONGEST_CODE = 20
# The forms that PROJ is given: a code, well-known text, or parameters that name no file.
_DEFINITION = re.compile(r"(?i)EPSG:\d+(\+\d+)?$|[A-Z_]+\[|\+proj=(?!.*(init|grids))")


def horizontal_part(system: CRS) -> CRS:
    """Return a system without any datum of its heights."""
    return system.sub_crs_list[0] if system.is_compound else system


def same_ellipsoid(first: CRS, second: CRS) -> bool:
    """Tell whether two systems share an ellipsoid, as all datums of the age of satellites do."""
    radii = [system.ellipsoid.semi_major_metre for system in (first, second) if system.ellipsoid]
    return max(radii) - min(radii) < _SAME_RADIUS


def system_of(crs: str) -> CRS:
    """Return the horizontal part of a system, as pyproj has it."""
    import pyproj

    try:
        system = pyproj.CRS(crs)
    except (pyproj.exceptions.CRSError, UnicodeError):
        raise InputError(f"crs {crs!r} is not known. Give a code such as 'EPSG:32754'.") from None
    return horizontal_part(system)


def check_axes(crs: str) -> None:
    """Refuse a projection whose axes are not east and north."""
    system = system_of(crs)
    directions = [axis.direction for axis in system.axis_info[:2]]
    # Both axes of a polar projection run along meridians, and are given the same direction.
    if (
        system.is_projected
        and set(directions) != {"east", "north"}
        and directions[0] != directions[1]
    ):
        label = f"{crs} ({system.name})" if len(crs) < _LONGEST_CODE else system.name
        raise InputError(
            f"the axes of {label} point {' and '.join(directions)}, and geoinv needs x east "
            "and y north. Reproject the file, or give longitude and latitude with a crs such as "
            "UTM."
        )


def _projection(crs: str) -> CRS:
    """Return a projection in metres with x east and y north, refusing any other system."""
    import pyproj

    system = system_of(crs)
    if not system.is_projected or system.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"crs {crs!r} is not a projection in metres. Choose one, such as UTM.")
    check_axes(crs)
    try:
        return pyproj.Proj(system).crs
    except pyproj.exceptions.ProjError:
        raise InputError(f"PROJ cannot compute {system.name}. Choose another crs.") from None


def middle_of(points: Array) -> Array:
    """Return the mean of some points, without the few that may lie far from the others."""
    some = points[:: len(points) // _SAMPLED + 1]
    low, high = np.quantile(some, [0.25, 0.75], axis=0)
    reach = _NEAR_IN_RANGES * (high - low).max()
    near = (np.abs(points - (low + high) / 2) <= reach).all(axis=1)
    if near.any() and not near.all():
        points = points[near]
    return points.mean(axis=0)


def zone_of(degrees: Array) -> str:
    """Return the UTM zone, on WGS 84, of the middle of ``(n, 2)`` longitudes and latitudes."""
    some = degrees[:: len(degrees) // _SAMPLED + 1]
    longitude, latitude = np.quantile(some, 0.5, axis=0, method="lower")
    zone = int((longitude + 180) % 360 // 6) + 1
    hemisphere = 32600 if latitude >= 0 else 32700
    return f"EPSG:{hemisphere + zone}"


def _greenwich(projection: CRS) -> CRS:
    """Return the system of degrees from Greenwich that goes with a projection."""
    base = projection.geodetic_crs
    assert base is not None and base.prime_meridian is not None
    in_degrees = np.isclose(base.axis_info[0].unit_conversion_factor, np.pi / 180)
    return base if in_degrees and base.prime_meridian.longitude == 0 else system_of("EPSG:4326")


@lru_cache(16)
def _from_degrees(crs: str) -> Transformer:
    import pyproj

    projection = _projection(crs)
    return pyproj.Transformer.from_crs(_greenwich(projection), projection, always_xy=True)


def degrees_of(x: ArrayLike, y: ArrayLike, crs: str) -> tuple[Array, Array]:
    """Return the longitudes from Greenwich and the latitudes of places in a projection."""
    return _from_degrees(crs).transform(x, y, direction="INVERSE")


def transformed(points: Array, declared: str | None, wanted: str) -> Array:
    """Return ``(n, 2)`` x and y in the `wanted` projection.

    They come in the unit of their `declared` system, or without one in degrees on the wanted datum.
    """
    import pyproj

    target = _projection(wanted)
    source = system_of(declared) if declared else _greenwich(target)
    try:
        transformer = pyproj.Transformer.from_crs(
            source, target, always_xy=True, allow_ballpark=False
        )
    except pyproj.exceptions.ProjError:
        warn(f"No shift is known from the datum of {source.name} to {target.name}: none is made.")
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    parts = thread_map(lambda rows: transformer.transform(*points[rows].T), shares(len(points)))
    return np.hstack(parts).T


def _unit_steps(points: Array, crs: str) -> Array:
    """Return what a metre to the north and one to the east become, amid some points."""
    x, y = middle_of(points[:, :2])
    longitude, latitude = degrees_of(x, y, crs)
    transformer = _from_degrees(crs)
    assert transformer.source_crs is not None
    ellipsoid = transformer.source_crs.get_geod()
    assert ellipsoid is not None
    longitudes, latitudes, _ = ellipsoid.fwd(
        [longitude] * 3, [latitude] * 3, az=[0, 0, 90], dist=[0, _STEP, _STEP]
    )
    places = np.transpose(transformer.transform(longitudes, latitudes))
    with np.errstate(invalid="ignore"):
        return (places[1:] - places[0]) / _STEP


def check_stretch(points: Array, crs: str) -> None:
    """Object to a projection whose metres are not those of the ground."""
    stretches = np.linalg.norm(_unit_steps(points, crs), axis=1) - 1
    stretch = max(stretches, key=abs)
    if _MOST_STRETCH < abs(stretch) < np.inf:
        label = crs if len(crs) < _LONGEST_CODE else "The file's projection"
        warn(f"{label} stretches lengths here by {stretch:+.1%}. Is it the survey's own zone?")


def grid_convergence(stations: Array, crs: str) -> float:
    """Return the degrees by which grid north lies east of true north, at the survey's middle."""
    x, y = _unit_steps(stations, crs)[0]
    return -float(np.degrees(np.arctan2(x, y)))


def parsed_system(text: str) -> CRS | None:
    """Return the system that a file's text defines or names, or None if it is not understood."""
    import pyproj

    # PROJ would also take a word for a near match, or for the name of a file to open.
    text = text.strip()
    is_definition = bool(_DEFINITION.match(text))
    if not is_definition and " / " not in text:
        return None
    try:
        system = pyproj.CRS(text)
    except (pyproj.exceptions.CRSError, UnicodeError):
        return None
    return system if is_definition or system.name.lower() == text.lower() else None


def code_of(system: CRS) -> str:
    """Return a system's EPSG code or, if it has none, its definition."""
    code = system.to_epsg()
    if not code and system.is_projected:
        # A .prj file does not say that a system lists its northing first, which hides the match.
        matches = system.list_authority("EPSG", min_confidence=25)[:3]
        known = (system_of(f"EPSG:{match.code}") for match in matches)
        code = next((other.to_epsg() for other in known if _alike(system, other)), None)
    return f"EPSG:{code}" if code else system.to_wkt()


def _alike(first: CRS, second: CRS) -> bool:
    """Tell whether two projections have the same name, ellipsoid and parameters."""
    if first.name != second.name or first.ellipsoid != second.ellipsoid:
        return False
    if first.coordinate_operation is None or second.coordinate_operation is None:
        return False
    return first.coordinate_operation.to_proj4() == second.coordinate_operation.to_proj4()


def well_known_text(crs: str) -> str:
    """Return a projection as other software reads it from a .prj file."""
    import pyproj

    system = pyproj.CRS(crs)
    # The older form is the more widely read, and cannot express every system.
    with suppress(pyproj.exceptions.CRSError):
        return system.to_wkt("WKT1_GDAL") or system.to_wkt()
    return system.to_wkt()


def grid_mapping(crs: str) -> dict[str, object]:
    """Return the attributes by which the CF conventions describe a system."""
    import pyproj

    with warnings.catch_warnings():
        # Parameters that the conventions lack are still in the text.
        warnings.simplefilter("ignore", UserWarning)
        attributes = pyproj.CRS(crs).to_cf()
    return attributes | {"crs_wkt": well_known_text(crs)}


def _datum_of(system: CRS) -> str:
    if system.is_bound and system.source_crs:
        system = system.source_crs
    name = system.datum.name if system.datum else ""
    return re.sub(r"[\W_]|ensemble$", "", name.lower())


def _same_datum(first: CRS, second: CRS) -> bool:
    """Tell whether two systems have one datum, which editions of the EPSG list may name apart."""
    if _datum_of(first) == _datum_of(second):
        return True
    code = first.to_json_dict().get("id")
    same_code = code is not None and code == second.to_json_dict().get("id")
    return same_code and first.ellipsoid == second.ellipsoid


def check_same_system(declared: str, wanted: str, points: Array) -> None:
    """Refuse a file whose points would lie elsewhere in the projection that the others are in."""
    import pyproj

    first = system_of(declared)
    second = _projection(wanted)
    if first.equals(second, ignore_axis_order=True) or code_of(first) == code_of(second):
        return
    if _same_datum(first, second):
        corners = np.array([np.nanmin(points[:, :2], axis=0), np.nanmax(points[:, :2], axis=0)])
        transformer = pyproj.Transformer.from_crs(first, second, always_xy=True)
        moved = transformer.transform(*corners.T)
        if np.abs(np.transpose(moved) - corners).max() < _SAME_PLACE:
            return
    raise InputError(
        f"it is in {first.name}, and crs is {second.name}. Give all files in one projection."
    )
