"""The targets beyond a cut-off, ranked."""

import pandas as pd

from geoinv.errors import InputError
from geoinv.numerics.arrays import as_draws, as_number
from geoinv.result import LabelledResult
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.findings import findings_of, target_table
from geoinv.uncertainty.posterior import check_posterior
from geoinv.uncertainty.ranking import LIKELY, rank_targets


def targets(
    posterior: LabelledResult,
    cutoff: float | str | None = None,
    property: str | None = None,
    *,
    below: bool | None = None,
    level: float = 0.5,
    least: float | None = None,
    fainter_than: float | None = None,
    count: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Rank the connected bodies of cells that are beyond a cut-off with a probability over `level`.

    A rock's name may stand for the cut-off. Without either, the result is the run's
    ``targets.csv``, by the number of the target. Cells connect through their faces.

    Outlines at the lower probability `least` are added where they hold no cell over `level`: a body
    can be sure, and yet too uncertain in depth to make any one cell likely. With bodies and the
    default level, `least` is 0.25. Outlines that are one body in most realizations are then one
    target, and there is no target if nothing stands out from the noise.

    With `fainter_than`, which is a stronger cut-off, the outlines around the targets of that one
    are left out. `count` and `seed` are the run's by default, and else 100 and 0. The other
    arguments are as for `tonnage`.

    Returns
    -------
    pandas.DataFrame
        By rank, the largest first, at most 200. Of the outline: its centroid ``x``, ``y``, ``z``
        and its ``depth_to_top`` under the true ground, in metres; its ``outline_volume`` in
        m³; the ``mean`` of the property; the ``probability`` that this mean is beyond the cut-off,
        and the ``presence``, that any of its cells is; whether it is ``at_edge`` of the mesh; and
        how well it is ``resolved``. Of the ground beyond the cut-off, over the realizations: the
        expected ``volume``, and ``volume_``, ``depth_to_top_`` and ``contrast_`` each with ``p10``,
        ``p50`` and ``p90``, and with ``error``, the Monte Carlo error of those three.
        With bodies, that ground is all of each body that touches the outline.
        In Gaussian ground it ends at the outline. With an unknown magnetization, targets of
        susceptibility have its ``inclination`` and ``declination``, and the half-angle of the
        ``cone`` around them that holds 90% of the realizations, all in degrees.
        ``depth`` is that of the centroid, ``top_at_centre_`` is where the ore starts in the
        centroid's column, and ``top_x`` and ``top_y`` are where it is usually shallowest.
        ``inner_x``, ``inner_y`` and ``inner_z`` are the centroid if that lies in the outline, and
        else the middle of the outline's thickest column.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> best = gi.uncertainty.targets(posterior, 100).iloc[0]
    >>> print(f"{round(best.x, -2):.0f} east, {round(best.y, -2):.0f} north")
    700 east, 1100 north
    """
    check_posterior(posterior)
    for label, value in (("level", level), ("least", level if least is None else least)):
        if not 0 < as_number(label, value) < 1:
            raise InputError(f"{label} is a probability between 0 and 1, not {value:g}.")
    if cutoff is None:
        choices = (below, least, fainter_than, count, seed)
        if level != LIKELY or any(choice is not None for choice in choices):
            raise InputError(
                "Without a cut-off the targets are the run's own. To change them, give one."
            )
        return target_table(findings_of(posterior, name=property)).set_index("target")
    criterion = Criterion.of(posterior, cutoff, property, below)
    count = posterior.brief.realizations if count is None else as_draws("count", count)
    seed = posterior.brief.seed if seed is None else seed
    return rank_targets(criterion, count, seed, level, least, fainter_than).table
