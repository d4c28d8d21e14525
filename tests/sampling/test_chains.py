"""The chains, against posteriors that are known by other means."""

import numpy as np
import pandas as pd
import pytest

import geoinv as gi
from geoinv.cokriging import Problem
from geoinv.geology.bodies import BodiesPrior, BodyKind
from geoinv.geology.default_stack import Extent
from geoinv.geology.ellipsoids import ShapePrior
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import fixed, lognormal, normal
from geoinv.geology.prior import Priors, ScalePrior
from geoinv.geology.stack import Geology, Ground, Latent, Stack, StackPrior
from geoinv.mcmc import Run, Settings, run_chains
from geoinv.sampling.density import LogDensity
from geoinv.sampling.diagnostics import (
    body_summaries,
    diagnosed,
    figures_by_quantity,
    summary_names,
)
from geoinv.sampling.null_model import NullModel
from geoinv.sampling.readings import ReadingsTerm
from geoinv.sampling.whitening import DenseWhitening
from geoinv.uncertainty.ranges import range_error

from cases import BLOCK_MESH, block, grid_stations, measured

MESH = gi.Mesh.regular((0, 0, -100), (3, 3, 2), 50)
HOST = gi.Prior([gi.Covariance("spherical", {"density": 900}, 80)])
FIELD = FieldPrior(ShapePrior(fixed(1), (lognormal(25, 0.2),) * 3), 157.0, 100.0)
KIND = BodyKind(1, normal(1.0, 0.3), fixed(0.15), {"density": lognormal(400, 0.3)})
STACK = Stack(StackPrior(("density",), (BodiesPrior("ore", FIELD, (KIND,), 0.06),)), MESH)
# Each chain follows the default schedule. There are more of them, to tell a bias from chance.
MANY = Settings(groups=1, chains_in_group=256)


class Linear:
    """In place of a stack: independent cells with a deviation of 200 kg/m³."""

    prior = StackPrior(("density",), ())
    mesh = MESH
    size = MESH.size

    def draw(self, random, count):
        return Latent(random.standard_normal((count, MESH.size), "f4"), np.zeros((count, 1)))

    def __call__(self, latent):
        def pullback(gradient):
            return Latent(200 * gradient.contrasts[:, 0], 0 * latent.coordinates)

        return Ground(200 * latent.white_noise[:, None]), pullback

    def geology(self, latent):
        nothing = np.zeros((len(latent.coordinates), 0))
        return Geology(nothing, nothing, self(latent)[0].contrasts, nothing)


def setting(random, error, log_deviation):
    """Return a term, and its G, H and data in units of the error and outside the trend."""
    truth = np.zeros(MESH.shape)
    truth[1, 1, :2] = 400
    survey = measured(MESH, truth, gi.Gravity(grid_stations(4, 150, 5)), random, error)
    matrix = gi.sensitivity(MESH, survey)
    free = np.linalg.svd(np.ones((16, 1)))[0][:, 1:].T / error
    host = matrix @ HOST.sparse_matrix(MESH) @ matrix.T
    problem = Problem.on_mesh(MESH, [survey], HOST)
    scale = ScalePrior(1.0, log_deviation)
    priors = Priors(Extent(25, 150, (0, 0, 0)), STACK.prior, {"density": 1e5}, scale, scale, {}, {})
    whitening = DenseWhitening(host, survey.error, problem.design, survey.error > 0)
    term = ReadingsTerm.of(problem, priors, whitening, survey.error, NullModel(3.0, 1.0))
    return term, free @ matrix, free @ host @ free.T, free @ survey.values


def test_a_linear_transform_gives_the_exact_posterior(random):
    term, matrix, host, data = setting(random, 0.004, 0.0)
    gain = 200**2 * matrix.T @ np.linalg.inv(200**2 * matrix @ matrix.T + host + np.eye(15))
    covariance = 200**2 * (np.eye(MESH.size) - gain @ matrix)
    models = run_chains(LogDensity(Linear(), [term]), MANY, Run())["models"][:, 0]
    # Whitening tests the directions that the data fix as strictly as the free ones.
    scores = np.linalg.solve(np.linalg.cholesky(covariance), (models - gain @ data).T)
    assert np.abs(scores.mean(axis=1)).max() < 0.08
    np.testing.assert_allclose(np.cov(scores), np.eye(MESH.size), atol=0.12)


