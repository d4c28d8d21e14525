"""Map projections, grid north, and the main field at a place and date."""

import datetime
import re
from typing import Any

import numpy as np

from geoinv.errors import InputError, warn
from geoinv.numerics.arrays import Array
from geoinv.numerics.threads import shares, thread_map
from geoinv.observations import Field

_IGRF_YEARS = (1900, 2030)


def projection_of(crs: str) -> Any:
    """Return a projection in metres, refusing any other system."""
    import pyproj

    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs {crs!r} is not known. Give a code such as 'EPSG:32754'.") from None
    if not system.is_projected or system.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"crs {crs!r} is not a projection in metres. Choose one, such as UTM.")
    return pyproj.Proj(system)


def project(longitude: Array, latitude: Array, crs: str | None) -> tuple[Array, Array, str]:
    """Return x, y and the projection, by default the UTM zone of the middle reading.

    The degrees are taken to be on the projection's own datum.
    """
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
        raise InputError("longitude and latitude must be decimal degrees. Check those columns.")
    if crs is None:
        some = slice(None, None, len(longitude) // 5000 + 1)
        zone = int((np.quantile(longitude[some], 0.5, method="lower") + 180) % 360 // 6) + 1
        crs = f"EPSG:{(32600 if np.median(latitude[some]) >= 0 else 32700) + zone}"
    projection = projection_of(crs)
    x, y = np.hstack(
        thread_map(lambda s: projection(longitude[s], latitude[s]), shares(len(latitude)))
    )
    if not np.isfinite(x + y).all():
        raise InputError(f"some readings lie outside what {crs} covers. Choose another crs.")
    if (
        abs((scale := projection.get_factors(longitude[0], latitude[0]).meridional_scale) - 1)
        > 0.01
    ):
        warn(f"{crs} stretches lengths here by {scale - 1:+.1%}. Is it the survey's own zone?")
    return x, y, crs


def grid_convergence(stations: Array, crs: str) -> float:
    """Return the degrees by which grid north lies east of true north, at the survey's middle."""
    projection = projection_of(crs)
    place = projection(*stations[:, :2].mean(axis=0), inverse=True)
    return float(projection.get_factors(*place).meridian_convergence)


def main_field(stations: Array, crs: str, date: Any) -> Field:
    """Return the IGRF at a survey's middle, with its declination from true north."""
    import ppigrf

    try:
        day = datetime.datetime.fromisoformat(str(date))
    except ValueError:
        raise InputError(f"date must be written like 1990-07-15, not {date!r}.") from None
    if not _IGRF_YEARS[0] <= day.year < _IGRF_YEARS[1]:
        raise InputError(f"the IGRF covers 1900 to 2029, not {day.year}. State the field.")
    x, y, z = stations.mean(axis=0)
    place = projection_of(crs)(x, y, inverse=True)
    east, north, up = (float(np.ravel(part)[0]) for part in ppigrf.igrf(*place, z / 1000, day))
    level = np.hypot(east, north)
    return Field(
        np.hypot(level, up), *np.degrees([np.arctan2(-up, level), np.arctan2(east, north)])
    )


def crs_named(text: str) -> str | None:
    """Return the code of the system that a file names, or its definition; None if it is unknown."""
    import pyproj

    # PROJ would also take a word for a near match, or for the name of a file to open.
    if not re.match(r"\s*(EPSG:\d+$|[A-Z_]+\[|.* / )", text):
        return None
    try:
        system = pyproj.CRS(text)
    except (pyproj.exceptions.CRSError, UnicodeError):
        return None
    if not (system.is_projected or system.is_geographic):
        return None
    return f"EPSG:{code}" if (code := system.to_epsg()) else system.to_wkt()


def metres_per_unit(crs: str) -> float:
    """Return the length of a system's unit, or zero if that is the degree."""
    import pyproj

    system = pyproj.CRS(crs)
    return 0.0 if system.is_geographic else system.axis_info[0].unit_conversion_factor


def well_known_text(crs: str) -> str:
    """Return a projection as other software reads it from a .prj file."""
    import pyproj

    return pyproj.CRS(crs).to_wkt("WKT1_GDAL") or pyproj.CRS(crs).to_wkt()


def check_same_system(where: str, own: str | None, wanted: str | None) -> None:
    """Refuse a file whose own projection is not the one that the others are in."""
    if own and wanted and own != wanted:
        import pyproj

        first, second = pyproj.CRS(own), projection_of(wanted).crs
        if not first.equals(second, ignore_axis_order=True):
            raise InputError(
                f"{where} is in {first.name}, and crs is {second.name}. Give all files in one "
                "projection."
            )


def reprojected(points: Array, own: str, wanted: str) -> Array:
    """Return ``(n, 2)`` x and y, in the unit of their own system, in another."""
    import pyproj

    transformer = pyproj.Transformer.from_crs(own, projection_of(wanted).crs, always_xy=True)
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
