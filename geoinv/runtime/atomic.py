"""Writing under a temporary name, so that a failure leaves the earlier file whole."""

import math
import os
import secrets
import shutil
import socket
import sys
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

import psutil

from geoinv.errors import InputError, listing
from geoinv.runtime.memory import format_bytes

_STAGE = ".staged-"
# So much of a name's end is kept in its temporary one, which must not grow too long.
_NAME_END = 50


def _largest_file() -> float:
    """Return the bytes to which the system limits a file of this process."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _check_folder(folder: Path) -> None:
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
    _check_folder(path.parent)
    temporary = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name[-_NAME_END:]}")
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
        check_replaceable([path])
        temporary.replace(path)
    except OSError as error:
        raise OSError(f"{path.name} could not be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)


def write_text(path: str | PathLike[str], text: str) -> None:
    """Write a whole text in UTF-8, or else leave the earlier file."""
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8")


def check_replaceable(paths: Iterable[Path]) -> None:
    """Refuse files that another program holds, as Excel and QGIS do on Windows."""
    held = []
    for path in paths:
        try:
            if path.is_file():
                path.replace(path)
        except PermissionError:
            held.append(path)
    if held:
        raise InputError(
            f"{listing(held)}: open in another program, or protected. Close it there, and try "
            "again. No file was changed."
        )


def check_free(paths: Sequence[Path], overwrite: bool, keep: Collection[Path] = ()) -> None:
    """Refuse to replace files unasked, and those that are to be kept."""
    present = [path for path in paths if path.exists()]
    kept = [path for path in keep if path.exists()]
    if needed := [path for path in present if any(map(path.samefile, kept))]:
        raise InputError(
            f"{listing(needed)}: an input, or a file of the run, which is never replaced. Choose "
            "another name."
        )
    if present and not overwrite:
        raise InputError(
            f"{listing(path.name for path in present)}: there already. Choose another name, or "
            "pass --overwrite."
        )


def new_stage(folder: Path) -> Path:
    """Make a hidden folder inside another, or refuse that one. Clear what killed processes left.

    `tempfile` would make it private, and on Windows would try without end where it may not write.
    """
    _check_folder(folder)
    of_machine = f"{_STAGE}{zlib.crc32(socket.gethostname().encode()):x}-"
    for other in folder.glob(f"{of_machine}*-*"):
        process = other.name.split("-")[2]
        if process.isdigit() and not psutil.pid_exists(int(process)):
            shutil.rmtree(other, ignore_errors=True)
    stage = folder / f"{of_machine}{os.getpid()}-{secrets.token_hex(3)}"
    try:
        stage.mkdir(parents=True)
    except OSError as error:
        raise InputError(
            f"Nothing can be written in {folder}: {error.strerror}. Choose another folder."
        ) from None
    return stage


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a `new_stage`, and then remove it with whatever is still in it."""
    stage = new_stage(folder)
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def move_in(files: Sequence[Path], folder: Path, outdated: Sequence[Path] = ()) -> None:
    """Move files to a folder, from which some `outdated` ones go. If one cannot move, none does.

    All old files leave before the first new one comes, so that even a kill leaves no mix.
    """
    places = dict.fromkeys([*outdated, *(folder / file.name for file in files)])
    old = [path for path in places if path.is_file()]
    check_replaceable(old)
    aside = new_stage(folder)
    moves = [(path, aside / path.name) for path in old]
    moves += [(file, folder / file.name) for file in files]
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        # An old file that could not go back is not deleted.
        with suppress(OSError):
            aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)


@contextmanager
def all_or_none(folder: Path, overwrite: bool, keep: Collection[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `folder` once they are all written."""
    try:
        with staged(folder) as stage:
            yield stage
            files = sorted(stage.iterdir())
            check_free([folder / file.name for file in files], overwrite, keep)
            move_in(files, folder)
    except OSError as error:
        reason = str(error.strerror or error).rstrip(".")
        raise OSError(
            f"The files for {folder} could not be written: {reason}. Make room there, or choose "
            "another folder."
        ) from error
