"""Threads for compiled loops and transforms, all of which release the interpreter lock."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Numba's own thread pools are not safe under fork or under calls from several threads.
compiled = partial(numba.njit, nogil=True, cache=True, error_model="numpy", fastmath={"contract"})

_state = threading.local()


def thread_count() -> int:
    """Return the threads to use: ``OMP_NUM_THREADS``, or else the cores this process may use."""
    stated = os.environ.get("OMP_NUM_THREADS", "")
    if stated.isdigit() and int(stated) > 0:
        return int(stated)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_worker() -> bool:
    """Tell whether the caller already runs beside other threads of `thread_map`."""
    return getattr(_state, "worker", False)


def thread_map(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply `work` to each item on several threads, keeping the order."""
    count = min(thread_count(), len(items))
    if count <= 1 or in_worker():
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(count, initializer=lambda: setattr(_state, "worker", True))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def serial_products() -> Any:
    """Return a context in which BLAS starts no threads, which would spin against the caller's."""
    return _controller().limit(limits=1, user_api="blas")


def shares(count: int) -> list[slice]:
    """Cut ``range(count)`` into one slice for each thread."""
    pieces = min(thread_count(), count)
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]
