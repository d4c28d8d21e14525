"""A run's folder: never overwriting what is the user's, and never leaving half a result."""

import hashlib
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import filelock

from geoinv.errors import InputError, listing, warn
from geoinv.io.text import existing_file
from geoinv.job.option import spelled
from geoinv.runtime.atomic import check_replaceable, move_in, new_stage, staged, write_text

JOB_FILE = "job.toml"
RESULT_FILE = "result.nc"
_TITLE = "# Written by geoinv with every choice resolved. To change it, edit a copy.\n"
# These start the three lines under the title, in this order.
_CHECKSUM = "# checksum: "
_FILES = "# files: "
_DATA = "# data: "
# A stage gets this name once it is whole. From then on its run has happened, whatever stops it.
_FINISHED = ".finished"
# Earlier versions started a stage's name so, and left it if they were stopped before that.
_STAGE = ".partial-"
# The arrays that a run writes for its resolved job to read.
_RESOLVED_SUFFIXES = (".msh", ".mod")
_LOCK = ".lock"
# An edit of a larger file shows in its size or its start, and reading it all would take long.
_CHECKED_BYTES = 200_000_000
# They are read so many at a time.
_PIECE = 1_000_000


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _digest_of(path: Path) -> str:
    with path.open("rb") as file:
        digest = hashlib.sha256(b"%d" % path.stat().st_size)
        for _ in range(_CHECKED_BYTES // _PIECE):
            digest.update(file.read(_PIECE))
    return digest.hexdigest()[:12]


class _Stamp(NamedTuple):
    """The checksums that head a resolved job.

    `files` has those of the run's own by name. `data` has one for all readings, and then a
    ``name=content`` for each other input. The job `is_intact` if nobody has edited it.
    """

    files: dict[str, str]
    data: list[str]
    is_intact: bool = True

    def heading(self, job: str) -> str:
        """Return the text of a job under this stamp."""
        names = sorted(self.files.keys() - {JOB_FILE})
        files = " ".join(f"{name}={self.files[name]}" for name in names)
        body = f"{_FILES}{files}\n{_DATA}{' '.join(self.data)}\n\n{job}"
        return f"{_TITLE}{_CHECKSUM}{_digest(body.encode())}\n{body}"


def _stamp_in(folder: Path) -> _Stamp:
    """Read the stamp of a folder's earlier run. Without one, it is empty."""
    try:
        _, checksum, body = (folder / JOB_FILE).read_text("utf-8").split("\n", 2)
        files, data, _ = body.split("\n", 2)
    except (OSError, ValueError):
        return _Stamp({}, [], is_intact=False)
    entries = [word.partition("=") for word in files.removeprefix(_FILES).split()]
    return _Stamp(
        {name: digest for name, _, digest in entries if name == Path(name).name},
        data.removeprefix(_DATA).split() if data.startswith(_DATA) else [],
        is_intact=checksum == _CHECKSUM + _digest(body.encode()),
    )


def _unchanged(folder: Path) -> dict[str, str]:
    """Return the checksums of the files that are as a run wrote them."""
    stamp = _stamp_in(folder)
    found = {
        name: digest
        for name, digest in stamp.files.items()
        if (folder / name).is_file() and _digest_of(folder / name) == digest
    }
    return found | {JOB_FILE: ""} if stamp.is_intact else found


def _move_in(folder: Path) -> None:
    """Put any finished stage's files in their places. This may be stopped, and begun again.

    The old result goes first, so that `load` looks for the new one. Only names that a run writes
    are touched.
    """
    stage = folder / _FINISHED
    if not stage.is_dir():
        return
    waiting = sorted(stage.iterdir(), key=lambda path: path.name == JOB_FILE)
    outdated = [RESULT_FILE] if stage / RESULT_FILE in waiting else []
    if (stage / JOB_FILE).exists():
        text = (stage / JOB_FILE).read_text("utf-8")
        earlier = _unchanged(folder)
        # The new job may still read a file that the earlier run wrote.
        outdated += [name for name in earlier if name != JOB_FILE and name not in text]
    move_in(waiting, folder, [folder / name for name in outdated])
    shutil.rmtree(stage)


@contextmanager
def still_the_runs(path: Path) -> Iterator[None]:
    """Let a file that a run wrote count as the run's, after the enclosed work has rewritten it."""
    digests = _unchanged(path.parent)
    yield
    if path.name in digests and JOB_FILE in digests:
        job = path.with_name(JOB_FILE)
        *_, text = job.read_text("utf-8").split("\n", 5)
        stamp = _Stamp(digests | {path.name: _digest_of(path)}, _stamp_in(path.parent).data)
        write_text(job, stamp.heading(text))


def files_of_run(folder: Path) -> list[Path]:
    """Return the files that a folder's run wrote beside its job."""
    return [folder / name for name in _stamp_in(folder).files]


def folder_of(result: Path) -> Path:
    """Return the folder of a result, which is given as its file or as that folder."""
    return result if result.is_dir() else result.parent


def run_file(result: Path, name: str) -> Path | None:
    """Return a file of the run whose folder or ``result.nc`` this is, if there is one."""
    is_of_run = result.is_dir() or result.name == RESULT_FILE
    path = folder_of(result) / name
    return path if is_of_run and path.is_file() else None


class Folder:
    """Where a run on the data of some `sources` writes. `inputs` are all files that it reads."""

    def __init__(
        self, path: Path, sources: Collection[Path], overwrite: bool, inputs: Iterable[Path] = ()
    ) -> None:
        self._path = path
        self._overwrite = overwrite
        digests = sorted({_digest_of(existing_file(source)) for source in sources})
        self._inputs = [
            file
            for file in inputs
            if file.is_file()
            and not (file.suffix in _RESOLVED_SUFFIXES and file.parent.resolve() == path.resolve())
        ]
        # Logs and wireframes may be added or dropped, so each is known by its name.
        others = (
            f"{_digest(os.fsencode(file.name))}={_digest_of(file)}"
            for file in self._inputs
            if file not in sources
        )
        self._data = [_digest(" ".join(digests).encode()), *sorted(others)]

    def _has_other_data(self) -> bool:
        """Tell whether an earlier run had other readings, or another content in any file."""
        earlier = _stamp_in(self._path).data
        lost = {word.partition("=")[0] for word in earlier[1:] if word not in self._data}
        new = {word.partition("=")[0] for word in self._data[1:] if word not in earlier}
        return bool(earlier) and (earlier[0] != self._data[0] or bool(lost & new))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. The system lets go of the lock if this one is killed."""
        folder = self._path
        created = [place for place in (folder, *folder.parents) if not place.exists()]
        lock = filelock.FileLock(folder / _LOCK, timeout=0)
        new_stage(folder).rmdir()
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        except (NotImplementedError, OSError):
            warn(f"{folder} cannot be locked on this file system. Start no other run there.")
        try:
            for stale in folder.glob(f"{_STAGE}*/"):
                shutil.rmtree(stale, ignore_errors=True)
            yield
        finally:
            with suppress(OSError):
                (folder / _LOCK).unlink()
            lock.release()
            # A run that was refused leaves no empty folder behind.
            with suppress(OSError):
                for place in created:
                    place.rmdir()

    def _check_ours(self, names: Iterable[str]) -> dict[str, str]:
        """Refuse to replace a run on other data, or a file that no run wrote; return the others."""
        folder = self._path
        _move_in(folder)
        earlier = _unchanged(folder)
        names = {*names, *(path.name for path in folder.glob("prior_*_*.mod"))}
        for file in self._inputs:
            place = folder / file.name
            if (
                file.name in names
                and file.name not in earlier
                and place.resolve() == file.resolve()
            ):
                raise InputError(
                    f"{file} is an input, and the run would write its own {file.name} there. "
                    f"Choose another folder with {spelled('output')}."
                )
        foreign = sorted(name for name in names if (folder / name).exists() and name not in earlier)
        if foreign:
            found = f"{listing(foreign)}, which geoinv did not write or which you edited"
        elif self._has_other_data():
            found = "the result of a run on other data"
        else:
            found = ""
        if found and not self._overwrite:
            raise InputError(
                f"{folder} holds {found}. Choose another folder with {spelled('output')}, or pass "
                f"{spelled('overwrite')}."
            )
        return earlier

    def check(self, names: Collection[str]) -> None:
        """Refuse before a run starts what would stop it from writing the files of these names."""
        earlier = self._check_ours(names)
        check_replaceable(self._path / name for name in sorted({*names, *earlier}))

    def _stamp(self, stage: Path) -> None:
        text = (stage / JOB_FILE).read_text("utf-8")
        written = {path.name: _digest_of(path) for path in stage.iterdir()}
        # The job may still read a file that an earlier run wrote.
        earlier = self._check_ours(written)
        digests = {name: digest for name, digest in earlier.items() if name in text} | written
        write_text(stage / JOB_FILE, _Stamp(digests, self._data).heading(text))

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield an empty folder, whose files replace the earlier run's when it is filled."""
        try:
            with staged(self._path) as stage:
                yield stage
                self._stamp(stage)
                stage.rename(self._path / _FINISHED)
                try:
                    _move_in(self._path)
                except (OSError, InputError):
                    # Every file is as it was, so this run has not happened. Its checkpoints stay.
                    (self._path / _FINISHED).rename(stage)
                    raise
        finally:
            # An interruption must not stop a move that has begun.
            _move_in(self._path)
