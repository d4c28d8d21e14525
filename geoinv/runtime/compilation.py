"""Compiled loops: how they are declared, kept between runs, and announced."""

import hashlib
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_PACKAGE = Path(__file__).parents[1]
_HAS_KERNELS = re.compile(rb"geoinv\.runtime\.compilation|\bnumba\b")
# The module of an import that takes a constant, which is compiled in.
_GIVES_CONSTANTS = re.compile(rb"from geoinv\.([\w.]+) import (?:\([^)]*?|[^\n]*?)\b[A-Z_]{2,}\b")


@cache
def code_digest(package: Path = _PACKAGE) -> str:
    """Return a digest of every module that has compiled code, or constants for it."""
    sources = {path: path.read_bytes() for path in sorted(package.rglob("*.py"))}
    digest = hashlib.sha256()
    for source in filter(_HAS_KERNELS.search, sources.values()):
        digest.update(source)
        for module in _GIVES_CONSTANTS.findall(source):
            digest.update(sources.get(package / f"{module.decode().replace('.', '/')}.py", b""))
    return digest.hexdigest()[:8]


def compiled(function: Any = None, **options: Any) -> Any:
    """Compile a function on first use, and keep the code if any folder can be written."""
    if function is None:
        return partial(compiled, **options)
    # Numba's own thread pools are not safe under fork or under calls from several threads.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}} | options
    # Nothing calls these from C, and the wrapper for that is a good part of the time.
    options["no_cfunc_wrapper"] = True
    # Numba would notice a change only in the function's own file, and not in what it inlines. It
    # names its cache after the function, so each version of the code gets its own.
    function.__qualname__ += f"_{code_digest()}"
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
