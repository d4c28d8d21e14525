"""The forms in which an option is written after its flag, and how each becomes a value."""

import datetime
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from geoinv.errors import InputError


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


class Form(NamedTuple):
    """The type that Typer reads, and what makes an option's value of that and the flag's name.

    A flag that `is_negatable` has a twin that starts with ``--no-``.
    """

    typer_type: Any
    convert: Callable[[str, Any], object] | None = None
    placeholder: str | None = None
    is_negatable: bool = False


NUMBERS = Form(str, numbers)
NAMED_NUMBERS = Form(list[str], _named_numbers)
ANGLES_OR_WORD = Form(str, _angles_or_word)
BOUNDS = Form(list[str], _bounds)
BOX = Form(tuple[float, float, float, float], placeholder="WEST EAST SOUTH NORTH")
# By the types that a key may have, with ``list`` and ``dict`` for any of those.
_FORMS = [
    ({str}, Form(str)),
    ({str, datetime.date}, Form(str)),
    ({str, int, float}, Form(str)),
    ({float}, Form(float)),
    ({int}, Form(int)),
    ({Path}, Form(Path)),
    ({bool}, Form(bool, is_negatable=True)),
    ({bool, float}, Form(bool, is_negatable=True)),
    ({float, list}, NUMBERS),
    ({float, str}, Form(str, _number_or_word)),
    ({float, str, Path}, Form(str, _number_or_word)),
    ({str, list}, Form(str, _words)),
    ({list}, BOX),
    ({dict}, NAMED_NUMBERS),
]


def _types_in(annotation: Any) -> set[type]:
    """Return the types that an annotation allows, but for None."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _types_in(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return set().union(*map(_types_in, get_args(annotation)))
    return {str if origin is Literal else origin or annotation} - {NoneType}


def form_of(annotation: Any) -> Form:
    """Return the usual form of an option, from the annotation of its key."""
    if annotation == dict[str, str] | None:
        return Form(list[str], _named_words)
    return next(form for types, form in _FORMS if types == _types_in(annotation))
