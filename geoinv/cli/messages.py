"""What the user is told, and the exit status."""

import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from geoinv.errors import ConvergenceError, InputError

# What a refusal of a flag names in place of a file.
ORIGIN = "The command line"


def say(text: str) -> None:
    """Print a line at once."""
    print(text, flush=True)


def _show_warning(message: Any, *details: Any, **options: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)


@contextmanager
def reporting() -> Iterator[None]:
    """Turn warnings and foreseeable failures into one line each."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # A scheduler's stop then removes temporary files, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            yield
        except (InputError, ConvergenceError, OSError, MemoryError) as error:
            print(f"Error: {str(error) or 'Out of memory. Lower --memory.'}", file=sys.stderr)
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None
        except SystemExit as stop:
            if stop.code not in (None, 0, 1, 2):
                print("Interrupted. No result was left half written.", file=sys.stderr)
                raise SystemExit(1) from None
            raise


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{key} {_value(item)}" for key, item in value.items() if item not in (None, "")
        )
    if isinstance(value, list):
        return " to ".join(map(_value, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def describe(found: dict[str, Any]) -> str:
    """Write what `geoinv.io.inspect` found, for people."""
    lines = []
    for key, value in found.items():
        label = "Projection" if key == "crs" else key.replace("_", " ").capitalize()
        if key == "columns":
            lines += ["Columns:", *(f"  {name}: {_value(item)}" for name, item in value.items())]
        elif key == "taken" and value:
            taken = (f"{role} = {name}" for role, name in value.items())
            lines.append(f"Columns taken: {'; '.join(taken)}")
        elif key == "warnings":
            lines += [f"Warning: {text}" for text in value]
        elif value is not None:
            lines.append(f"{label}: {_value(value)}")
    return "\n".join(lines)
