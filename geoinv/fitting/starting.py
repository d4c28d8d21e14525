"""The parameters that a fit starts from: the user's, or guesses from the data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from geoinv.covariance import Covariance, Prior
from geoinv.covariance.structure import SMOOTHNESS_LIMITS
from geoinv.errors import InputError
from geoinv.fitting.parameters import (
    ANGLES,
    Interval,
    Key,
    Parameters,
    Variable,
    partial_correlations,
    range_keys,
    unit_shape,
)
from geoinv.fitting.reading_groups import ReadingGroup
from geoinv.fitting.search_space import SearchSpace
from geoinv.observations import Observations, Samples, Survey

# Fewer readings than this, beyond their levels, cannot show a sill, a range and a noise.
FEWEST_READINGS = 12
# The weak prior on the third range is centred on this share of the other two.
VERTICAL_RATIO = 0.7
# A sill may move by this factor each way, which is a bound only in name.
_SILL_SPAN = 1e5
# The nugget of samples starts at this share of the other sill.
_NUGGET_SHARE = 0.2
# At a correlation of 1 the sill matrix is singular, so the search stops short of it.
_MOST_CORRELATION = 0.99
# Listed errors that correlate with the size of the readings by more than this are a percentage.
_PERCENTAGE_CORRELATION = 0.7


class _Start(NamedTuple):
    """Where the search for a number begins, and how far it may go."""

    value: float
    bounds: Interval


def check_learnable(sets: list[Observations]) -> None:
    """Refuse data from which no covariance can be learned."""
    usable = sum(len(item) - item.trend_columns().shape[1] for item in sets)
    if usable < FEWEST_READINGS:
        raise InputError(
            f"There are too few readings to fit a covariance: {usable} are left once the levels "
            f"are estimated, and at least {FEWEST_READINGS} are needed. Add data, or state a "
            "prior."
        )
    for item in sets:
        spread = item.detrended().std()
        alone = all(other is item or other.property != item.property for other in sets)
        judged = alone or (isinstance(item, Survey) and len(item) > 3)
        if judged and spread <= 1e-11 * np.abs(item.values).max():
            shape = (
                "lie on a plane" if np.ptp(item.values) else f"are constant ({item.values[0]:g})"
            )
            raise InputError(
                f"{item.name}: the values {shape}, so no covariance can be learned from them. "
                "Check the column that was read, or state a prior."
            )


def blank_prior(
    sets: list[Observations], search_space: SearchSpace, method: str
) -> list[Covariance]:
    """Return the structures to start from when the user gives none, with unit sills."""
    model = "spherical" if method == "vv" else "exponential"
    # An exponential model looks like a spherical one of about half its range.
    length = search_space.typical_range * (2 if model == "exponential" else 1)
    ranges = length * np.array([1, 1, VERTICAL_RATIO])
    structures = [Covariance(model, {item.property: 1.0 for item in sets}, ranges)]
    if sampled := {item.property: _NUGGET_SHARE for item in sets if isinstance(item, Samples)}:
        structures.append(Covariance("nugget", sampled))
    return structures


def scaled_to_data(prior: Prior, reading_groups: Sequence[ReadingGroup]) -> list[Covariance]:
    """Scale each property's sills so that the prior gives its readings their observed variance."""
    ratios: dict[str, list[tuple[float, int]]] = {name: [] for name in prior.properties}
    for reading_group in reading_groups:
        for index, item in reading_group.sets.items():
            rows = np.flatnonzero(reading_group.owners == index)
            basis = np.linalg.qr(item.trend_columns())[0]
            expected = 0.0
            for part in prior.covariances:
                unit = reading_group.unit(unit_shape(part))[np.ix_(rows, rows)]
                share = np.trace(unit) - np.trace(basis.T @ unit @ basis)
                expected += part.sill.get(item.property, 0.0) * share
            residual = reading_group.residual[rows]
            detrended = residual - basis @ (basis.T @ residual)
            if len(rows) > basis.shape[1] and expected > 0 and detrended.any():
                ratios[item.property].append((detrended @ detrended / expected, len(rows)))
    factors = dict.fromkeys(prior.properties, 1.0)
    for name, found in ratios.items():
        if found:
            values, counts = np.transpose(found)
            factors[name] = float(np.exp(np.average(np.log(values), weights=counts)))
    return [
        part.replace(sill={name: sill * factors[name] for name, sill in part.sill.items()})
        for part in prior.covariances
    ]


def _extended(
    parameters: Parameters, starts: dict[Key, _Start], variables: list[Variable]
) -> Parameters:
    """Add some numbers, and free those of the `variables` that have room to move."""
    bounds = {key: start.bounds for key, start in starts.items()}
    bounded = replace(parameters, bounds=parameters.bounds | bounds)
    movable = [variable for variable in variables if bounded.is_open(variable[0])]
    freed = replace(bounded, free=(*parameters.free, *movable))
    return freed.changed({key: start.value for key, start in starts.items()})


def _sill_starts(structure: Covariance, index: int, properties: Sequence[str]) -> dict[Key, _Start]:
    """Return the starts of a structure's sills and partial correlations."""
    names = [name for name in properties if structure.sill.get(name, 0) > 0]
    starts = {}
    for name in names:
        sill = structure.sill[name]
        starts[Key("sill", index, name)] = _Start(sill, (sill / _SILL_SPAN, sill * _SILL_SPAN))
    partial = partial_correlations(structure.correlation_matrix(names))
    bounds = (-_MOST_CORRELATION, _MOST_CORRELATION)
    for (column, first), (row, second) in combinations(enumerate(names), 2):
        starts[Key("correlation", index, (first, second))] = _Start(partial[row, column], bounds)
    return starts


