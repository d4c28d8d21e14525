"""UBC-GIF observation and topography files."""

import re

import numpy as np

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.io.dummies import HUGE, Missing, stated_dummies, without_dummies
from geoinv.io.readings import FileReadings
from geoinv.io.text import FilePath, Lines, content_lines, number_at, to_number
from geoinv.numerics.arrays import Array
from geoinv.observations import Field, Magnetic, Survey
from geoinv.observations.surveys import TOTAL_FIELD_GRADIENTS, direction
from geoinv.runtime.atomic import write_text

# UBC's gradients take x north, y east and z down.
_GRADIENTS = {"xx": "g_nn", "yy": "g_ee", "zz": "g_zz", "xy": "g_en", "xz": "g_nz", "yz": "g_ez"}
# Falcon's two components name their axes.
_GRADIENTS |= {"ne": "g_en", "uv": "g_uv"}
# The inclination and the declination along which each component is measured.
_PROJECTIONS = {"b_e": (0.0, 90.0), "b_n": (0.0, 0.0), "b_u": (-90.0, 0.0)}


def _readings(
    kind: str, component: str | None, stations: Array, columns: Array, file_lines: Array
) -> FileReadings:
    """Return readings whose ``(n, 0 to 2)`` columns hold any values, and then any errors."""
    values = columns[:, 0] if columns.shape[1] > 0 else None
    error = columns[:, 1] if columns.shape[1] > 1 else None
    return FileReadings(kind, component, stations, values, error, file_lines=file_lines)


def _is_count(words: list[str]) -> bool:
    return len(words) == 1 and bool(re.fullmatch(r"[0-9]+(\.0*)?", words[0]))


def ubc_kind(text: str) -> str | None:
    """Tell from its first lines whether a text is UBC gravity, gradient or magnetic data."""
    lines = [words for _, words in content_lines(text[:20_000])[:4]]
    if not lines:
        return None
    if lines[0][0].lower().startswith("datacomp"):
        return "gradient"
    if _is_count(lines[0]):
        if len(lines) == 1:
            return "gravity" if lines[0][0].isdigit() else None
        starts_row = len(lines[1]) > 1 and to_number(lines[1][0]) is not None
        return "gravity" if starts_row else None
    if len(lines) < 3 or len(lines[0]) == 1 or not _is_count(lines[2]):
        return None
    # A mesh with one cell to the east starts alike, and goes on with widths.
    if len(lines) > 3 and len(lines[3]) == 1:
        return None
    is_numeric = all(to_number(word) is not None for words in lines[:3] for word in words)
    return "magnetic" if is_numeric else None


def counted_rows(
    path: FilePath, lines: Lines, widths: tuple[int, ...], missing: Missing = None
) -> tuple[Array, Array]:
    """Read a line with a count, and then that many rows of equal width. Return their lines too."""
    if not lines or not _is_count(lines[0][1]):
        raise InputError(f"{path}: the line that gives the number of rows is missing.")
    count_line, (count,) = lines[0]
    rows = lines[1:]
    if count.partition(".")[0].lstrip("0") != str(len(rows)):
        raise InputError(
            f"{path} declares {count} rows on line {count_line}, and holds {len(rows)}. "
            "Correct the count, or restore the missing rows."
        )
    if not rows:
        raise InputError(f"{path} holds no rows. Copy or export it again.")
    width = int(np.bincount([len(words) for _, words in rows]).argmax())
    for number, words in rows:
        if len(words) != width or width not in widths:
            expected = width if width in widths else " or ".join(map(str, widths))
            raise InputError(
                f"{path}, line {number}: expected {expected} values, found {len(words)}. "
                "Complete the row; values are separated by spaces."
            )
    table = np.array([[number_at(path, number, word) for word in words] for number, words in rows])
    numbers = np.array([number for number, _ in rows])
    bad = ~np.isfinite(table).all(axis=1)
    if bad.any():
        raise InputError(
            f"{path}, line {listing(numbers[bad])}: NaN or infinity, which the format does not "
            "allow. Remove those rows and correct the count."
        )
    dummy = (np.abs(table) > HUGE).any(axis=1)
    for column in table.T[2:]:
        dummy |= np.isnan(without_dummies(column.copy(), stated_dummies(missing), str(path)))
    if dummy.all():
        raise InputError(f"{path}: every row holds a dummy value.")
    if dummy.any():
        warn(f"{path}: dropped {dummy.sum():,} rows with a dummy: line {listing(numbers[dummy])}.")
    return table[~dummy], numbers[~dummy]


