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
from geoinv.fitting.parameters import NOISE
from geoinv.fitting.reading_groups import LatticeGroup
from geoinv.fitting.rescaling import Factors, rescaled, scaled_prior
from geoinv.fitting.subsets import Subset, within_box
from geoinv.mesh import Mesh
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.observations import Observations

_DRAWS = 6
# The squares are smoothed and compared, which a rough solve does not disturb.
_TOLERANCE = 0.3


def _passes_on_window(
    mesh: Mesh,
    sets: list[Observations],
    template: Prior,
    state: Likelihood,
    subset: Subset,
    resources: Resources,
) -> Adapted:
    kept = within_box(mesh, sets, subset.box)
    field = FieldCovariance(mesh, template)
    here = state.parameters
    cut = {
        key: {
            name: values.reshape(mesh.shape)[subset.box]
            for name, values in getattr(field, key).items()
        }
        for key in ("mean", "scale")
    }
    # The noise of each set that the window holds goes with that set's new place in the list.
    places = {index: place for place, index in enumerate(kept)}
    renamed = {
        key: key._replace(owner=places[key.owner]) if key.name in NOISE else key
        for key in here.values
        if key.name not in NOISE or key.owner in places
    }
    start = replace(
        here,
        values={new: here.values[old] for old, new in renamed.items()},
        bounds={new: here.bounds[old] for old, new in renamed.items()},
        free=tuple(
            tuple(renamed[key] for key in variable)
            for variable in here.free
            if variable[0] in renamed
        ),
    )
    prior = template.replace(depth_weighting=0.0, **cut)
    return adapt(mesh.window(subset.box), list(kept.values()), prior, start, MOST_PASSES, resources)


def _pass(problem: Problem, factors: Factors, resources: Resources) -> Factors:
    """Return new factors, taking the expected squares from data that are drawn from the prior."""
    solver = IterativeSolver(problem, resources, _TOLERANCE)
    drawn = drawn_weights(solver, problem, _DRAWS) / np.sqrt(_DRAWS)
    weights = np.hstack([solver.solve(problem.residual[:, None])[0], drawn])
    return rescaled(solver, weights, factors)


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
    noise = [(key,) for key, (low, high) in here.bounds.items() if key.name in NOISE and low < high]
    released = (*here.among(NOISE, False), *noise)
    with task("Adapting the variance", chosen.passes) as advance:
        for _ in range(chosen.passes):
            problem = Problem.on_mesh(
                mesh, here.with_errors(sets), scaled_prior(template, here, factors)
            )
            factors = _pass(problem, factors, resources)
            field = FieldCovariance(mesh, scaled_prior(template, here, factors))
            reading_groups = [LatticeGroup(subset, field) for subset in subsets]
            here = polish(
                Likelihood(reading_groups, replace(here, free=released), state.range_priors)
            ).parameters
            advance(1)
    return Adapted(chosen.passes, factors if chosen.passes else {}, here, chosen.scores)
