"""Finished pieces of work kept on disk, so that an interrupted run need not repeat them.

Chains, tiles and realizations all resume in one way: their pieces are numbered, and each piece that
is in its work's `Checkpoint` is read and not computed.
"""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from geoinv.runtime.atomic import replacing


class Checkpoint:
    """The pieces of one work, each a file of arrays. Without a `stem` for those, none is kept."""

    def __init__(self, stem: Path | None = None) -> None:
        self._stem = stem

    def _path(self, number: int) -> Path:
        return Path(f"{self._stem}-{number}.npz")

    def __contains__(self, number: int) -> bool:
        """Tell whether a piece is there and whole. A damaged one is computed again."""
        if self._stem is None:
            return False
        try:
            with zipfile.ZipFile(self._path(number)) as archive:
                return bool(archive.namelist()) and archive.testzip() is None
        except (OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile):
            return False

    def write(self, number: int, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep a piece, in place of any that had its number."""
        if self._stem is None:
            return
        with replacing(self._path(number)) as temporary:
            np.savez(temporary, **arrays)  # type: ignore[arg-type]

    def read(self, number: int) -> dict[str, np.ndarray]:
        """Return a piece that is there."""
        with np.load(self._path(number), allow_pickle=False) as file:
            return dict(file)
