"""Inverting data, loading what was saved, and comparing results."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, cast

import pandas as pd

from geoinv.api.layer import Layer
from geoinv.api.posterior import Posterior
from geoinv.api.request import Request, Stated
from geoinv.api.solving import prior_of_ground, solve
from geoinv.cokriging.bounds import StatedBounds
from geoinv.covariance import Prior
from geoinv.errors import InputError
from geoinv.geology import Bodies, GroundPrior
from geoinv.geology.stated_units import Cover, Solid, StatedUnit, checked_units, with_geometry
from geoinv.io.readers.cover import read_cover
from geoinv.io.readers.wireframes import read_wireframe
from geoinv.io.stored.container import LAYER, opened, stored_path
from geoinv.io.stored.layer import read_layer
from geoinv.io.stored.result import read_result
from geoinv.mesh import Mesh
from geoinv.observations import Logs, Observations
from geoinv.runtime.resources import Resources
from geoinv.runtime.workers import Client
from geoinv.sampling.account import BODIES

DataAndLogs = Observations | Sequence[Observations | Logs]


def _with_files_read(unit: StatedUnit) -> StatedUnit:
    if isinstance(unit, Solid) and isinstance(unit.shape, str | PathLike):
        return with_geometry(unit, read_wireframe(unit.shape))
    if isinstance(unit, Cover) and isinstance(unit.base, str | PathLike):
        return with_geometry(unit, read_cover(unit.base))
    return unit


def as_ground(ground: str | StatedUnit | Sequence[StatedUnit] | None) -> Stated | str | None:
    """Return listed units as a checked tuple, with their files read; anything else as it is."""
    is_default = isinstance(ground, Bodies) and ground.remanence is None
    if is_default or not isinstance(ground, StatedUnit | list | tuple):
        return cast("Bodies | str | None", ground)
    units = [ground] if isinstance(ground, StatedUnit) else ground
    return tuple(map(_with_files_read, checked_units(units)))


def _apart_from_logs(data: DataAndLogs) -> tuple[list[Observations], tuple[Logs, ...]]:
    # What is neither kind is refused later, with the other faults of the data.
    items: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    logs = tuple(item for item in items if isinstance(item, Logs))
    return [item for item in items if not isinstance(item, Logs)], logs


def invert(
    mesh: Mesh,
    data: DataAndLogs,
    prior: Prior | None = None,
    *,
    solver: str = "auto",
    memory: float | str | None = None,
    progress: bool | None = None,
    client: Client = None,
    ground: str | StatedUnit | Sequence[StatedUnit] | GroundPrior | None = None,
    bounds: StatedBounds | None = None,
    seed: int = 0,
    effort: float = 1.0,
) -> Posterior:
    """Find the ground that surveys and drillhole data allow, with its uncertainty.

    Parameters
    ----------
    mesh : Mesh
    data : observations or a list of them
        Any mix of `Gravity`, `Magnetic`, `Samples`, `CellValues`, `Differences` and `Logs`.
    prior : Prior, optional
        Without one, it is learned with the noise. With one, the errors are used as stated.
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
        Its workers compute the direct solver's row blocks, the chains or tiles of bodies, and
        batches of realizations. The result is the same as without it.
    ground : {"bodies", "gaussian"}, Bodies, list of units or GroundPrior, optional
        "bodies" is a stack of strata, a bed and bodies in a Gaussian host, and a `Bodies` states
        what is known of its bodies. That is the default where there is a survey and no prior.
        Otherwise the default is one Gaussian field, learned as `fit` does. So it is with the
        iterative or sparse solver and, with a warning, for a job that is too large to sample. A
        prior that is given with bodies is the host's. A list of `Strata`, `Bed`, `Bodies`, `Plate`,
        `Pipe`, `Solid` and `Cover` gives just those units, oldest first. A `GroundPrior` is used as
        it stands.
    bounds : dict, optional
        By property, ``(lower, upper)`` contrasts, each a number, an ``(nz, ny, nx)`` array or None.
        The mean and every realization keep them.
    seed : int
        Of the sampler. On one machine, the same input and seed give the same bodies.
    effort : float
        Multiplies the sampler's work, which goes to more chains and to longer ones alike.

    Returns
    -------
    Posterior

    Examples
    --------
    A stated prior gives Gaussian ground at once. Without it, bodies are sampled.

    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> posterior.info["ground"], posterior.mean["density"].dims
    ('gaussian', ('z', 'y', 'x'))
    >>> bool((posterior.std["density"] > posterior.prior_std["density"]).any())
    False
    >>> bool(posterior.info["misfits"]["g_z"] < 2)
    True
    """
    priors = None
    if isinstance(ground, GroundPrior):
        if prior is not None or ground.mesh != mesh:
            raise InputError(
                "A GroundPrior holds its own host and mesh. Leave prior out, and give the mesh "
                "that it was made on."
            )
        prior = ground.host
        priors = ground._priors
        ground = BODIES
    data, logs = _apart_from_logs(data)
    request = Request(
        prior,
        solver=solver,
        ground=as_ground(ground),
        bounds=bounds,
        seed=seed,
        effort=effort,
        priors=priors,
        logs=logs,
    )
    return solve(mesh, data, request, Resources.of(memory, progress, client))


def ground_prior(
    mesh: Mesh,
    data: DataAndLogs,
    prior: Prior | None = None,
    *,
    ground: StatedUnit | Sequence[StatedUnit] | None = None,
    bounds: StatedBounds | None = None,
) -> GroundPrior:
    """Return what `invert` would assume of the ground, without sampling it.

    The data give its sizes and, in part, its contrasts. The arguments are those of `invert`.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.ground_prior(gi.Mesh.around(gravity, cell=100), gravity)
    >>> print(prior.table().loc["bed", "depth (m)"].round(-1).tolist())
    [170.0, 330.0, 620.0]
    >>> prior.simulate(3, seed=0)["density"].sizes["realization"]
    3
    """
    if not isinstance(ground, StatedUnit | list | tuple | None):
        raise InputError(f"ground must be a unit, a list of units, or left out, not {ground!r}.")
    data, logs = _apart_from_logs(data)
    request = Request(prior, ground=as_ground(ground) or BODIES, bounds=bounds, logs=logs)
    return prior_of_ground(mesh, data, request, Resources.of())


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

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> posterior.save("result.nc", realizations=3, seed=0)
    >>> again = gi.load("result.nc")
    >>> again.mean.equals(posterior.mean), again.stored
    (True, (3, 0))
    """
    path = stored_path(path)
    with opened(path) as root:
        if root.attrs["format"] == LAYER:
            return Layer(read_layer(path, root))
        result = read_result(path, root)
    return Posterior(result, Resources.of(memory))


