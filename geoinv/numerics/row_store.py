"""A wide float64 matrix: in memory, in a temporary file when it does not fit, or sparse."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import spans


class RowStore:
    """A ``(rows, columns)`` matrix, written by rows and read by rows or by columns.

    The file is read and written by plain calls, because the pages of a memory map would count
    against the process.
    """

    def __init__(self, rows: int, columns: int, on_disk: bool) -> None:
        self.shape = (rows, columns)
        self.array = None if on_disk else np.empty(self.shape)
        if on_disk:
            self._lock = threading.Lock()
            self._file = tempfile.TemporaryFile(prefix="geoinv-", buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def _transfer(self, values: Array, row: int, column: int, write: bool) -> None:
        view = values.data.cast("B")
        with self._lock:
            self._file.seek(8 * (row * self.shape[1] + column))
            while len(view):
                done = self._file.write(view) if write else self._file.readinto(view)
                if not done:
                    raise OSError("A temporary file ended early.")
                view = view[done:]

    def target(self, rows: slice) -> Array:
        """Return an array to fill and then pass to `write`; in memory, the rows themselves."""
        if self.array is not None:
            return self.array[rows]
        return np.empty((rows.stop - rows.start, self.shape[1]))

    def write(self, rows: slice, values: Array) -> None:
        """Store whole rows."""
        if self.array is None:
            self._transfer(np.ascontiguousarray(values), rows.start, 0, True)
        elif not np.may_share_memory(self.array, values):
            self.array[rows] = values

    def read(self, rows: slice) -> Array:
        """Return whole rows, which the caller must not change."""
        values = self.target(rows)
        if self.array is None:
            self._transfer(values, rows.start, 0, False)
        return values

    def blocks(self, step: int, stop: int | None = None) -> Iterator[tuple[slice, Array]]:
        """Yield the rows up to `stop`: at most `step` at a time from a file, and else all."""
        stop = self.shape[0] if stop is None else stop
        for rows in spans(stop, step if self.array is None else stop):
            yield rows, self.read(rows)

    def __iter__(self) -> Iterator[Array]:
        return (self.read(slice(row, row + 1))[0] for row in range(self.shape[0]))

    def read_columns(self, columns: slice, out: Array, places: Array) -> None:
        """Copy some columns of row ``i`` to ``out[places[i]]``."""
        if self.array is not None:
            out[places] = self.array[:, columns]
            return
        values = np.empty(out.shape[1])
        for row, place in enumerate(places):
            self._transfer(values, row, columns.start, False)
            out[place] = values


class SparseRowStore:
    """What a `RowStore` does, for rows that are mostly zero. All are written before any is read."""

    def __init__(self) -> None:
        self._parts: dict[int, sparse.csr_array] = {}

    def write(self, rows: slice, values: sparse.csr_array) -> None:
        """Store whole rows."""
        self._parts[rows.start] = values

    @cached_property
    def _matrix(self) -> sparse.csc_array:
        parts = [self._parts.pop(start) for start in sorted(self._parts)]
        return sparse.csc_array(sparse.vstack(parts, format="csr"))

    def blocks(self, step: int) -> Iterator[tuple[slice, sparse.csc_array]]:
        """Yield all rows at once."""
        yield slice(0, self._matrix.shape[0]), self._matrix

    def read_columns(self, columns: slice, out: Array, places: Array) -> None:
        """Copy some columns of row ``i`` to ``out[places[i]]``, which holds zeros."""
        entries = self._matrix[:, columns].tocoo()
        out[places[entries.row], entries.col] = entries.data
