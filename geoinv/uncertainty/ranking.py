"""Outlining the targets of one kind of ore, and measuring them in the realizations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.monte_carlo import range_error
from geoinv.uncertainty.outlines import Measures, Ore, Outlines, cones, joined_outlines
from geoinv.uncertainty.percentiles import percentile_columns
from geoinv.uncertainty.posterior import PosteriorLike

# Beyond so many, outlines are specks, and joining them costs the square of their count.
_MOST_TARGETS = 200
# The measures of a target that are given with a range and its Monte Carlo error.
RANGED = ("volume", "depth_to_top", "contrast")
# The columns of a place that lies in a target, as its centroid need not.
INNER = ["inner_x", "inner_y", "inner_z"]
# A cell is likely to be ore from this probability.
LIKELY = 0.5
# A body that surely exists may be at any of several depths, and so in no one cell likely.
BODY_LEVEL = 0.25


@dataclass(frozen=True)
class Ranking:
    """The table of `targets`, and the ``(nz, ny, nx)`` rank of each cell's target, or zero."""

    table: pd.DataFrame
    ranks: Array

    def only(self, kept: Array) -> "Ranking":
        """Return the targets of a mask, ranked from 1 again."""
        index = pd.RangeIndex(1, kept.sum() + 1, name="rank")
        new_ranks = np.append(0, np.cumsum(kept) * kept)
        return Ranking(self.table[kept].set_axis(index), new_ranks[self.ranks])


def _ranks_by_size(sizes: Array) -> Array:
    return np.argsort(np.argsort(-sizes, kind="stable"))


class _Outlined(NamedTuple):
    """``(nz, ny, nx)`` `ranks` of some outlines from 0, with their `number` in all other cells."""

    ranks: Array
    number: int


def _ranked_outlines(chance: Array, volumes: Array, level: float, least: float) -> _Outlined:
    """Outline the cells over `level`, and those over `least` that hold none of them."""
    likely = chance > level
    wider, _ = ndimage.label(chance > least)
    without_core = (wider > 0) & ~np.isin(wider, wider[likely])
    labels, number = ndimage.label(likely | without_core)
    number = min(number, _MOST_TARGETS)
    expected_volumes = np.bincount(labels.ravel(), (chance * volumes).ravel())[1:]
    rank_of_label = np.append(number, _ranks_by_size(expected_volumes))
    return _Outlined(np.minimum(rank_of_label[labels], number), number)


def _usual_places(mesh: Mesh, columns: Array) -> Array:
    """Return for each target the ``(x, y)`` of its most central column over the realizations.

    `columns` are flat indices on ``(realizations, targets)``, and -1 where there is no ore.
    """
    places = np.full((columns.shape[1], 2), np.nan)
    for target, found in enumerate(columns.T):
        rows, across = np.unravel_index(found[found >= 0], mesh.shape[1:])
        points = np.column_stack([mesh.centres[0][across], mesh.centres[1][rows]])
        if len(points):
            distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
            places[target] = points[distances.argmin()]
    return places


def _chance_of(criterion: Criterion, level: float, fainter_than: float | None) -> Array:
    """Return the ``(nz, ny, nx)`` chance of ore, with zero wherever no target may lie."""
    posterior = criterion.posterior
    chance = np.nan_to_num(criterion.chance)
    if not posterior.account.stands_out:
        chance[:] = 0
    if fainter_than is not None:
        stronger = Criterion.of(posterior, fainter_than, criterion.name, criterion.below)
        halos, _ = ndimage.label(chance > level)
        around_stronger = halos[stronger.chance > LIKELY]
        chance[(halos == 0) | np.isin(halos, around_stronger)] = 0
    return chance


def _realized(
    criterion: Criterion, outlined: _Outlined, count: int, seed: int
) -> tuple[list[Ore], Array]:
    """Return the ore of each realization, and ``(count, outlines)`` margins summed by volume."""
    ores: list[Ore] = []
    margins = np.zeros((count, outlined.number))
    if not outlined.number:
        return ores, margins
    cells = np.nonzero(outlined.ranks < outlined.number)
    ranks = outlined.ranks[cells]
    volumes = criterion.posterior.mesh.volumes[cells]
    for row, (draw, margin) in enumerate(criterion.stream(count, seed)):
        ores.append(Ore.of(draw[criterion.name].values, margin > 0))
        margins[row] = np.bincount(ranks, volumes * margin[cells], outlined.number)
    return ores, margins


def _joined(
    outlined: _Outlined, ores: list[Ore], margins: Array, expected_volumes: Array
) -> tuple[_Outlined, Array]:
    """Make one target of the outlines that are one body in most realizations, and rank again.

    `expected_volumes` are those of the ore in each cell. The `margins` are returned by target.
    """
    cells = outlined.ranks < outlined.number
    target_of_outline = joined_outlines(outlined.ranks, outlined.number, ores)
    sizes = np.bincount(target_of_outline[outlined.ranks[cells]], expected_volumes[cells])
    rank_of_outline = _ranks_by_size(sizes)[target_of_outline]
    number = len(sizes)
    ranks = np.append(rank_of_outline, number)[outlined.ranks]
    return _Outlined(ranks, number), margins @ np.eye(number)[rank_of_outline]


