"""Writing under a temporary name, so that a failure leaves the earlier file whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from geoinv.errors import InputError
from geoinv.numerics.memory import format_bytes


@contextmanager
def replacing(path: str | PathLike[str], size: int = 0) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` if the block succeeds.

    `size` bytes must be free, for a writer that would crash on a full disk, as HDF5 does.
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if any(place.exists() and not place.is_dir() for place in path.parents):
        raise InputError(f"{path} cannot be written, as a file stands where its folder would be.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if size > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            f"{path.name} needs {format_bytes(size)}, and the disk has {format_bytes(free)} free."
        )
    temporary = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
