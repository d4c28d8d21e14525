"""Coordinate systems: which one a file means, and going from one to another."""

import re
from typing import Any

import numpy as np

from geoinv.errors import InputError, warn
from geoinv.numerics.arrays import Array
from geoinv.numerics.threads import shares, thread_map

_MOST_STRETCH = 0.01


def system_of(crs: str) -> Any:
    """Return the horizontal part of a system, as pyproj has it."""
    import pyproj

    try:
        system = pyproj.CRS(crs)
    except (pyproj.exceptions.CRSError, UnicodeError):
        raise InputError(f"crs {crs!r} is not known. Give a code such as 'EPSG:32754'.") from None
    return system.sub_crs_list[0] if system.is_compound else system


def check_axes(crs: str) -> None:
    """Refuse a projection whose axes are not east and north."""
    system = system_of(crs)
    ways = [axis.direction for axis in system.axis_info[:2]]
    # Both axes of a polar projection run along meridians, and are given the same direction.
    if system.is_projected and set(ways) != {"east", "north"} and ways[0] != ways[1]:
        label = f"{crs} ({system.name})" if len(crs) < 20 else system.name
        raise InputError(
            f"the axes of {label} point {' and '.join(ways)}, and geoinv needs x east and y north. "
            "Reproject the file, or give longitude and latitude with a crs such as UTM."
        )


def projection_of(crs: str) -> Any:
    """Return a projection in metres with x east and y north, refusing any other system."""
    import pyproj

    system = system_of(crs)
    if not system.is_projected or system.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"crs {crs!r} is not a projection in metres. Choose one, such as UTM.")
    check_axes(crs)
    try:
        return pyproj.Proj(system)
    except pyproj.exceptions.ProjError:
        raise InputError(f"PROJ cannot compute {system.name}. Choose another crs.") from None


def middle_of(points: Array) -> Array:
    """Return the mean of some points, without the few that may lie far from the others."""
    low, high = np.quantile(points[:: len(points) // 5000 + 1], [0.25, 0.75], axis=0)
    near = (np.abs(points - (low + high) / 2) <= 10 * (high - low).max()).all(axis=1)
    return (points if near.all() or not near.any() else points[near]).mean(axis=0)


def zone_of(degrees: Array) -> str:
    """Return the UTM zone, on WGS 84, of the middle of ``(n, 2)`` longitudes and latitudes."""
    longitude, latitude = np.quantile(degrees[:: len(degrees) // 5000 + 1], 0.5, 0, method="lower")
    return f"EPSG:{(32600 if latitude >= 0 else 32700) + int((longitude + 180) % 360 // 6) + 1}"


def transformed(points: Array, own: str | None, wanted: str) -> Array:
    """Return ``(n, 2)`` x and y in the `wanted` projection.

    They come in the unit of their `own` system, or without one in degrees on the wanted datum.
    """
    import pyproj

    target = projection_of(wanted).crs
    source = system_of(own) if own else target.geodetic_crs
    try:
        transformer = pyproj.Transformer.from_crs(source, target, True, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        warn(f"No shift is known from the datum of {source.name} to {target.name}: none is made.")
        transformer = pyproj.Transformer.from_crs(source, target, True)
    return np.hstack(
        thread_map(lambda part: transformer.transform(*points[part].T), shares(len(points)))
    ).T


def _factors(points: Array, crs: str) -> Any:
    projection = projection_of(crs)
    return projection.get_factors(*projection(*middle_of(points[:, :2]), inverse=True))


def check_stretch(points: Array, crs: str) -> None:
    """Object to a projection whose metres are not those of the ground."""
    factors = _factors(points, crs)
    stretch = max(factors.meridional_scale - 1, factors.parallel_scale - 1, key=abs)
    if _MOST_STRETCH < abs(stretch) < np.inf:
        label = crs if len(crs) < 20 else "The file's projection"
        warn(f"{label} stretches lengths here by {stretch:+.1%}. Is it the survey's own zone?")


def grid_convergence(stations: Array, crs: str) -> float:
    """Return the degrees by which grid north lies east of true north, at the survey's middle."""
    return float(_factors(stations, crs).meridian_convergence)


def parsed_system(text: str) -> Any:
    """Return the system that a file's text defines or names, or None if it is not understood."""
    import pyproj

    # PROJ would also take a word for a near match, or for the name of a file to open.
    text, form = text.strip(), r"(?i)EPSG:\d+(\+\d+)?$|[A-Z_]+\[|\+proj=(?!.*(init|grids))"
    named = " / " in text and not re.match(form, text)
    try:
        system = pyproj.CRS(text) if named or re.match(form, text) else None
    except (pyproj.exceptions.CRSError, UnicodeError):
        return None
    return None if named and system and system.name.lower() != text.lower() else system


def code_of(system: Any) -> str:
    """Return a system's EPSG code or, if it has none, its definition."""
    return f"EPSG:{code}" if (code := system.to_epsg()) else system.to_wkt()


def well_known_text(crs: str) -> str:
    """Return a projection as other software reads it from a .prj file."""
    import pyproj

    return pyproj.CRS(crs).to_wkt("WKT1_GDAL") or pyproj.CRS(crs).to_wkt()


def check_same_system(own: str, wanted: str) -> None:
    """Refuse a file whose own projection is not the one that the others are in."""
    first, second = system_of(own), projection_of(wanted).crs
    if not first.equals(second, ignore_axis_order=True) and code_of(first) != code_of(second):
        raise InputError(
            f"it is in {first.name}, and crs is {second.name}. Give all files in one projection."
        )
