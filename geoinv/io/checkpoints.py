"""Finished realizations kept on disk, so that an interrupted run need not draw them again."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from geoinv.io.atomic import replacing
from geoinv.numerics.arrays import Array


class Checkpoints:
    """A file for each realization, in a folder. `key` tells the runs that could use it apart."""

    def __init__(self, folder: Path, key: str, names: tuple[str, ...]) -> None:
        self.folder, self.key, self.names = folder, key, names

    def _path(self, number: int) -> Path:
        return self.folder / f"{self.key}-{number}.npy"

    def finished(self, count: int) -> int:
        """Return how many realizations from the first on are there."""
        return next((number for number in range(count) if not self._path(number).exists()), count)

    def add(self, numbers: range, fields: Mapping[str, Array]) -> None:
        """Keep ``(k, size)`` fields, in single precision."""
        for row, number in enumerate(numbers):
            with replacing(self._path(number)) as temporary:
                np.save(temporary, np.array([fields[name][row] for name in self.names], np.float32))

    def read(self, count: int) -> Iterator[tuple[slice, dict[str, Array]]]:
        """Yield each realization as a batch of one."""
        for number in range(count):
            values = np.load(self._path(number), allow_pickle=False)
            yield slice(number, number + 1), dict(zip(self.names, values[:, None], strict=True))

    def clear(self) -> None:
        """Remove the folder."""
        shutil.rmtree(self.folder, ignore_errors=True)
