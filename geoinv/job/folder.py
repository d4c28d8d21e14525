"""A run's folder: never overwriting what is the user's, and never leaving half a result."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from geoinv.errors import InputError, listing

JOB_FILE = "job.toml"
_TITLE = "# Written by geoinv with every choice resolved. To change it, edit a copy.\n"
_FILES, _CHECKSUM = "# files: ", "# checksum: "
# An edit of a larger file shows in its size or its start, and reading it all would take long.
_CHECKED_BYTES = 200_000_000


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return _digest(b"%d" % path.stat().st_size + file.read(_CHECKED_BYTES))


def _stamp(stage: Path, earlier: dict[str, str]) -> None:
    """Head the resolved job with checksums of the run's files and of itself."""
    digests = earlier | {path.name: _digest_of(path) for path in stage.iterdir()}
    files = " ".join(f"{name}={digests[name]}" for name in sorted(digests) if name != JOB_FILE)
    body = f"{_FILES}{files}\n\n{(stage / JOB_FILE).read_text('utf-8')}"
    (stage / JOB_FILE).write_text(f"{_TITLE}{_CHECKSUM}{_digest(body.encode())}\n{body}", "utf-8")


def _earlier_files(folder: Path) -> dict[str, str]:
    """Return the checksums of the files that earlier runs wrote, and that are still as written."""
    try:
        _, checksum, body = (folder / JOB_FILE).read_text("utf-8").split("\n", 2)
    except (OSError, ValueError):
        return {}
    words = body.partition("\n")[0].removeprefix(_FILES).split()
    listed = {name: digest for name, _, digest in (word.partition("=") for word in words)}
    found = {
        n: d for n, d in listed.items() if (folder / n).is_file() and _digest_of(folder / n) == d
    }
    return found | ({JOB_FILE: ""} if checksum == _CHECKSUM + _digest(body.encode()) else {})


def check_folder(folder: Path, names: Iterable[str], overwrite: bool) -> dict[str, str]:
    """Refuse a folder in which a run would replace a file that no run wrote; return those."""
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise InputError(f"{folder} cannot be a folder, as a file is in the way. Choose another.")
    earlier = _earlier_files(folder)
    foreign = sorted(name for name in names if (folder / name).exists() and name not in earlier)
    if foreign and not overwrite:
        raise InputError(
            f"{folder} holds {listing(foreign)}, which geoinv did not write or which you edited. "
            "Choose another folder with -o, or pass --overwrite."
        )
    return earlier


@contextmanager
def staging(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `folder` once all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    try:
        yield stage
        names = sorted((path.name for path in stage.iterdir()), key=lambda name: name == JOB_FILE)
        _stamp(stage, check_folder(folder, names, overwrite))
        for name in names:
            (stage / name).replace(folder / name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
