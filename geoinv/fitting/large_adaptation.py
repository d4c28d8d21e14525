"""Adapted variance where the direct solver cannot go.

The number of passes is chosen on one window, as for a small survey. Those passes are then made
over the whole mesh by the iterative solver, which estimates the variance reduction from draws.
"""

from dataclasses import replace

import numpy as np

from geoinv.cokriging import Problem
from geoinv.cokriging.iterative import IterativeSolver
from geoinv.cokriging.realizations import drawn_weights
from geoinv.covariance import FieldCovariance, Prior
from geoinv.fitting.adaptation import MOST_PASSES, Adapted, adapt
from geoinv.fitting.likelihood import Likelihood
from geoinv.fitting.newton import polish
from geoinv.fitting.parameters import NOISE, Key, Parameters
from geoinv.fitting.reading_groups import LatticeGroup
from geoinv.fitting.rescaling import Factors, rescaled, scaled_prior
from geoinv.fitting.subsets import Subset, within_box
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources

# So few draws give the expected squares, because those are smoothed.
_DRAWS = 6
# The squares are smoothed and compared, which a rough solve does not disturb.
_TOLERANCE = 0.3


def _for_sets(parameters: Parameters, kept: list[int]) -> Parameters:
    """Return the parameters with the noise of only some sets, numbered by their new places."""
    renamed: dict[Key, Key] = {}
    for key in parameters.values:
        if key.name not in NOISE:
            renamed[key] = key
        elif key.owner in kept:
            renamed[key] = key._replace(owner=kept.index(key.owner))
    variables = [variable for variable in parameters.free if variable[0] in renamed]
    return replace(
        parameters,
        values={new: parameters.values[old] for old, new in renamed.items()},
        bounds={new: parameters.bounds[old] for old, new in renamed.items()},
        free=tuple(tuple(renamed[key] for key in variable) for variable in variables),
    )


def _passes_on_window(
    mesh: Mesh,
    sets: list[Observations],
    template: Prior,
    state: Likelihood,
    subset: Subset,
    resources: Resources,
) -> Adapted:
    def in_window(fields: dict[str, Array]) -> dict[str, Array]:
        return {name: values.reshape(mesh.shape)[subset.box] for name, values in fields.items()}

    kept = within_box(mesh, sets, subset.box)
    field = FieldCovariance(mesh, template)
    # The field's scale already holds the depth weighting of the whole mesh.
    prior = template.replace(
        depth_weighting=0.0, mean=in_window(field.mean), scale=in_window(field.scale)
    )
    start = _for_sets(state.parameters, list(kept))
    return adapt(mesh.window(subset.box), list(kept.values()), prior, start, MOST_PASSES, resources)


def _pass(problem: Problem, factors: Factors, resources: Resources) -> Factors:
    """Return new factors, taking the expected squares from data that are drawn from the prior."""
    solver = IterativeSolver(problem, resources, _TOLERANCE)
    drawn = drawn_weights(solver, problem, _DRAWS) / np.sqrt(_DRAWS)
    of_data, _ = solver.solve(problem.residual[:, None])
    return rescaled(solver, np.hstack([of_data, drawn]), factors)


def adapt_large(
    mesh: Mesh,
    sets: list[Observations],
    template: Prior,
    state: Likelihood,
    subsets: list[Subset],
    resources: Resources,
) -> Adapted:
    """Do as `adapt`, from the likelihood of some subsets."""
    chosen = _passes_on_window(mesh, sets, template, state, subsets[0], resources)
    here = state.parameters
    factors: Factors = {name: np.ones(mesh.shape) for name in template.properties}
    # Errors that were held back while the variance was stationary are now free.
    released = (*here.among(NOISE, wanted=False), *here.open_noise())
    with task("Adapting the variance", chosen.passes) as advance:
        for _ in range(chosen.passes):
            prior = scaled_prior(template, here, factors)
            problem = Problem.on_mesh(mesh, here.with_errors(sets), prior)
            factors = _pass(problem, factors, resources)
            field = FieldCovariance(mesh, scaled_prior(template, here, factors))
            reading_groups = [LatticeGroup(subset, field) for subset in subsets]
            start = Likelihood(reading_groups, replace(here, free=released), state.range_priors)
            here = polish(start).parameters
            advance(1)
    return Adapted(chosen.passes, factors if chosen.passes else {}, here, chosen.scores)
