"""The Earth's main field at a place and date."""

import datetime

import numpy as np

from geoinv.errors import InputError
from geoinv.io.frames.systems import degrees_of, middle_of
from geoinv.numerics.arrays import Array
from geoinv.observations import Field

# The years that the IGRF's coefficients cover.
_IGRF_YEARS = range(1900, 2030)


def main_field(stations: Array, crs: str, date: str | datetime.date) -> Field:
    """Return the IGRF at a survey's middle, with its declination from true north."""
    import ppigrf

    try:
        day = datetime.datetime.fromisoformat(str(date)).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"date must be written like 1990-07-15, not {date!r}.") from None
    if day.year not in _IGRF_YEARS:
        raise InputError(f"the IGRF covers 1900 to 2029, not {day.year}. State the field.")
    x, y, z = middle_of(stations)
    longitude, latitude = degrees_of(x, y, crs)
    components = ppigrf.igrf(longitude, latitude, z / 1000, day)
    east, north, up = (float(np.ravel(component)[0]) for component in components)
    horizontal = np.hypot(east, north)
    inclination = np.degrees(np.arctan2(-up, horizontal))
    declination = np.degrees(np.arctan2(east, north))
    return Field(np.hypot(horizontal, up), inclination, declination)
