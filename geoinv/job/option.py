"""The mark by which a key of the job is also an option of `run`, and so of the command."""

import datetime
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin


class Form(Enum):
    """How an option's value is written as words."""

    TEXT = auto()
    NUMBER = auto()
    COUNT = auto()
    FILE = auto()
    ON = auto()
    ON_OR_OFF = auto()
    NUMBERS = auto()
    NUMBER_OR_WORD = auto()
    WORDS = auto()
    REPEATED_NUMBER = auto()
    THREE_NUMBERS = auto()
    BOX = auto()
    TWO_FILES = auto()
    NAMED_WORDS = auto()
    NAMED_NUMBERS = auto()
    ANGLES_OR_WORD = auto()
    BOUNDS = auto()


# By the types that a key may have, with ``list`` and ``dict`` for any of those.
_FORMS = [
    ({str}, Form.TEXT),
    ({str, datetime.date}, Form.TEXT),
    ({str, int, float}, Form.TEXT),
    ({float}, Form.NUMBER),
    ({int}, Form.COUNT),
    ({Path}, Form.FILE),
    ({bool}, Form.ON_OR_OFF),
    ({bool, float}, Form.ON_OR_OFF),
    ({float, list}, Form.NUMBERS),
    ({float, str}, Form.NUMBER_OR_WORD),
    ({float, str, Path}, Form.NUMBER_OR_WORD),
    ({str, list}, Form.WORDS),
    ({list}, Form.BOX),
    ({dict}, Form.NAMED_NUMBERS),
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
        return Form.NAMED_WORDS
    return next(form for types, form in _FORMS if types == _types_in(annotation))


@dataclass(frozen=True)
class Option:
    """An option's group and help. Its `name` and its `form` follow from its key, unless given."""

    group: str
    help: str
    name: str | None = None
    form: Form | None = None
    placeholder: str | None = None


def _as_keyword(name: str, value: str | None) -> str:
    return name if value is None else f"{name}={value!r}"


# Takes an option's name and any value to the words by which the user would give them.
Spelling = Callable[[str, str | None], str]
_spelling: ContextVar[Spelling] = ContextVar("spelling", default=_as_keyword)


def spelled(name: str, value: str | None = None) -> str:
    """Write an option for a message, in the way of whoever called: by default as a keyword."""
    return _spelling.get()(name, value)


@contextmanager
def spelling_with(spelling: Spelling) -> Iterator[None]:
    """Let the messages of the enclosed work write options in another way."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)
