"""Outlining the targets of one kind of ore, and measuring them in the realizations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.monte_carlo import range_error
from geoinv.uncertainty.outlines import Measures, Ore, Outlines, cones, joined_outlines

_MOST_TARGETS = 200
RANGED = ("volume", "depth_to_top", "contrast")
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


def _ranked_outlines(
    chance: Array, volumes: Array, level: float, least: float
) -> tuple[Array, int]:
    """Return ``(nz, ny, nx)`` ranks from 0, with the count of outlines in all other cells."""
    likely = chance > level
    wider, _ = ndimage.label(chance > least)
    likely |= (wider > 0) & ~np.isin(wider, wider[likely])
    labels, count = ndimage.label(likely)
    count = min(count, _MOST_TARGETS)
    expected = np.bincount(labels.ravel(), (chance * volumes).ravel())[1:]
    return np.minimum(np.append(count, _ranks_by_size(expected))[labels], count), count


def _percentiles(values: Array, quantity: str) -> dict[str, Array]:
    """Return P10, P50 and P90 of ``(realizations, targets)`` values, without the NaN."""
    frame = pd.DataFrame(values)
    return {f"{quantity}_p{p}": frame.quantile(p / 100).to_numpy() for p in (10, 50, 90)}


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
    posterior = criterion.posterior
    chance = np.nan_to_num(criterion.chance())
    if not posterior.account.stands_out:
        chance[:] = 0
    if fainter_than is not None:
        stronger = Criterion.of(posterior, fainter_than, criterion.name, criterion.below).chance()
        halos, _ = ndimage.label(chance > level)
        chance[np.isin(halos, [0, *halos[stronger > LIKELY]])] = 0
    return chance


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
    name = criterion.name
    mesh = posterior.mesh
    whole = posterior.account.has_bodies
    if least is None:
        least = BODY_LEVEL if whole and level == LIKELY else level
    chance = _chance_of(criterion, level, fainter_than)
    ranks, found = _ranked_outlines(chance, mesh.volumes, level, least)
    outlined = np.nonzero(ranks < found)
    volumes = mesh.volumes[outlined]

    ores = []
    margins = np.zeros((count, found))
    for number, (draw, margin) in enumerate(criterion.stream(count, seed) if found else ()):
        ores.append(Ore.of(draw[name].values, margin > 0))
        margins[number] = np.bincount(ranks[outlined], volumes * margin[outlined], found)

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

    table = pd.DataFrame(index=pd.RangeIndex(1, found + 1, name="rank"))
    for axis, centres, places in zip("xyz", mesh.centres, outlined[::-1], strict=True):
        table[axis] = average(centres[places])
    centre_columns = mesh.locate_columns(table[["x", "y"]].to_numpy())
    outlines = Outlines(mesh, ranks, centre_columns, whole)
    directions = posterior.directions(count, seed=seed) if name == "susceptibility" else None
    measures = Measures.empty(count, found)
    for number, ore in enumerate(ores):
        outlines.measure(
            ore, None if directions is None else directions.values[number], measures, number
        )

    tops = np.full(found, np.inf)
    np.minimum.at(tops, owners, outlines.tops[outlined])
    table["depth_to_top"] = tops
    table["outline_volume"] = outline_volumes
    if whole:
        table["volume"] = measures.volume.mean(axis=0)
    else:
        table["volume"] = outline_volumes * average(chance[outlined])
    table = table.assign(**_percentiles(measures.volume, "volume"))
    table["mean"] = average(posterior.mean[name].values[outlined])
    table["probability"] = (margins > 0).mean(axis=0)
    rim = np.ones(mesh.shape, bool)
    rim[:, 1:-1, 1:-1] = False
    table["at_edge"] = average(rim[outlined]) > 0
    table["resolved"] = average(posterior.resolved[name].values[outlined])
    table["presence"] = (measures.volume > 0).mean(axis=0)
    table = table.assign(**_percentiles(measures.depth_to_top, "depth_to_top"))
    table = table.assign(**_percentiles(measures.contrast, "contrast"))
    if directions is not None:
        table = table.assign(**cones(measures.moment))
    # Chains take turns among the realizations.
    sampler = posterior.account.sampler
    chains = np.arange(count) % (sampler.chains if sampler else count)
    for quantity in RANGED:
        errors = [range_error(values, chains) for values in getattr(measures, quantity).T]
        table[f"{quantity}_error"] = np.array(errors, float)
    table["depth"] = mesh.surface.ravel()[centre_columns] - table["z"]
    table = table.assign(**_percentiles(measures.top_at_centre, "top_at_centre"))
    table["top_x"], table["top_y"] = _usual_places(mesh, measures.top_column).T
    return Ranking(table, np.where(ranks < found, ranks + 1, 0))
