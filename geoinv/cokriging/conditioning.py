"""Solving a problem with the solver that suits it."""

from geoinv.cokriging.choice import choose_solver
from geoinv.cokriging.conditional import Conditional
from geoinv.cokriging.direct import DirectSolver
from geoinv.cokriging.factored_conditional import FactoredConditional
from geoinv.cokriging.functionals import Fields
from geoinv.cokriging.iterative import TOLERANCE, IterativeSolver
from geoinv.cokriging.iterative_conditional import IterativeConditional, VarianceDraws
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.solver import FactoredSolver
from geoinv.numerics.arrays import Array
from geoinv.runtime.resources import Resources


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
        return FactoredConditional(problem, resources, choice.solver, factored, known, excess)
    solver = IterativeSolver(problem, resources, tolerance)
    conditional = IterativeConditional(
        problem, resources, solver, known, excess, draws or VarianceDraws()
    )
    solver.tolerance = later_tolerance or tolerance
    return conditional
