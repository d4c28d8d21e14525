"""Threads for compiled loops and transforms, all of which release the interpreter lock."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
import psutil

# The controller knows only the libraries that are loaded, and SciPy brings a BLAS of its own.
import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_state = threading.local()
# Work is cut into this many pieces where the result must not depend on the threads.
_FIXED_PIECES = 8
# A product is then cut into pieces of so many rows, which BLAS still does at full speed.
_PRODUCT_ROWS = 128


def spans(count: int, step: int) -> list[slice]:
    """Cut ``range(count)`` into nearly equal slices of at most `step`."""
    pieces = -(-count // max(step, 1))
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


@cache
def _stated_at_start() -> str:
    if sys.platform == "win32" and multiprocessing.parent_process() is None:
        # Windows keeps no copy of a process's first environment, so this would be Dask's too.
        return ""
    return psutil.Process().environ().get("OMP_NUM_THREADS", "")


def _set_by_dask() -> bool:
    """Tell whether a local cluster has left its workers' settings in this process's environment."""
    marked = "distributed" in sys.modules and "MALLOC_TRIM_THRESHOLD_" in os.environ
    return marked and os.environ.get("OMP_NUM_THREADS") == "1"


def thread_count() -> int:
    """Return the threads to use: ``OMP_NUM_THREADS``, or else the cores this process may use."""
    stated = _stated_at_start() if _set_by_dask() else os.environ.get("OMP_NUM_THREADS", "")
    if stated.isdigit() and int(stated) > 0:
        return int(stated)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_worker() -> bool:
    """Tell whether the caller already runs beside other threads of `thread_map`."""
    return getattr(_state, "worker", False)


def _is_fixed() -> bool:
    return getattr(_state, "fixed", False)


def library_threads() -> int:
    """Return how many threads a library may start for one call."""
    return 1 if in_worker() or _is_fixed() else thread_count()


def thread_map(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply `work` to each item on several threads, keeping the order."""
    count = min(thread_count(), len(items))
    if count <= 1 or in_worker():
        return [work(item) for item in items]
    fixed = _is_fixed()

    def mark_as_worker() -> None:
        _state.worker = True
        _state.fixed = fixed

    pool = ThreadPoolExecutor(count, initializer=mark_as_worker)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


if _set_by_dask():
    # A BLAS that was loaded after the cluster started has read those settings.
    _controller().limit(limits=thread_count(), user_api="blas")


def serial_products() -> AbstractContextManager[object]:
    """Return a context in which BLAS starts no threads, which would spin against the caller's."""
    return _controller().limit(limits=1, user_api="blas")


@contextmanager
def reproducible() -> Iterator[None]:
    """Make the enclosed work round in the same way on any number of threads."""
    earlier = _is_fixed()
    _state.fixed = True
    try:
        with serial_products():
            yield
    finally:
        _state.fixed = earlier


def row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return ``first @ second.T``, which is threaded also where work is `reproducible`."""
    if not _is_fixed():
        return first @ second.T
    pieces = spans(len(second), _PRODUCT_ROWS)
    return np.hstack(thread_map(lambda rows: first @ second[rows].T, pieces))


def shares(count: int) -> list[slice]:
    """Cut ``range(count)`` into one slice for each thread."""
    pieces = min(_FIXED_PIECES if _is_fixed() else thread_count(), count)
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]
