"""Results of the same readings beside each other: their scores, and what new holes changed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoinv.errors import InputError
from geoinv.mesh.tensor import smallest_cell
from geoinv.numerics.arrays import Array
from geoinv.observations import Logs, Observations, Samples
from geoinv.observations.surveys import surveys_in
from geoinv.result import LabelledResult
from geoinv.uncertainty.findings import findings_of, target_table
from geoinv.uncertainty.posterior import check_posterior, logged_holes, rock_names, stack_of
from geoinv.uncertainty.ranges import LEVELS, PERCENTS

# A hole is followed in steps of this share of the thinnest cell.
_STEP = 0.2
# Logs that are nearer than so many metres to earlier ones of the same rock are not new.
_SAME_PLACE = 1e-3
# The quantities whose ranges are followed from one result to another.
_FOLLOWED = ("depth_to_top", "thickness", "volume", "contrast", "mass", "moment")


def _twin(item: Observations, result: LabelledResult) -> Observations | None:
    """Return the set of a result that has the same readings at the same places."""
    for other in result.data:
        if other.property != item.property or len(other) != len(item):
            continue
        is_in_place = np.allclose(other.locations, item.locations, rtol=0, atol=_SAME_PLACE)
        if is_in_place and np.allclose(other.values, item.values, rtol=1e-9, atol=0):
            return other
    return None


def shared_sets(results: Sequence[LabelledResult], names: Sequence[str]) -> list[Observations]:
    """Return the first result's sets that all have. Only samples and logs may differ."""
    for result, name in zip(results, names, strict=True):
        for other, other_name in zip(results, names, strict=True):
            for survey in surveys_in(result.data):
                if _twin(survey, other) is None:
                    raise InputError(
                        f"{name} has {len(survey):,} readings of {survey.name} that {other_name} "
                        "has not, so their scores say nothing. Invert the same readings, with the "
                        "same corrections, window and thinning."
                    )
    shared = [item for item in results[0].data if all(_twin(item, other) for other in results)]
    if not shared:
        raise InputError("These results share no readings, so their scores say nothing.")
    return shared


def _log_densities(results: Sequence[LabelledResult], sets: list[Observations]) -> Array:
    """Return the ``(results, n)`` log densities with which the other readings predict each one.

    It is zero where any result set the reading aside, or predicts it exactly.
    """
    rows = []
    for result in results:
        table = result.cross_validate()
        variances = table["std"] ** 2 + table["error"] ** 2
        variances = variances.where(variances > 0)
        squares = (table["observed"] - table["mean"]) ** 2 / variances
        densities = -(squares + np.log(2 * np.pi * variances)) / 2
        twins = [_twin(item, result) for item in sets]
        of_sets = [
            np.where(twin.sound(), densities[table["name"] == twin.name], np.nan)
            for twin in twins
            if twin
        ]
        rows.append(np.concatenate(of_sets))
    return np.where(np.isfinite(rows).all(axis=0), rows, 0.0)


def _monte_carlo_variance(result: LabelledResult) -> float:
    """Return how far a score may vary with the seed, if each chain is worth only one draw."""
    sampler = result.account.sampler
    if not sampler:
        return 0.0
    states = result._parameters_of(result.account.ensemble or 1, 0)
    # Results of format 2 kept no likelihood.
    return float(np.var(states.get("log_likelihood", 0.0))) / sampler.chains


def scores_of(results: Sequence[LabelledResult], sets: list[Observations]) -> pd.DataFrame:
    """Return each result's ``score`` less the best one's, and the ``score_error`` of that."""
    densities = _log_densities(results, sets)
    best = densities.sum(axis=1).argmax()
    differences = densities - densities[best]
    of_chains = np.array([_monte_carlo_variance(result) for result in results])
    variances = differences.shape[1] * differences.var(axis=1) + of_chains + of_chains[best]
    variances[best] = 0
    return pd.DataFrame({"score": differences.sum(axis=1), "score_error": np.sqrt(variances)})


def _has(logs: Sequence[Logs], hole: Logs) -> bool:
    """Tell whether some logs have all of a hole's intervals."""
    if not logs:
        return False
    places = np.vstack([item.locations for item in logs])
    distances = np.linalg.norm(hole.locations[:, None] - places, axis=2)
    return bool((distances.min(axis=1) < _SAME_PLACE).all())


def _metres_in_cells(result: LabelledResult, hole: Logs) -> pd.Series:
    """Return by flat cell the metres of a hole in it."""
    step = _STEP * smallest_cell(result.mesh).min()
    cells = []
    metres = []
    for start, end in zip(hole.starts, hole.ends, strict=True):
        length = float(np.linalg.norm(end - start))
        count = max(int(np.ceil(length / step)), 1)
        cells.append(result.mesh.locate(np.linspace(start, end, 2 * count + 1)[1::2]))
        metres.append(np.full(count, length / count))
    by_cell = pd.Series(np.concatenate(metres)).groupby(np.concatenate(cells)).sum()
    return by_cell[by_cell.index >= 0]


def _forecast(hole: str, what: str, unit: str, found: float, realized: Array) -> list[object]:
    low, middle, high = np.quantile(realized, LEVELS)
    return [hole, what, unit, found, low, middle, high, bool(low <= found <= high)]


def new_holes(before: LabelledResult, after: LabelledResult) -> dict[str, Logs]:
    """Return by name the logged holes that only the second result has."""
    return {name: hole for name, hole in logged_holes(after) if not _has(before.logs, hole)}


