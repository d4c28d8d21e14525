"""A programme of holes, each chosen given the earlier ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import ndtr

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh, smallest_cell
from geoinv.numerics.arrays import Array, as_draws, as_number
from geoinv.observations import CellValues, Samples
from geoinv.result import LabelledResult
from geoinv.result.interior import surveyed_columns
from geoinv.uncertainty.cells import SEEN
from geoinv.uncertainty.criteria import Criterion, CutOff
from geoinv.uncertainty.planning import collars as sites
from geoinv.uncertainty.planning.goals import GOALS, FindOre, OreRealizations
from geoinv.uncertainty.planning.paths import (
    ENDS,
    STARTS,
    Topography,
    length_in_mesh,
    metres_in_cells,
    pieces,
    stated_holes,
    straight_holes,
)
from geoinv.uncertainty.posterior import logged_holes
from geoinv.uncertainty.ranges import LEVELS
from geoinv.uncertainty.ranking import BODY_LEVEL, LIKELY

# An inclined hole costs more, and among so many some look better by chance. So it must be better
# than a vertical one by this share for each 30° that it leans.
_LEANING = 0.15
# A metre at the end of a hole must have this share of the best chance along it, on average.
_WORTHWHILE = 0.15
# A hole is out of ore where the chance of it is within this of the least that lies ahead.
_OUT_OF_ORE = 0.1
# Distances to a planned hole are measured to so many points along it.
_POINTS_ALONG = 200
# Those to a logged hole, to so many in each interval.
_POINTS_IN_INTERVAL = 10
# In metres. Few rigs go deeper, so no longer hole is proposed unless a length is stated.
LONGEST_UNASKED = 2000.0


@dataclass(frozen=True)
class Limits:
    """The arguments of `next_holes` that do not say what is ore. They are described there."""

    count: int = 5
    length: float | None = None
    goal: str = "ore"
    dip: ArrayLike = (-90, -60)
    azimuth: ArrayLike | None = None
    area: ArrayLike | None = None
    collars: ArrayLike | pd.DataFrame | None = None
    topography: Topography | None = None
    spacing: float | None = None
    holes: pd.DataFrame | None = None


def _drilled(posterior: LabelledResult, name: str) -> list[Array]:
    """Return the ``(n, 3)`` points of each hole whose samples or logs were inverted.

    These are not the `drilled_paths` that are drawn: only samples of this property test its ore,
    and loose ones and known cells do so too.
    """
    holes = []
    for _, hole in logged_holes(posterior):
        points = np.linspace(hole.starts, hole.ends, _POINTS_IN_INTERVAL).reshape(-1, 3)
        in_cells = posterior.mesh.locate(points) >= 0
        if in_cells.any():
            holes.append(points[in_cells])
    for item in posterior.data:
        if isinstance(item, Samples | CellValues) and item.property == name:
            labels = np.zeros(len(item)) if item.labels is None else item.labels
            holes += [item.locations[labels == label] for label in np.unique(labels)]
    return holes


def _users_holes(
    mesh: Mesh, holes: pd.DataFrame, topography: Topography | None, length: float
) -> pd.DataFrame:
    table = stated_holes(mesh, holes, topography, length)
    leaving = length_in_mesh(mesh, table) < table["length"] - 1e-2
    if leaving.any():
        names = listing(table["hole"][leaving])
        warn(f"The holes {names} end outside the mesh, where no ore is counted.")
    return table


def _cells_holding(mesh: Mesh, points: Array) -> sparse.csr_array:
    cells = np.unique(mesh.holding(points))
    return sparse.csr_array((np.ones(len(cells)), cells, [0, len(cells)]), shape=(1, mesh.size))


def _shortened(
    mesh: Mesh, hole: pd.DataFrame, ore: OreRealizations, goal: FindOre, judged: float
) -> pd.DataFrame:
    """End a hole where little new ore is left to expect, once it has come out of any ore.

    New ore counts only within the first `judged` metres.
    """
    (cuts,), (cells,) = pieces(mesh, hole)
    in_ground = cells >= 0
    rows = np.searchsorted(ore.cells, cells[in_ground])
    starts = cuts[:-1][in_ground]
    ends = cuts[1:][in_ground]
    untested = goal.untested(rows) * (starts < judged)
    gains = (ends - starts) * (untested - _WORTHWHILE * untested.max())
    following = np.cumsum(gains).argmax() + 1
    chances = np.mean(ore.bodies[rows[following:]] > 0, axis=1)
    # Deep cells that no reading sees keep their prior's chance, so a hole cannot leave that.
    is_out = chances <= chances.min(initial=1) + _OUT_OF_ORE
    beyond = np.diff(mesh.z_edges).min() / 2
    length = hole["length"].item()
    if is_out.any():
        last = following + is_out.argmax()
        length = min(np.ceil(starts[last] + beyond), np.floor(ends[last]), length)
    return straight_holes(hole[STARTS].to_numpy(), hole["azimuth"], hole["dip"], length)


def _passing_through(mesh: Mesh, candidates: pd.DataFrame, chance: Array) -> Array:
    """Tell which holes are out of ore at the greatest length that is proposed unasked."""
    at_end = chance.ravel()[mesh.locate(candidates[ENDS].to_numpy())]
    return (candidates["length"].to_numpy() < LONGEST_UNASKED) | (at_end <= BODY_LEVEL)


def _usual_length(mesh: Mesh, seen: Array, likely: Array) -> float:
    """Return the depth that the data usually see, or the middle of likely ore if that is deeper."""
    heights = np.diff(mesh.z_edges)[:, None, None]
    reach = (seen * heights).sum(axis=0)
    bottoms = (mesh.depths + heights / 2)[likely]
    depth_seen = np.median(reach[reach > 0])
    depth_of_ore = np.median(bottoms) if len(bottoms) else 0
    return float(min(max(depth_seen, depth_of_ore), LONGEST_UNASKED))


def _rough_chance(criterion: Criterion) -> Array:
    """Return a chance that only says where to look. Holes are judged on the realizations."""
    if not isinstance(criterion, CutOff) or criterion.is_of_sources:
        return criterion.chance
    excess = criterion.posterior.mean[criterion.name].values - criterion.cutoff
    deviation = criterion.posterior.std[criterion.name].values.clip(1e-150)
    return ndtr(criterion.sign * excess / deviation)


def _along(hole: pd.DataFrame) -> Array:
    return np.linspace(hole[STARTS].to_numpy()[0], hole[ENDS].to_numpy()[0], _POINTS_ALONG)


def _scored(holes: pd.DataFrame, paths: sparse.csr_array, ore: OreRealizations) -> pd.DataFrame:
    cut = paths @ (ore.bodies > 0).astype(float)
    low, middle, high = np.quantile(cut, LEVELS, axis=1, method="weibull").round(6)
    table = holes[[*STARTS, *ENDS, "azimuth", "dip", "length"]].assign(
        chance=(cut > 0).mean(axis=1), cut_p10=low, cut_p50=middle, cut_p90=high
    )
    table = table.assign(chance_so_far=(cut.cumsum(axis=0) > 0).mean(axis=1), hole=holes["hole"])
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))


def _drill(mesh: Mesh, hole: pd.DataFrame, ore: OreRealizations, goal: FindOre) -> None:
    goal.drill(in_mesh(mesh, _along(hole)), metres_in_cells(mesh, hole)[:, ore.cells])


def _best_in_turn(
    mesh: Mesh,
    candidates: pd.DataFrame,
    count: int,
    ore: OreRealizations,
    goal: FindOre,
    judged: float,
) -> list[pd.DataFrame]:
    """Choose and drill up to `count` holes, for as long as any is worth something."""
    lean = candidates["dip"].to_numpy() + 90
    handicap = 1 - _LEANING * lean / 30
    chosen = []
    for _ in range(count):
        worth = goal.worth() * handicap
        if worth.max(initial=0) <= 0:
            break
        best = worth.argmax()
        handicap[best] = 0
        hole = _shortened(mesh, candidates.iloc[[best]], ore, goal, judged)
        _drill(mesh, hole, ore, goal)
        chosen.append(hole.assign(hole=""))
    return chosen


def holes_for(
    criterion: Criterion,
    realizations: int,
    seed: int,
    limits: Limits,
    earlier: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Score the stated holes and propose unnamed ones, away from `earlier` ones for other ore."""
    posterior = criterion.posterior
    mesh = posterior.mesh
    check_choice("goal", limits.goal, GOALS)
    realizations = as_draws("realizations", realizations, 10)
    angles = sites.directions(limits.dip, limits.azimuth, mesh._profile)
    spacing = limits.spacing
    if spacing is not None:
        spacing = as_number("spacing", spacing, positive=True)
    collars = sites.allowed_collars(
        mesh, posterior.data, limits.area, limits.collars, limits.topography
    )

    surveyed = surveyed_columns(mesh, posterior.data) & mesh.active
    seen = surveyed & (posterior.resolved[criterion.name].values >= SEEN)
    if not seen.any():
        seen = surveyed
    chance = np.nan_to_num(_rough_chance(criterion))
    rough_chance = surveyed * chance
    length = limits.length
    if length is None:
        length = _usual_length(mesh, seen, rough_chance > LIKELY)
    length = as_number("length", length, positive=True)

    stated = []
    if limits.holes is not None:
        table = _users_holes(mesh, limits.holes, limits.topography, length)
        stated = [table.iloc[[row]] for row in range(len(table))]
    _, flattest_dip = angles[-1]
    reach = length * np.cos(np.radians(flattest_dip))
    promising = sites.promising(mesh, collars, rough_chance, reach)
    # A hole is judged by its usual length. If no limit is stated, it then goes on through the ore.
    judged = sites.candidate_holes(mesh, promising, angles, length)
    candidates = sites.candidate_holes(mesh, promising, angles, limits.length or LONGEST_UNASKED)
    paths = metres_in_cells(mesh, pd.concat([candidates, *stated]))
    if not paths[: len(candidates)].nnz:
        raise InputError("No hole from these collars enters the mesh. Check their elevations.")
    if limits.length is None:
        passes = _passing_through(mesh, candidates, chance)
        judged = judged[passes]
        candidates = candidates[passes]

    drilled = _drilled(posterior, criterion.name)
    if earlier is not None:
        along = (_along(earlier.iloc[[row]]) for row in range(len(earlier)))
        drilled += [points[mesh.contains(points)] for points in along]
    crossed = np.unique(np.concatenate([paths.indices, *map(mesh.holding, drilled)]))
    ore = OreRealizations(mesh, crossed, criterion.margins(realizations, seed), seen)
    # Whoever puts a rig beyond the survey means to drill there.
    over_survey = surveyed.any(axis=0).ravel()[mesh.locate_columns(collars)]
    wanted = surveyed if over_survey.all() else mesh.active
    cell = smallest_cell(mesh)[:2].max()
    judged_paths = metres_in_cells(mesh, judged)[:, crossed]
    goal = GOALS[limits.goal](ore, judged_paths, wanted.ravel()[crossed], spacing, cell)

    for points in drilled:
        goal.drill(in_mesh(mesh, points), _cells_holding(mesh, points)[:, crossed])
    if limits.count:
        for hole in stated:
            _drill(mesh, hole, ore, goal)
    proposed = _best_in_turn(mesh, candidates, limits.count, ore, goal, length)
    no_holes = candidates.iloc[:0].assign(hole="")
    holes = pd.concat([no_holes, *stated, *proposed], ignore_index=True)
    return _scored(holes, metres_in_cells(mesh, holes)[:, crossed], ore)
