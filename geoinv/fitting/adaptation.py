"""Locally adapted variance: the scale D is raised where the data ask for more than the prior gave.

The likelihood always gains by a pass, so passes are judged on readings that D has not seen.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from geoinv.cokriging import Problem
from geoinv.cokriging.direct import Assembly
from geoinv.cokriging.iterative import IterativeSolver
from geoinv.cokriging.realizations import drawn_weights
from geoinv.covariance import FieldCovariance, Prior
from geoinv.fitting.likelihood import Likelihood, RangePriors
from geoinv.fitting.newton import polish
from geoinv.fitting.parameters import NOISE, Key, Parameters
from geoinv.fitting.reading_groups import LatticeGroup, PrecomputedGroup
from geoinv.fitting.rescaling import Factors, rescaled, scaled_prior
from geoinv.fitting.subsets import Subset, within_box
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Samples, Survey
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources

# Further passes overshoot, to contrasts that no rock has.
MOST_PASSES = 4
# Each pass assembles K anew for each fold, so it takes no more readings than this.
_MOST_READINGS = 3000
# However many sets share those, each keeps so many.
_FEWEST_OF_SET = 50
_FOLDS = 5
# A set with fewer places than this is never held out, unless they are whole holes.
_FEWEST_PLACES = 20
# Only as many folds are run as hold out so many readings.
_ENOUGH_HELD_OUT = 250
# So many random probes give the variance reduction closely enough, as it is smoothed anyway.
_PROBES = 128
# A pass must beat the stationary prior by this many standard errors.
_EVIDENCE = 2.0
# It must beat an earlier pass that was chosen by this many.
_FURTHER_EVIDENCE = 1.0
# Gains shrink from pass to pass, so one of less than this log density a reading ends the search.
_SLIGHT_GAIN = 0.05
# While no pass is chosen, the search ends only at this gain.
_NO_GAIN = 0.005
# For the iterative solver, so few draws give the expected squares, because those are smoothed.
_DRAWS = 6
# The squares are smoothed and compared, which a rough solve does not disturb.
_TOLERANCE = 0.3


class _HeldOut(NamedTuple):
    """The errors with which some unseen readings are predicted, and their expected variances."""

    errors: Array
    variances: Array


class _Fold(NamedTuple):
    """The mask of a fold's training `rows`, and what its passes have made of them so far."""

    rows: Array
    factors: Factors
    parameters: Parameters


@dataclass
class Adapted:
    """The chosen passes, their factors on D, and the sills and noise that go with them.

    `scores` has the mean gain in held-out log density after each pass that was tried.
    """

    passes: int
    factors: Factors
    parameters: Parameters
    scores: list[float]


def _gains_of(parameters: Parameters, adapted: bool) -> Parameters:
    """Return parameters that multiply all the sills of each property, beside the same noise."""
    values = {key: value for key, value in parameters.values.items() if key.name in NOISE}
    bounds = {key: parameters.bounds[key] for key in values}
    # Errors that were held back while the variance was stationary are free once it adapts.
    free = parameters.open_noise() if adapted else parameters.among(NOISE)
    first_property = parameters.properties[0]
    for name in parameters.properties:
        sills = tuple(key for key in parameters.values if key.name == "sill" and key.part == name)
        low = high = 0.0
        if all(parameters.is_open(key) for key in sills):
            # A sill that has sunk to its bound no longer matters, and does not hold the others.
            large = tuple(
                key for key in sills if parameters.values[key] > 1.01 * parameters.bounds[key][0]
            )
            low, high = parameters.room(large or sills)
        gain = Key("sill", 0, name)
        values[gain] = 1.0
        bounds[gain] = (np.exp(low), np.exp(high))
        if high > low:
            free.append((gain,))
        if name != first_property:
            values[Key("correlation", 0, (first_property, name))] = 1.0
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
        self.gains = _gains_of(start, adapted=bool(factors))
        prior = scaled_prior(template, start, factors)
        self.problem = Problem.on_mesh(mesh, start.with_errors(sets), prior)
        self.assembly = Assembly(self.problem, resources)

    def state(self, rows: Array, gains: Parameters | None = None) -> Likelihood:
        """Condition on some rows, with the given gains or else with refitted ones."""
        # The gains are the sills of one stand-in structure, whose U is the whole of K.
        units = {"nugget": self.assembly.matrix[np.ix_(rows, rows)]}
        reading_group = PrecomputedGroup(self.problem, self.sets, rows, units)
        state = Likelihood([reading_group], gains or self.gains, RangePriors(1.0, []))
        return state if gains else polish(state, tolerance=0.5)

    def _gain_of_rows(self, state: Likelihood) -> Array:
        gains = [state.parameters.values[Key("sill", 0, item.property)] for item in self.sets]
        return np.repeat(np.sqrt(gains), [len(item) for item in self.sets])

    def held_out(self, state: Likelihood, rows: Array) -> _HeldOut:
        """Predict the other rows from a state that is conditioned on `rows`."""
        part = state.parts[0]
        unseen = ~rows
        design = self.problem.design[unseen]
        gain = self._gain_of_rows(state)
        cross = self.assembly.matrix[np.ix_(unseen, rows)] * gain[unseen, None] * gain[rows]
        _, trend = part.system.solve(part.reading_group.residual[:, None])
        errors = self.problem.residual[unseen] - cross @ part.weights - design @ trend[:, 0]

        prior_variances = (np.diag(self.assembly.matrix) * gain**2)[unseen]
        variances = prior_variances - part.system.prediction_reduction(cross, design)
        variances = np.maximum(variances, 1e-12 * prior_variances)
        noise = [state.parameters.error(index, item) for index, item in enumerate(self.sets)]
        return _HeldOut(errors, variances + np.concatenate(noise)[unseen] ** 2)

    def update(self, state: Likelihood, rows: Array, factors: Factors) -> Factors:
        """Return the factors after a pass that sees some rows."""
        part = state.parts[0]
        count = int(rows.sum())
        if count > 2 * _PROBES:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES))
            probes = signs / _PROBES**0.5
        else:
            probes = np.eye(count)
        weights = np.zeros((len(rows), 1 + probes.shape[1]))
        weights[rows] = np.column_stack([part.weights, part.system.unwhiten(probes)])
        weights *= self._gain_of_rows(state)[:, None]
        return rescaled(self.assembly, weights, factors)


