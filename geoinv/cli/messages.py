"""What the user is told, and the exit status."""

import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from geoinv.cli.flags import flag_of
from geoinv.errors import ConvergenceError, InputError
from geoinv.job.option import spelling_with

# What a refusal of a flag names in place of a file.
ORIGIN = "The command line"
# The exit status when the input is at fault.
_REFUSED = 2
# That of any other failure.
_FAILED = 1


def say(text: str) -> None:
    """Print a line at once."""
    print(text, flush=True)


def speaker(quiet: bool) -> Callable[[str], None]:
    """Return `say`, or with `quiet` a function that says nothing."""
    return (lambda text: None) if quiet else say


def _show_warning(message: Warning | str, *details: object, **options: object) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)


def _as_flag(name: str, value: str | None) -> str:
    flag = "-o" if name == "output" else flag_of(name)
    return flag if value is None else f"{flag} {value}"


@contextmanager
def reporting() -> Iterator[None]:
    """Turn warnings and foreseeable failures into one line each."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # A scheduler's stop then removes temporary files, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with warnings.catch_warnings(), spelling_with(_as_flag):
        warnings.showwarning = _show_warning
        try:
            yield
        except (InputError, ConvergenceError, OSError, MemoryError) as error:
            # Only a MemoryError comes without words.
            reason = str(error) or "Out of memory. Lower --memory."
            print(f"Error: {reason}", file=sys.stderr)
            raise SystemExit(_REFUSED if isinstance(error, InputError) else _FAILED) from None
        except SystemExit as stop:
            if stop.code not in (None, 0, _FAILED, _REFUSED):
                print("Interrupted. No result was left half written.", file=sys.stderr)
                raise SystemExit(_FAILED) from None
            raise


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{key} {_in_words(item)}" for key, item in value.items() if item not in (None, "")
        )
    if isinstance(value, list):
        return " to ".join(map(_in_words, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def describe(found: dict[str, Any]) -> str:
    """Write what `geoinv.io.inspect` found, for people."""
    lines = []
    for key, value in found.items():
        label = "Projection" if key == "crs" else key.replace("_", " ").capitalize()
        if key == "columns":
            lines += ["Columns:", *(f"  {name}: {_in_words(item)}" for name, item in value.items())]
        elif key == "taken" and value:
            taken = (f"{role} = {name}" for role, name in value.items())
            lines.append(f"Columns taken: {'; '.join(taken)}")
        elif key == "warnings":
            lines += [f"Warning: {text}" for text in value]
        elif value is not None:
            lines.append(f"{label}: {_in_words(value)}")
    return "\n".join(lines)
