"""The pieces of the sampler's target, against dense algebra and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import geoinv as gi
from geoinv.cokriging import Problem
from geoinv.cokriging.responses import Responses
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.default_stack import Extent, default_stack
from geoinv.geology.outside import outside_of
from geoinv.geology.prior import Priors, ScalePrior
from geoinv.geology.stack import Stack
from geoinv.mcmc import State
from geoinv.numerics.products import ThinProducts
from geoinv.sampling.density import LogDensity
from geoinv.sampling.likelihood import MarginalLikelihood
from geoinv.sampling.null_model import NullModel
from geoinv.sampling.readings import ReadingsTerm
from geoinv.sampling.regional import RegionalPatterns
from geoinv.sampling.whitening import DenseWhitening

from cases import BLOCK_MESH, FIELD, block, block_gravity, hilly_mesh, stations, underground

SIZES = {"density": 400.0, "susceptibility": 0.05}
PRIOR = gi.Prior([gi.Covariance("spherical", {"density": 1e3, "susceptibility": 1e-5}, 60)])


@pytest.fixture
def problem(random):
    points = underground(random, 4)
    sets = [
        gi.Gravity(stations(random, 9), random.normal(0, 0.05, 9), 0.02, trend="plane"),
        gi.Magnetic(stations(random, 7), random.normal(0, 50, 7), 20, field=FIELD),
        gi.Samples("density", points, random.normal(0, 99, 4), 80),
        gi.Differences("susceptibility", [5, 5, -70], [5, 5, -40], [0.01], 0.02),
    ]
    return Problem.on_mesh(hilly_mesh(True), sets, PRIOR)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 9))
def test_products_are_those_of_numpy(rows, columns, count):
    random = np.random.default_rng(rows)
    matrix = random.normal(size=(rows, columns))
    right, left = random.normal(size=(count, columns)), random.normal(size=(count, rows))
    np.testing.assert_allclose(ThinProducts(matrix).apply(right), right @ matrix.T, atol=1e-4)
    np.testing.assert_allclose(ThinProducts(matrix).adjoint(left), left @ matrix, atol=1e-4)


def test_responses_are_the_rows_of_g_and_have_their_adjoint(problem, random):
    mesh, responses = problem.mesh, Responses(problem, problem.error, SIZES)
    models = random.normal(size=(3, 2, mesh.size)) * np.array([*SIZES.values()])[:, None]
    cells = dict(zip(SIZES, (models * mesh.active.ravel()).swapaxes(0, 1), strict=True))
    exact = np.vstack([term.functional.of_cells(cells) for term in problem.terms]).T / problem.error
    found, values = responses.apply(models.astype("f4")), random.normal(size=exact.shape)
    assert np.sqrt(np.mean((found - exact) ** 2)) < 0.5 < exact.std() / 4
    back = responses.adjoint(values.astype("f4"))
    assert np.vdot(found, values) == pytest.approx(np.vdot(models, back), rel=1e-4)


def test_compression_loses_little_of_a_body_beside_the_noise():
    survey = block_gravity()
    responses = Responses(Problem.on_mesh(BLOCK_MESH, [survey], PRIOR), survey.error, SIZES)
    assert responses._blocks[0][2]._matrix.shape[1] < BLOCK_MESH.size / 2
    found = responses.apply(np.array([[block().ravel()] * 2], "f4"))[0]
    assert np.abs(found - gi.forward(BLOCK_MESH, block(), survey) / survey.error).std() < 0.1


@pytest.mark.parametrize("dropped", [0, 9])
def test_the_likelihood_is_the_restricted_one_at_any_scales(problem, random, dropped):
    count = problem.count
    error = problem.error
    kept = np.arange(count) >= dropped
    root = random.normal(size=(count, 12))
    patterns = random.normal(size=(5, count))
    owners = np.array([0, 0, 1, 1, 1])
    whitening = DenseWhitening(root @ root.T * np.outer(error, error), error, problem.design, kept)
    likelihood = MarginalLikelihood(whitening, ScalePrior(), ScalePrior(), patterns, owners)
    residuals = random.normal(size=(3, count)).astype("f4")
    amplitudes = np.array([[0, 0], [2, 0], [0.5, 3.0]])
    scales = np.array([0.3, 4.0, 1.0]), np.array([1.0, 0.7, 2.5])
    found = likelihood.at_scales(whitening.rotate(residuals), *scales, amplitudes)
    np.testing.assert_allclose(likelihood.host_scales(found), scales[0], rtol=0.035)

    free = scipy.linalg.null_space((problem.design / error[:, None])[kept].T)
    expected = []
    for chain, host_scale in enumerate(likelihood.host_scales(found)):
        regional = amplitudes[chain, owners, None] * patterns
        matrix = host_scale**2 * root @ root.T + scales[1][chain] ** 2 * np.eye(count)
        matrix = free.T @ (matrix + regional.T @ regional)[np.ix_(kept, kept)] @ free
        left = free.T @ residuals[chain, kept]
        weights = np.linalg.solve(matrix, left)
        expected.append(-(left @ weights + np.linalg.slogdet(matrix)[1]) / 2)
        gradient = likelihood.gradient(found)[chain]
        np.testing.assert_allclose(gradient[kept], -free @ weights, atol=1e-4)
    np.testing.assert_allclose(found.log_likelihood, expected, rtol=1e-4)


def test_regional_coefficients_are_drawn_from_their_exact_posterior(random):
    whitening = DenseWhitening(np.zeros((9, 9)), np.ones(9), np.zeros((9, 0)), np.ones(9, bool))
    patterns = random.normal(size=(3, 9))
    likelihood = MarginalLikelihood(
        whitening, ScalePrior(), ScalePrior(), patterns, np.array([0, 0, 1])
    )
    residual = random.normal(size=9)
    rotated = whitening.rotate(np.tile(residual, (4, 1)).astype("f4"))
    normals = np.vstack([np.zeros(3), np.eye(3)])
    amplitudes = np.tile([0.5, 2.0], (4, 1))
    found = likelihood.at_scales(rotated, np.ones(4), np.full(4, 1.5), amplitudes, normals).regional
    covariance = np.linalg.inv(patterns @ patterns.T / 1.5**2 + np.diag([4, 4, 0.25]))
    np.testing.assert_allclose(found[0], covariance @ patterns @ residual / 1.5**2, atol=1e-5)
    root = found[1:] - found[0]
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-5)


def priors_of(inducing=None):
    extent = Extent(25.0, 150.0, (0.0, 0.0, 0.0))
    contrasts = Contrasts({}, {"density": 100.0, "susceptibility": 0.02}, {})
    stack = default_stack(gi.Bodies(), extent, contrasts, inducing)
    scale = ScalePrior(1.0, 0.5)
    return Priors(extent, stack, SIZES, scale, scale, contrasts.deviations, {"tmi": 0.5})


def test_a_few_patterns_hold_nearly_all_the_field_of_the_ground_outside():
    survey = block_gravity()
    problem = Problem.on_mesh(BLOCK_MESH, [survey], PRIOR)
    priors = replace(priors_of(), extent=Extent(35.0, 700.0, (350, 350, 0)))
    regional = RegionalPatterns(problem, priors, survey.error)
    blocks, deviations = outside_of(BLOCK_MESH, priors.extent)
    centring = np.eye(len(survey)) - 1 / len(survey)
    for index, place in enumerate(("below", "beside")):
        every = centring @ gi.sensitivity(blocks, survey) * 100 * deviations[place]
        kept = regional.readings[regional.owners == index] @ centring
        assert 0.93 < (kept**2).sum() / (every**2).sum() <= 1 + 1e-9


@pytest.mark.parametrize("inducing", [None, (60, 20)])
def test_the_gradient_of_the_log_density_matches_finite_differences(problem, random, inducing):
    priors = priors_of(inducing)
    error = problem.error
    whitening = DenseWhitening(np.diag(error**2), error, problem.design, error > 0)
    term = ReadingsTerm.of(problem, priors, whitening, error, NullModel(1.0, 1.0))
    stack = Stack(priors.stack, problem.mesh)
    density = LogDensity(stack, [term])
    position = np.hstack(stack.draw(random, 32), dtype="f4")
    nuisance = 1 + random.normal(size=(32, term.likelihood.count))
    gradient = density.evaluate(State(position, nuisance)).gradient - position
    step = np.hstack(stack.draw(random, 32), dtype="f4")
    ahead, behind = (
        density.log_posterior(State(position + size * step, nuisance)) for size in (1e-3, -1e-3)
    )
    expected = (ahead - behind) / 2e-3
    found = (gradient * step).sum(axis=1)
    assert np.linalg.norm(found - expected) < 0.02 * np.linalg.norm(expected)
