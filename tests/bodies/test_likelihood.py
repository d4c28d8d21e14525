"""The pieces of the sampler's target, against dense algebra and finite differences."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import geoinv as gi
from geoinv.bodies.chains import Chains, Target
from geoinv.bodies.laws import Law, Laws
from geoinv.bodies.likelihood import Annealing, DenseLikelihood
from geoinv.bodies.priors import BodyPriors
from geoinv.bodies.responses import Responses
from geoinv.bodies.waves import RANGE_IN_LENGTHS, Waves
from geoinv.cokriging import Problem
from geoinv.numerics.thin_products import ThinProducts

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
def test_thin_products_are_those_of_numpy(rows, columns, count):
    random = np.random.default_rng(rows)
    matrix = random.normal(size=(rows, columns))
    right, left = random.normal(size=(count, columns)), random.normal(size=(count, rows))
    np.testing.assert_allclose(ThinProducts(matrix).apply(right), right @ matrix.T, atol=1e-4)
    np.testing.assert_allclose(ThinProducts(matrix).adjoint(left), left @ matrix, atol=1e-4)


def test_responses_are_the_rows_of_g_and_have_their_adjoint(problem, random):
    mesh, responses = problem.mesh, Responses(problem, problem.error, SIZES, False)
    models = random.normal(size=(3, 2, mesh.size)) * np.array([*SIZES.values()])[:, None]
    cells = dict(zip(SIZES, (models * mesh.active.ravel()).swapaxes(0, 1), strict=True))
    exact = np.vstack([term.functional.of_cells(cells) for term in problem.terms]).T / problem.error
    found, values = responses.apply(models.astype("f4")), random.normal(size=exact.shape)
    assert np.sqrt(np.mean((found - exact) ** 2)) < 0.5 < exact.std() / 4
    back = responses.adjoint(values.astype("f4"))
    assert np.vdot(found, values) == pytest.approx(np.vdot(models, back), rel=1e-4)


def test_compression_loses_little_of_a_body_beside_the_noise():
    survey = block_gravity()
    responses = Responses(Problem.on_mesh(BLOCK_MESH, [survey], PRIOR), survey.error, SIZES, False)
    assert responses._blocks[0][2]._matrix.shape[1] < BLOCK_MESH.size / 2
    found = responses.apply(np.array([[block().ravel()] * 2], "f4"))[0]
    assert np.abs(found - gi.forward(BLOCK_MESH, block(), survey) / survey.error).std() < 0.1


@pytest.mark.parametrize("dropped", [0, 9])
def test_the_cost_is_the_restricted_likelihood_at_any_level(problem, random, dropped):
    count, noise = problem.count, problem.error
    root = random.normal(size=(count, 12)) * noise[:, None]
    kept, readings = np.arange(count) >= dropped, random.normal(size=(2, count)).astype("f4")
    likelihood = DenseLikelihood(
        root @ root.T, noise, problem.design, problem.residual, noise, kept
    )
    logs = np.log([0.3, 4.0])
    costs = likelihood.cost_and_gradient(readings, logs, Annealing(), np.zeros(2), random)[0]
    free, expected = scipy.linalg.null_space(problem.design[kept].T), []
    for level, own in zip(np.exp(logs), readings, strict=True):
        matrix = free.T @ (level**2 * root @ root.T + np.diag(noise**2))[np.ix_(kept, kept)] @ free
        left = free.T @ (problem.residual - own * noise)[kept]
        expected.append((left @ np.linalg.solve(matrix, left) + np.linalg.slogdet(matrix)[1]) / 2)
    assert np.diff(costs) == pytest.approx(np.diff(expected), rel=1e-4)


@pytest.mark.parametrize(
    ("style", "stated", "clipped", "inducing"),
    [
        ("compact", gi.Bodies(), False, None),
        ("compact", gi.Bodies({"density": (200, 700)}, (0.1, 0.3), (99, 200), (0, 60)), True, None),
        ("light bed", gi.Bodies(), False, None),
        ("compact", gi.Bodies(), False, (60, 20)),
    ],
)
def test_slopes_match_finite_differences(problem, random, style, stated, clipped, inducing):
    mesh, noise = problem.mesh, problem.error
    priors = BodyPriors(
        mesh, stated, 25.0, {"density": 40.0, "susceptibility": 0.005}, {}, inducing
    )
    likelihood = DenseLikelihood(np.diag(noise**2), noise, problem.design, problem.residual, noise)
    limits = np.array([[-1e3, -1], [300, 1]], "f4")[..., None] if clipped else None
    responses = Responses(problem, noise, SIZES, False, turned=bool(inducing))
    target = Target(responses, [likelihood], np.zeros(2), 1.0)
    chains = Chains(style, priors.sampled_style(style, limits), (0, 0), 32)
    slopes, state = chains.slopes(target, Annealing(), random), chains.dynamics

    def difference(array, direction, step):
        costs, start = [], array.copy()
        for sign in (1, -1):
            array[...] = start + sign * step * direction
            chains.slopes(target, Annealing(), random)
            costs.append(chains.costs.copy())
        array[...] = start
        return (costs[0] - costs[1]) / (2 * step)

    def check(found, expected):
        # A difference is no slope where it straddles the clipping, as one chain's may.
        misses = np.sort(np.abs(found - expected))[: len(found) - clipped]
        assert np.linalg.norm(misses) <= 0.02 * np.linalg.norm(expected) + 0.01

    direction = random.normal(size=state.noise.shape)
    check((slopes[0] * direction).sum(axis=1), difference(state.noise, direction, 2e-3))
    for index, unit in enumerate(np.eye(state.scores.shape[1])):
        check(slopes[1][:, index], difference(state.scores, unit, 4e-3))
    assert (np.abs(slopes[1]).max(axis=0) > 0.1).sum() >= 8


def test_fields_have_the_matern_covariance_with_gslib_angles():
    axes = [np.arange(5) * 30.0] * 3
    waves, ranges = Waves(axes, [900] * 3, [0.05] * 3), np.array([500, 350, 300])
    shape = np.r_[1, ranges / RANGE_IN_LENGTHS, 35, -25, 15, 0, 0, 0]
    # The slopes of a node along the noise are the field's root, so this is free of sampling error.
    waves.fields(np.zeros((125, waves.size), "f4"), np.tile(shape, (125, 1)))
    root = waves.back(np.eye(125, dtype="f4"))[0]
    nodes = np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1).T[:, ::-1]
    angles = {"azimuth": 35, "dip": -25, "rake": 15}
    model = gi.Covariance("matern", {"a": 1}, ranges, smoothness=2.5, **angles)
    np.testing.assert_allclose(root @ root.T, model.at(nodes[:, None] - nodes), atol=0.02)


@given(st.floats(-50, 50))
def test_laws_keep_their_limits(score):
    laws = Laws([Law.within(-9, -3, -1), Law.within(-5, 2), Law(7), Law(0, 1, -5, 0.5, 1, 0.6)])
    values = laws.values(np.full((1, 4), score))[0][0]
    assert (values >= np.array([-9, -5, 7, 0]) - 1e-9).all()
    assert (values <= np.array([-3, 2, 7, np.exp(0.5)]) + 1e-9).all()
