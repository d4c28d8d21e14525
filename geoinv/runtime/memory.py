"""Memory budgets."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from geoinv.errors import InputError

# By default a run leaves the rest of the free memory to the libraries and to other programs.
_SHARE_OF_FREE = 0.6
_PREFIXES = "KMGT"
# Fewer bytes are not checked, since asking the system takes longer than allocating them.
_LEAST_CHECKED = 1e8


def _group_limits() -> list[int]:
    """Return the limits of this process's control group, and of those that hold it."""
    root = Path("/sys/fs/cgroup")
    folders = {root, root / "memory"}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            if controllers in ("", "memory"):
                folders |= {root / controllers / part for part in (group, *group.parents)}
    limits = []
    for folder in folders:
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return limits


def free_memory() -> int:
    """Return the bytes that are free, within the limits of a container, a scheduler or ulimit."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    free += [limit - used.rss for limit in _group_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                free.append(limit - taken)
    return int(max(min(free), 0))


def memory_budget(memory: float | str | None) -> int:
    """Return bytes from a number, a text such as ``"4GB"``, or None for a share of what is free."""
    if memory is None:
        return int(_SHARE_OF_FREE * free_memory())
    size = 0.0
    if isinstance(memory, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([KMGT])(I)?)?B?\s*", memory.upper())
        if match:
            number, prefix, is_binary = match.groups()
            power = _PREFIXES.index(prefix) + 1 if prefix else 0
            size = float(number) * (1024 if is_binary else 1000) ** power
    elif isinstance(memory, int | float | np.number):
        size = float(memory)
    if not 1 <= size < np.inf:
        raise InputError(f"memory must be a count of bytes or a text like '4GB', not {memory!r}.")
    return int(size)


def format_bytes(size: float) -> str:
    """Write a size for people."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size:.0f} bytes"


def check_fits(size: float, what: str, remedy: str) -> None:
    """Refuse an allocation that is larger than the free memory."""
    if size <= _LEAST_CHECKED:
        return
    free = free_memory()
    if size > free:
        raise InputError(
            f"{what} would take {format_bytes(size)}, and {format_bytes(free)} is free. {remedy}"
        )
