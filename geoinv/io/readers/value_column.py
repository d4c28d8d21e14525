"""Which column of a table holds a survey's readings."""

import re

import numpy as np

from geoinv.errors import InputError, listing, warn
from geoinv.io.frames.units import factor_to
from geoinv.io.readers.components import COMPONENTS, names_of
from geoinv.io.readings import SurveyOptions
from geoinv.io.tables.names import key_of, split_unit, stem_key, words_of
from geoinv.io.tables.table import Columns, Table
from geoinv.observations.plausibility import LARGEST_ANOMALY

_KIND_WORDS = {
    "gravity": ("gravity", "grav", "bouguer", "bougueranomaly", "gravityanomaly", "cba", "boug"),
    "magnetic": ("mag", "magnetic", "magnetics", "totalfield", "totalfieldanomaly", "tfa", "rmi"),
}
_KIND_UNITS = {"gravity": "mGal", "magnetic": "nT"}
_USUAL = {"value", "values", "anomaly", "data", "obs", "observed", "reading", "predicted"}
_USUAL |= {*COMPONENTS, *_KIND_WORDS["gravity"], *_KIND_WORDS["magnetic"]}
# Keys that contain a word for readings, as CBA_267, CorrGrav and mag_levelled do.
_LIKELY = {
    "gravity": re.compile(r"^[cs]ba(?![a-z])|boug|freeair|^faa|isostatic|grav"),
    "magnetic": re.compile(r"tmi|^rmi|^tfa|totalfield|^mag(?!sus|nitude)|(res|lev|final)mag"),
}
# Words that make such a column something else: an error, a step of the reduction, a place, or a
# filtered product.
_NOT_READINGS = re.compile(
    r"(err|error|std|stdev|sd|sigma|unc|uncertainty|accuracy|raw|obs|observed|abs|absolute|normal|"
    r"theoretical|igrf|diurnal|base|heading|correction|density|sus\w*|dec\w*|inc\w*|az\w*|"
    r"x|y|alt\w*|elev\w*|height|id|flag|time|date|meter|station|stn|quality|qc|valid|"
    r"status|signal|tide|drift|temp\w*|rtp|rte|as|asig|analytic|tilt|tdr)|"
    r"(raw|obs|abs|base|theo)\w*"
)
# Corr is short for corrected in CorrGrav and mag_corr, and for a correction after these.
_CORRECTION = re.compile(r"(boug(uer)?|freeair|terrain|isostatic)corr?n?\d*")
# Keys that may be the anomaly, but are too vague to be taken unasked.
_VAGUE = re.compile(r".*(anom|resid).*|res|[bf]a\d*|(mag|tmi)igrf\w*")
_CAPITALIZED_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])")


def kind_of_unit(unit: str) -> str | None:
    """Return the kind of survey that is measured in a unit."""
    return next((kind for kind, target in _KIND_UNITS.items() if factor_to(target, unit)), None)


def kind_of_name(column: str) -> str | None:
    """Return the kind of survey that a column is plainly named after."""
    key = stem_key(column)
    return next((kind for kind, words in _KIND_WORDS.items() if key in words), None)


def likely_kind(column: str) -> str | None:
    """Return the kind of readings that a column's name hints at."""
    stem, _ = split_unit(column)
    words = words_of(_CAPITALIZED_WORD.sub(" ", stem))
    if any(map(_NOT_READINGS.fullmatch, words)) or _CORRECTION.fullmatch(key_of(stem)):
        return None
    return next((kind for kind, words in _LIKELY.items() if words.search(key_of(stem))), None)


def _likely_columns(table: Table, kind: str | None, taken: list[str]) -> list[str]:
    wanted = [kind] if kind else list(_LIKELY)
    named = [name for name in table.frame.columns if likely_kind(name) in wanted]
    return [name for name in named if name not in taken and table.holds_numbers(name)]


def _check_level(table: Table, value: str, others: list[str], options: SurveyOptions) -> None:
    """Refuse a column that cannot be an anomaly, beside others that may be."""
    kind = options.kind or likely_kind(value) or likely_kind(others[-1])
    kind = kind or options.implied_kind or "gravity"
    unit = _KIND_UNITS[kind]
    numbers, _ = table.parsed(value)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return
    factor = factor_to(unit, options.units or table.units[value]) or 1.0
    level = factor * np.median(numbers)
    if abs(level) > LARGEST_ANOMALY[unit]:
        raise InputError(
            f"{table.path}: the column {value} lies near {level:,.0f} {unit}, which is no anomaly. "
            f"Choose among {listing([*others, value])} with columns (--column value={others[-1]})."
        )


def value_column(
    table: Table, columns: Columns, options: SurveyOptions, taken: list[str]
) -> str | None:
    """Return the column that the user named, or has a usual name, or alone has a likely one."""
    component = options.component
    of_component = table.find("value", names_of(component), columns) if component else None
    value = of_component or table.find("value", _USUAL, columns)
    if "value" in columns or of_component:
        return value
    kind = options.kind or likely_kind(value or "") or options.implied_kind
    others = _likely_columns(table, kind, [*taken, value or "", *columns.values()])
    if value is None:
        return others[0] if len(others) == 1 else None
    vague = [
        name
        for name in table.frame.columns
        if _VAGUE.fullmatch(stem_key(name)) and name not in (value, *others)
    ]
    if others or vague:
        _check_level(table, value, [*vague, *others], options)
    if others:
        warn(
            f"{table.path}: the readings are taken from {value}, and not from {listing(others)}. "
            "To choose, set columns (--column value=NAME)."
        )
    return value
