"""The choice of model, anisotropy and nested structures. Each must pay for its parameters.

A score test, which needs no new product with G, says which changes are worth fitting.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoinv.covariance.correlation import FINITE_RANGE
from geoinv.fitting.likelihood import Likelihood
from geoinv.fitting.newton import maximize, newton_step, polish
from geoinv.fitting.parameters import Interval, Key, Parameters, range_keys, unit_shape
from geoinv.fitting.search_space import SearchSpace
from geoinv.fitting.starting import with_structure

# The range at which each model looks most like a spherical one of range 1.
_EQUIVALENT_RANGES = {"spherical": 1.0, "exponential": 1.8, "cubic": 0.95, "gaussian": 0.7}
# A change that adds no parameter must still gain this much log likelihood.
_MODEL_PRICE = 2.0
# Factors on the ranges to try. A peak of the likelihood is about a fifth of the range wide.
_SCAN = 1.2 ** np.arange(3, -6, -1)
# A user's start may be further off than that of the exponential model.
_STATED_SCAN = 1.2 ** np.arange(6, -6, -1)
# The step, in the logarithm of the ranges, of the derivative along an anisotropy.
_STRETCH = 1e-3
# A proposal stretches a range by at most this in its logarithm, which about doubles it.
_MOST_STRETCH = 0.7
# A nested structure is tried at these multiples of the first one's ranges.
_NESTED_RATIOS = (0.25, 4.0)


class _Proposal(NamedTuple):
    """The gain that a change promises, how many parameters it adds, and where its fit starts."""

    gain: float
    added: int
    start: Parameters


_Proposer = Callable[[Likelihood, SearchSpace], Iterator[_Proposal]]


def _scaled(parameters: Parameters, index: int, factors: list[float]) -> dict[Key, float]:
    """Return a structure's three ranges, each times its factor."""
    pairs = zip(range_keys(index), factors, strict=True)
    return {key: parameters.values[key] * factor for key, factor in pairs}


def _stretched(
    parameters: Parameters, index: int, azimuth: float, amount: float
) -> dict[Key, float]:
    """Return a structure's values once it is longer along an azimuth, and shorter across it."""
    ranges = _scaled(parameters, index, [np.exp(amount), np.exp(-amount), 1])
    return ranges | {Key("azimuth", index): azimuth}


def _wrapped(azimuth: float, bounds: Interval) -> float:
    """Return the azimuth of the same axis that is nearest to the middle of some bounds."""
    low, high = bounds
    middle = (low + high) / 2 if np.isfinite(high - low) else 90
    return (azimuth - middle + 90) % 180 + middle - 90


def _anisotropy(state: Likelihood, search_space: SearchSpace) -> Iterator[_Proposal]:
    """Propose to part the two horizontal ranges of each structure in which they move together."""
    here = state.parameters
    for variable in here.free:
        if len(variable) != 2:
            continue
        major, second = variable
        index = major.owner
        azimuth_key = Key("azimuth", index)
        azimuth = here.values[azimuth_key]
        may_turn = here.is_open(azimuth_key)
        # Stretches along two azimuths 45 degrees apart span all the others.
        directions = []
        for tried in (azimuth, azimuth + 45) if may_turn else (azimuth,):
            there = replace(here, values=here.values | _stretched(here, index, tried, _STRETCH))
            directions.append(state.towards(index, there.shape(index), _STRETCH))
        room = [(-_MOST_STRETCH, _MOST_STRETCH)] * len(directions)
        step, gain = newton_step(state, here.free, directions, room)

        free = [other for other in here.free if other != variable] + [(major,), (second,)]
        if may_turn:
            along, diagonal = step[-2:]
            amount = np.hypot(along, diagonal)
            turn = np.degrees(np.arctan2(diagonal, along)) / 2
            azimuth = _wrapped(azimuth + turn, here.bounds[azimuth_key])
            free.append((azimuth_key,))
        else:
            amount = step[-1]
        start = replace(here, free=tuple(free)).changed(_stretched(here, index, azimuth, amount))
        yield _Proposal(gain, len(directions), start)


def _tilt(state: Likelihood, search_space: SearchSpace) -> Iterator[_Proposal]:
    """Propose to free the dip and the rake of each structure."""
    here = state.parameters
    for index, model in enumerate(here.models):
        if model == "nugget":
            continue
        keys = [Key("dip", index), Key("rake", index)]
        added = [(key,) for key in keys if here.is_open(key) and (key,) not in here.free]
        if added:
            free = (*here.free, *added)
            step, gain = newton_step(state, free)
            yield _Proposal(gain, len(added), replace(here, free=free).moved(free, step))


