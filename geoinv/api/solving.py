"""The one path from data to a posterior, which `invert` and a job both take."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from geoinv.api.gaussian import GaussianPosterior
from geoinv.api.posterior import Posterior
from geoinv.cokriging import Conditional, Problem
from geoinv.cokriging.problem import SOLVERS, check_data
from geoinv.cokriging.sampled import Draws
from geoinv.covariance import Prior
from geoinv.errors import check_choice
from geoinv.fitting.learning import learn
from geoinv.mesh import Mesh
from geoinv.numerics.progress import showing
from geoinv.numerics.resources import Resources


@dataclass(frozen=True)
class Request:
    """What the user asks of an inversion, beside its mesh and data.

    Attributes
    ----------
    prior : Prior or None
    options : dict
        Keyword arguments of the prior that is learned where none is stated.
    fit : dict or None
        Keyword arguments of `learn`. With them, a stated prior is only the start of the fit.
    draws : Draws
        The realizations that give the deviation, where the solver has no closed form for it.
    """

    prior: Prior | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    fit: Mapping[str, Any] | None = None
    solver: str = "auto"
    draws: Draws = field(default_factory=Draws)

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, SOLVERS)


def solve(mesh: Mesh, data: Any, request: Request, resources: Resources) -> Posterior:
    """Learn what is not stated, and condition the ground on the data."""
    sets, prior, fitted = check_data(mesh, data), request.prior, None
    with showing(resources.progress):
        if prior is None or request.fit is not None:
            start, options = prior or request.options, request.fit or {}
            fitted = learn(mesh, sets, start, resources, solver=request.solver, **options)
            sets, prior = fitted.data, fitted.prior
        problem = Problem.on_mesh(mesh, sets, prior, request.solver)
        conditional = Conditional(problem, resources, request.draws)
        posterior = GaussianPosterior(problem, resources)._solved(conditional)
    if fitted is not None:
        parameters = json.loads(fitted.parameters.to_json(orient="index"))
        posterior.fit = fitted
        posterior.info["fit"] = {
            "notes": fitted.notes,
            "passes": fitted.passes,
            "parameters": parameters,
        }
    return posterior
