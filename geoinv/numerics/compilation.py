"""Compiled loops: how they are declared, kept between runs, and announced."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numba
from numba.core import event


def compiled(function: Any = None, **options: Any) -> Any:
    """Compile a function on first use, and keep the code if any folder can be written."""
    if function is None:
        return partial(compiled, **options)
    # Numba's own thread pools are not safe under fork or under calls from several threads.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}} | options
    # Nothing calls these from C, and the wrapper for that is a good part of the time.
    options["no_cfunc_wrapper"] = True
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, **options)


# For single precision, where sums may be reordered. Their order is still the same in every run,
# if what they call is inlined: a call rounds differently once the code comes from the cache.
vectorized = partial(compiled, fastmath={"contract", "reassoc", "arcp", "nsz"})


class _Announcer(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._said = False

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        if not self._said and dispatcher.py_func.__module__.startswith("geoinv."):
            self._said = True
            if dispatcher.stats.cache_path:
                self._say("Compiling for this machine. Later runs will be quicker.")
            else:
                self._say("Compiling. Point NUMBA_CACHE_DIR at a writable folder to do it once.")

    def on_end(self, ended: event.Event) -> None:
        pass


def announcing(say: Callable[[str], None]) -> AbstractContextManager[None]:
    """Return a context in which `say` is told when compilation first starts."""
    return event.install_listener("numba:compile", _Announcer(say))
