"""What each solver costs in memory, disk and time, and how the direct one spends a budget."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoinv.cokriging.functionals import RADIUS
from geoinv.cokriging.problem import Problem
from geoinv.errors import InputError
from geoinv.kernels.convolution import Nodes
from geoinv.runtime.memory import format_bytes
from geoinv.runtime.threads import thread_count

# Operations of matrix products in a second. These rates are of one thread, from the benchmarks.
_PRODUCT_RATE = 2.7e10
# Points of transforms in a second.
_TRANSFORM_RATE = 7e7
# Nodes of the prism kernel in a second.
_KERNEL_RATE = 7e7
# Readings of the iterative solver's preconditioner in a second.
_PRECONDITIONER_RATE = 1e4
# Bytes to or from the disk in a second.
_DISK_RATE = 4e8
# Of an iterative solve, on the benchmarks.
_TYPICAL_ITERATIONS = 40
# With B stored, a reading takes about so many products with each of its entries.
_FOR_ONE_READING = 1.5

# Matrix products gain nothing from more rows in a block.
_BLOCK_ROWS = 256
# The most bytes in one of a block's arrays.
_BLOCK_BYTES = 400_000_000
# Columns of B are gathered in chunks of this size, which stay in the processor's last cache.
_CHUNK_BYTES = 32_000_000
# Reading columns from a file costs a call for each row, so wide chunks pay there.
_CHUNK_BYTES_FROM_DISK = 400_000_000
# A sparse entry takes twelve bytes, and about a third of the cells in reach have one.
_SPARSE_BYTES = 4
# A thread of the gridded solver holds about so many values of fields at once.
_GRIDDED_VALUES = 2_000_000
# Its transforms gain nothing from more fields.
_GRIDDED_ROWS = 80


class Cost(NamedTuple):
    """Bytes of memory and of disk, and seconds."""

    memory: int
    disk: int
    seconds: float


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
    spectra = 4 * int(np.prod(covariance.embedding.padded, dtype=float)) * (properties**2 + 2)
    fixed = 8 * count**2 + covariance.embedding.workspace() + spectra + 48 * size * properties
    per_row = 8 * (size * (properties + 2) + 4 * count)
    least = fixed + thread_count() * per_row
    if least > budget:
        raise InputError(
            f"The direct solver needs at least {format_bytes(least)} for {count:,} readings and "
            f"{size:,} cells, and the budget is {format_bytes(budget)}. Raise memory, or use "
            "fewer readings or larger cells."
        )
    stores = {}
    held = 0
    for index, rows in enumerate(problem.functionals):
        share = rows.sparse_share(covariance)
        for name in rows.coupled(covariance):
            if share:
                held += int(_SPARSE_BYTES * share * rows.count * size)
            else:
                stores[index, name] = 8 * rows.count * size
    spare = budget - fixed
    for_blocks = max(spare // 8, thread_count() * per_row)
    on_disk = set()
    for key, length in sorted(stores.items(), key=lambda entry: -entry[1]):
        if held + length + for_blocks <= spare:
            held += length
        else:
            on_disk.add(key)
    room = min(int(0.7 * (spare - held)), _BLOCK_BYTES * (properties + 2))
    block = int(np.clip(room // per_row, thread_count(), _BLOCK_ROWS))
    chunk_bytes = min(_CHUNK_BYTES_FROM_DISK if on_disk else _CHUNK_BYTES, block * per_row // 2)
    chunk = max(chunk_bytes // (8 * count), 1)
    spilled = sum(stores[key] for key in on_disk)
    return DirectPlan(block, chunk, frozenset(on_disk), fixed + held + block * per_row, spilled)


def stored_cost(problem: Problem, budget: int, realizations: int) -> Cost:
    """Return the cost of the direct solver that stores B, or refuse a budget that is too small."""
    plan = plan_direct(problem, budget)
    count = problem.count
    size = problem.mesh.size
    properties = len(problem.prior.properties)
    padded = np.prod(problem.covariance.embedding.padded, dtype=float)
    products = count * size * (count + properties * (count + 4 * realizations)) + count**3
    work = products / _PRODUCT_RATE + 2 * count * size / _KERNEL_RATE
    work += (count + 2 * realizations) * properties * padded / _TRANSFORM_RATE
    passes = count / plan.block / 2 + 4
    seconds = work / thread_count() + passes * plan.spilled / _DISK_RATE / 4
    return Cost(plan.peak, plan.spilled, float(seconds))


def gridded_rows(problem: Problem) -> int:
    """Return how many fields a thread of the gridded solver handles at once."""
    return int(np.clip(_GRIDDED_VALUES // problem.mesh.size, 1, _GRIDDED_ROWS))


def _transformed_points(problem: Problem) -> float:
    """Return how many points one product with G transforms, or infinity if it cannot be exact."""
    lattice = problem.covariance.lattice
    total = 0.0
    for term in problem.terms:
        if not (lattice.aligned and term.functional.dense):
            return np.inf
        for block in term.functional.blocks.values():
            nodes = Nodes(lattice, block.stations)
            if not nodes.exact:
                return np.inf
            total += np.prod(nodes.padded, dtype=float) * nodes.counts[2] * problem.mesh.shape[0]
    return total


def gridded_cost(problem: Problem, realizations: int) -> Cost | None:
    """Return the cost of the direct solver for level grids, or None if storing B is quicker."""
    count = problem.count
    size = problem.mesh.size
    properties = len(problem.prior.properties)
    embedding = problem.covariance.embedding
    if problem.mesh._profile:
        return None
    points = _transformed_points(problem) / 2 + properties * np.prod(embedding.padded, dtype=float)
    if points / _TRANSFORM_RATE > _FOR_ONE_READING * count * size / _PRODUCT_RATE:
        return None
    memory = 16 * count**2 + embedding.workspace() + 48 * size * properties
    memory += 8 * size * gridded_rows(problem) * (properties + 2) * thread_count()
    work = ((1 + properties) * count + 2 * realizations) * points / _TRANSFORM_RATE
    seconds = (work + count**3 / _PRODUCT_RATE) / thread_count()
    return Cost(int(memory), 0, float(seconds))


def iterative_footprint(problem: Problem) -> int:
    """Return about the most bytes that the iterative solver uses."""
    covariance = problem.covariance
    lattice = covariance.lattice
    properties = len(covariance.properties)
    total = (12 + 8 * properties) * np.prod(covariance.embedding.padded, dtype=float)
    total += 8 * (6 * properties * problem.mesh.size + 3 * lattice.size) + 1200 * problem.count
    for term in problem.terms:
        if term.functional.dense:
            for block in term.functional.blocks.values():
                total += Nodes(lattice, block.stations).footprint(RADIUS)
    return int(total + 16 * len(problem.points) ** 2)


def iterative_cost(problem: Problem, realizations: int) -> Cost:
    """Return the cost of the iterative solver."""
    covariance = problem.covariance
    surveys = sum(term.functional.dense for term in problem.terms)
    points = len(covariance.properties) * np.prod(covariance.embedding.padded, dtype=float)
    points += 8 * surveys * covariance.lattice.size + 100 * problem.count
    products = _TYPICAL_ITERATIONS * len(problem.terms) * (1 + realizations)
    work = products * points / _TRANSFORM_RATE + problem.count / _PRECONDITIONER_RATE
    return Cost(iterative_footprint(problem), 0, float(work / thread_count()))
