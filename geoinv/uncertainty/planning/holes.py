"""A programme of holes, each chosen given the earlier ones."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_draws, as_number
from geoinv.observations import CellValues, Samples
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.planning import collars as sites
from geoinv.uncertainty.planning.goals import GOALS, FindOre, OreRealizations
from geoinv.uncertainty.planning.paths import (
    ENDS,
    STARTS,
    length_in_mesh,
    metres_in_cells,
    pieces,
    stated_holes,
    straight_holes,
)
from geoinv.uncertainty.posterior import PosteriorLike
from geoinv.uncertainty.resolution import SEEN

# An inclined hole costs more, and among so many some look better by chance. So it must be better
# than a vertical one by this share for each 30° that it leans.
_LEANING = 0.15
# A metre at the end of a hole must have this share of the best chance along it, on average.
_WORTHWHILE = 0.15
_POINTS_ALONG = 200
_POINTS_IN_INTERVAL = 10


def _drilled(posterior: PosteriorLike, name: str) -> list[Array]:
    """Return the ``(n, 3)`` points of each hole whose samples or logs were inverted."""
    holes = _logged(posterior)
    for item in posterior.data:
        if isinstance(item, Samples | CellValues) and item.property == name:
            labels = np.zeros(len(item)) if item.labels is None else item.labels
            holes += [item.locations[labels == label] for label in np.unique(labels)]
    return holes


def _own_holes(mesh: Mesh, holes: Any, topography: Any, length: float) -> pd.DataFrame:
    table = stated_holes(mesh, holes, topography, length)
    leaving = length_in_mesh(mesh, table) < table["length"] - 1e-2
    if leaving.any():
        names = listing(table["hole"][leaving])
        warn(f"The holes {names} end outside the mesh, where no ore is counted.")
    return table


def _cells_holding(mesh: Mesh, points: Array) -> sparse.csr_array:
    cells = np.unique(mesh.holding(points))
    return sparse.csr_array((np.ones(len(cells)), cells, [0, len(cells)]), shape=(1, mesh.size))


def _shortened(mesh: Mesh, hole: pd.DataFrame, ore: OreRealizations, aim: FindOre) -> pd.DataFrame:
    """End a hole where little new ore is left to expect, and half a cell into the rock beyond."""
    (cuts,), (cells,) = pieces(mesh, hole)
    rows = np.searchsorted(ore.cells, cells[cells >= 0])
    chances = aim.untested(rows)
    gains = np.diff(cuts)[cells >= 0] * (chances - _WORTHWHILE * chances.max())
    end = cuts[1:][cells >= 0][np.cumsum(gains).argmax()]
    length = min(np.ceil(end + np.diff(mesh.z_edges).min() / 2), hole["length"].item())
    return straight_holes(hole[STARTS].to_numpy(), hole["azimuth"], hole["dip"], length)


def _usual_length(mesh: Mesh, seen: Array, likely: Array) -> float:
    """Return the depth that the data usually see, or the middle of likely ore if that is deeper."""
    heights = np.diff(mesh.z_edges)[:, None, None]
    reach = (seen * heights).sum(axis=0)
    bottoms = (mesh.depths + heights / 2)[likely]
    return float(max(np.median(reach[reach > 0]), np.median(bottoms) if len(bottoms) else 0))


def _rough_chance(criterion: Criterion) -> Array:
    """Return a chance that only says where to look. Holes are judged on the realizations."""
    if isinstance(criterion.cutoff, str):
        return criterion.chance()
    excess = criterion.posterior.mean[criterion.name].values - criterion.cutoff
    deviation = criterion.posterior.std[criterion.name].values.clip(1e-150)
    return ndtr((-excess if criterion.below else excess) / deviation)


def _logged(posterior: PosteriorLike) -> list[Array]:
    """Return ``(n, 3)`` points along each logged hole, within the mesh."""
    holes = []
    for logs in posterior.logs:
        for hole in logs._drilled().values():
            points = np.linspace(hole.starts, hole.ends, _POINTS_IN_INTERVAL).reshape(-1, 3)
            holes.append(points[posterior.mesh.locate(points) >= 0])
    return [points for points in holes if len(points)]


def _along(hole: pd.DataFrame) -> Array:
    return np.linspace(hole[STARTS].to_numpy()[0], hole[ENDS].to_numpy()[0], _POINTS_ALONG)


def _scored(holes: pd.DataFrame, paths: Any, ore: OreRealizations) -> pd.DataFrame:
    cut = paths @ (ore.bodies > 0).astype(float)
    low, middle, high = np.quantile(cut, [0.1, 0.5, 0.9], axis=1, method="weibull").round(6)
    table = holes[[*STARTS, *ENDS, "azimuth", "dip", "length"]].assign(
        chance=(cut > 0).mean(axis=1), cut_p10=low, cut_p50=middle, cut_p90=high
    )
    table = table.assign(chance_so_far=(cut.cumsum(axis=0) > 0).mean(axis=1), hole=holes["hole"])
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))


def holes_for(
    criterion: Criterion,
    realizations: int,
    seed: int,
    *,
    count: int = 5,
    length: float | None = None,
    goal: str = "ore",
    dip: Any = (-90, -60),
    azimuth: Any = None,
    area: Any = None,
    collars: Any = None,
    topography: Any = None,
    spacing: float | None = None,
    holes: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Do as `next_holes` for one kind of ore."""
    posterior = criterion.posterior
    name = criterion.name
    mesh = posterior.mesh
    check_choice("goal", goal, GOALS)
    realizations = as_draws("realizations", realizations, 10)
    ways = sites.directions(dip, azimuth)
    spacing = None if spacing is None else as_number("spacing", spacing, positive=True)
    starts = sites.allowed_collars(mesh, posterior.data, area, collars, topography)
    wanted = sites.surveyed_columns(mesh, posterior.data) & mesh.active
    seen = wanted & (posterior.resolved[name].values >= SEEN)
    seen = seen if seen.any() else wanted
    rough = wanted * np.nan_to_num(_rough_chance(criterion))
    length = _usual_length(mesh, seen, rough > 0.5) if length is None else length
    length = as_number("length", length, positive=True)
    stated = [] if holes is None else [_own_holes(mesh, holes, topography, length)]
    reach = length * np.cos(np.radians(ways[-1][1]))
    candidates = sites.candidate_holes(
        mesh, sites.promising(mesh, starts, rough, reach), ways, length
    )
    paths = metres_in_cells(mesh, pd.concat([candidates, *stated]))
    drilled = _drilled(posterior, name)
    if not paths[: len(candidates)].nnz:
        raise InputError("No hole from these collars enters the mesh. Check their elevations.")
    crossed = np.unique(np.concatenate([paths.indices, *map(mesh.holding, drilled)]))
    level = 0.0 if isinstance(criterion.cutoff, str) else criterion.cutoff
    level = -level if criterion.below else level
    draws = (level + margin for _, margin in criterion.stream(realizations, seed))
    ore = OreRealizations(mesh, crossed, draws, level, seen)
    # Whoever puts a rig beyond the survey means to drill there.
    wanted = (
        wanted if wanted.any(axis=0).ravel()[mesh.locate_columns(starts)].all() else mesh.active
    )
    cell = max(np.diff(edges).min() for edges in mesh.edges[:2])
    aim = GOALS[goal](
        ore, paths[: len(candidates)][:, crossed], wanted.ravel()[crossed], spacing, cell
    )
    for points in drilled:
        aim.drill(points, _cells_holding(mesh, points)[:, crossed])
    chosen = [table.iloc[[row]] for table in stated for row in range(len(table))]
    for hole in chosen if count else ():
        aim.drill(_along(hole), metres_in_cells(mesh, hole)[:, crossed])
    handicap = 1 - _LEANING * (candidates["dip"].to_numpy() + 90) / 30
    for number in range(1, count + 1):
        worth = aim.worth() * handicap
        if worth.max() <= 0:
            break
        best = worth.argmax()
        handicap[best] = 0
        hole = _shortened(mesh, candidates.iloc[[best]], ore, aim)
        aim.drill(_along(hole), metres_in_cells(mesh, hole)[:, crossed])
        chosen.append(hole.assign(hole=f"plan-{number}"))
    table = pd.concat([candidates.iloc[:0].assign(hole=""), *chosen], ignore_index=True)
    return _scored(table, metres_in_cells(mesh, table)[:, crossed], ore)
