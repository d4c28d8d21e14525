"""The mark by which a key of the job is also an option of `run`, and so of the command."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from geoinv.job.forms import Form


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
