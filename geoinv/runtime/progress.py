"""Progress, switched on by the outermost call and fed from anywhere below it.

A user sees only the outermost `task`, as one line. The tasks inside it move that line's bar.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import Progress, TaskID, TimeElapsedColumn

from geoinv.runtime.compilation import announcing

Advance = Callable[[float], None]


def _ignore(amount: float) -> None:
    pass


class _Display:
    """A moving bar on a terminal. In a log, one plain line for each outermost task."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._bar: tuple[Progress, TaskID] | None = None
        self._busy = False
        self._counting = False

    @contextmanager
    def _line(self, label: str) -> Iterator[None]:
        with ExitStack() as stack:
            if self._console.is_terminal:
                columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
                bars = Progress(*columns, console=self._console, transient=True)
                self._bar = stack.enter_context(bars), bars.add_task(label, total=None)
            else:
                self._console.out(f"{label}...", highlight=False)
            self._busy = True
            try:
                yield
            finally:
                self._busy = False
                self._bar = None

    @contextmanager
    def task(self, label: str, total: float | None) -> Iterator[Advance]:
        with ExitStack() as stack:
            if not self._busy:
                stack.enter_context(self._line(label))
            if self._bar is None or total is None or self._counting:
                yield _ignore
                return
            bars, bar = self._bar
            # The bar never fills, because a full one would stop its clock.
            bars.update(bar, total=total * 1.01, completed=0)
            self._counting = True
            try:
                yield lambda amount: bars.advance(bar, amount)
            finally:
                self._counting = False


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(enabled: bool | None) -> Iterator[None]:
    """Show the progress of the enclosed work. None shows it on a terminal only."""
    if enabled is None:
        enabled = sys.stderr is not None and sys.stderr.isatty()
    if not enabled or _display.get() is not None:
        yield
        return
    console = Console(stderr=True)
    with announcing(console.out):
        token = _display.set(_Display(console))
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def task(label: str, total: float | None = None) -> Iterator[Advance]:
    """Yield a function that counts towards `total`."""
    display = _display.get()
    if display is None:
        yield _ignore
        return
    with display.task(label, total) as advance:
        yield advance
