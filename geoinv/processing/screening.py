"""Setting aside the slips that would govern a result."""

from geoinv.errors import InputError
from geoinv.observations import Survey
from geoinv.observations.screening import with_wild_marked, without_slips


def check_readings(survey: object, step: str) -> None:
    """Refuse anything but a survey that has values."""
    if not isinstance(survey, Survey) or survey.values is None:
        raise InputError(
            f"{step} needs a Gravity or a Magnetic survey with its readings, not {survey!r}."
        )


def screen(survey: Survey, *, source: str | None = None) -> Survey:
    """Leave out misplaced stations and repeated rows, and take the weight off spikes.

    Each is named in a warning, after `source` or the survey's name.
    """
    check_readings(survey, "Screening")
    source = source or survey.name
    return with_wild_marked(without_slips(survey, source), source)
