"""Locally adapted variance: the scale D is raised where the data ask for more than the prior gave.

The likelihood always gains by a pass, so passes are judged on readings that D has not seen.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from geoinv.cokriging import Problem
from geoinv.cokriging.direct import Assembly
from geoinv.covariance import Prior
from geoinv.fitting.likelihood import Likelihood, RangePriors
from geoinv.fitting.newton import polish
from geoinv.fitting.parameters import NOISE, Key, Parameters
from geoinv.fitting.reading_groups import PrecomputedGroup
from geoinv.fitting.rescaling import Factors, rescaled, scaled_prior
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.observations import Observations, Samples, Survey

MOST_PASSES = 4
_MOST_READINGS = 3000
_FOLDS = 5
_ENOUGH_HELD_OUT = 250
_PROBES = 128
# A pass must beat the stationary prior by this many standard errors.
_EVIDENCE = 2.0
_SLIGHT_GAIN = 0.05


@dataclass
class Adapted:
    """The chosen passes, their factors on D, and the sills and noise that go with them."""

    passes: int
    factors: Factors
    parameters: Parameters
    scores: list[float]


def _gains_of(parameters: Parameters, adapted: bool) -> Parameters:
    """Return parameters that multiply all the sills of each property, beside the same noise."""
    values = {key: value for key, value in parameters.values.items() if key.name in NOISE}
    bounds = {key: parameters.bounds[key] for key in values}
    free = parameters.among(NOISE)
    if adapted:
        free = [(key,) for key in values if bounds[key][0] < bounds[key][1]]
    for place, name in enumerate(parameters.properties):
        sills = tuple(key for key in parameters.values if key.name == "sill" and key.part == name)
        gain = Key("sill", 0, name)
        # A sill that has sunk to its bound no longer matters, and does not hold the others.
        large = tuple(k for k in sills if parameters.values[k] > 1.01 * parameters.bounds[k][0])
        held = any(len(set(parameters.bounds[key])) == 1 for key in sills)
        low, high = (0.0, 0.0) if held else parameters.room(large or sills)
        values[gain] = 1.0
        bounds[gain] = (np.exp(low), np.exp(high))
        free += [(gain,)] * (high > low)
        if place:
            values[Key("correlation", 0, (parameters.properties[0], name))] = 1.0
    return Parameters(parameters.properties, ("nugget",), values, bounds, tuple(free))


def _with_gains(parameters: Parameters, gains: Parameters) -> Parameters:
    values = {key: value for key, value in gains.values.items() if key.name in NOISE}
    for key, value in parameters.values.items():
        if key.name == "sill":
            values[key] = value * gains.values[Key("sill", 0, key.part)]
    return parameters.changed(values)


class _Pass:
    """One prior assembled with all the readings, of which a fit may then use any part."""

    def __init__(
        self,
        mesh: Mesh,
        sets: list[Observations],
        template: Prior,
        start: Parameters,
        factors: Factors,
        resources: Resources,
    ) -> None:
        self.sets = sets
        self.gains = _gains_of(start, bool(factors))
        prior = scaled_prior(template, start, factors)
        self.problem = Problem.on_mesh(mesh, start.with_errors(sets), prior)
        self.assembly = Assembly(self.problem, resources)

    def state(self, rows: Array, gains: Parameters | None = None) -> Likelihood:
        """Condition on some rows, with the given gains or else with refitted ones."""
        # The gains are the sills of one stand-in structure, whose U is the whole of K.
        units = {"nugget": self.assembly.matrix[np.ix_(rows, rows)]}
        reading_group = PrecomputedGroup(self.problem, self.sets, rows, units)
        state = Likelihood([reading_group], gains or self.gains, RangePriors(1.0, []))
        return state if gains else polish(state, 0.5)

    def _gain_of_rows(self, state: Likelihood) -> Array:
        gains = [state.parameters.values[Key("sill", 0, item.property)] for item in self.sets]
        return np.repeat(np.sqrt(gains), [len(item) for item in self.sets])

    def held_out(self, state: Likelihood, rows: Array) -> tuple[Array, Array]:
        """Return the errors and the variances of predicting the other rows."""
        part = state.parts[0]
        problem = self.problem
        gain = self._gain_of_rows(state)
        cross = self.assembly.matrix[np.ix_(~rows, rows)] * gain[~rows, None] * gain[rows]
        trend = part.system.solve(part.reading_group.residual[:, None])[1][:, 0]
        miss = problem.residual[~rows] - cross @ part.weights - problem.design[~rows] @ trend
        noise = np.concatenate([state.parameters.error(*entry) for entry in enumerate(self.sets)])
        prior = np.diag(self.assembly.matrix) * gain**2
        variance = prior[~rows] - part.system.prediction_reduction(cross, problem.design[~rows])
        return miss, np.maximum(variance, 1e-12 * prior[~rows]) + noise[~rows] ** 2

    def update(self, state: Likelihood, rows: Array, factors: Factors) -> Factors:
        """Return the factors after a pass that sees some rows."""
        part = state.parts[0]
        count = int(rows.sum())
        # Random probes give the variance reduction closely enough, as it is smoothed anyway.
        probes = np.eye(count)
        if count > 2 * _PROBES:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES)) / _PROBES**0.5
        weights = np.zeros((len(rows), 1 + probes.shape[1]))
        weights[rows] = np.column_stack([part.weights, part.system.unwhiten(probes)])
        weights *= self._gain_of_rows(state)[:, None]
        return rescaled(self.assembly, weights, factors)


def _thinned(sets: list[Observations]) -> list[Observations]:
    random = np.random.default_rng(0)
    left = _MOST_READINGS
    result = list(sets)
    for done, index in enumerate(np.argsort([len(item) for item in sets], kind="stable")):
        count = min(len(sets[index]), max(left // (len(sets) - done), 50))
        result[index] = sets[index].subset(np.sort(random.permutation(len(sets[index]))[:count]))
        left -= count
    return result


def _training_rows(sets: list[Observations]) -> list[Array]:
    """Return a mask for each fold. Repeats at one station, and whole holes, stay together."""
    random = np.random.default_rng(0)
    folds = []
    for item in sets:
        holes = isinstance(item, Samples) and item.labels is not None
        places = item.labels if holes and len(set(item.labels)) >= _FOLDS else item.locations
        groups = np.unique(places, axis=0, return_inverse=True)[1].ravel()
        tested = isinstance(item, Survey | Samples) and groups.max() + 1 >= (
            _FOLDS if holes else 20
        )
        fold = (random.permutation(groups.max() + 1) % _FOLDS)[groups]
        folds.append(fold if tested else np.full(len(item), -1))
    fold = np.concatenate(folds)
    tested = int((fold >= 0).sum())
    if not tested:
        return []
    count = min(_FOLDS, int(np.ceil(_ENOUGH_HELD_OUT * _FOLDS / tested)))
    return [fold != index for index in range(count)]


def _judge(held_out: list[tuple[Array, Array]], may_widen: bool) -> tuple[Array, float]:
    """Return each unseen reading's log density, and the factor that makes 90% intervals hold.

    Densities are taken at the best common widening, so that they judge the shape of D alone.
    """
    miss, variance = (np.concatenate(parts) for parts in zip(*held_out, strict=True))
    squares = miss**2 / variance
    best = max(float(squares.mean()), 1.0) if may_widen else 1.0
    widening = max(float(np.quantile(squares, 0.9)) / ndtri(0.95) ** 2, 1.0) if may_widen else 1.0
    return -(np.log(variance * best) + squares / best) / 2, widening


def _advantage(first: Array, second: Array) -> float:
    """Return by how many standard errors the first densities are higher."""
    gain = first - second
    return float(gain.mean() * np.sqrt(len(gain)) / (gain.std() or 1.0))


def _averaged(candidates: list[Parameters], widening: float) -> Parameters:
    """Return the geometric mean of sills and noise over folds, with variances widened."""
    values = {}
    for key in candidates[0].values:
        if key.name in ("sill", *NOISE):
            mean = np.exp(np.mean([np.log(candidate.values[key]) for candidate in candidates]))
            values[key] = mean * widening ** (1 if key.name == "sill" else 0.5)
    return candidates[0].changed(values)


def adapt(
    mesh: Mesh,
    sets: list[Observations],
    template: Prior,
    start: Parameters,
    most: int,
    resources: Resources,
) -> Adapted:
    """Refit sills and noise on the whole mesh, and choose up to `most` passes of adaptation."""
    sets = _thinned(sets)
    everything = np.ones(sum(map(len, sets)), bool)
    current = _Pass(mesh, sets, template, start, {}, resources)
    whole = current.state(everything)
    chosen = Adapted(0, {}, _with_gains(start, whole.parameters), [])
    folds = _training_rows(sets) if most and np.isfinite(whole.value) else []
    if not folds:
        return chosen
    ones = {name: np.ones(mesh.shape) for name in template.properties}
    tracks = []
    held_out = []
    for rows in folds:
        state = current.state(rows, whole.parameters)
        held_out.append(current.held_out(state, rows))
        tracks.append((current.update(state, rows, ones), chosen.parameters))
    # Beside each fold's own factors go those whose last pass saw every reading: they are kept.
    offered = [current.update(whole, everything, ones)]
    may_widen = any(variable[0].name == "sill" for variable in whole.parameters.free)
    densities = [_judge(held_out, may_widen)[0]]
    with task("Adapting the variance", most * len(folds)) as advance:
        for passes in range(1, most + 1):
            held_out = []
            following = []
            for index, rows in enumerate(folds):
                del current, state
                factors, parameters = tracks[index]
                current = _Pass(mesh, sets, template, parameters, factors, resources)
                state = current.state(rows)
                held_out.append(current.held_out(state, rows))
                if passes < most:
                    seeing_all = current.state(everything, state.parameters)
                    following.append(current.update(seeing_all, everything, factors))
                    factors = current.update(state, rows, factors)
                tracks[index] = factors, _with_gains(parameters, state.parameters)
                advance(1)
            density, widening = _judge(held_out, may_widen)
            needed = 1.0 if chosen.passes else _EVIDENCE
            better = _advantage(density, densities[chosen.passes]) > needed
            densities.append(density)
            if better:
                mean = {
                    n: np.sqrt(np.mean([part[n] ** 2 for part in offered], axis=0)) for n in ones
                }
                chosen = Adapted(passes, mean, _averaged([t[1] for t in tracks], widening), [])
            # Gains shrink from pass to pass, so a slight one ends the search.
            gain = np.mean(density - densities[-2])
            if passes > chosen.passes + 1 or gain < (_SLIGHT_GAIN if chosen.passes else 0.005):
                break
            offered = following
    return replace(chosen, scores=[float(np.mean(part - densities[0])) for part in densities])
