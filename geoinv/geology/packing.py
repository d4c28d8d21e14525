"""Arrays as texts, so that a prior stays a record of plain values."""

import base64
import zlib

import numpy as np

from geoinv.numerics.arrays import Array


def packed(values: Array) -> str:
    """Return some values as a compressed text, in single precision."""
    return base64.b64encode(zlib.compress(np.asarray(values, "<f4").tobytes())).decode()


def unpacked(text: str) -> Array:
    """Return the flat values of a `packed` text."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f4").astype(np.float32)
