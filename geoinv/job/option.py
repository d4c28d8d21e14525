"""The mark by which a key of the job is also an option of `run`, and so of the command."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum, auto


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


@dataclass(frozen=True)
class Option:
    """An option's group, form and help. Its `name` is that of its key, unless one is given."""

    group: str
    form: Form
    help: str
    name: str | None = None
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
