"""Two choices that short trial runs make before the chains start.

Chains cannot make them: the readings would trade either for the depth of a cover, and each chain
would stay where it first came to rest on that ridge.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoinv.geology.cover import CoverPrior
from geoinv.geology.parameters import fixed, value_at
from geoinv.geology.stack import Stack, StackPrior
from geoinv.mcmc import Run, Settings, run_chains
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import map_at
from geoinv.numerics.arrays import Array
from geoinv.sampling.density import LogDensity
from geoinv.sampling.log_points import LogPoints
from geoinv.sampling.readings import ReadingsTerm

_TRIAL = Settings(groups=2, chains_in_group=4, tempering=180, warm_up=240, draws=1, thinning=1)
# A level and a contrast can meet any two wells, and one more says too little.
_FEWEST_WELLS = 4
# Wells demand only what passes so many deviations of the depths that the survey gives them.
_BY_CHANCE = 1.5
# And this share of their depths, by which a well on a fault or a slope may differ from its cell.
_BY_CELLS = 0.15
# Past this share of itself, a contrast would often change its sign.
_WIDEST_SPREAD = 0.5


def with_continuation_chosen(
    prior: StackPrior, mesh: Mesh, term: ReadingsTerm, run: Run
) -> StackPrior:
    """Let listed units go on beyond the mesh, unless the readings show that they end with it."""
    continuation = prior.continuation
    if not (prior.listed and continuation and continuation.share.deviation):
        return prior
    ending, going_on = (
        replace(prior, continuation=replace(continuation, share=fixed(share))) for share in (0, 1)
    )
    densities = [LogDensity(Stack(choice, mesh), [term]) for choice in (ending, going_on)]
    fits = run_chains(densities, densities[0].suited(_TRIAL), run)["log_likelihood"].reshape(2, -1)
    error = np.sqrt(fits.var(axis=1, ddof=1).sum() / fits.shape[1])
    return ending if fits[0].mean() > fits[1].mean() + error else going_on


def _contacts(points: LogPoints, rock_names: Sequence[str], cover: str) -> Array:
    """Return the ``(wells, 3)`` places at which holes leave a cover for the rock under it."""
    in_cover = points.allowed[:, rock_names.index(cover)]
    contacts = []
    for hole in dict.fromkeys(points.holes):
        above = points.points[(points.holes == hole) & in_cover]
        others = points.points[(points.holes == hole) & ~in_cover]
        if len(above) and (others[:, 2] < above[:, 2].min()).any():
            contacts.append(above[above[:, 2].argmin()])
    return np.reshape(contacts, (-1, 3))


def _unexplained_share(depths: Array, predicted: Array) -> float:
    """Return the share of some wells' depths that no level and no one contrast explains.

    `predicted` has the ``(chains, wells)`` depths that the survey alone gives.
    """
    fitted = np.array([np.polyval(np.polyfit(row, depths, 1), row) for row in predicted])
    misses = (fitted.mean(axis=0) - depths) * np.sqrt(len(depths) / (len(depths) - 2))
    by_chance = _BY_CHANCE**2 * fitted.var(axis=0, ddof=1).mean()
    squared_share = (np.mean(misses**2) - by_chance) / np.mean(depths**2)
    return float(np.sqrt(max(squared_share - _BY_CELLS**2, 0)))


def demanded_share(depths: Array, predicted: Array) -> float:
    """Return the unexplained share that stays without any one well, which may lie on a fault."""
    all_but_one = ~np.eye(len(depths), dtype=bool)
    return min(_unexplained_share(depths[kept], predicted[:, kept]) for kept in all_but_one)


def with_spread_of_wells(
    prior: StackPrior, mesh: Mesh, term: ReadingsTerm, points: LogPoints | None, run: Run
) -> StackPrior:
    """Let the oldest cover's contrast vary across the map by as much as its wells demand."""
    covers = [unit for unit in prior.units if isinstance(unit, CoverPrior)]
    if not (points and covers and covers[0].may_vary):
        return prior
    cover = covers[0]
    wells = _contacts(points, prior.rock_names(), cover.name)
    if len(wells) < _FEWEST_WELLS:
        return prior
    density = LogDensity(Stack(prior, mesh), [term])
    bases = run_chains(density, density.suited(_TRIAL), run)["bases"][:, 0]
    predicted = np.array([map_at(mesh, base.reshape(mesh.shape[1:]), wells) for base in bases])
    depths = mesh.surface_at(wells) - wells[:, 2]
    share = min(demanded_share(depths, predicted), _WIDEST_SPREAD)
    spreads = {name: share * abs(value_at(own, 0)) for name, own in cover.contrasts.items()}
    varied = cover.with_spreads(spreads)
    return replace(prior, units=tuple(varied if unit is cover else unit for unit in prior.units))