def _thinned(sets: list[Observations]) -> list[Observations]:
    """Share the allowed readings evenly. What a small set cannot use goes to the larger ones."""
    random = np.random.default_rng(0)
    remaining = _MOST_READINGS
    result = list(sets)
    smallest_first = np.argsort([len(item) for item in sets], kind="stable")
    for done, index in enumerate(smallest_first):
        item = sets[index]
        share = max(remaining // (len(sets) - done), _FEWEST_OF_SET)
        rows = random.permutation(len(item))[:share]
        result[index] = item.subset(np.sort(rows))
        remaining -= len(rows)
    return result


def _fold_numbers(item: Observations, random: np.random.Generator) -> Array:
    """Return the fold that holds out each reading of a set, or -1 for none."""
    has_holes = isinstance(item, Samples) and item.labels is not None
    by_hole = has_holes and len(set(item.labels)) >= _FOLDS
    places, place_of_reading = np.unique(
        item.labels if by_hole else item.locations, axis=0, return_inverse=True
    )
    fold_of_place = random.permutation(len(places)) % _FOLDS
    fewest = _FOLDS if has_holes else _FEWEST_PLACES
    if not isinstance(item, Survey | Samples) or len(places) < fewest:
        return np.full(len(item), -1)
    return fold_of_place[place_of_reading.ravel()]


def _training_rows(sets: list[Observations]) -> list[Array]:
    """Return a mask for each fold. Repeats at one station, and whole holes, stay together."""
    random = np.random.default_rng(0)
    numbers = np.concatenate([_fold_numbers(item, random) for item in sets])
    tested = int((numbers >= 0).sum())
    if not tested:
        return []
    count = min(_FOLDS, int(np.ceil(_ENOUGH_HELD_OUT * _FOLDS / tested)))
    return [numbers != fold for fold in range(count)]


def _judge(held_out: list[_HeldOut], may_widen: bool) -> tuple[Array, float]:
    """Return each unseen reading's log density, and the factor that makes 90% intervals hold.

    Densities are taken at the best common widening, so that they judge the shape of D alone.
    """
    errors = np.concatenate([fold.errors for fold in held_out])
    variances = np.concatenate([fold.variances for fold in held_out])
    squares = errors**2 / variances
    best_widening = 1.0
    needed_widening = 1.0
    if may_widen:
        best_widening = max(float(squares.mean()), 1.0)
        needed_widening = max(float(np.quantile(squares, 0.9)) / ndtri(0.95) ** 2, 1.0)
    log_densities = -(np.log(variances * best_widening) + squares / best_widening) / 2
    return log_densities, needed_widening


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


def _pooled(candidates: list[Factors]) -> Factors:
    """Return the root mean square of the folds' factors."""
    return {
        name: np.sqrt(np.mean([factors[name] ** 2 for factors in candidates], axis=0))
        for name in candidates[0]
    }


def adapt(
    mesh: Mesh,
    sets: list[Observations],
    template: Prior,
    start: Parameters,
    most_passes: int,
    resources: Resources,
) -> Adapted:
    """Refit sills and noise on the whole mesh, and choose up to `most_passes` of adaptation."""
    sets = _thinned(sets)
    everything = np.ones(sum(map(len, sets)), bool)
    current = _Pass(mesh, sets, template, start, {}, resources)
    whole = current.state(everything)
    chosen = Adapted(0, {}, _with_gains(start, whole.parameters), [])
    if not most_passes or not np.isfinite(whole.value):
        return chosen
    training_rows = _training_rows(sets)
    if not training_rows:
        return chosen

    ones = {name: np.ones(mesh.shape) for name in template.properties}
    folds = []
    held_out = []
    for rows in training_rows:
        state = current.state(rows, whole.parameters)
        held_out.append(current.held_out(state, rows))
        folds.append(_Fold(rows, current.update(state, rows, ones), chosen.parameters))
    # The folds' factors only judge a pass. Those that are kept saw every reading in their last one.
    offered = [current.update(whole, everything, ones)]
    may_widen = bool(whole.parameters.among(["sill"]))
    stationary, _ = _judge(held_out, may_widen)
    densities = [stationary]

    with task("Adapting the variance", most_passes * len(folds)) as advance:
        for passes in range(1, most_passes + 1):
            held_out = []
            offered_next = []
            for index, (rows, factors, parameters) in enumerate(folds):
                # The last K is released before the next is assembled.
                del current, state
                current = _Pass(mesh, sets, template, parameters, factors, resources)
                state = current.state(rows)
                held_out.append(current.held_out(state, rows))
                if passes < most_passes:
                    seeing_all = current.state(everything, state.parameters)
                    offered_next.append(current.update(seeing_all, everything, factors))
                    factors = current.update(state, rows, factors)
                folds[index] = _Fold(rows, factors, _with_gains(parameters, state.parameters))
                advance(1)

            density, widening = _judge(held_out, may_widen)
            gain = np.mean(density - densities[-1])
            densities.append(density)
            needed = _FURTHER_EVIDENCE if chosen.passes else _EVIDENCE
            if _advantage(density, densities[chosen.passes]) > needed:
                parameters = _averaged([fold.parameters for fold in folds], widening)
                chosen = Adapted(passes, _pooled(offered), parameters, [])
            least_gain = _SLIGHT_GAIN if chosen.passes else _NO_GAIN
            if passes > chosen.passes + 1 or gain < least_gain:
                break
            offered = offered_next
    scores = [float(np.mean(density - stationary)) for density in densities]
    return replace(chosen, scores=scores)


def _for_sets(parameters: Parameters, kept: list[int]) -> Parameters:
    """Return the parameters with the noise of only some sets, numbered by their new places."""
    renamed: dict[Key, Key] = {}
    for key in parameters.values:
        if key.name not in NOISE:
            renamed[key] = key
        elif key.owner in kept:
            renamed[key] = key._replace(owner=kept.index(key.owner))
    variables = [variable for variable in parameters.free if variable[0] in renamed]
    return replace(
        parameters,
        values={new: parameters.values[old] for old, new in renamed.items()},
        bounds={new: parameters.bounds[old] for old, new in renamed.items()},
        free=tuple(tuple(renamed[key] for key in variable) for variable in variables),
    )


def _passes_on_window(
    mesh: Mesh,
    sets: list[Observations],
    template: Prior,
    state: Likelihood,
    subset: Subset,
    resources: Resources,
) -> Adapted:
    def in_window(fields: dict[str, Array]) -> dict[str, Array]:
        return {name: values.reshape(mesh.shape)[subset.box] for name, values in fields.items()}

    kept = within_box(mesh, sets, subset.box)
    field = FieldCovariance(mesh, template)
    # The field's scale already holds the depth weighting of the whole mesh.
    prior = template.replace(
        depth_weighting=0.0, mean=in_window(field.mean), scale=in_window(field.scale)
    )
    start = _for_sets(state.parameters, list(kept))
    return adapt(mesh.window(subset.box), list(kept.values()), prior, start, MOST_PASSES, resources)


def _iterative_pass(problem: Problem, factors: Factors, resources: Resources) -> Factors:
    """Return new factors, taking the expected squares from data that are drawn from the prior."""
    solver = IterativeSolver(problem, resources, _TOLERANCE)
    drawn = drawn_weights(solver, _DRAWS) / np.sqrt(_DRAWS)
    of_data, _ = solver.solve(problem.residual[:, None])
    return rescaled(solver, np.hstack([of_data, drawn]), factors)


def adapt_large(
    mesh: Mesh,
    sets: list[Observations],
    template: Prior,
    state: Likelihood,
    subsets: list[Subset],
    resources: Resources,
) -> Adapted:
    """Adapt the variance where the direct solver cannot go, from the likelihood of some subsets.

    The number of passes is chosen on one window, as for a small survey. Those passes are then made
    over the whole mesh by the iterative solver, which estimates the variance reduction from draws.
    """
    chosen = _passes_on_window(mesh, sets, template, state, subsets[0], resources)
    here = state.parameters
    factors: Factors = {name: np.ones(mesh.shape) for name in template.properties}
    # Errors that were held back while the variance was stationary are now free.
    released = (*here.among(NOISE, wanted=False), *here.open_noise())
    with task("Adapting the variance", chosen.passes) as advance:
        for _ in range(chosen.passes):
            prior = scaled_prior(template, here, factors)
            problem = Problem.on_mesh(mesh, here.with_errors(sets), prior)
            factors = _iterative_pass(problem, factors, resources)
            field = FieldCovariance(mesh, scaled_prior(template, here, factors))
            reading_groups = [LatticeGroup(subset, field) for subset in subsets]
            start = Likelihood(reading_groups, replace(here, free=released), state.range_priors)
            here = polish(start).parameters
            advance(1)
    return Adapted(chosen.passes, factors if chosen.passes else {}, here, chosen.scores)
