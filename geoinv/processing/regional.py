"""Taking off a regional field."""

from geoinv.api import equivalent_layer
from geoinv.observations import Survey
from geoinv.observations.changes import without_field
from geoinv.processing.screening import check_readings


def remove_regional(survey: Survey, height: float) -> Survey:
    """Subtract the field as it is `height` metres over each station.

    The result keeps what was subtracted as ``removed``, and the exports map it.
    """
    check_readings(survey, "Removing a regional field")
    regional, _ = equivalent_layer(survey).separate(height)
    return without_field(survey, regional.values)
