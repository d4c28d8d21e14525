"""The choice of solver, by estimated time and memory."""

from dataclasses import dataclass

import numpy as np

from geoinv.cokriging.direct import DirectSolver
from geoinv.cokriging.gridded import GriddedSolver, block_rows, transformed_points
from geoinv.cokriging.iterative import IterativeSolver, iterative_footprint
from geoinv.cokriging.plan import plan_direct
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.sparse import SparseSolver
from geoinv.errors import InputError
from geoinv.numerics.memory import format_bytes
from geoinv.numerics.threads import thread_count

# Operations of matrix products in a second. These rates are of one thread, from the benchmarks.
_PRODUCT_RATE = 2.7e10
# Points of transforms in a second.
_TRANSFORM_RATE = 7e7
# Nodes of the prism kernel in a second.
_KERNEL_RATE = 7e7
# Bytes to or from the disk in a second.
_DISK_RATE = 4e8
_TYPICAL_ITERATIONS = 40
# With B stored, a reading takes about so many products with each of its entries.
_FOR_ONE_READING = 1.5
# Solvers are compared on a run with this many realizations.
_JUDGED_AT = 30
# The direct solver's variance is exact, which is worth waiting this many times as long for.
_PREFERENCE = 3.0
# A direct solve of up to so many seconds is never given up for a quicker one.
_ALWAYS_DIRECT = 120.0


@dataclass(frozen=True)
class Estimate:
    """A solver's name and class, its bytes of memory and of disk, and its seconds for a run."""

    solver: str
    kind: type[DirectSolver | GriddedSolver | IterativeSolver | SparseSolver]
    memory: int
    disk: int
    seconds: float


def _stored(problem: Problem, budget: int, realizations: int, name: str = "direct") -> Estimate:
    plan = plan_direct(problem, budget)
    count = problem.count
    size = problem.mesh.size
    properties = len(problem.prior.properties)
    padded = np.prod(problem.covariance.embedding.padded)
    products = count * size * (count + properties * (count + 4 * realizations)) + count**3
    work = products / _PRODUCT_RATE + 2 * count * size / _KERNEL_RATE
    work += (count + 2 * realizations) * properties * padded / _TRANSFORM_RATE
    passes = count / plan.block / 2 + 4
    seconds = work / thread_count() + passes * plan.spilled / _DISK_RATE / 4
    return Estimate(name, DirectSolver, plan.peak, plan.spilled, float(seconds))


def _direct(problem: Problem, budget: int, realizations: int) -> Estimate:
    count = problem.count
    size = problem.mesh.size
    properties = len(problem.prior.properties)
    embedding = problem.covariance.embedding
    points = transformed_points(problem)
    points = points / 2 + properties * np.prod(embedding.padded)
    memory = 16 * count**2 + embedding.workspace() + 48 * size * properties
    memory += 8 * size * block_rows(problem) * (properties + 2) * thread_count()
    if (
        points / _TRANSFORM_RATE > _FOR_ONE_READING * count * size / _PRODUCT_RATE
        or memory > budget
    ):
        return _stored(problem, budget, realizations)
    work = ((1 + properties) * count + 2 * realizations) * points / _TRANSFORM_RATE
    seconds = (work + count**3 / _PRODUCT_RATE) / thread_count()
    return Estimate("direct", GriddedSolver, int(memory), 0, float(seconds))


def _iterative(problem: Problem, budget: int, realizations: int) -> Estimate:
    surveys = sum(term.functional.dense for term in problem.terms)
    if surveys and not problem.covariance.lattice.aligned:
        raise InputError(
            "The iterative solver needs cells that are whole multiples of the smallest, as "
            "Mesh.around makes them. Change the padding, or use the direct solver."
        )
    needed = iterative_footprint(problem)
    if needed > budget:
        raise InputError(
            f"The iterative solver needs about {format_bytes(needed)} for {problem.count:,} "
            f"readings and {problem.mesh.size:,} cells, and the budget is {format_bytes(budget)}. "
            "Raise memory, or use larger cells or fewer readings."
        )
    points = len(problem.prior.properties) * np.prod(
        problem.covariance.embedding.padded, dtype=float
    )
    points += 8 * surveys * problem.covariance.lattice.size + 100 * problem.count
    products = _TYPICAL_ITERATIONS * len(problem.terms) * (1 + realizations)
    return Estimate(
        "iterative",
        IterativeSolver,
        needed,
        0,
        (products * points / _TRANSFORM_RATE + problem.count / 1e4) / thread_count(),
    )


def _sparse(problem: Problem, budget: int, realizations: int) -> Estimate:
    if len(problem.points) == problem.count:
        return Estimate("sparse", SparseSolver, budget, 0, np.nan)
    # Rows over cells make K dense, and only the products with C stay sparse.
    return _stored(problem, budget, realizations, "sparse")


_ESTIMATES = {"direct": _direct, "iterative": _iterative, "sparse": _sparse}


def choose_solver(problem: Problem, budget: int, realizations: int = _JUDGED_AT) -> Estimate:
    """Return the estimate of the solver asked for, or of the better one; refuse if none fits.

    The choice does not depend on `realizations`, which enter the time alone.
    """
    if problem.solver in _ESTIMATES:
        return _ESTIMATES[problem.solver](problem, budget, realizations)
    found = []
    refusals = []
    for estimate in (_direct, _iterative):
        try:
            found.append(estimate(problem, budget, _JUDGED_AT))
        except InputError as refusal:
            refusals.append(str(refusal))
    if not found:
        raise InputError(" ".join(refusals))
    slow = found[0].seconds > max(_PREFERENCE * found[-1].seconds, _ALWAYS_DIRECT)
    return _ESTIMATES[found[-1 if slow else 0].solver](problem, budget, realizations)
