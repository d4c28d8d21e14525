"""What the user is told, and the exit status."""

import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from geoinv.errors import ConvergenceError, InputError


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
                print("Interrupted. Earlier results are as they were.", file=sys.stderr)
                raise SystemExit(1) from None
            raise
