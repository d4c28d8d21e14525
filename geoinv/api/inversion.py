"""Inverting data, and loading what was saved."""

from os import PathLike
from typing import Any

from geoinv.api.gaussian import GaussianPosterior
from geoinv.api.layer import Layer
from geoinv.api.posterior import Posterior
from geoinv.api.solving import Request, solve
from geoinv.cokriging import Problem
from geoinv.covariance import Prior
from geoinv.io.layer_file import read_layer
from geoinv.io.result import read_result
from geoinv.io.stored import LAYER, stored_kind, stored_path
from geoinv.mesh import Mesh
from geoinv.numerics.resources import Resources


def invert(
    mesh: Mesh,
    data: Any,
    prior: Prior | None = None,
    *,
    solver: str = "auto",
    memory: float | str | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> Posterior:
    """Condition a prior on surveys and drillhole data.

    Parameters
    ----------
    mesh : Mesh
    data : observations or a list of them
        Any mix of `Gravity`, `Magnetic`, `Samples`, `CellValues` and `Differences`.
    prior : Prior, optional
        Without one, it is learned as `fit` does by default. With one, the
        errors of the data are used as stated.
    solver : {"auto", "direct", "iterative", "sparse"}
        "auto" takes the direct solver, whose variance is exact, unless that does not fit or would
        be much slower than the matrix-free iterative one. "sparse" needs covariances of finite
        range, and pays for many samples without surveys.
    memory : int or str, optional
        The budget for the solver's arrays, in bytes or as ``"4GB"``. By default 60% of what is
        free. What does not fit goes to a temporary file.
    progress : bool, optional
        Whether to show progress bars. By default they show on a terminal.
    client : distributed.Client, optional
        Its workers compute the direct solver's row blocks, and batches of realizations.

    Returns
    -------
    Posterior
    """
    request, resources = Request(prior, solver=solver), Resources.of(memory, progress, client)
    return solve(mesh, data, request, resources)


def load(path: str | PathLike[str], *, memory: float | str | None = None) -> Any:
    """Open a saved result as a `Posterior`, or a saved layer as a `Layer`.

    The mean and the standard deviation are read. The system is solved again, within `memory`,
    the first time that realizations or predictions are asked for.

    Parameters
    ----------
    path : path
        A ``result.nc``, the folder of a run, or a layer's file.
    memory : int or str, optional
        As for `invert`.
    """
    if stored_kind(path := stored_path(path)) == LAYER:
        return Layer(read_layer(path))
    stored = read_result(path)
    problem = Problem.on_mesh(stored.mesh, stored.sets, stored.prior, stored.info["solver"])
    return GaussianPosterior(problem, Resources.of(memory))._restored(stored)
