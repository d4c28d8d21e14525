"""Progress bars, switched on by the outermost call and fed from anywhere below it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from geoinv.numerics.compilation import announcing

_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def showing(enabled: bool | None) -> Iterator[None]:
    """Show the bars of the enclosed work. None shows them on a terminal only."""
    if enabled is None:
        enabled = sys.stderr is not None and sys.stderr.isatty()
    if not enabled or _display.get() is not None:
        yield
        return
    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    console = Console(stderr=True)
    with (
        Progress(*columns, console=console, transient=console.is_terminal) as display,
        announcing(console.out),
    ):
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def task(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar."""
    display = _display.get()
    if display is None:
        yield lambda amount: None
        return
    nested = any(not other.finished for other in display.tasks)
    bar = display.add_task(label, total=total)
    try:
        yield lambda amount: display.advance(bar, amount)
    finally:
        if nested:
            display.remove_task(bar)
        else:
            display.update(bar, total=1, completed=1)
