"""Climbing the likelihood by Newton steps within bounds."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from geoinv.fitting.likelihood import Direction, Likelihood
from geoinv.fitting.parameters import ANGLES, GEOMETRY, Variable
from geoinv.numerics.arrays import Array

# How far one step may go: in the logarithm for positive numbers, in degrees for angles.
_TRUST = {"sill": 3.0, "factor": 1.5, "floor": 1.5, "ranges": 0.8, "smoothness": 0.7}
_TRUST |= {"correlation": 0.5} | dict.fromkeys(ANGLES, 30.0)


def newton_step(
    state: Likelihood,
    variables: Sequence[Variable],
    extra: Sequence[Direction] = (),
    extra_room: Sequence[tuple[float, float]] = (),
) -> tuple[Array, float]:
    """Return the best step of the local quadratic model, and the gain that it promises."""
    if not variables and not extra:
        return np.empty(0), 0.0
    gradient, information = state.quadratic(variables, extra)
    trust = np.array([_TRUST[variable[0].name] for variable in variables] + [1.0] * len(extra))
    room = np.array([*map(state.parameters.room, variables), *extra_room]) / trust[:, None]
    room[: len(variables)] = np.clip(room[: len(variables)], -1, 1)
    scaled = information * trust * trust[:, None]
    factor = np.linalg.cholesky(scaled + np.diag(1e-3 + 1e-10 * np.diag(scaled)))
    target = np.linalg.solve(factor, gradient * trust)
    ends = (room[:, 0], room[:, 1] + 1e-12)
    step = lsq_linear(factor.T, target, ends, method="bvls").x * trust
    return step, float(gradient @ step - step @ information @ step / 2)


def _climb(
    state: Likelihood, variables: Sequence[Variable], tolerance: float, most: int, polished: bool
) -> Likelihood:
    for _ in range(most):
        step, gain = newton_step(state, variables)
        if gain < tolerance:
            break
        for share in (1.0, 0.35, 0.1):
            trial = state.at(state.parameters.moved(variables, share * step))
            trial = polish(trial) if polished else trial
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
    return _climb(state, state.parameters.among(GEOMETRY, False), tolerance, 25, False)


def maximize(state: Likelihood, tolerance: float = 0.15) -> Likelihood:
    """Fit all the free variables, until a step promises less than `tolerance`."""
    state = polish(state)
    if not np.isfinite(state.value) or not state.parameters.among(GEOMETRY):
        return state
    return _climb(state, state.parameters.free, tolerance, 15, True)
