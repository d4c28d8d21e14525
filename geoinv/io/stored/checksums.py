"""Checksums of a stored file's arrays. HDF5 has none, and reads a damaged block as zeros."""

import json
import zlib
from pathlib import Path

import h5py
import numpy as np

_KEY = "checksums"
# An array is read in pieces of about this size, so that realizations need not fit in memory.
_PIECE_BYTES = 50_000_000


def _checksum(array: h5py.Dataset) -> int:
    if array.dtype.kind == "O":
        return zlib.crc32(b"".join(np.ravel(array[()])))
    if not array.shape:
        return zlib.crc32(np.asarray(array[()]).tobytes())
    rows = max(_PIECE_BYTES * len(array) // max(array.nbytes, 1), 1)
    checksum = 0
    for first in range(0, len(array), rows):
        checksum = zlib.crc32(array[first : first + rows].tobytes(), checksum)
    return checksum


def seal(path: Path) -> None:
    """Note the checksum of each array in a finished file."""
    checksums = {}

    def note(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            checksums[name] = _checksum(item)

    with h5py.File(path, "r+") as file:
        file.visititems(note)
        file.attrs[_KEY] = json.dumps(checksums)


def _check_unsealed(file: h5py.File) -> None:
    """Look in a file of an earlier release for realizations that end in nothing but zeros."""
    for name, array in file.items():
        if not name.endswith("_realizations") or not len(array):
            continue
        mean = file[name.removesuffix("realizations") + "mean"][()]
        for number in range(len(array)):
            # A bound of zero makes true zeros, so only whole layers count.
            blank = ~array[number].any(axis=(1, 2)) & mean.any(axis=(1, 2))
            if blank.any() and name.replace("realizations", "lower_bound") not in file:
                raise ValueError(f"part of {name} is all zeros")


def check_seal(path: Path) -> None:
    """Raise a `ValueError` if an array is not as it was written."""
    with h5py.File(path, "r") as file:
        if _KEY not in file.attrs:
            _check_unsealed(file)
            return
        for name, checksum in json.loads(file.attrs[_KEY]).items():
            if _checksum(file[name]) != checksum:
                raise ValueError(f"{name} is not as it was written")