def _logged_forecasts(before: LabelledResult, after: LabelledResult) -> list[list[object]]:
    holes = new_holes(before, after)
    stacks = [stack for result in (after, before) if (stack := stack_of(result))]
    if not holes or len(stacks) < 2:
        return []
    paths = {name: _metres_in_cells(before, hole) for name, hole in holes.items()}
    # The one ore of each is the same ore, though drilling may have given it a name.
    ores = [stack.ore_names() for stack in stacks]
    earlier_names = dict(zip(*ores, strict=True)) if all(len(of) == 1 for of in ores) else {}
    rows = []
    for rock in rock_names(after)[1:]:
        earlier = earlier_names.get(rock, rock)
        if earlier not in rock_names(before):
            continue
        each = before._rock_cells.shares(earlier, before.brief.realizations, before.brief.seed)
        realized = [
            [shares.ravel()[path.index] @ path for path in paths.values()] for shares in each
        ]
        for (name, hole), metres in zip(holes.items(), np.transpose(realized), strict=True):
            cut = np.linalg.norm(hole.ends - hole.starts, axis=1) @ (hole.rocks == rock)
            rows.append(_forecast(name, rock, "m", float(cut), metres))
    return rows


def _sampled_forecasts(before: LabelledResult, after: LabelledResult) -> list[list[object]]:
    earlier = [item.points for item in before.data if isinstance(item, Samples)]
    known = {tuple(point) for points in earlier for point in points.tolist()}
    rows = []
    for item in after.data:
        if not isinstance(item, Samples) or item.property not in before.prior.properties:
            continue
        cells = before.mesh.locate(item.points)
        is_new = np.array([tuple(point) not in known for point in item.points.tolist()]) & (
            cells >= 0
        )
        if not is_new.any():
            continue
        draws = before.stream(before.brief.realizations, seed=before.brief.seed)
        realized = np.array([draw[item.property].values.ravel()[cells] for draw in draws])
        holes = np.full(len(item), item.name) if item.labels is None else item.labels
        for hole in pd.unique(holes[is_new]):
            chosen = is_new & (holes == hole)
            means = realized[:, chosen].mean(axis=1) + item.background
            found = float(item.values[chosen].mean())
            rows.append(_forecast(str(hole), f"mean {item.property}", item.units, found, means))
    return rows


def hole_forecasts(before: LabelledResult, after: LabelledResult) -> pd.DataFrame:
    """Set what each new hole cut beside what the result from before the drilling forecast.

    Parameters
    ----------
    before, after : Posterior
        The new holes are the logs and the samples that only `after` has.

    Returns
    -------
    pandas.DataFrame
        A row for each ``hole`` and ``quantity``, which is a rock's metres or the mean of the hole's
        samples. It has the ``unit``, what was ``found``, the forecast's ``p10``, ``p50`` and
        ``p90``, and whether it lies ``inside`` those. Metres count a rock by its share of each
        cell, so they are blurred for one that is thinner than a cell.
    """
    check_posterior(before)
    check_posterior(after)
    rows = _logged_forecasts(before, after) + _sampled_forecasts(before, after)
    columns = ["hole", "quantity", "unit", "found", "p10", "p50", "p90", "inside"]
    return pd.DataFrame(rows, columns=columns).sort_values("hole", kind="stable", ignore_index=True)


def _targets(result: LabelledResult) -> pd.DataFrame:
    table = target_table(findings_of(result))
    # The cone holds the poles, and so the dips, of nine realizations in ten.
    low = (table["dip"] - table["attitude_cone"]).clip(lower=0)
    high = (table["dip"] + table["attitude_cone"]).clip(upper=90)
    return table.assign(dip_p10=low, dip_p50=table["dip"], dip_p90=high)


def _same_target(target: pd.Series, others: pd.DataFrame) -> pd.Series | None:
    """Return the nearest of some targets that has the same sign, if it overlaps in plan."""
    others = others[others["property"] == target["property"]]
    others = others[others["contrast_p50"] * target["contrast_p50"] >= 0]
    distances = np.hypot(others["x"] - target["x"], others["y"] - target["y"])
    sizes = [
        table[["length_p50", "width_p50"]].max(axis=table.ndim - 1) for table in (others, target)
    ]
    near = distances[distances <= (sizes[0] + sizes[1]) / 2]
    return others.loc[near.idxmin()] if len(near) else None


def target_changes(before: LabelledResult, after: LabelledResult) -> pd.DataFrame:
    """Follow each target of one result into another, and set their ranges side by side.

    Returns
    -------
    pandas.DataFrame
        A row for each ``target`` of `before` and each ``quantity``, in the units of `targets`:
        ``before_p10``, ``_p50`` and ``_p90``, the same for ``after``, and the number of the
        ``target_after``. Those are missing for a target that is gone. A dip's ends are its cone's.
    """
    check_posterior(before)
    check_posterior(after)
    later = _targets(after)
    rows = []
    for _, target in _targets(before).iterrows():
        same = _same_target(target, later)
        for quantity in ("dip", *_FOLLOWED):
            ends = [f"{quantity}_p{percent}" for percent in PERCENTS]
            if target[ends].notna().all():
                now = [np.nan] * 4 if same is None else [*same[ends], same["target"]]
                rows.append([target["target"], quantity, *target[ends], *now])
    ranges = [f"{time}_p{percent}" for time in ("before", "after") for percent in PERCENTS]
    return pd.DataFrame(rows, columns=["target", "quantity", *ranges, "target_after"])