def _inner_places(mesh: Mesh, outlined: _Outlined, chance: Array, centroids: Array) -> Array:
    """Return ``(targets, 3)`` places that lie in the outlines.

    The centroid of a bent or a parted outline may lie in barren ground. The middle of the column
    with the most metres of likely ore then stands for it.
    """
    places = centroids.copy()
    metres = chance * np.diff(mesh.z_edges)[:, None, None]
    rank_at_centroid = outlined.ranks.ravel()[mesh.locate(centroids)]
    for rank in np.flatnonzero(rank_at_centroid != np.arange(outlined.number)):
        of_target = np.where(outlined.ranks == rank, metres, 0)
        thickness = of_target.sum(axis=0)
        row, column = np.unravel_index(thickness.argmax(), thickness.shape)
        upward = np.cumsum(of_target[:, row, column])
        layer = np.searchsorted(upward, upward[-1] / 2)
        x, y, z = mesh.centres
        places[rank] = x[column], y[row], z[layer]
    return places


def _monte_carlo_errors(posterior: PosteriorLike, measures: Measures) -> dict[str, Array]:
    """Return the error of each target's `RANGED` measures, by names such as ``volume_error``."""
    count = len(measures.volume)
    sampler = posterior.account.sampler
    # Chains take turns among the realizations. Gaussian ones are all independent.
    chains = np.arange(count) % (sampler.chains if sampler else count)
    ranged = (measures.volume, measures.depth_to_top, measures.contrast)
    errors = {}
    for quantity, values in zip(RANGED, ranged, strict=True):
        by_target = [range_error(of_target, chains) for of_target in values.T]
        errors[f"{quantity}_error"] = np.array(by_target, float)
    return errors


def _table(
    criterion: Criterion,
    outlined: _Outlined,
    chance: Array,
    ores: list[Ore],
    margins: Array,
    directions: Array | None,
) -> pd.DataFrame:
    """Describe each target by its outline, and by its ore in the realizations."""
    posterior = criterion.posterior
    mesh = posterior.mesh
    has_bodies = posterior.account.has_bodies
    number = outlined.number
    cells = np.nonzero(outlined.ranks < number)
    ranks = outlined.ranks[cells]
    volumes = mesh.volumes[cells]
    outline_volumes = np.bincount(ranks, volumes, number)

    def average(values: Array) -> Array:
        return np.bincount(ranks, volumes * values, number) / outline_volumes

    table = pd.DataFrame(index=pd.RangeIndex(1, number + 1, name="rank"))
    for axis, centres, indices in zip("xyz", mesh.centres, cells[::-1], strict=True):
        table[axis] = average(centres[indices])
    centre_columns = mesh.locate_columns(table[["x", "y"]].to_numpy())
    outlines = Outlines(mesh, outlined.ranks, centre_columns, whole=has_bodies)
    measures = Measures.empty(len(margins), number)
    for row, ore in enumerate(ores):
        outlines.measure(ore, None if directions is None else directions[row], measures, row)

    tops = np.full(number, np.inf)
    np.minimum.at(tops, ranks, outlines.tops[cells])
    rim = np.ones(mesh.shape, bool)
    rim[:, 1:-1, 1:-1] = False

    # The order of the columns is that of targets.csv.
    table["depth_to_top"] = tops
    table["outline_volume"] = outline_volumes
    if has_bodies:
        table["volume"] = measures.volume.mean(axis=0)
    else:
        table["volume"] = outline_volumes * average(chance[cells])
    table = table.assign(**percentile_columns("volume", measures.volume))
    table["mean"] = average(posterior.mean[criterion.name].values[cells])
    table["probability"] = (margins > 0).mean(axis=0)
    table["at_edge"] = average(rim[cells]) > 0
    table["resolved"] = average(posterior.resolved[criterion.name].values[cells])
    table["presence"] = (measures.volume > 0).mean(axis=0)
    table = table.assign(**percentile_columns("depth_to_top", measures.depth_to_top))
    table = table.assign(**percentile_columns("contrast", measures.contrast))
    if directions is not None:
        table = table.assign(**cones(measures.moment))
    table = table.assign(**_monte_carlo_errors(posterior, measures))
    table["depth"] = mesh.surface.ravel()[centre_columns] - table["z"]
    table = table.assign(**percentile_columns("top_at_centre", measures.top_at_centre))
    table["top_x"], table["top_y"] = _usual_places(mesh, measures.top_column).T
    table[INNER] = _inner_places(mesh, outlined, chance, table[["x", "y", "z"]].to_numpy())
    return table


def rank_targets(
    criterion: Criterion,
    count: int,
    seed: int,
    level: float = LIKELY,
    least: float | None = None,
    fainter_than: float | None = None,
) -> Ranking:
    """Do as `targets`, with checked arguments."""
    posterior = criterion.posterior
    volumes = posterior.mesh.volumes
    has_bodies = posterior.account.has_bodies
    if least is None:
        least = BODY_LEVEL if has_bodies and level == LIKELY else level
    chance = _chance_of(criterion, level, fainter_than)
    outlined = _ranked_outlines(chance, volumes, level, least)
    ores, margins = _realized(criterion, outlined, count, seed)
    if has_bodies and outlined.number:
        outlined, margins = _joined(outlined, ores, margins, volumes * chance)
    directions = None
    if criterion.name == "susceptibility":
        sampled = posterior.directions(count, seed=seed)
        directions = None if sampled is None else sampled.values
    table = _table(criterion, outlined, chance, ores, margins, directions)
    ranks_from_one = np.where(outlined.ranks < outlined.number, outlined.ranks + 1, 0)
    return Ranking(table, ranks_from_one)
