"""Finished pieces of work kept on disk, so that an interrupted run need not repeat them."""

import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.atomic import replacing


class Checkpoints:
    """A file of arrays for each key, in a folder. A key must tell its run from any other."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.npz"

    def __contains__(self, key: str) -> bool:
        """Tell whether a key's file is there and whole. A damaged one is computed again."""
        try:
            with zipfile.ZipFile(self._path(key)) as archive:
                return bool(archive.namelist()) and archive.testzip() is None
        except (OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile):
            return False

    def write(self, key: str, arrays: Mapping[str, Array]) -> None:
        """Keep some arrays, in place of any that the key had."""
        with replacing(self._path(key)) as temporary:
            np.savez(temporary, **arrays)  # type: ignore[arg-type]

    def read(self, key: str) -> dict[str, Array]:
        """Return the arrays of a key."""
        with np.load(self._path(key), allow_pickle=False) as file:
            return dict(file)

    def clear(self) -> None:
        """Remove the folder."""
        shutil.rmtree(self.folder, ignore_errors=True)
