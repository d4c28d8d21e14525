"""From the words that follow a flag to the value of its option."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from geoinv.errors import InputError
from geoinv.job.option import Form


def numbers(name: str, text: str) -> float | list[float]:
    """Read one number, or several with commas between."""
    try:
        found = [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{name} takes numbers separated by commas, not {text!r}.") from None
    return found[0] if len(found) == 1 else found


def _words(name: str, text: str) -> str | list[str]:
    return [word.strip() for word in text.split(",")] if "," in text else text


def _named_words(name: str, items: list[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise InputError(f"{name} takes two words joined by '=', not {item!r}. See --help.")
    return dict(item.split("=", 1) for item in items)


def _named_numbers(name: str, items: list[str]) -> dict[str, float | list[float]]:
    return {key: numbers(name, text) for key, text in _named_words(name, items).items()}


def _number_or_word(name: str, text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return "none" if text.lower() == "none" else text


def _bounds(name: str, items: list[str]) -> dict[str, list[float | str]]:
    bounds = {}
    for text in items:
        bounded, *words = text.split("\n")
        ends = [_number_or_word(name, word) for word in words]
        if len(ends) != 2 or any(isinstance(end, str) and end.startswith("-") for end in ends):
            raise InputError(
                f"{name} takes a property, a lower and an upper bound, as in "
                f"{name} susceptibility 0 none, not {' '.join(text.split())!r}."
            )
        bounds[bounded] = ends
    return bounds


def _angles_or_word(name: str, text: str) -> str | list[float | str]:
    if text.isalpha():
        return text
    angles = [_number_or_word(name, word) for word in text.split("\n")]
    if len(angles) != 2 or any(isinstance(angle, str) for angle in angles):
        raise InputError(
            f"{name} takes an inclination and a declination, as in {name} -30 90, "
            f"or 'induced' or 'unknown', not {' '.join(text.split())!r}."
        )
    return angles


class Reading(NamedTuple):
    """The type that Typer reads, and what makes an option's value of that and the flag's name."""

    typer_type: Any
    convert: Callable[[str, Any], object] | None = None


FORMS = {
    Form.TEXT: Reading(str),
    Form.NUMBER: Reading(float),
    Form.COUNT: Reading(int),
    Form.FILE: Reading(Path),
    Form.ON: Reading(bool),
    Form.ON_OR_OFF: Reading(bool),
    Form.NUMBERS: Reading(str, numbers),
    Form.NUMBER_OR_WORD: Reading(str, _number_or_word),
    Form.WORDS: Reading(str, _words),
    Form.REPEATED_NUMBER: Reading(list[float]),
    Form.THREE_NUMBERS: Reading(tuple[float, float, float]),
    Form.BOX: Reading(tuple[float, float, float, float]),
    Form.TWO_FILES: Reading(tuple[Path, Path]),
    Form.NAMED_WORDS: Reading(list[str], _named_words),
    Form.NAMED_NUMBERS: Reading(list[str], _named_numbers),
    Form.ANGLES_OR_WORD: Reading(str, _angles_or_word),
    Form.BOUNDS: Reading(list[str], _bounds),
}
