"""Climbing the likelihood by Newton steps within bounds."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import lsq_linear

from geoinv.fitting.likelihood import Direction, Likelihood
from geoinv.fitting.parameters import ANGLES, GEOMETRY, Interval, Variable
from geoinv.numerics.arrays import Array

# How far one step may go: in the logarithm for positive numbers, in degrees for angles.
_TRUST = {
    "sill": 3.0,
    "factor": 1.5,
    "floor": 1.5,
    "ranges": 0.8,
    "smoothness": 0.7,
    "correlation": 0.5,
    **dict.fromkeys(ANGLES, 30.0),
}
# A step that does not raise the likelihood is tried again at these shares of its length.
_STEP_SHARES = (1.0, 0.35, 0.1)
# Steps in sills and noise are cheap.
_MOST_LINEAR_STEPS = 25
# Each step in ranges and angles needs a new product with G.
_MOST_GEOMETRY_STEPS = 15


def newton_step(
    state: Likelihood,
    variables: Sequence[Variable],
    extra: Sequence[Direction] = (),
    extra_room: Sequence[Interval] = (),
) -> tuple[Array, float]:
    """Return the best step of the local quadratic model, and the gain that it promises."""
    if not variables and not extra:
        return np.empty(0), 0.0
    gradient, information = state.quadratic(variables, extra)
    trust = np.array([_TRUST[variable[0].name] for variable in variables] + [1.0] * len(extra))
    room = np.array([*map(state.parameters.room, variables), *extra_room]) / trust[:, None]
    room[: len(variables)] = np.clip(room[: len(variables)], -1, 1)
    scaled = information * trust * trust[:, None]
    # A slight ridge keeps the model definite along variables that the data do not see.
    ridge = 1e-3 + 1e-10 * np.diag(scaled)
    factor = np.linalg.cholesky(scaled + np.diag(ridge))
    target = np.linalg.solve(factor, gradient * trust)
    ends = (room[:, 0], room[:, 1] + 1e-12)
    step = lsq_linear(factor.T, target, ends, method="bvls").x * trust
    return step, float(gradient @ step - step @ information @ step / 2)


def _climb(
    state: Likelihood,
    variables: Sequence[Variable],
    tolerance: float,
    most_steps: int,
    refit: Callable[[Likelihood], Likelihood] | None = None,
) -> Likelihood:
    """Take Newton steps while they promise `tolerance`. Each trial is judged after `refit`."""
    for _ in range(most_steps):
        step, gain = newton_step(state, variables)
        if gain < tolerance:
            break
        for share in _STEP_SHARES:
            trial = state.at(state.parameters.moved(variables, share * step))
            if refit:
                trial = refit(trial)
            if trial.value > state.value:
                break
        else:
            break
        state = trial
    return state


def polish(state: Likelihood, tolerance: float = 0.02) -> Likelihood:
    """Fit sills, correlations and noise, none of which needs a new product with G."""
    if not np.isfinite(state.value):
        return state
    return _climb(
        state, state.parameters.among(GEOMETRY, wanted=False), tolerance, _MOST_LINEAR_STEPS
    )


def maximize(state: Likelihood, tolerance: float = 0.15) -> Likelihood:
    """Fit all the free variables, until a step promises less than `tolerance`."""
    state = polish(state)
    if not np.isfinite(state.value) or not state.parameters.among(GEOMETRY):
        return state
    return _climb(state, state.parameters.free, tolerance, _MOST_GEOMETRY_STEPS, refit=polish)
