"""The streams of random numbers that one seed gives. Each use has its own, so that none repeats.

Stored results draw their realizations again from these numbers, which must therefore never change.
"""

import secrets
from enum import IntEnum, unique

import numpy as np

from geoinv.numerics.arrays import as_count


@unique
class Stream(IntEnum):
    """What random numbers are for. A posterior's are thus apart from a truth's of the same seed."""

    PRIOR = 0
    POSTERIOR = 1
    NOISE = 2
    CHAINS = 3
    ORDER_OF_STATES = 4
    UNITS = 5
    REGIONAL = 6


@unique
class ChainRun(IntEnum):
    """The number of each run of chains within `Stream.CHAINS`. Tiles count on from their first."""

    INVERSION = 0
    PILOT = 1
    VALIDATION = 2
    REMANENCE = 3
    FIRST_TILE = 1000


def resolve_seed(seed: int | None) -> int:
    """Return the seed, or a fresh one that can be recorded."""
    return secrets.randbits(63) if seed is None else as_count("seed", seed, 0)


def seeds(seed: int, number: int, stream: Stream, *within: int) -> np.random.SeedSequence:
    """Return the seeds of a realization or a run of some `number`, or of a part `within` it."""
    return np.random.SeedSequence(seed, spawn_key=(number, stream, *within))


def generator(seed: int, realization: int, stream: Stream) -> np.random.Generator:
    """Return the random numbers of a realization, by NumPy's quickest generator."""
    return np.random.Generator(np.random.SFC64(seeds(seed, realization, stream)))
