"""The Earth's main field at a place and date."""

import datetime
from typing import Any

import numpy as np

from geoinv.errors import InputError
from geoinv.io.frames.systems import degrees_of, middle_of
from geoinv.numerics.arrays import Array
from geoinv.observations import Field

_IGRF_YEARS = (1900, 2030)


def main_field(stations: Array, crs: str, date: Any) -> Field:
    """Return the IGRF at a survey's middle, with its declination from true north."""
    import ppigrf

    try:
        day = datetime.datetime.fromisoformat(str(date)).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"date must be written like 1990-07-15, not {date!r}.") from None
    if not _IGRF_YEARS[0] <= day.year < _IGRF_YEARS[1]:
        raise InputError(f"the IGRF covers 1900 to 2029, not {day.year}. State the field.")
    x, y, z = middle_of(stations)
    place = degrees_of(x, y, crs)
    east, north, up = (float(np.ravel(part)[0]) for part in ppigrf.igrf(*place, z / 1000, day))
    level = np.hypot(east, north)
    return Field(
        np.hypot(level, up), *np.degrees([np.arctan2(-up, level), np.arctan2(east, north)])
    )
