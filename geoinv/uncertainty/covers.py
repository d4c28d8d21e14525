"""Maps of a cover, and the wells that reach its base."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.geology.cover import CoverPrior
from geoinv.geology.stack import Stack
from geoinv.kernels import forward
from geoinv.mesh.tensor import map_at
from geoinv.observations.surveys import as_if_induced, surveys_in
from geoinv.result import LabelledResult, remembered
from geoinv.result.interior import surveyed_columns
from geoinv.uncertainty.posterior import logged_holes, stack_of
from geoinv.uncertainty.ranges import LEVELS, PERCENTS

# So many draws give the typical deviation of a base before the data to about 5%.
_PRIOR_DRAWS = 64
# They are made so many at a time, to bound their memory.
_DRAWS_AT_ONCE = 8
# A survey does not see a cover if it leaves over this share of that deviation.
_UNSEEN = 0.8
# An anomaly under this share of the errors is lost in any survey.
_FAINTEST = 0.1
# In metres. A base is taken as at least so deep, so that it has a logarithm.
_SHALLOWEST = 0.01


def cover_maps(posterior: LabelledResult, cover: str = "cover") -> xr.Dataset:
    """Return a cover's ``thickness_`` and ``base_``, each with ``p10``, ``p50`` and ``p90``.

    They are on ``(y, x)``, in metres. The base is an elevation, so its P10 is the deep one.
    """
    return _percentile_maps(posterior, cover).copy(deep=True)


@remembered
def _percentile_maps(posterior: LabelledResult, cover: str) -> xr.Dataset:
    count = posterior.account.ensemble or 1
    draws = {
        "thickness": posterior.thickness(cover, count=count),
        "base": posterior.base(cover, count=count),
    }
    maps = {}
    for quantity, values in draws.items():
        # Skipping NaN would sort each column apart, and a column is NaN in all draws or in none.
        grids = values.quantile(LEVELS, "realization", keep_attrs=True, skipna=False)
        for percent, grid in zip(PERCENTS, grids, strict=True):
            maps[f"{quantity}_p{percent}"] = grid.drop_vars("quantile")
    return xr.Dataset(maps)


def _priors_of(posterior: LabelledResult) -> dict[str, CoverPrior]:
    stack = stack_of(posterior)
    units = stack.units if stack else ()
    return {unit.name: unit for unit in units if isinstance(unit, CoverPrior)}


def _makes_anomaly(posterior: LabelledResult, stack: Stack) -> bool:
    """Tell whether any survey could tell two draws of a stack apart."""
    ground, _ = stack(stack.draw(np.random.default_rng(0), 2))
    first, second = ground.contrasts.reshape(2, -1, *stack.mesh.shape)
    for survey in surveys_in(posterior.data):
        change = (first - second)[stack.prior.properties.index(survey.property)]
        readings = forward(stack.mesh, change, as_if_induced(survey), tolerance=0.01)
        if readings.std() > _FAINTEST * np.median(survey.error):
            return True
    return False


def _is_narrowed(posterior: LabelledResult, stack: Stack, cover: str) -> bool:
    """Tell whether the base is better known than before the data, or was never in doubt."""
    mesh = posterior.mesh
    random = np.random.default_rng(0)
    draws = range(_PRIOR_DRAWS // _DRAWS_AT_ONCE)
    before = np.vstack([stack.geology(stack.draw(random, _DRAWS_AT_ONCE)).bases for _ in draws])
    after = mesh.surface - posterior.base(cover, count=_PRIOR_DRAWS).values
    surveyed = surveyed_columns(mesh, posterior.data).ravel()
    deviations = []
    for depths in (before, after):
        logarithms = np.log(depths.reshape(_PRIOR_DRAWS, -1)[:, surveyed].clip(_SHALLOWEST))
        deviations.append(np.median(logarithms.std(axis=0, dtype=float)))
    return bool(deviations[1] < _UNSEEN * deviations[0] or deviations[0] < 1e-4)


def _is_seen(posterior: LabelledResult, cover: CoverPrior) -> bool:
    """Tell whether wells reach a cover, or a survey sees it or the rock that it cuts."""
    if cover.picks or posterior.logs:
        return True
    whole = stack_of(posterior)
    assert whole
    alone = replace(whole, units=(cover,), magnetic=(), magnetization=None)
    stack = Stack(alone, posterior.mesh)
    return _makes_anomaly(posterior, stack) or _is_narrowed(posterior, stack, cover.name)


@remembered
def mapped_covers(posterior: LabelledResult) -> list[str]:
    """Return the covers of which the data say something. The others' maps would show the prior."""
    return [name for name, cover in _priors_of(posterior).items() if _is_seen(posterior, cover)]


def stated_picks(posterior: LabelledResult, cover: str) -> dict[str, tuple[float, float, float]]:
    """Return by name the x, y and z of the picks that were given with a cover."""
    covers = _priors_of(posterior)
    owner = f" of {cover}" if len(covers) > 1 else ""
    return {f"pick {n}{owner}": pick for n, pick in enumerate(covers[cover].picks, 1)}


def wells_of(posterior: LabelledResult, cover: str) -> pd.DataFrame:
    """Return by name the place and the ``depth`` of a cover's base in each pick and each log.

    ``p10``, ``p50`` and ``p90`` are the depths that the realizations have there, in metres.
    """
    picks = stated_picks(posterior, cover)
    for name, hole in logged_holes(posterior):
        ends = np.vstack([hole.starts, hole.ends])
        in_cover = ends[np.tile(hole.rocks == cover, 2)]
        if len(in_cover) and in_cover[:, 2].min() > ends[:, 2].min():
            picks[name] = tuple(in_cover[in_cover[:, 2].argmin()])
    table = pd.DataFrame([*picks.values()], [*picks], [*"xyz"], float)
    mesh = posterior.mesh
    places = table.to_numpy()
    table["depth"] = mesh.surface_at(places) - table["z"]
    maps = cover_maps(posterior, cover)
    for percent in PERCENTS:
        depths = mesh.surface - maps[f"base_p{100 - percent}"].values
        table[f"p{percent}"] = map_at(mesh, depths, places)
    return table
