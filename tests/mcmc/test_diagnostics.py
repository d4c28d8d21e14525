"""The diagnostics, against ArviZ and against the scatter between runs."""

import numpy as np
import pytest
from scipy.signal import lfilter

from geoinv.mcmc.diagnostics import drift, effective_size, monte_carlo_error, r_hat


def chains(random, correlation, shape=(8, 200)):
    """Return standard normal chains whose neighbouring draws have a correlation."""
    shocks = random.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)


@pytest.mark.parametrize("correlation", [0, 0.6, 0.9])
@pytest.mark.parametrize("widest", [1, 4])
def test_r_hat_and_the_effective_size_are_those_of_arviz(correlation, widest, random):
    arviz = pytest.importorskip("arviz")
    draws = chains(random, correlation) * np.linspace(1, widest, 8)[:, None]
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-6)
    assert effective_size(draws) == pytest.approx(arviz.ess(draws), rel=0.03)


@pytest.mark.parametrize("correlation", [0.3, 0.99])
def test_the_monte_carlo_error_is_the_scatter_between_runs(correlation, random):
    runs = chains(random, correlation, (200, 16, 16))
    scatter = np.sqrt(np.quantile(runs, [0.1, 0.5, 0.9], axis=(1, 2)).var(axis=1).mean()) / 2.563
    assert np.mean([*map(monte_carlo_error, runs)]) == pytest.approx(scatter, rel=0.2)


def test_chains_that_agree_can_still_drift(random):
    draws = chains(random, 0.5, (16, 16))
    shift, error = drift(draws)
    assert abs(shift) < 3 * error
    shift, error = drift(draws + np.linspace(0, 2, 16))
    assert shift > 4 * error
