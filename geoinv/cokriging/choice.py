"""The choice of solver by estimated time and memory, and solving a problem with it."""

from dataclasses import dataclass

import numpy as np

from geoinv.cokriging.conditional import Conditional
from geoinv.cokriging.costs import Cost, gridded_cost, iterative_cost, stored_cost
from geoinv.cokriging.direct import DirectSolver
from geoinv.cokriging.factored_conditional import FactoredConditional
from geoinv.cokriging.functionals import Fields
from geoinv.cokriging.gridded import GriddedSolver
from geoinv.cokriging.iterative import TOLERANCE, IterativeSolver
from geoinv.cokriging.iterative_conditional import IterativeConditional, VarianceDraws
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.solver import FactoredSolver
from geoinv.cokriging.sparse import SparseSolver
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.runtime.memory import format_bytes
from geoinv.runtime.resources import Resources

# Solvers are compared on a run with this many realizations.
_JUDGED_AT = 30
# The direct solver's variance is exact, which is worth waiting this many times as long for.
_PREFERENCE = 3.0
# A direct solve of up to so many seconds is never given up for a quicker one.
_ALWAYS_DIRECT = 120.0


@dataclass(frozen=True)
class Choice:
    """A solver's name and class, and what a run with it costs."""

    solver: str
    kind: type[DirectSolver | GriddedSolver | IterativeSolver | SparseSolver]
    cost: Cost


def _direct(problem: Problem, budget: int, realizations: int) -> Choice:
    cost = gridded_cost(problem, realizations)
    if cost and cost.memory <= budget:
        return Choice("direct", GriddedSolver, cost)
    return Choice("direct", DirectSolver, stored_cost(problem, budget, realizations))


def _iterative(problem: Problem, budget: int, realizations: int) -> Choice:
    has_surveys = any(term.functional.dense for term in problem.terms)
    if has_surveys and problem.mesh._profile:
        raise InputError("A profile has few cells, and takes the direct solver. Leave solver out.")
    if has_surveys and not problem.covariance.lattice.aligned:
        raise InputError(
            "The iterative solver needs cells that are whole multiples of the smallest, as "
            "Mesh.around makes them. Change the padding, or use the direct solver."
        )
    cost = iterative_cost(problem, realizations)
    if cost.memory > budget:
        raise InputError(
            f"The iterative solver needs about {format_bytes(cost.memory)} for {problem.count:,} "
            f"readings and {problem.mesh.size:,} cells, and the budget is {format_bytes(budget)}. "
            "Raise memory, or use larger cells or fewer readings."
        )
    return Choice("iterative", IterativeSolver, cost)


def _sparse(problem: Problem, budget: int, realizations: int) -> Choice:
    if len(problem.points) == problem.count:
        return Choice("sparse", SparseSolver, Cost(budget, 0, np.nan))
    # Rows over cells make K dense, and only the products with C stay sparse.
    return Choice("sparse", DirectSolver, stored_cost(problem, budget, realizations))


_CHOICES = {"direct": _direct, "iterative": _iterative, "sparse": _sparse}


def choose_solver(problem: Problem, budget: int, realizations: int = _JUDGED_AT) -> Choice:
    """Return the solver that was asked for, or the better one; refuse a problem that none fits.

    The choice does not depend on `realizations`, which enter the time alone.
    """
    if problem.solver in _CHOICES:
        return _CHOICES[problem.solver](problem, budget, realizations)
    possible = []
    refusals = []
    for choice_of in (_direct, _iterative):
        try:
            possible.append(choice_of(problem, budget, _JUDGED_AT))
        except InputError as refusal:
            refusals.append(str(refusal))
    if not possible:
        raise InputError(" ".join(refusals))
    preferred = possible[0]
    other = possible[-1]
    is_slow = preferred.cost.seconds > max(_PREFERENCE * other.cost.seconds, _ALWAYS_DIRECT)
    chosen = other if is_slow else preferred
    return _CHOICES[chosen.solver](problem, budget, realizations)


def conditional_of(
    problem: Problem,
    resources: Resources,
    draws: VarianceDraws | None = None,
    *,
    tolerance: float = TOLERANCE,
    later_tolerance: float | None = None,
    known: Fields | None = None,
    excess: Array | float = 0.0,
) -> Conditional:
    """Condition a problem's prior on its data. `known` and `excess` are as for `Conditional`.

    The other arguments matter only to the iterative solver. `draws` give its variances. The mean
    is solved to `tolerance`, and so are the realizations unless they have a `later_tolerance`.
    """
    choice = choose_solver(problem, resources.budget)
    if issubclass(choice.kind, FactoredSolver):
        # Known ground is read many times over: each state's, and then each realization's.
        keeps = bool(known) and choice.kind is DirectSolver
        factored = (
            DirectSolver(problem, resources, True) if keeps else choice.kind(problem, resources)
        )
        return FactoredConditional(factored, resources, choice.solver, known, excess)
    solver = IterativeSolver(problem, resources, tolerance)
    conditional = IterativeConditional(solver, resources, known, excess, draws or VarianceDraws())
    solver.tolerance = later_tolerance or tolerance
    return conditional
