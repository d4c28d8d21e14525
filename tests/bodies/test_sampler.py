"""The chains, against posteriors that are known by other means."""

import numpy as np
import pytest

import geoinv as gi
from geoinv.bodies.chains import Chains, Target
from geoinv.bodies.compact import BodyKind, Compact
from geoinv.bodies.convergence import diagnose, summaries
from geoinv.bodies.laws import Law, Laws
from geoinv.bodies.likelihood import DenseLikelihood
from geoinv.bodies.responses import Responses
from geoinv.bodies.waves import Waves
from geoinv.cokriging import Problem

from cases import BLOCK_MESH, block, grid_stations, measured

MESH = gi.Mesh.regular((0, 0, -100), (3, 3, 2), 50)
HOST = gi.Prior([gi.Covariance("spherical", {"density": 900}, 80)])


class Linear:
    """Independent cells with a deviation of 200 kg/m³."""

    size, laws = MESH.size, Laws([Law(0, 1)])

    def paint(self, noise, values):
        return 200 * noise[:, None]

    def back(self, slopes):
        return 200 * slopes[:, 0], np.zeros((len(slopes), 1))


def setting(random, error, level_deviation):
    """Return a target, and its G, H and data in units of the noise and outside the trend."""
    truth = np.zeros(MESH.shape)
    truth[1, 1, :2] = 400
    survey = measured(MESH, truth, gi.Gravity(grid_stations(4, 150, 5)), random, error)
    matrix, free = gi.sensitivity(MESH, survey), np.linalg.svd(np.ones((16, 1)))[0][:, 1:].T / error
    host = matrix @ HOST.sparse_matrix(MESH) @ matrix.T
    problem = Problem.on_mesh(MESH, [survey], HOST)
    likelihood = DenseLikelihood(host, survey.error, problem.design, survey.values, survey.error)
    responses = Responses(problem, survey.error, {"density": 1e5}, False)
    target = Target(responses, [likelihood], np.array([0, level_deviation]), 3.0)
    return target, free @ matrix, free @ host @ free.T, free @ survey.values


def sampled(style, target, count):
    chains, models, levels = Chains("any", style, (0, 0), 64), [], []
    chains.run(target, 400, True)
    for _ in range(count):
        chains.run(target, 20, False)
        models.append(chains.models()[:, 0].copy())
        levels.append(chains.logs.copy())
    return np.concatenate(models), np.concatenate(levels)


def test_a_linear_transform_gives_the_exact_posterior(random):
    target, matrix, host, data = setting(random, 0.004, 0.0)
    gain = 200**2 * matrix.T @ np.linalg.inv(200**2 * matrix @ matrix.T + host + np.eye(15))
    covariance = 200**2 * (np.eye(MESH.size) - gain @ matrix)
    # Whitening tests the directions that the data fix as strictly as the free ones.
    scores = np.linalg.solve(
        np.linalg.cholesky(covariance), (sampled(Linear(), target, 100)[0] - gain @ data).T
    )
    assert np.abs(scores.mean(axis=1)).max() < 0.08
    np.testing.assert_allclose(np.cov(scores), np.eye(MESH.size), atol=0.12)


def test_bodies_match_a_long_metropolis_run(random):
    target, matrix, host, data = setting(random, 0.03, 0.5)
    shape = [Law(1), *[Law(np.log(25), 0.2, sign=1)] * 3, *[Law(0)] * 6]
    kind = BodyKind(0, 1, Law(1.0, 0.3), Law(0.15), [Law(np.log(400), 0.3, sign=1)])
    style = Compact(Waves(MESH.centres, [100] * 3, [0.04] * 3), shape, [kind], ["density"])
    spread, vectors = np.linalg.eigh(host)

    def cost(state):
        values = style.laws.values(state[:, style.size : -1])[0]
        models = style.paint(state[:, : style.size].astype("f4"), values)[:, 0]
        variances = 1 + np.exp(state[:, -1:]) * spread
        squares = ((data - models @ matrix.T) @ vectors) ** 2
        return (squares / variances + np.log(variances)).sum(axis=1) / 2, models

    # Crank-Nicolson proposals keep the standard normal prior, so only the likelihood decides.
    state, found = random.normal(size=(200, style.size + style.laws.count + 1)), []
    (costs, models) = cost(state)
    for step in range(3000):
        trial = np.cos(0.2) * state + np.sin(0.2) * random.normal(size=state.shape)
        new, painted = cost(trial)
        taken = new - costs < random.exponential(size=200)
        state[taken], costs[taken], models[taken] = trial[taken], new[taken], painted[taken]
        if step >= 1000 and step % 20 == 0:
            found.append(np.column_stack([models, state[:, -1] / 2]))
    exact, ours = np.concatenate(found), np.column_stack(sampled(style, target, 100))
    assert (exact[:, :-1] > 200).mean(axis=0).max() > 0.8
    np.testing.assert_allclose((ours > 200).mean(axis=0), (exact > 200).mean(axis=0), atol=0.04)
    assert (np.abs(ours.mean(axis=0) - exact.mean(axis=0)) < 0.12 * exact.std(axis=0)).all()
    assert np.median(ours.std(axis=0) / exact.std(axis=0)) == pytest.approx(1, abs=0.05)


def test_diagnostics_know_mixing_from_stuck_and_drifting_chains(random):
    draws = random.normal(size=(64, 400))
    assert diagnose(draws) == pytest.approx((1, draws.size), rel=0.1)
    assert diagnose(draws + 3 * random.normal(size=(64, 1)))[0] > 2
    assert diagnose(draws + np.linspace(0, 9, 400))[0] > 1.4
    for step in range(1, 400):
        draws[:, step] = 0.6 * draws[:, step - 1] + 0.8 * draws[:, step]
    assert diagnose(draws)[1] == pytest.approx(draws.size * 0.4 / 1.6, rel=0.15)


def test_the_summary_of_a_block_is_its_own():
    found = summaries(BLOCK_MESH, block(-300).reshape(1, 1, -1), ["density"])
    assert [column[0] for column in found.values()] == pytest.approx([4e6, 100, -300])
