"""The parameters that a fit starts from: the user's, or guesses from the data."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from geoinv.covariance import Covariance, Prior
from geoinv.covariance.structure import SMOOTHNESS_LIMITS
from geoinv.errors import InputError
from geoinv.fitting.parameters import ANGLES, Key, Parameters, Variable, partial_correlations
from geoinv.fitting.reading_groups import ReadingGroup
from geoinv.fitting.steering import Steering
from geoinv.mesh import Mesh
from geoinv.observations import Observations, Samples, Survey

FEWEST_READINGS = 12
# The weak prior on the third range is centred on this share of the other two.
VERTICAL_RATIO = 0.7
_SILL_SPAN = 1e5
_NUGGET_SHARE = 0.2


@dataclass(frozen=True)
class SearchSpace:
    """What stays the same during a fit: the user's steering and the lengths of the problem."""

    steering: Steering
    typical_range: float
    range_bounds: tuple[float, float]
    chooses_structures: bool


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


def search_space_of(
    mesh: Mesh, sets: list[Observations], steering: Steering, chooses: bool
) -> SearchSpace:
    """Take the lengths of a fit from its mesh and its data."""
    points = np.vstack([item.locations for item in sets])
    cell = min(np.diff(edges).min() for edges in mesh.edges)
    width = max(np.ptp(edges) for edges in mesh.edges)
    # Samples see ranges far shorter than a cell.
    shortest = cell / (20 if any(isinstance(item, Samples) for item in sets) else 2)
    across = np.diff(mesh.x_edges).min()
    typical = min(max(np.ptp(points, axis=0).max() / 5, 2 * across), 25 * across, width)
    return SearchSpace(steering, float(typical), (shortest, 2 * width), chooses)


def blank_prior(
    sets: list[Observations], search_space: SearchSpace, method: str
) -> list[Covariance]:
    """Return the structures to start from when the user gives none, with unit sills."""
    model, length = ("spherical", 1) if method == "vv" else ("exponential", 2)
    ranges = length * search_space.typical_range * np.array([1, 1, VERTICAL_RATIO])
    structures = [Covariance(model, {item.property: 1.0 for item in sets}, ranges)]
    if sampled := {item.property: _NUGGET_SHARE for item in sets if isinstance(item, Samples)}:
        structures.append(Covariance("nugget", sampled))
    return structures


def scaled_to_data(prior: Prior, reading_groups: list[ReadingGroup]) -> list[Covariance]:
    """Scale each property's sills so that the prior gives its readings their observed variance."""
    ratios: dict[str, list[tuple[float, int]]] = {name: [] for name in prior.properties}
    for reading_group in reading_groups:
        for index, item in reading_group.sets.items():
            rows = np.flatnonzero(reading_group.owners == index)
            basis = np.linalg.qr(item.trend_columns())[0]
            expected = 0.0
            for part in prior.covariances:
                shape = part.replace(sill={"unit": 1.0}, correlation=0.0)
                unit = reading_group.unit(shape)[np.ix_(rows, rows)]
                share = np.trace(unit) - np.trace(basis.T @ unit @ basis)
                expected += part.sill.get(item.property, 0.0) * share
            left = reading_group.residual[rows] - basis @ (basis.T @ reading_group.residual[rows])
            if len(rows) > basis.shape[1] and expected > 0 and left.any():
                ratios[item.property].append((left @ left / expected, len(rows)))
    factors = {}
    for name, found in ratios.items():
        values, counts = np.transpose(found) if found else ([1.0], [1.0])
        factors[name] = float(np.exp(np.average(np.log(values), weights=counts)))
    return [
        part.replace(sill={name: sill * factors[name] for name, sill in part.sill.items()})
        for part in prior.covariances
    ]


