"""The chains, on densities whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ortho_group

from geoinv.mcmc import PlainDensity, Run, Settings, run_chains
from geoinv.mcmc.langevin import Langevin
from geoinv.runtime.checkpoints import Checkpoint

MANY = Settings(groups=1, chains_in_group=64, draws=60)
SHORT = Settings(chains_in_group=4, tempering=40, warm_up=80, draws=4, thinning=50)
PLAIN = PlainDensity(lambda x: (-2 * (x**2).sum(axis=1), -4 * x), 5)


def positions(function, size, settings=MANY):
    return run_chains(PlainDensity(function, size), settings, Run())["position"].astype(float)


def test_a_gaussian_whose_deviations_span_a_hundredfold():
    deviations = np.concatenate([np.geomspace(0.01, 0.5, 12), np.ones(48)])
    whitening = ortho_group.rvs(60, random_state=1) / deviations
    mean = np.linspace(-1, 1, 60)

    def gaussian(x):
        scores = (x - mean) @ whitening
        return -(scores**2).sum(axis=1) / 2, -scores @ whitening.T

    scores = (positions(gaussian, 60) - mean) @ whitening
    assert np.abs(scores.mean(axis=0)).max() < 0.1
    np.testing.assert_allclose(np.cov(scores.T), np.eye(60), atol=0.12)


def test_a_funnel():
    def funnel(x):
        """The first variable is standard normal, and twice the log of the others' deviation."""
        neck, rest = x[:, 0], x[:, 1:]
        precision = np.exp(-neck)
        squares = (rest**2).sum(axis=1)
        by_neck = -neck - 2 + precision * squares / 2
        gradient = np.column_stack([by_neck, -precision[:, None] * rest])
        return -(neck**2) / 2 - 2 * neck - precision * squares / 2, gradient

    found = positions(funnel, 5)
    quantiles = np.quantile(found[:, 0], [0.1, 0.5, 0.9])
    np.testing.assert_allclose(quantiles, [-1.28, 0, 1.28], atol=0.15)
    assert (found[:, 1:] * np.exp(-found[:, :1] / 2)).std() == pytest.approx(1, abs=0.05)


def test_a_curved_ridge():
    def ridge(x):
        across = (x[:, 1] - 0.5 * x[:, 0] ** 2) / 0.1
        gradient = np.column_stack([-x[:, 0] + 10 * across * x[:, 0], -10 * across])
        return -(x[:, 0] ** 2 + across**2) / 2, gradient

    # Chains creep along the ridge, so it takes many of them to tell a bias from chance.
    along, up = positions(ridge, 2, replace(MANY, chains_in_group=512)).T
    np.testing.assert_allclose(np.quantile(along, [0.1, 0.5, 0.9]), [-1.28, 0, 1.28], atol=0.15)
    # A frozen mass cannot turn with the ridge, and so the far tails across it are too heavy.
    across = np.quantile(up - 0.5 * along**2, [0.1, 0.9])
    np.testing.assert_allclose(across, [-0.128, 0.128], rtol=0.12)


def test_nothing_adapts_once_a_state_is_kept_and_a_stopped_run_goes_on(monkeypatch, tmp_path):
    adapted_at = []
    moves = []
    adapt = Langevin.adapt
    advance = Langevin.advance

    def watched_adapt(self, gradient, step, settings):
        adapted_at.append(step)
        adapt(self, gradient, step, settings)

    def stopping_advance(self, *arguments):
        moves.append(1)
        if len(moves) == 2 * SHORT.steps + 2 * 255:
            raise KeyboardInterrupt
        advance(self, *arguments)

    monkeypatch.setattr(Langevin, "adapt", watched_adapt)
    monkeypatch.setattr(Langevin, "advance", stopping_advance)
    whole = run_chains(PLAIN, SHORT, Run())
    assert max(adapted_at) <= SHORT.warm_up < whole["step"].min()
    run = Run(checkpoint=Checkpoint(tmp_path / "run"))
    with pytest.raises(KeyboardInterrupt):
        run_chains(PLAIN, SHORT, run)
    before = len(moves)
    np.testing.assert_equal(run_chains(PLAIN, SHORT, run), whole)
    assert len(moves) - before == 2 * (SHORT.steps - 250)


def test_chains_share_nothing(monkeypatch):
    # On one thread they move as one batch, whose first chain alone is disturbed.
    monkeypatch.setenv("OMP_NUM_THREADS", "1")

    def disturbed(x):
        log_density, gradient = PLAIN.function(x)
        gradient[0] *= 2
        return log_density, gradient

    settings = replace(SHORT, groups=1)
    plain, other = (positions(function, 5, settings) for function in (PLAIN.function, disturbed))
    assert not np.array_equal(plain[: SHORT.draws], other[: SHORT.draws])
    np.testing.assert_array_equal(plain[SHORT.draws :], other[SHORT.draws :])


@pytest.mark.parametrize("effort", [0.1, 0.5, 1, 3, 10, 30])
def test_effort_multiplies_the_gradients_and_lengthens_chains_first(effort):
    usual = Settings()
    other = usual.with_effort(effort)
    assert other.chains * other.steps / (usual.chains * usual.steps) == pytest.approx(effort, 0.01)
    assert (other.chains > usual.chains) == (effort > 10)


def test_the_state_of_a_thrown_chain_is_not_kept(monkeypatch):
    advance = Langevin.advance

    def throwing(self, position, gradient, step, settings, keys):
        advance(self, position, gradient, step, settings, keys)
        if step == SHORT.warm_up + 2 * SHORT.thinning - 1:
            position[0] += 10

    monkeypatch.setattr(Langevin, "advance", throwing)
    found = run_chains(PLAIN, SHORT, Run())["position"]
    np.testing.assert_array_equal(found[1], found[0])
    assert np.abs(found).max() < 3
    unguarded = run_chains(PLAIN, replace(SHORT, divergence=np.inf), Run())["position"]
    assert np.abs(unguarded).max() > 8


@pytest.mark.parametrize("restarted", [False, True])
def test_chains_in_a_far_worse_optimum_start_again_from_the_best(restarted):
    def two_wells(position):
        sides = np.sign(position[:, :1])
        offsets = (position - sides * [1, 0]) / 0.02
        return -(offsets**2).sum(axis=1) / 2 + 40 * sides[:, 0], -offsets / 0.02

    settings = Settings(tempering=300, warm_up=600, draws=4)
    positions = run_chains(PlainDensity(two_wells, 2, 8.0 if restarted else None), settings, Run())[
        "position"
    ]
    assert (positions[:, 0] > 0).all() == restarted