def _gradients(path: FilePath, lines: Lines, missing: Missing) -> list[FileReadings]:
    _, _, listed = " ".join(lines[0][1]).lower().partition("=")
    names = re.split(r"[\s,;]+", listed.strip(" ,;"))
    for name in names:
        check_choice(f"gradient component in {path}:", name, _GRADIENTS)
    count = len(names)
    table, numbers = counted_rows(path, lines[1:], (3, 3 + count, 3 + 2 * count), missing)
    return [
        _readings("gravity", _GRADIENTS[name], table[:, :3], table[:, 3 + index :: count], numbers)
        for index, name in enumerate(names)
    ]


def _magnetics(path: FilePath, lines: Lines, missing: Missing) -> list[FileReadings]:
    inducing, measured = (
        [number_at(path, number, word) for word in words] for number, words in lines[:2]
    )
    if len(inducing) != 3 or len(measured) not in (2, 3):
        raise InputError(
            f"{path}: a UBC magnetic file starts with inclination, declination and intensity, "
            "and then the inclination and declination of the measurement."
        )
    inclination, declination, intensity = inducing
    try:
        field = Field(intensity, inclination, declination)
    except InputError as error:
        raise InputError(f"{path}, line {lines[0][0]}: {error}") from None
    # A flag of 0 says that each row has its own direction.
    if measured[2:] == [0]:
        table, numbers = counted_rows(path, lines[2:], (5, 6, 7), missing)
        angles = table[:, 3:5]
        table = np.delete(table, [3, 4], axis=1)
    else:
        table, numbers = counted_rows(path, lines[2:], (3, 4, 5), missing)
        angles = np.tile(measured[:2], (len(table), 1))
    known = {"tmi": (field.inclination, field.declination), **_PROJECTIONS}
    result = []
    for pair in np.unique(angles, axis=0):
        cosines = {name: direction(*pair) @ direction(*axis) for name, axis in known.items()}
        name = next((name for name, cosine in cosines.items() if abs(cosine) > 1 - 1e-6), None)
        if name is None:
            raise InputError(
                f"{path}: the readings are projected on inclination {pair[0]:g}, declination "
                f"{pair[1]:g}, which is neither the inducing field nor east, north or vertical. "
                f"Check line {lines[1][0]}."
            )
        of_component = (angles == pair).all(axis=1)
        rows = table[of_component]
        rows[:, 3:4] *= np.sign(cosines[name])
        readings = _readings("magnetic", name, rows[:, :3], rows[:, 3:], numbers[of_component])
        readings.field = field
        result.append(readings)
    return result


def parse_ubc_observations(
    path: FilePath, text: str, missing: Missing = None
) -> list[FileReadings]:
    """Return each component of an observation file."""
    kind = ubc_kind(text)
    lines = content_lines(text)
    if kind == "gradient":
        return _gradients(path, lines, missing)
    if kind == "magnetic":
        return _magnetics(path, lines, missing)
    table, numbers = counted_rows(path, lines, (3, 4, 5), missing)
    return [_readings("gravity", None, table[:, :3], table[:, 3:], numbers)]


def write_survey(path: FilePath, survey: Survey) -> None:
    """Write a survey as a UBC observation file, in mGal (positive down), Eötvös or nT."""
    header = []
    if survey.component in ("g_e", "g_n", *TOTAL_FIELD_GRADIENTS):
        raise InputError(f"UBC files have no place for {survey.component}. Write a CSV file.")
    if isinstance(survey, Magnetic):
        field = survey.field
        along = _PROJECTIONS.get(survey.component, (field.inclination, field.declination))
        header = [f"{field.inclination!r} {field.declination!r} {field.intensity!r}"]
        header.append(f"{along[0]!r} {along[1]!r} 1")
    elif survey.component != "g_z":
        axes = next(axes for axes, name in _GRADIENTS.items() if name == survey.component)
        header = [f"datacomp={axes}"]
    columns = [survey.stations]
    if survey.values is not None:
        columns += [part for part in (survey.values, survey.error) if part is not None]
    rows = [" ".join(map(repr, row)) for row in np.column_stack(columns).tolist()]
    write_text(path, "\n".join([*header, str(len(survey)), *rows]) + "\n")