def _as_model(parameters: Parameters, model: str) -> Parameters:
    """Give the first structure another model, at the ranges at which it looks most alike."""
    ratio = _EQUIVALENT_RANGES[model] / _EQUIVALENT_RANGES[parameters.models[0]]
    other = replace(parameters, models=(model, *parameters.models[1:]))
    return other.changed(_scaled(parameters, 0, [ratio] * 3))


def _smooth_models(state: Likelihood, search_space: SearchSpace) -> Iterator[_Proposal]:
    here = state.parameters
    if not search_space.chooses_structures or "model" in search_space.fixed:
        return
    for model in ("cubic", "gaussian"):
        other = _as_model(here, model)
        direction = state.towards(0, other.shape(0))
        step, gain = newton_step(state, here.free, [direction], [(0, 1)])
        # The steps of the other variables hold only if the forecast went all the way to the model.
        if step[-1] > 0.99:
            other = other.moved(here.free, step[:-1])
        yield _Proposal(gain, 0, other)


def _nested(state: Likelihood, search_space: SearchSpace) -> Iterator[_Proposal]:
    """Propose a shorter and a longer structure beside the first."""
    here = state.parameters
    limited = any(not name.startswith("error") for name in search_space.limits)
    if not search_space.chooses_structures or limited:
        return
    first = here.structure(0)
    major, second, third = first.ranges
    shortest, longest = search_space.range_bounds
    for ratio in _NESTED_RATIOS:
        horizontal = np.sqrt(major * second) * ratio
        if not 2 * shortest < horizontal < longest:
            continue
        ranges = np.clip([horizontal, horizontal, third * ratio], shortest, longest)
        nested = first.replace(ranges=ranges, azimuth=0, dip=0, rake=0)
        direction = state.towards(0, unit_shape(nested))
        step, gain = newton_step(state, here.free, [direction], [(0, 0.8)])
        # A sill moves in its logarithm, and so cannot start at zero.
        share = max(step[-1], 0.02)
        nested = nested.replace(sill={name: sill * share for name, sill in first.sill.items()})
        other = with_structure(here, nested, search_space, set(first.sill))
        yield _Proposal(gain, len(other.free) - len(here.free) - 1, other)


def _select(state: Likelihood, search_space: SearchSpace, *proposers: _Proposer) -> Likelihood:
    """Keep each change to a fitted state that the Bayesian information criterion favours."""
    count = sum(len(group.residual) for group in state.reading_groups)
    price_of_parameter = np.log(count) / 2

    def price(proposal: _Proposal) -> float:
        return max(proposal.added * price_of_parameter, _MODEL_PRICE)

    for propose in proposers:
        _, gain_anyway = newton_step(state, state.parameters.free)
        # The score is only a forecast, so half the price is enough for a trial.
        promising = [
            proposal
            for proposal in propose(state, search_space)
            if proposal.gain - gain_anyway > price(proposal) / 2
        ]
        if not promising:
            continue
        best = max(promising, key=lambda proposal: proposal.gain - price(proposal))
        trial = maximize(state.at(best.start))
        if trial.value > state.value + price(best):
            state = trial
    return state


def _scan(state: Likelihood, start: Parameters, factors: Iterable[float]) -> Likelihood:
    """Try the first structure at several sizes, and climb from the best."""
    ranges = [variable for variable in start.among(["ranges"]) if variable[0].owner == 0]
    keys = [key for variable in ranges for key in variable]
    best = None
    latest = start
    for factor in factors if keys else [1.0]:
        sized = start.moved(ranges, [np.log(factor)] * len(ranges))
        # The sills and the noise of the last size are the best guess for this one.
        guess = latest.changed({key: sized.values[key] for key in keys})
        trial = polish(state.at(guess), tolerance=0.5)
        if best is None or trial.value > best.value:
            best = trial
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
    if leading.value > state.value + _MODEL_PRICE and "model" not in search_space.fixed:
        state = leading
    return _select(state, search_space, _nested)


def select_smooth(state: Likelihood, search_space: SearchSpace) -> Likelihood:
    """Offer the smooth models, which suit only ground that has proved stationary.

    Elsewhere they win by calling compact bodies noise, and adaptation cannot bring those back.
    """
    return _select(state, search_space, _smooth_models)
