"""How far the pooled chains can be trusted.

The chains are short, and each need not have seen the whole posterior: they are independent, so
their scatter gives the error of the pool. That error says nothing of a start that they have all
not yet forgotten, which shows as a drift from their early states to their late ones.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from geoinv.numerics.arrays import Array
from geoinv.sampling.summaries import summary_names
from geoinv.uncertainty.account import SamplerAccount
from geoinv.uncertainty.monte_carlo import MATTERS

# From P10 to P90 of a standard normal variable.
_WIDTH = 2 * ndtri(0.9)
# The root mean square of the standard errors of a normal P10, P50 and P90, times the root of the
# count of draws.
_ERROR_OF_ONE = 1.57
# A drift counts by what is left of it after so many of its standard errors.
_STANDARD_ERRORS = 2.0
FIGURES = {"r_hat": max, "effective_size": min, "monte_carlo_error": max, "drift": max}


def _normal_scores(draws: Array) -> Array:
    ranks = pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape)
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def figures_of(draws: Array) -> dict[str, float]:
    """Diagnose ``(chains, draws)`` values.

    ``r_hat`` is the rank-normalized split R-hat of Vehtari and others (2021), and
    ``effective_size`` comes from the scatter of the chains' means. ``monte_carlo_error`` and
    ``drift`` are in widths from P10 to P90 of the ranks' normal scores.
    """
    chains, length = draws.shape
    scores = _normal_scores(draws)
    if scores.var() < 1e-12:
        return {
            "r_hat": 1.0,
            "effective_size": float(draws.size),
            "monte_carlo_error": 0,
            "drift": 0,
        }
    half = length // 2
    early = scores[:, :half]
    late = scores[:, -half:]
    halves = np.vstack([early, late])
    within = max(halves.var(axis=1, ddof=1).mean(), 1e-12)
    pooled = within * (half - 1) / half + halves.mean(axis=1).var(ddof=1)
    effective_size = chains * scores.var(ddof=1) / max(scores.mean(axis=1).var(ddof=1), 1e-12)
    changes = late.mean(axis=1) - early.mean(axis=1)
    drift = abs(changes.mean()) - _STANDARD_ERRORS * changes.std(ddof=1) / np.sqrt(chains)
    effective_size = min(effective_size, draws.size)
    return {
        "r_hat": float(np.sqrt(pooled / within)),
        "effective_size": float(effective_size),
        "monte_carlo_error": float(_ERROR_OF_ONE / np.sqrt(effective_size) / _WIDTH),
        "drift": float(max(drift, 0) / _WIDTH),
    }


def with_verdict(figures: dict[str, Any]) -> dict[str, Any]:
    """Add ``converged``: whether neither an error nor a drift is large enough to matter."""
    worst = max(*figures["monte_carlo_error"].values(), *figures["drift"].values())
    return {"converged": bool(worst <= MATTERS), **figures}


def diagnosed(table: pd.DataFrame, properties: Sequence[str]) -> dict[str, Any]:
    """Return the verdict on a table of states, and each of the `FIGURES` by quantity."""
    figures: dict[str, Any] = {name: {} for name in FIGURES}
    for quantity in summary_names(properties):
        draws = table.pivot(index="chain", columns="step", values=quantity).abs().to_numpy()
        for name, value in figures_of(draws).items():
            figures[name][quantity] = value
    return with_verdict(figures)


def too_little_effort(account: SamplerAccount) -> str:
    """Return the warning for a run whose error or drift matters."""
    errors = account.monte_carlo_error
    drifts = account.drift
    chains = f"{account.chains} chains of {account.steps:,} steps"
    if account.tiles:
        chains += " in each tile"
    if max(drifts.values()) > max(errors.values()):
        quantity = max(drifts, key=drifts.__getitem__)
        found = f"still drifts by {drifts[quantity]:.0%} of its range from P10 to P90"
    else:
        quantity = max(errors, key=errors.__getitem__)
        found = f"has a Monte Carlo error of {errors[quantity]:.0%} of its range from P10 to P90"
    return (
        f"After {chains}, the bodies' {quantity.replace('_', ' ')} {found}. Another seed would "
        "give other ranges. Run again with four times the effort (--effort, or effort in Python)."
    )