def with_structure(
    parameters: Parameters, structure: Covariance, search_space: SearchSpace, seen: set[str]
) -> Parameters:
    """Add a structure. Its shape is free as far as it is anisotropic; `seen` have data."""
    index = len(parameters.models)
    model = structure.model
    steering = search_space.steering
    names = [name for name in parameters.properties if structure.sill.get(name, 0) > 0]
    entries: dict[Key, tuple[float, tuple[float, float]]] = {}
    for name in names:
        sill = structure.sill[name]
        entries[Key("sill", index, name)] = sill, (sill / _SILL_SPAN, sill * _SILL_SPAN)
    partial = partial_correlations(structure.correlation_matrix(names))
    for (j, one), (i, other) in combinations(enumerate(names), 2):
        entries[Key("correlation", index, (one, other))] = partial[i, j], (-0.99, 0.99)
    variables: list[Variable] = [
        (key,) for key in entries if seen >= ({key.part} if key.name == "sill" else set(key.part))
    ]
    if model != "nugget":
        major, second, third = (Key("ranges", index, axis) for axis in range(3))
        for key, length in zip((major, second, third), structure.ranges, strict=True):
            low, high = search_space.range_bounds
            entries[key] = length, (min(low, length), max(high, length))
        for name in ANGLES:
            entries[Key(name, index)] = getattr(structure, name), (-np.inf, np.inf)
        treated = [(steering.is_fixed(k), steering.stated_limits(k)) for k in (major, second)]
        if structure.ranges[0] == structure.ranges[1] and treated[0] == treated[1]:
            variables += [(major, second), (third,)]
        else:
            variables += [(major,), (second,), (third,), (Key("azimuth", index),)]
        if structure.dip or structure.rake:
            variables += [(Key("dip", index),), (Key("rake", index),)]
        if structure.smoothness is not None:
            entries[Key("smoothness", index)] = structure.smoothness, SMOOTHNESS_LIMITS
            variables.append((Key("smoothness", index),))
    free = {key for variable in variables for key in variable} | {Key(a, index) for a in ANGLES}
    bounds = {
        key: steering.bounds(key, model, search)
        if key in free and not steering.is_fixed(key, model)
        else (value, value)
        for key, (value, search) in entries.items()
    }
    variables = [variable for variable in variables if len(set(bounds[variable[0]])) > 1]
    return parameters.changed(
        {key: value for key, (value, _) in entries.items()},
        models=(*parameters.models, model),
        bounds=parameters.bounds | bounds,
        free=(*parameters.free, *variables),
    )


def _with_noise(
    parameters: Parameters, index: int, item: Observations, steering: Steering
) -> Parameters:
    factor, floor = Key("factor", index), Key("floor", index)
    spread = float(item.detrended().std() or np.abs(item.values).max() or 1.0)
    entries = {}
    held = None
    if item.error is None:
        if steering.is_fixed(floor):
            raise InputError(
                f"{item.name} has no error to fix at its value. Give the data an error, or take "
                "'error' out of fixed."
            )
        entries[floor] = spread / 10, steering.bounds(floor, "", (spread / 1e4, spread * 3))
    elif isinstance(item, Survey) and item.error.any() and not steering.is_fixed(factor):
        listed = float(np.sqrt(np.mean(item.error[item.error > 0] ** 2)))
        low, high = steering.bounds(factor, "", (listed, max(3 * spread, 2 * listed)))
        bounds = (max(low / listed, 1.0), max(high / listed, 1.0))
        # Coming down to the noise takes fewer steps than climbing to it.
        entries[factor] = max(1.0, spread / 30 / listed), bounds
        uneven = np.ptp(item.error[item.error > 0]) > 0.2 * listed
        if uneven and steering.stated_limits(floor) is None:
            entries[floor] = listed / 2, (item.error[item.error > 0].min() / 100, high)
            # Errors listed as a percentage mark the anomalies. Raising those would let a stationary
            # model call every anomaly noise, so their factor waits for the variance to adapt.
            if np.corrcoef(item.error, np.abs(item.values))[0, 1] > 0.7:
                entries[factor] = (1.0, bounds)
                held = factor
                entries[floor] = max(listed, spread / 10), entries[floor][1]
    return parameters.changed(
        {key: value for key, (value, _) in entries.items()},
        bounds=parameters.bounds | {key: bounds for key, (_, bounds) in entries.items()},
        free=(
            *parameters.free,
            *((key,) for key, (_, ends) in entries.items() if np.ptp(ends) and key != held),
        ),
    )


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
        parameters = _with_noise(parameters, index, item, search_space.steering)
    return parameters