@pytest.mark.slow
def test_bodies_and_both_scales_match_a_long_metropolis_run(random):
    term, matrix, host, data = setting(random, 0.03, 0.5)
    host_variances, vectors = np.linalg.eigh(host)

    def cost(state):
        latent = Latent(state[:, : STACK.size].astype("f4"), state[:, STACK.size : -2])
        models = STACK(latent)[0].contrasts[:, 0]
        variances = np.exp(state[:, -1:]) + np.exp(state[:, -2:-1]) * host_variances
        squares = ((data - models @ matrix.T) @ vectors) ** 2
        return (squares / variances + np.log(variances)).sum(axis=1) / 2, models

    # Crank-Nicolson proposals keep the standard normal prior, so only the likelihood decides.
    state = random.normal(size=(200, STACK.size + STACK.count + 2))
    costs, models = cost(state)
    found = []
    for step in range(3000):
        trial = np.cos(0.2) * state + np.sin(0.2) * random.normal(size=state.shape)
        new_costs, new_models = cost(trial)
        taken = new_costs - costs < random.exponential(size=200)
        state[taken], costs[taken], models[taken] = (
            trial[taken],
            new_costs[taken],
            new_models[taken],
        )
        if step >= 1000 and step % 20 == 0:
            found.append(np.column_stack([models, state[:, -2:] / 2]))
    exact = np.concatenate(found)
    records = run_chains(LogDensity(STACK, [term]), MANY, Run())
    scales = np.log([records["host_level"], records["error_scale"]]).T
    ours = np.column_stack([records["models"][:, 0], scales])
    assert (exact > 200).mean(axis=0).max() > 0.7
    np.testing.assert_allclose((ours > 200).mean(axis=0), (exact > 200).mean(axis=0), atol=0.04)
    assert (np.abs(ours.mean(axis=0) - exact.mean(axis=0)) < 0.12 * exact.std(axis=0)).all()
    assert np.median(ours.std(axis=0) / exact.std(axis=0)) == pytest.approx(1, abs=0.05)


def test_the_monte_carlo_error_is_the_scatter_between_runs(random):
    runs = 0.8 * random.normal(size=(150, 32, 1)) + 0.6 * random.normal(size=(150, 32, 4))
    runs = runs.reshape(150, -1)
    scatter = np.sqrt(np.quantile(runs, [0.1, 0.5, 0.9], axis=1).var(axis=1).mean())
    errors = [range_error(run, np.arange(128) // 4) for run in runs]
    assert np.mean(errors) == pytest.approx(scatter, rel=0.15)


def test_the_verdict_fails_for_few_chains_a_drifting_fit_or_one_tile(random):
    def figures(values, log_likelihood=None):
        chain, step = np.indices(values.shape).reshape(2, -1)
        columns = dict.fromkeys(summary_names(["density"]), 99 + values.ravel())
        columns["log_likelihood"] = (values if log_likelihood is None else log_likelihood).ravel()
        table = pd.DataFrame({"chain": chain, "step": step, **columns})
        return figures_by_quantity(table, ["density"])

    def converged(*tiles):
        return diagnosed(tiles, ["density"])["converged"]

    draws = random.normal(size=(64, 8))
    stuck = 0.1 * draws + random.normal(size=(64, 1))
    drifting = figures(draws, draws + np.linspace(0, 4, 8))
    # Many chains that each stay where they are still make a good pool, and a few do not.
    assert converged(figures(stuck, draws))
    assert not converged(figures(stuck[:3], draws[:3]))
    assert not converged(figures(draws, stuck))
    assert not converged(drifting)
    assert not converged(figures(draws), figures(draws), drifting)


def test_the_summary_of_a_block_is_its_own():
    found = body_summaries(BLOCK_MESH, block(-300).reshape(1, 1, -1))
    assert found[0, 0] == pytest.approx([4e6, 100, -300])
