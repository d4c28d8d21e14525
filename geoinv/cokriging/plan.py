"""How the direct solver spends a memory budget."""

from dataclasses import dataclass

import numpy as np

from geoinv.cokriging.problem import Problem
from geoinv.errors import InputError
from geoinv.numerics.memory import format_bytes
from geoinv.numerics.threads import thread_count

_BLOCK_ROWS = 432
_BLOCK_BYTES = 400_000_000
_CHUNK_BYTES = (32_000_000, 400_000_000)


@dataclass(frozen=True)
class DirectPlan:
    """Sizes of the pieces of work.

    Attributes
    ----------
    block : int
        Rows of G, or realizations, handled at once.
    chunk : int
        Columns of B = G C handled at once.
    on_disk : set
        The ``(term, property)`` blocks of B that go to temporary files.
    peak, spilled : int
        Bytes of memory at most, and of disk.
    """

    block: int
    chunk: int
    on_disk: frozenset[tuple[int, str]]
    peak: int
    spilled: int


def plan_direct(problem: Problem, budget: int) -> DirectPlan:
    """Fit the work to a budget in bytes, or refuse it."""
    covariance = problem.covariance
    count = problem.count
    size = problem.mesh.size
    properties = len(covariance.properties)
    spectra = 4 * int(np.prod(covariance.embedding.padded)) * (properties**2 + 2)
    fixed = 8 * count**2 + covariance.embedding.workspace() + spectra + 48 * size * properties
    per_row = 8 * (size * (properties + 2) + 4 * count)
    least = fixed + thread_count() * per_row
    if least > budget:
        raise InputError(
            f"The direct solver needs at least {format_bytes(least)} for {count:,} readings and "
            f"{size:,} cells, and the budget is {format_bytes(budget)}. Raise memory, or use "
            "fewer readings or larger cells."
        )
    stores = {
        (index, name): 8 * len(term.data) * size
        for index, term in enumerate(problem.terms)
        for name in term.functional.coupled(covariance)
    }
    spare = budget - fixed
    held = 0
    on_disk = set()
    for key, length in sorted(stores.items(), key=lambda entry: -entry[1]):
        if held + length + max(spare // 8, thread_count() * per_row) <= spare:
            held += length
        else:
            on_disk.add(key)
    room = min(int(0.7 * (spare - held)), _BLOCK_BYTES * (properties + 2))
    block = int(np.clip(room // per_row, thread_count(), _BLOCK_ROWS))
    # Reading columns from a file costs a call for each row, so wide chunks pay there.
    chunk = max(min(_CHUNK_BYTES[bool(on_disk)], block * per_row // 2) // (8 * count), 1)
    spilled = sum(stores[key] for key in on_disk)
    return DirectPlan(block, chunk, frozenset(on_disk), fixed + held + block * per_row, spilled)