def _shape_starts(structure: Covariance, index: int, range_bounds: Interval) -> dict[Key, _Start]:
    """Return the starts of a structure's ranges, angles and smoothness."""
    shortest, longest = range_bounds
    starts = {}
    for key, length in zip(range_keys(index), structure.ranges, strict=True):
        starts[key] = _Start(length, (min(shortest, length), max(longest, length)))
    for name in ANGLES:
        starts[Key(name, index)] = _Start(getattr(structure, name), (-np.inf, np.inf))
    if structure.smoothness is not None:
        starts[Key("smoothness", index)] = _Start(structure.smoothness, SMOOTHNESS_LIMITS)
    return starts


def _shape_variables(
    structure: Covariance, index: int, search_space: SearchSpace
) -> list[Variable]:
    """Return the variables of a shape, which starts no more anisotropic than the structure is."""
    major, second, third = range_keys(index)
    fixed_alike = search_space.is_fixed(major) == search_space.is_fixed(second)
    limited_alike = search_space.stated_limits(major) == search_space.stated_limits(second)
    variables: list[Variable]
    if structure.ranges[0] == structure.ranges[1] and fixed_alike and limited_alike:
        variables = [(major, second), (third,)]
    else:
        variables = [(major,), (second,), (third,), (Key("azimuth", index),)]
    if structure.dip or structure.rake:
        variables += [(Key("dip", index),), (Key("rake", index),)]
    if structure.smoothness is not None:
        variables.append((Key("smoothness", index),))
    return variables


def with_structure(
    parameters: Parameters, structure: Covariance, search_space: SearchSpace, seen: set[str]
) -> Parameters:
    """Add a structure. Only the sills of the properties that data have `seen` are free."""
    index = len(parameters.models)
    model = structure.model
    starts = _sill_starts(structure, index, parameters.properties)
    variables: list[Variable] = []
    for key in starts:
        properties = {key.part} if key.name == "sill" else set(key.part)
        if properties <= seen:
            variables.append((key,))
    if model != "nugget":
        starts |= _shape_starts(structure, index, search_space.range_bounds)
        variables += _shape_variables(structure, index, search_space)
    # Angles keep their room even where they are not free, since the selection may free them.
    movable = {key for variable in variables for key in variable}
    movable |= {Key(name, index) for name in ANGLES}
    for key, (value, search) in starts.items():
        if key in movable and not search_space.is_fixed(key, model):
            starts[key] = _Start(value, search_space.bounds(key, model, search))
        else:
            starts[key] = _Start(value, (value, value))
    with_model = replace(parameters, models=(*parameters.models, model))
    return _extended(with_model, starts, variables)


def _with_listed_errors(
    parameters: Parameters, index: int, item: Survey, spread: float, search_space: SearchSpace
) -> Parameters:
    """Add the factor on a survey's listed errors, and a floor if they are uneven."""
    factor = Key("factor", index)
    floor = Key("floor", index)
    errors = item.error[item.error > 0]
    typical = float(np.sqrt(np.mean(errors**2)))
    low, high = search_space.bounds(factor, "", (typical, max(3 * spread, 2 * typical)))
    factor_bounds = (max(low / typical, 1.0), max(high / typical, 1.0))
    # Coming down to the noise takes fewer steps than climbing to it.
    starts = {factor: _Start(max(1.0, spread / 30 / typical), factor_bounds)}
    uneven = np.ptp(errors) > 0.2 * typical
    if not uneven or search_space.stated_limits(floor) is not None:
        return _extended(parameters, starts, [(factor,)])
    floor_bounds = (errors.min() / 100, high)
    if np.corrcoef(item.error, np.abs(item.values))[0, 1] > _PERCENTAGE_CORRELATION:
        # Errors listed as a percentage mark the anomalies. Raising those would let a stationary
        # model call every anomaly noise, so their factor waits for the variance to adapt.
        starts[factor] = _Start(1.0, factor_bounds)
        starts[floor] = _Start(max(typical, spread / 10), floor_bounds)
        return _extended(parameters, starts, [(floor,)])
    starts[floor] = _Start(typical / 2, floor_bounds)
    return _extended(parameters, starts, [(factor,), (floor,)])


def _with_noise(
    parameters: Parameters, index: int, item: Observations, search_space: SearchSpace
) -> Parameters:
    """Add the noise of a set. Exact readings, and the stated errors of samples, have none."""
    fixed = search_space.is_fixed(Key("factor", index))
    spread = float(item.detrended().std() or np.abs(item.values).max() or 1.0)
    if item.error is None:
        if fixed:
            raise InputError(
                f"{item.name} has no error to fix at its value. Give the data an error, or take "
                "'error' out of fixed."
            )
        floor = Key("floor", index)
        bounds = search_space.bounds(floor, "", (spread / 1e4, spread * 3))
        return _extended(parameters, {floor: _Start(spread / 10, bounds)}, [(floor,)])
    if isinstance(item, Survey) and item.error.any() and not fixed:
        return _with_listed_errors(parameters, index, item, spread, search_space)
    return parameters


def starting_parameters(
    prior: Prior, sets: list[Observations], search_space: SearchSpace
) -> Parameters:
    """Return the parameters of a prior and of the data's errors."""
    parameters = Parameters(prior.properties, (), {}, {}, ())
    for structure in prior.covariances:
        in_cells = structure.model != "nugget" or prior.support == "cell"
        seen = {item.property for item in sets if in_cells or isinstance(item, Samples)}
        if any(structure.sill.values()):
            parameters = with_structure(parameters, structure, search_space, seen)
    for index, item in enumerate(sets):
        parameters = _with_noise(parameters, index, item, search_space)
    return parameters
