"""Taking known fields off readings: normal gravity, and a regional field."""

import numpy as np

from geoinv.api import equivalent_layer
from geoinv.errors import InputError
from geoinv.io.frames.systems import check_same_system, degrees_of
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey
from geoinv.observations.collection import without_field
from geoinv.observations.plausibility import looks_absolute
from geoinv.processing.screening import check_readings

# In mGal/m. The closed form holds only outside the ellipsoid, and this continues it downward.
_FREE_AIR_GRADIENT = 0.3086


def normal_gravity(survey: Survey, *, crs: str | None = None) -> Array:
    """Return the ``(n,)`` gravity of the WGS 84 ellipsoid at the stations, in mGal.

    It is Boule's closed form, which includes the decrease with height. The latitudes come from
    `crs`, or from the survey's own projection.
    """
    import boule

    crs = crs or survey.crs
    if crs is None:
        raise InputError(
            f"Normal gravity needs the latitudes of {survey.name}. Give its projection as crs, or "
            "a file with longitude and latitude."
        )
    if survey.crs:
        try:
            check_same_system(survey.crs, crs, survey.stations)
        except InputError as refusal:
            raise InputError(f"{survey.name}: {refusal}") from None
    x, y, height = survey.stations.T
    longitude, latitude = degrees_of(x, y, crs)
    outside = boule.WGS84.normal_gravity((longitude, latitude, np.maximum(height, 0)))
    return outside - _FREE_AIR_GRADIENT * np.minimum(height, 0)


def free_air(survey: Survey, *, crs: str | None = None) -> Survey:
    """Take `normal_gravity` off absolute gravity, in mGal.

    With heights over the sea this gives the free-air anomaly, and with heights over the ellipsoid
    the gravity disturbance. `correct_terrain` then makes either a complete Bouguer one.

    Examples
    --------
    >>> import geoinv as gi
    >>> absolute = gi.Gravity([[500_000, 0, 100]], [978_010.0])
    >>> round(float(gi.processing.free_air(absolute, crs="EPSG:32631").values[0]), 1)
    8.3
    """
    check_readings(survey, "The free-air step")
    if not looks_absolute(survey):
        raise InputError(
            f"{survey.name} has values near {np.median(survey.values):,.0f} {survey.units}, which "
            "are not absolute gravity (about 980,000 mGal). Check the column and its unit, or "
            "leave the free-air step out."
        )
    return survey.replace(
        values=survey.values - normal_gravity(survey, crs=crs), crs=crs or survey.crs
    )


def remove_regional(survey: Survey, height: float) -> Survey:
    """Subtract the field as it is `height` metres over each station.

    The result keeps what was subtracted as ``removed``, and the exports map it.
    """
    check_readings(survey, "Removing a regional field")
    regional, _ = equivalent_layer(survey).separate(height)
    return without_field(survey, regional.values)
