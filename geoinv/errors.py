"""How the package refuses input and how it warns, and how it says what it passed over."""

import difflib
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType

MOST_REALIZATIONS = 1_000_000
_LONGEST_MESSAGE = 3000
_LONG_WORD = re.compile(r"(\S{300})\S{100,}")
_listener: ContextVar[Callable[[object], None] | None] = ContextVar("listener", default=None)


def clipped(message: str) -> str:
    """Shorten a message that quotes much of a file. Its start and its remedy stay."""
    if len(message) > _LONGEST_MESSAGE:
        half = _LONGEST_MESSAGE // 2
        message = f"{message[:half]}…{message[-half:]}"
    return _LONG_WORD.sub(r"\1…", message)


class InputError(ValueError):
    """A refusal of the user's input. The message gives the cause and the remedy."""

    def __str__(self) -> str:
        return clipped(super().__str__())


class ConvergenceError(RuntimeError):
    """An iterative solve did not converge, so there is no result."""


class GeoinvWarning(UserWarning):
    """Something was assumed, dropped or approximated, and the work went on."""


def warn(message: str) -> None:
    """Issue a `GeoinvWarning`."""
    warnings.warn(clipped(message), GeoinvWarning, stacklevel=3)


def note(message: object) -> None:
    """Tell a run of something that is no fault, such as a column that is not used."""
    if tell := _listener.get():
        tell(message)


@contextmanager
def noting() -> Iterator[list[object]]:
    """Yield a list that gathers the notes of the enclosed work."""
    notes: list[object] = []
    token = _listener.set(notes.append)
    try:
        yield notes
    finally:
        _listener.reset(token)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest of the choices, and lists them all."""
    names = [str(choice) for choice in choices]
    near = difflib.get_close_matches(str(word).lower(), names, n=1)
    return (f"Did you mean '{near[0]}'? " if near else "") + f"Choose from: {', '.join(names)}."


def check_choice(label: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not among the choices."""
    choices = list(choices)
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(f"Unknown {label} {value!r}. {suggestion(value, choices)}")


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join the first few items, and count the others."""
    words = [str(item) for item in items]
    more = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + more


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the '{extra}' extra: in a clone of geoinv, "
            f'run pip install ".[{extra}]"'
        ) from None
