"""A run's folder: never overwriting what is the user's, and never leaving half a result."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from geoinv.errors import InputError, listing, warn
from geoinv.io.text import existing_file
from geoinv.job.option import spelled
from geoinv.numerics.atomic import check_folder, replacing

JOB_FILE = "job.toml"
_TITLE = "# Written by geoinv with every choice resolved. To change it, edit a copy.\n"
# These start the three lines under the title, in this order.
_CHECKSUM = "# checksum: "
_FILES = "# files: "
_DATA = "# data: "
# A stage gets this name once it is whole. From then on its run has happened, whatever stops it.
_FINISHED = ".finished"
# Until then its name starts so, and a later run deletes it.
_STAGE = ".partial-"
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


def _earlier_run(folder: Path) -> tuple[dict[str, str], str]:
    """Return the checksums of the files that are as a run wrote them, and that of its data."""
    try:
        _, checksum, body = (folder / JOB_FILE).read_text("utf-8").split("\n", 2)
        files, data, _ = body.split("\n", 2)
    except (OSError, ValueError):
        return {}, ""
    entries = [word.partition("=") for word in files.removeprefix(_FILES).split()]
    found = {
        name: digest
        for name, _, digest in entries
        if name == Path(name).name
        and (folder / name).is_file()
        and _digest_of(folder / name) == digest
    }
    if checksum == _CHECKSUM + _digest(body.encode()):
        found[JOB_FILE] = ""
    return found, data.removeprefix(_DATA) if data.startswith(_DATA) else ""


def _move_in(folder: Path) -> None:
    """Put a finished stage's files in their places. This may be stopped, and begun again.

    All old files go before the first new one comes, so the folder never holds a mix. Only names
    that a run writes are touched.
    """
    stage = folder / _FINISHED
    if (stage / JOB_FILE).exists():
        text = (stage / JOB_FILE).read_text("utf-8")
        earlier, _ = _earlier_run(folder)
        for name in earlier:
            # The new job may still read a file that the earlier run wrote.
            if name != JOB_FILE and name not in text:
                (folder / name).unlink()
    waiting = sorted(stage.iterdir(), key=lambda path: path.name == JOB_FILE)
    for path in waiting:
        (folder / path.name).unlink(missing_ok=True)
    for path in waiting:
        path.replace(folder / path.name)
    shutil.rmtree(stage)


def run_file(result: Path, name: str) -> Path | None:
    """Return a file of the run whose folder or ``result.nc`` this is, if there is one."""
    if not result.is_dir() and result.name != "result.nc":
        return None
    path = (result if result.is_dir() else result.parent) / name
    return path if path.is_file() else None


class Folder:
    """Where a run on the data of some `sources` writes."""

    def __init__(self, path: Path, sources: Iterable[Path], overwrite: bool) -> None:
        self._path = path
        self._overwrite = overwrite
        digests = sorted({_digest_of(existing_file(source)) for source in sources})
        self._data = _digest(" ".join(digests).encode())

    def _finish(self) -> None:
        if (self._path / _FINISHED).is_dir():
            _move_in(self._path)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. The system lets go of the lock if this one is killed."""
        folder = self._path
        check_folder(folder)
        created = [place for place in (folder, *folder.parents) if not place.exists()]
        lock = filelock.FileLock(folder / _LOCK, timeout=0)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        except NotImplementedError:
            warn(f"{folder} cannot be locked on this file system. Start no other run there.")
        except OSError as error:
            raise InputError(
                f"Nothing can be written in {folder}: {error.strerror}. Choose another folder."
            ) from None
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

    def check(self, names: Iterable[str]) -> dict[str, str]:
        """Refuse to replace a run on other data, or a file that no run wrote; return the others."""
        folder = self._path
        check_folder(folder)
        self._finish()
        earlier, data = _earlier_run(folder)
        names = {*names, *(path.name for path in folder.glob("prior_*_*.mod"))}
        foreign = sorted(name for name in names if (folder / name).exists() and name not in earlier)
        if foreign:
            found = f"{listing(foreign)}, which geoinv did not write or which you edited"
        elif data not in ("", self._data):
            found = "the result of a run on other data"
        else:
            found = ""
        if found and not self._overwrite:
            raise InputError(
                f"{folder} holds {found}. Choose another folder with {spelled('output')}, or pass "
                f"{spelled('overwrite')}."
            )
        return earlier

    def _stamp(self, stage: Path) -> None:
        """Head the resolved job with checksums of the run's files, of its data and of itself."""
        text = (stage / JOB_FILE).read_text("utf-8")
        written = {path.name: _digest_of(path) for path in stage.iterdir()}
        # The job may still read a file that an earlier run wrote.
        earlier = self.check(written)
        digests = {name: digest for name, digest in earlier.items() if name in text} | written
        files = " ".join(f"{name}={digests[name]}" for name in sorted(digests) if name != JOB_FILE)
        body = f"{_FILES}{files}\n{_DATA}{self._data}\n\n{text}"
        with replacing(stage / JOB_FILE) as temporary:
            temporary.write_text(f"{_TITLE}{_CHECKSUM}{_digest(body.encode())}\n{body}", "utf-8")

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield an empty folder, whose files replace the earlier run's when it is filled."""
        self._path.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=self._path))
        try:
            yield stage
            self._stamp(stage)
            stage.rename(self._path / _FINISHED)
            self._finish()
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            # An interruption must not stop a move that has begun.
            self._finish()