def compare(
    *results: Posterior | str | PathLike[str], page: str | PathLike[str] | None = None
) -> pd.DataFrame:
    """Say which of several results of the same readings those readings prefer.

    Each reading is predicted from all the others, so a freer geology gains nothing by fitting
    the noise. Two geologies that make the same anomalies score alike, however they differ.

    Parameters
    ----------
    *results : Posterior or path
        Two or more, with the same surveys. Their meshes, units, logs and samples may differ.
    page : path, optional
        An HTML file to write. It maps where each result differs from the first, follows the
        targets' ranges, and sets any new holes beside the first result's forecast of them.

    Returns
    -------
    pandas.DataFrame
        A row for each ``result``, in their order. ``score`` is the log predictive density of the
        left-out readings, less the best one's, and ``score_error`` its standard error. The
        ``verdict`` is "best", "as good", "worse" from two errors and a score of four, or "clearly
        worse" from four errors.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> mesh = gi.Mesh.around(gravity, cell=150)
    >>> priors = [gi.Prior([gi.Covariance("spherical", {"density": s}, 500)]) for s in (1e4, 1e1)]
    >>> gi.compare(*(gi.invert(mesh, gravity, prior) for prior in priors))["verdict"].tolist()
    ['best', 'clearly worse']
    """
    # Its plotting libraries take a second to load, which an inversion need not wait for.
    from geoinv.report.comparison import Comparison

    opened = []
    names = []
    for number, result in enumerate(results, 1):
        opened.append(load(result) if isinstance(result, str | PathLike) else result)
        names.append(str(result) if isinstance(result, str | PathLike) else f"result {number}")
    comparison = Comparison(opened, names)
    if page is not None:
        comparison.write_page(Path(page))
    return comparison.table
