"""Writing under a temporary name, so that a failure leaves the earlier file whole."""

import math
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from geoinv.errors import InputError, listing
from geoinv.numerics.memory import format_bytes


def _largest_file() -> float:
    """Return the bytes to which the system limits a file of this process."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be made, because a file has its name or that of a parent."""
    for place in (folder, *folder.parents):
        if place.exists() and not place.is_dir():
            raise InputError(
                f"{folder} cannot be a folder, as the file {place} is in the way. Choose another."
            )


def check_room(folder: Path, size: int, what: str) -> None:
    """Refuse work whose files would not fit on the disk of a folder."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    free = shutil.disk_usage(existing).free
    if size > free:
        raise InputError(
            f"{what} need {format_bytes(size)} in {folder}, and {format_bytes(free)} is free. Ask "
            "for fewer."
        )


@contextmanager
def replacing(path: str | PathLike[str], size: int = 0) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` if the block succeeds.

    `size` bytes must be free, for a writer that would crash on a full disk, as HDF5 does.
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    check_folder(path.parent)
    temporary = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        room = min(shutil.disk_usage(path.parent).free, _largest_file())
        if size > room:
            raise OSError(
                f"it needs {format_bytes(size)}, and there is room for {format_bytes(room)}."
            )
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(f"{path.name} could not be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)


def check_free(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to replace files unasked."""
    present = [path.name for path in paths if path.exists()]
    if present and not overwrite:
        raise InputError(
            f"{listing(present)}: there already. Choose another name, or pass --overwrite."
        )


@contextmanager
def all_or_none(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `folder` once they are all written."""
    check_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".staged-", dir=folder))
    except OSError as error:
        raise InputError(
            f"Nothing can be written in {folder}: {error.strerror}. Choose another folder."
        ) from None
    try:
        yield stage
        files = sorted(stage.iterdir())
        check_free([folder / file.name for file in files], overwrite)
        for file in files:
            file.replace(folder / file.name)
    except OSError as error:
        reason = str(error.strerror or error).rstrip(".")
        raise OSError(
            f"The files for {folder} could not be written: {reason}. Make room there, or choose "
            "another folder."
        ) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)
