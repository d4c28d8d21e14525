"""The choice of model, anisotropy and nested structures. Each must pay for its parameters.

A score test, which needs no new product with G, says which changes are worth fitting.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from geoinv.covariance.correlation import FINITE_RANGE
from geoinv.fitting.likelihood import Likelihood
from geoinv.fitting.newton import maximize, newton_step, polish
from geoinv.fitting.parameters import Key, Parameters
from geoinv.fitting.starting import SearchSpace, with_structure

# The range at which each model looks most like a spherical one of range 1.
_EQUIVALENT_RANGES = {"spherical": 1.0, "exponential": 1.8, "cubic": 0.95, "gaussian": 0.7}
_MODEL_PRICE = 2.0
# A peak of the likelihood is about a fifth of the range wide.
_SCAN = 1.2 ** np.arange(3, -6, -1)
_STATED_SCAN = 1.2 ** np.arange(6, -6, -1)
_STRETCH = 1e-3
_NESTED_RATIOS = (0.25, 4.0)

# What a change promises, how many parameters it adds, and where its fit starts.
Proposal = tuple[float, int, Parameters]


def _scaled(parameters: Parameters, index: int, factors: list[float]) -> dict[Key, float]:
    keys = [Key("ranges", index, axis) for axis in range(3)]
    return {key: parameters.values[key] * factor for key, factor in zip(keys, factors, strict=True)}


def _is_open(parameters: Parameters, key: Key) -> bool:
    return parameters.bounds[key][0] < parameters.bounds[key][1]


def _anisotropy(state: Likelihood, search_space: SearchSpace) -> Iterator[Proposal]:
    here = state.parameters
    for variable in (variable for variable in here.free if len(variable) == 2):
        index = variable[0].owner
        major, second = variable
        turn = Key("azimuth", index)
        turns = _is_open(here, turn)

        def stretched(azimuth: float, amount: float, index: int = index) -> Parameters:
            values = _scaled(here, index, [np.exp(amount), np.exp(-amount), 1])
            return replace(here, values=here.values | values | {Key("azimuth", index): azimuth})

        # Stretches along two azimuths 45 degrees apart span all the others.
        first = here.values[turn]
        shapes = [stretched(first + a, _STRETCH).shape(index) for a in (0, 45)[: 1 + turns]]
        extra = [state.towards(index, shape, _STRETCH) for shape in shapes]
        step, gain = newton_step(state, here.free, extra, [(-0.7, 0.7)] * len(extra))
        amount = step[-1]
        azimuth = first
        if turns:
            amount = np.hypot(*step[-2:])
            azimuth = first + np.degrees(np.arctan2(*step[:-3:-1])) / 2
            low, high = here.bounds[turn]
            middle = (low + high) / 2 if np.isfinite(high - low) else 90
            azimuth = (azimuth - middle + 90) % 180 + middle - 90
        free = [other for other in here.free if other != variable] + [(major,), (second,)]
        values = _scaled(here, index, [np.exp(amount), np.exp(-amount), 1]) | {turn: azimuth}
        yield gain, 1 + turns, here.changed(values, free=(*free, *[(turn,)] * turns))


def _tilt(state: Likelihood, search_space: SearchSpace) -> Iterator[Proposal]:
    here = state.parameters
    for index, model in enumerate(here.models):
        keys = [Key(name, index) for name in ("dip", "rake") if model != "nugget"]
        added = [(key,) for key in keys if _is_open(here, key) and (key,) not in here.free]
        if added:
            free = (*here.free, *added)
            step, gain = newton_step(state, free)
            yield gain, len(added), replace(here, free=free).moved(free, step)


def _as_model(parameters: Parameters, model: str) -> Parameters:
    ratio = _EQUIVALENT_RANGES[model] / _EQUIVALENT_RANGES[parameters.models[0]]
    return parameters.changed(
        _scaled(parameters, 0, [ratio] * 3), models=(model, *parameters.models[1:])
    )


def _smooth_models(state: Likelihood, search_space: SearchSpace) -> Iterator[Proposal]:
    here = state.parameters
    if not search_space.chooses_structures or "model" in search_space.steering.fixed:
        return
    for model in ("cubic", "gaussian"):
        other = _as_model(here, model)
        step, gain = newton_step(state, here.free, [state.towards(0, other.shape(0))], [(0, 1)])
        yield gain, 0, other.moved(here.free, step[:-1]) if step[-1] > 0.99 else other


def _nested(state: Likelihood, search_space: SearchSpace) -> Iterator[Proposal]:
    here = state.parameters
    limited = any(not name.startswith("error") for name in search_space.steering.limits)
    if not search_space.chooses_structures or limited:
        return
    first = here.structure(0)
    low, high = search_space.range_bounds
    for ratio in _NESTED_RATIOS:
        ranges = np.sqrt(first.ranges[0] * first.ranges[1]) * ratio * np.array([1, 1, 0.0])
        ranges[2] = first.ranges[2] * ratio
        if 2 * low < ranges[0] < high:
            added = first.replace(ranges=np.clip(ranges, low, high), azimuth=0, dip=0, rake=0)
            shape = added.replace(sill={"unit": 1.0}, correlation=0.0)
            step, gain = newton_step(state, here.free, [state.towards(0, shape)], [(0, 0.8)])
            added = added.replace(sill={k: v * max(step[-1], 0.02) for k, v in first.sill.items()})
            other = with_structure(here, added, search_space, set(first.sill))
            yield gain, len(other.free) - len(here.free) - 1, other


def _select(
    state: Likelihood, search_space: SearchSpace, *changes: Callable[..., Iterator[Proposal]]
) -> Likelihood:
    """Keep each change to a fitted state that the Bayesian information criterion favours."""
    price = np.log(sum(len(reading_group.residual) for reading_group in state.reading_groups)) / 2
    for propose in changes:
        promised = newton_step(state, state.parameters.free)[1]
        offers = [
            (gain - promised, max(count * price, _MODEL_PRICE), start)
            for gain, count, start in propose(state, search_space)
        ]
        # The score is only a forecast, so half the price is enough for a trial.
        offers = [offer for offer in offers if offer[0] > offer[1] / 2]
        if offers:
            _, cost, start = max(offers, key=lambda offer: offer[0] - offer[1])
            trial = maximize(state.at(start))
            state = trial if trial.value > state.value + cost else state
    return state


def _scan(state: Likelihood, start: Parameters, factors: Iterable[float]) -> Likelihood:
    """Try the first structure at several sizes, and climb from the best."""
    ranges = [variable for variable in start.among(["ranges"]) if variable[0].owner == 0]
    keys = [key for variable in ranges for key in variable]
    best = None
    latest = start
    for factor in factors if keys else [1.0]:
        sized = start.moved(ranges, [np.log(factor)] * len(ranges))
        trial = polish(state.at(latest.changed({key: sized.values[key] for key in keys})), 0.5)
        best = trial if best is None or trial.value > best.value else best
        latest = trial.parameters
    assert best is not None
    return maximize(best)


def select_rough(state: Likelihood, search_space: SearchSpace) -> Likelihood:
    """Fit the start's structures, or choose them among the models that are rough at short range.

    The spectrum of a model of finite range ripples, which gives the likelihood several peaks.
    The exponential model has one, so it leads the way, and several ranges are tried from there.
    """
    here = state.parameters
    if not search_space.chooses_structures:
        factors = _STATED_SCAN if here.models[0] in FINITE_RANGE else [1.0]
        return _select(_scan(state, here, factors), search_space, _anisotropy, _tilt)
    leading = _select(maximize(state), search_space, _anisotropy, _tilt)
    state = _scan(leading, _as_model(leading.parameters, "spherical"), _SCAN)
    if leading.value > state.value + _MODEL_PRICE and "model" not in search_space.steering.fixed:
        state = leading
    return _select(state, search_space, _nested)


def select_smooth(state: Likelihood, search_space: SearchSpace) -> Likelihood:
    """Offer the smooth models, which suit only ground that has proved stationary.

    Elsewhere they win by calling compact bodies noise, and adaptation cannot bring those back.
    """
    return _select(state, search_space, _smooth_models)
