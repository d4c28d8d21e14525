"""The targets beyond a cut-off or of a rock, the largest first."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from geoinv.geology.polyhedra import PLATE, PolyhedronPrior
from geoinv.mesh.tensor import ground_volumes
from geoinv.numerics.arrays import Array
from geoinv.result import LabelledResult
from geoinv.uncertainty.basins import NONE, Basins
from geoinv.uncertainty.criteria import Criterion, CutOff, Rock, criterion_of
from geoinv.uncertainty.geometry import PIPE, SHEET, shapes_of, shapes_of_polyhedron
from geoinv.uncertainty.measures import Traced, table_of
from geoinv.uncertainty.outlines import Ore, Outliner, joined_outlines, nearest_outlines, touching

# Beyond so many, outlines are specks, and joining them costs the square of their count.
MOST_TARGETS = 200
# A cell is likely to be ore from this probability.
LIKELY = 0.5
# A body that surely exists may be at any of several depths, and so in no one cell likely.
BODY_LEVEL = 0.25


@dataclass(frozen=True)
class Ranking:
    """The table of `targets`, and the ``(nz, ny, nx)`` rank of each cell's target, or zero.

    `realized` has the targets' main quantities on ``(realizations, targets)``.
    """

    table: pd.DataFrame
    ranks: Array
    realized: dict[str, Array]


def _by_size(outlines: Array, expected_volumes: Array) -> Array:
    """Return each outline's rank from 0, followed by `NONE`, which that index then finds."""
    inside = outlines != NONE
    sizes = np.bincount(outlines[inside], expected_volumes[inside])
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.append(np.where(ranks < MOST_TARGETS, ranks, NONE), NONE)


def _outlines(chance: Array, level: float, least: float) -> Array:
    """Outline the cells over `level`, and those over `least` that hold none of them."""
    likely = chance > level
    wider, _ = ndimage.label(chance > least)
    without_core = (wider > 0) & ~np.isin(wider, wider[likely])
    labels, _ = ndimage.label(likely | without_core)
    return labels - 1


def _chance_of(criterion: Criterion, level: float, fainter_than: float | None) -> Array:
    """Return the ``(nz, ny, nx)`` chance of ore, with zero wherever no target may lie."""
    posterior = criterion.posterior
    chance = np.nan_to_num(criterion.chance)
    if not posterior.account.stands_out:
        chance[:] = 0
    if fainter_than is not None:
        below = isinstance(criterion, CutOff) and criterion.below
        stronger = criterion_of(posterior, fainter_than, criterion.name, below)
        halos, _ = ndimage.label(chance > level)
        around_stronger = halos[stronger.chance > LIKELY]
        chance[(halos == 0) | np.isin(halos, around_stronger)] = 0
    return chance


def _joined(criterion: Criterion, outlines: Array, count: int, seed: int) -> Array:
    """Make one outline of those that are one body in most realizations."""
    ores = [Ore.of(margin, criterion.shares(margin)) for margin in criterion.margins(count, seed)]
    return np.append(joined_outlines(outlines, ores), NONE)[outlines]


def _traced(criterion: Criterion, outlines: Array, chance: Array, count: int, seed: int) -> Traced:
    """Follow some outlines through the realizations.

    With bodies, a target takes in all of each body that touches its outline, as far as that is
    nearer to it than to another. In Gaussian ground it ends at its outline, because the cells
    beyond a cut-off join up across the whole mesh.
    """
    posterior = criterion.posterior
    mesh = posterior.mesh
    name = criterion.name
    targets = outlines.max() + 1
    if not targets:
        return Traced.empty(posterior, name)
    nearest = nearest_outlines(mesh, outlines)
    owners = nearest if posterior.account.has_bodies else outlines
    # All of a plate or a pipe is its one target, wherever a realization has it.
    cores = nearest if criterion.polyhedron else outlines
    is_sharp = isinstance(criterion, Rock) and criterion.is_sharp
    if isinstance(criterion, CutOff):
        sign = criterion.sign
        reach = Basins(posterior, name, sign).around(outlines, nearest)
        outliner = Outliner(posterior, name, sign, outlines, reach)
    volumes = ground_volumes(mesh)
    inside = np.nonzero(outlines != NONE)
    ores = []
    shapes = []
    passes = []
    sums = []
    for draw, margin in criterion.stream(count, seed):
        ore = Ore.of(draw[name].values, criterion.shares(margin))
        ore = touching(ore, cores, owners)
        ores.append(ore)
        # A rock has one contrast, which may be none in this property.
        weights = ore.shares if criterion.rock else np.abs(ore.values)
        shapes.append(shapes_of(mesh, ore._replace(values=weights), targets, is_sharp))
        passes.append(np.bincount(outlines[inside], volumes[inside] * margin[inside]) > 0)
        sums.append(
            _of_rock(draw, ore, volumes, targets) if criterion.rock else outliner(draw).contents
        )
    traced = Traced(name, seed, outlines, chance, ores, shapes, np.array(passes), sums)
    return (
        _by_parameters(posterior, traced, criterion.polyhedron) if criterion.polyhedron else traced
    )


def _by_parameters(posterior: LabelledResult, traced: Traced, unit: PolyhedronPrior) -> Traced:
    """Take the shape and the top of a plate or a pipe from its parameters, which are exact."""
    states = posterior._parameters_of(len(traced.ores), traced.seed)
    return replace(
        traced,
        shapes=shapes_of_polyhedron(unit, states, posterior.mesh),
        form=SHEET if unit.form == PLATE else PIPE,
        tops=states[[f"{unit.name}_top"]].to_numpy(),
    )


def _of_rock(draw: xr.Dataset, ore: Ore, volumes: Array, count: int) -> dict[str, Array]:
    """Return by property the contrast times volume of each target of a rock."""
    held = volumes.ravel()[ore.cells] * ore.shares
    return {
        str(name): np.bincount(ore.bodies, held * values.values.ravel()[ore.cells], count)
        for name, values in draw.items()
    }


def rank_targets(
    criterion: Criterion,
    count: int,
    seed: int,
    level: float = LIKELY,
    least: float | None = None,
    fainter_than: float | None = None,
    least_presence: float = 0.0,
) -> Ranking:
    """Outline, measure and rank some ore. The other arguments are those of `targets`, checked.

    Targets that under the share `least_presence` of the realizations have are left out.
    """
    posterior = criterion.posterior
    has_bodies = posterior.account.has_bodies
    if least is None:
        least = BODY_LEVEL if has_bodies and level == LIKELY else level
    chance = _chance_of(criterion, level, fainter_than)
    expected_volumes = chance * ground_volumes(posterior.mesh)
    outlines = _outlines(chance, level, least)
    if criterion.polyhedron:
        # It is one body in every realization, however little they overlap.
        outlines = np.where(chance > min(least, chance.max() / 2), 0, NONE)
    outlines = _by_size(outlines, expected_volumes)[outlines]
    if has_bodies and outlines.max() > 0:
        outlines = _joined(criterion, outlines, count, seed)
        outlines = _by_size(outlines, expected_volumes)[outlines]
    traced = _traced(criterion, outlines, chance, count, seed)
    table, realized = table_of(posterior, traced)
    is_kept = table["presence"].to_numpy() >= least_presence
    if not is_kept.all():
        outlines = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, NONE), NONE)[outlines]
        table, realized = table_of(posterior, _traced(criterion, outlines, chance, count, seed))
    return Ranking(table, outlines + 1, realized)
