"""A programme of holes, each chosen given the earlier ones."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_draws, as_number
from geoinv.observations import CellValues, Samples
from geoinv.observations.logs import drilled_holes
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.percentiles import LEVELS
from geoinv.uncertainty.planning import collars as sites
from geoinv.uncertainty.planning.goals import GOALS, FindOre, OreRealizations
from geoinv.uncertainty.planning.limits import Limits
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
from geoinv.uncertainty.posterior import PosteriorLike
from geoinv.uncertainty.ranking import LIKELY
from geoinv.uncertainty.resolution import SEEN

# An inclined hole costs more, and among so many some look better by chance. So it must be better
# than a vertical one by this share for each 30° that it leans.
_LEANING = 0.15
# A metre at the end of a hole must have this share of the best chance along it, on average.
_WORTHWHILE = 0.15
# Distances to a planned hole are measured to so many points along it.
_POINTS_ALONG = 200
# Those to a logged hole, to so many in each interval.
_POINTS_IN_INTERVAL = 10


def _drilled(posterior: PosteriorLike, name: str) -> list[Array]:
    """Return the ``(n, 3)`` points of each hole whose samples or logs were inverted.

    These are not the `drilled_paths` that are drawn: only samples of this property test its ore,
    and loose ones and known cells do so too.
    """
    holes = _logged(posterior)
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


def _shortened(mesh: Mesh, hole: pd.DataFrame, ore: OreRealizations, goal: FindOre) -> pd.DataFrame:
    """End a hole where little new ore is left to expect, and half a cell into the rock beyond."""
    (cuts,), (cells,) = pieces(mesh, hole)
    in_ground = cells >= 0
    chances = goal.untested(np.searchsorted(ore.cells, cells[in_ground]))
    gains = np.diff(cuts)[in_ground] * (chances - _WORTHWHILE * chances.max())
    last_piece = np.cumsum(gains).argmax()
    end = cuts[1:][in_ground][last_piece]
    beyond = np.diff(mesh.z_edges).min() / 2
    length = min(np.ceil(end + beyond), hole["length"].item())
    return straight_holes(hole[STARTS].to_numpy(), hole["azimuth"], hole["dip"], length)


def _usual_length(mesh: Mesh, seen: Array, likely: Array) -> float:
    """Return the depth that the data usually see, or the middle of likely ore if that is deeper."""
    heights = np.diff(mesh.z_edges)[:, None, None]
    reach = (seen * heights).sum(axis=0)
    bottoms = (mesh.depths + heights / 2)[likely]
    depth_seen = np.median(reach[reach > 0])
    depth_of_ore = np.median(bottoms) if len(bottoms) else 0
    return float(max(depth_seen, depth_of_ore))


def _rough_chance(criterion: Criterion) -> Array:
    """Return a chance that only says where to look. Holes are judged on the realizations."""
    if isinstance(criterion.cutoff, str):
        return criterion.chance
    excess = criterion.posterior.mean[criterion.name].values - criterion.cutoff
    deviation = criterion.posterior.std[criterion.name].values.clip(1e-150)
    return ndtr((-excess if criterion.below else excess) / deviation)


def _logged(posterior: PosteriorLike) -> list[Array]:
    """Return ``(n, 3)`` points along each logged hole, within the mesh."""
    holes = []
    for logs in posterior.logs:
        for hole in drilled_holes(logs).values():
            points = np.linspace(hole.starts, hole.ends, _POINTS_IN_INTERVAL).reshape(-1, 3)
            holes.append(points[posterior.mesh.locate(points) >= 0])
    return [points for points in holes if len(points)]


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


def _ore_in(
    criterion: Criterion, cells: Array, counted: Array, realizations: int, seed: int
) -> OreRealizations:
    """Return the ore of some flat `cells`, with a sign that puts it above its threshold."""
    threshold = 0.0 if criterion.rock else float(criterion.cutoff)
    if criterion.below:
        threshold = -threshold
    draws = (threshold + margin for _, margin in criterion.stream(realizations, seed))
    return OreRealizations(criterion.posterior.mesh, cells, draws, threshold, counted)


def _drill(mesh: Mesh, hole: pd.DataFrame, ore: OreRealizations, goal: FindOre) -> None:
    goal.drill(_along(hole), metres_in_cells(mesh, hole)[:, ore.cells])


def _best_in_turn(
    mesh: Mesh, candidates: pd.DataFrame, count: int, ore: OreRealizations, goal: FindOre
) -> list[pd.DataFrame]:
    """Choose and drill up to `count` holes, for as long as any is worth something."""
    lean = candidates["dip"].to_numpy() + 90
    handicap = 1 - _LEANING * lean / 30
    chosen = []
    for number in range(1, count + 1):
        worth = goal.worth() * handicap
        if worth.max() <= 0:
            break
        best = worth.argmax()
        handicap[best] = 0
        hole = _shortened(mesh, candidates.iloc[[best]], ore, goal)
        _drill(mesh, hole, ore, goal)
        chosen.append(hole.assign(hole=f"plan-{number}"))
    return chosen


def holes_for(criterion: Criterion, realizations: int, seed: int, limits: Limits) -> pd.DataFrame:
    """Do as `next_holes` for one kind of ore."""
    posterior = criterion.posterior
    mesh = posterior.mesh
    check_choice("goal", limits.goal, GOALS)
    realizations = as_draws("realizations", realizations, 10)
    angles = sites.directions(limits.dip, limits.azimuth)
    spacing = limits.spacing
    if spacing is not None:
        spacing = as_number("spacing", spacing, positive=True)
    collars = sites.allowed_collars(
        mesh, posterior.data, limits.area, limits.collars, limits.topography
    )

    surveyed = sites.surveyed_columns(mesh, posterior.data) & mesh.active
    seen = surveyed & (posterior.resolved[criterion.name].values >= SEEN)
    if not seen.any():
        seen = surveyed
    rough_chance = surveyed * np.nan_to_num(_rough_chance(criterion))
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
    candidates = sites.candidate_holes(mesh, promising, angles, length)
    paths = metres_in_cells(mesh, pd.concat([candidates, *stated]))
    candidate_paths = paths[: len(candidates)]
    if not candidate_paths.nnz:
        raise InputError("No hole from these collars enters the mesh. Check their elevations.")

    drilled = _drilled(posterior, criterion.name)
    crossed = np.unique(np.concatenate([paths.indices, *map(mesh.holding, drilled)]))
    ore = _ore_in(criterion, crossed, seen, realizations, seed)
    # Whoever puts a rig beyond the survey means to drill there.
    over_survey = surveyed.any(axis=0).ravel()[mesh.locate_columns(collars)]
    wanted = surveyed if over_survey.all() else mesh.active
    cell = max(np.diff(edges).min() for edges in mesh.edges[:2])
    goal = GOALS[limits.goal](
        ore, candidate_paths[:, crossed], wanted.ravel()[crossed], spacing, cell
    )

    for points in drilled:
        goal.drill(points, _cells_holding(mesh, points)[:, crossed])
    if limits.count:
        for hole in stated:
            _drill(mesh, hole, ore, goal)
    proposed = _best_in_turn(mesh, candidates, limits.count, ore, goal)
    no_holes = candidates.iloc[:0].assign(hole="")
    holes = pd.concat([no_holes, *stated, *proposed], ignore_index=True)
    return _scored(holes, metres_in_cells(mesh, holes)[:, crossed], ore)
