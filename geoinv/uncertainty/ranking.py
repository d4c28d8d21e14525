"""The targets beyond a cut-off, ranked."""

import numpy as np
import pandas as pd
from scipy import ndimage

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array, as_count, as_number
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.monte_carlo import range_error
from geoinv.uncertainty.outlines import Ore, Outlines, cones, joined_outlines
from geoinv.uncertainty.posterior import PosteriorLike, stands_out
from geoinv.uncertainty.resolution import resolved

_MOST_TARGETS = 200
RANGED = ("volume", "depth_to_top", "contrast")


def _ranks_by_size(sizes: Array) -> Array:
    return np.argsort(np.argsort(-sizes, kind="stable"))


def _ranked_outlines(
    chance: Array, volumes: Array, level: float, least: float | None
) -> tuple[Array, int]:
    """Return ``(nz, ny, nx)`` ranks from 0, with the count of outlines in all other cells."""
    likely = chance > level
    if least is not None:
        wider, _ = ndimage.label(chance > least)
        likely |= (wider > 0) & ~np.isin(wider, wider[likely])
    labels, count = ndimage.label(likely)
    count = min(count, _MOST_TARGETS)
    expected = np.bincount(labels.ravel(), (chance * volumes).ravel())[1:]
    return np.minimum(np.append(count, _ranks_by_size(expected))[labels], count), count


def _ranges(values: Array, chains: Array, quantity: str) -> dict[str, Array]:
    """Return the percentiles of ``(realizations, targets)`` values, and their error."""
    columns = {}
    for percent in (10, 50, 90):
        columns[f"{quantity}_p{percent}"] = pd.DataFrame(values).quantile(percent / 100).to_numpy()
    columns[f"{quantity}_error"] = np.array([range_error(own, chains) for own in values.T], float)
    return columns


def targets(
    posterior: PosteriorLike,
    cutoff: float | str,
    property: str | None = None,
    *,
    below: bool | None = None,
    level: float = 0.5,
    least: float | None = None,
    fainter_than: float | None = None,
    count: int = 100,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank the connected bodies of cells that are beyond a cut-off with a probability over `level`.

    A rock's name may stand for the cut-off. Cells connect through their faces. With `least`,
    outlines at that lower probability are added where they hold no cell over `level`: a body can be
    sure, and yet too uncertain in depth to make any one cell likely. With bodies, outlines that are
    one body in most realizations are one target, and there is no target if nothing stands out from
    the noise. With `fainter_than`, which is a stronger cut-off, the outlines around the targets of
    that one are left out. The other arguments are as for `tonnage`.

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
    criterion = Criterion.of(posterior, cutoff, property, below)
    name = criterion.name
    count = as_count("count", count)
    mesh = posterior.mesh
    for label, value in (("level", level), ("least", level if least is None else least)):
        if not 0 < as_number(label, value) < 1:
            raise InputError(f"{label} is a probability between 0 and 1, not {value:g}.")
    chance = np.nan_to_num(criterion.chance())
    if not stands_out(posterior):
        chance[:] = 0
    if fainter_than is not None:
        stronger = Criterion.of(posterior, fainter_than, name, criterion.below).chance()
        halos, _ = ndimage.label(chance > level)
        chance[np.isin(halos, [0, *halos[stronger > 0.5]])] = 0
    ranks, found = _ranked_outlines(chance, mesh.volumes, level, least)
    outlined = np.nonzero(ranks < found)
    volumes = mesh.volumes[outlined]

    ores = []
    margins = np.zeros((count, found))
    for number, (draw, margin) in enumerate(criterion.stream(count, seed) if found else ()):
        ores.append(Ore.of(draw[name].values, margin > 0))
        margins[number] = np.bincount(ranks[outlined], volumes * margin[outlined], found)

    whole = posterior.info.get("ground") == "bodies"
    if whole and found:
        joined = joined_outlines(ranks, found, ores)
        expected = np.bincount(joined[ranks[outlined]], volumes * chance[outlined])
        joined = _ranks_by_size(expected)[joined]
        found = len(expected)
        ranks = np.append(joined, found)[ranks]
        margins = margins @ np.eye(found)[joined]
    owners = ranks[outlined]
    outline_volumes = np.bincount(owners, volumes, found)

    def average(values: Array) -> Array:
        return np.bincount(owners, volumes * values, found) / outline_volumes

    outlines = Outlines(mesh, ranks, found, whole)
    directions = posterior.directions(count, seed=seed) if name == "susceptibility" else None
    measures = np.zeros((count, 3 if directions is None else 6, found))
    for number, ore in enumerate(ores):
        own = None if directions is None else directions.values[number]
        measures[number] = outlines.measure(ore, own)
    # Chains take turns among the realizations.
    chains = np.arange(count) % posterior.info.get("sampler", {}).get("chains", count)
    ranges: dict[str, Array] = {}
    for index, quantity in enumerate(RANGED):
        ranges |= _ranges(measures[:, index], chains, quantity)

    table = pd.DataFrame(index=pd.RangeIndex(1, found + 1, name="rank"))
    for axis, centres, places in zip("xyz", mesh.centres, outlined[::-1], strict=True):
        table[axis] = average(centres[places])
    tops = np.full(found, np.inf)
    np.minimum.at(tops, owners, outlines.tops[outlined])
    table["depth_to_top"] = tops
    table["outline_volume"] = outline_volumes
    if whole:
        table["volume"] = measures[:, 0].mean(axis=0)
    else:
        table["volume"] = outline_volumes * average(chance[outlined])
    for percent in (10, 50, 90):
        table[f"volume_p{percent}"] = ranges.pop(f"volume_p{percent}")
    table["mean"] = average(posterior.mean[name].values[outlined])
    table["probability"] = (margins > 0).mean(axis=0)
    rim = np.ones(mesh.shape, bool)
    rim[:, 1:-1, 1:-1] = False
    table["at_edge"] = average(rim[outlined]) > 0
    table["resolved"] = average(resolved(posterior)[name].values[outlined])
    table["presence"] = (measures[:, 0] > 0).mean(axis=0)
    errors = {f"{quantity}_error": ranges.pop(f"{quantity}_error") for quantity in RANGED}
    angles = {} if directions is None else cones(measures[:, 3:])
    return table.assign(**ranges, **angles, **errors)
