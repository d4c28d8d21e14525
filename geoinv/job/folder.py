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


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def stamped(body: str, files: Iterable[str]) -> str:
    """Head a resolved job with the run's files, and a checksum that shows any later edit."""
    body = f"{_FILES}{' '.join(sorted(files))}\n\n{body}"
    return f"{_TITLE}{_CHECKSUM}{_digest(body)}\n{body}"


def _earlier_files(folder: Path) -> set[str]:
    """Return the files that an earlier run wrote, if its job is still as it was written."""
    try:
        _, checksum, body = (folder / JOB_FILE).read_text("utf-8").split("\n", 2)
    except (OSError, ValueError):
        return set()
    if checksum != _CHECKSUM + _digest(body):
        return set()
    return {JOB_FILE, *body.partition("\n")[0].removeprefix(_FILES).split()}


def check_folder(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse a folder in which a run would replace a file that no run wrote."""
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise InputError(f"{folder} cannot be a folder, as a file is in the way. Choose another.")
    earlier = _earlier_files(folder)
    foreign = sorted(name for name in names if (folder / name).exists() and name not in earlier)
    if foreign and not overwrite:
        raise InputError(
            f"{folder} holds {listing(foreign)}, which geoinv did not write or which you edited. "
            "Choose another folder with -o, or pass --overwrite."
        )


@contextmanager
def staging(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `folder` once all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    try:
        yield stage
        names = sorted((path.name for path in stage.iterdir()), key=lambda name: name != JOB_FILE)
        check_folder(folder, names, overwrite)
        for name in names:
            (stage / name).replace(folder / name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
