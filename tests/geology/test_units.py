"""The units and their fields: pure functions, against plain formulas and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import geoinv as gi
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.default_stack import Extent, default_stack
from geoinv.geology.ellipsoids import RANGE_IN_LENGTHS
from geoinv.geology.fields import GaussianField
from geoinv.geology.parameters import ParameterPrior, Transform, fixed, log_uniform, uniform
from geoinv.geology.rocks import Rocks, lay
from geoinv.geology.sequence import lay_sequence
from geoinv.geology.stack import Ground, Latent, Stack

from cases import hilly_mesh

CONTRASTS = Contrasts({}, {"density": 100.0, "susceptibility": 0.02}, {})
EXTENT = Extent(15.0, 150.0, (0.0, 0.0, 0.0))


def test_fields_have_the_matern_covariance_with_gslib_angles():
    axes = [np.arange(5) * 30.0] * 3
    field = GaussianField(axes, [900] * 3, [0.05] * 3)
    ranges = np.array([500, 350, 300])
    shape = np.r_[1, ranges / RANGE_IN_LENGTHS, 35, -25, 15, 0, 0, 0]
    # A node's gradient by the noise is the field's root, so this is free of sampling error.
    _, pullback = field(np.zeros((125, field.size), "f4"), np.tile(shape, (125, 1)))
    root, _ = pullback(np.eye(125, dtype="f4"))
    nodes = np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1).T[:, ::-1]
    angles = {"azimuth": 35, "dip": -25, "rake": 15}
    model = gi.Covariance("matern", {"a": 1}, ranges, smoothness=2.5, **angles)
    np.testing.assert_allclose(root @ root.T, model.at(nodes[:, None] - nodes), atol=0.02)


@given(st.floats(-50, 50))
def test_parameters_keep_their_limits(coordinate):
    skewed = ParameterPrior(0, 1, -5, 0.5, sign=1, skew=0.6)
    transform = Transform([log_uniform(-9, -3), uniform(-5, 2), fixed(7), skewed])
    values, _ = transform(np.full((1, 3), coordinate))
    assert (values >= np.array([-9, -5, 7, 0]) - 1e-9).all()
    assert (values <= np.array([-3, 2, 7, np.exp(0.5)]) + 1e-9).all()


@given(st.integers(1, 4), st.integers(1, 40), st.integers(0, 9))
def test_younger_rocks_cover_older_ground_by_their_share(count, cells, untouched):
    random = np.random.default_rng(cells)
    potential = random.normal(size=(2, cells)).astype("f4")
    thresholds, edges = random.normal(size=(2, 2, count))
    contrasts = random.normal(size=(2, count, 3))
    ground = random.normal(size=(2, 3, untouched + cells)).astype("f4")
    expected = ground.astype(float)
    top = expected[:, :, untouched:]
    for rock in range(count):
        share = expit((potential - thresholds[:, [rock]]) / edges[:, [rock]])
        top += share[:, None] * (contrasts[:, rock, :, None] - top)
    lay(Rocks(potential, thresholds, edges, contrasts), ground)
    np.testing.assert_allclose(ground, expected, atol=2e-4)


@pytest.mark.parametrize(
    ("stated", "inducing"),
    [
        (gi.Bodies(), None),
        (gi.Bodies({"density": (200, 700)}, (0.1, 0.3), (99, 200), (0, 60)), (60, 20)),
    ],
)
def test_the_gradient_of_the_stack_matches_finite_differences(random, stated, inducing):
    contrasts = Contrasts(stated.contrast, CONTRASTS.deviations, {})
    stack = Stack(default_stack(stated, EXTENT, contrasts, inducing), hilly_mesh(True))
    latent = stack.draw(random, 32)
    ground, pullback = stack(latent)
    by_contrast = random.normal(size=ground.contrasts.shape) / np.array([[400], [0.08]])
    by_direction = random.normal(size=ground.directions.shape).astype("f4") if inducing else None
    gradient = pullback(Ground(by_contrast.astype("f4"), by_direction))

    def value(white_noise, coordinates):
        moved, _ = stack(Latent(white_noise.astype("f4"), coordinates))
        total = (moved.contrasts * by_contrast).sum(axis=(1, 2))
        return total + (moved.directions * by_direction).sum(axis=(1, 2)) if inducing else total

    def check(found, noise_step, coordinate_step):
        ahead = value(latent.white_noise + noise_step, latent.coordinates + coordinate_step)
        behind = value(latent.white_noise - noise_step, latent.coordinates - coordinate_step)
        expected = (ahead - behind) / 2
        assert np.linalg.norm(expected) > 0
        assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected) + 1e-5

    step = 5e-4 * random.normal(size=latent.white_noise.shape)
    check((gradient.white_noise * step).sum(axis=1), step, 0)
    for step in 1.5e-3 * np.eye(stack.count):
        check(gradient.coordinates @ step, 0, step)


def test_clipped_ground_has_no_gradient(random):
    prior = default_stack(gi.Bodies(), EXTENT, CONTRASTS, None)
    stack = Stack(prior, hilly_mesh(), np.zeros((2, 2, 1), "f4"))
    ground, pullback = stack(stack.draw(random, 3))
    assert not ground.contrasts.any()
    assert not pullback(Ground(np.ones_like(ground.contrasts))).white_noise.any()


def test_the_prior_ground_does_not_depend_on_the_cells(random):
    prior = default_stack(gi.Bodies(), Extent(60.0, 1200.0, (600, 600, 0)), CONTRASTS, None)
    found = []
    for cell in (30, 60):
        mesh = gi.Mesh.regular((0, 0, -360), np.array([1200, 1200, 360]) // cell, cell)
        stack = Stack(prior, mesh)
        density = stack.geology(stack.draw(random, 400)).bodies[:, 0].reshape(400, *mesh.shape)
        lag = 120 // cell
        ore = density > 200
        found.append([ore.mean(), (ore[..., lag:] & ore[..., :-lag]).mean() / ore.mean()])
    np.testing.assert_allclose(*found, rtol=0.2)


@given(st.integers(1, 7), st.floats(0.02, 0.5))
def test_a_sequence_from_its_table_is_that_of_its_rocks_one_by_one(layers, edge):
    random = np.random.default_rng(layers)
    potential = random.normal(0, 2, (2, 500)).astype("f4")
    thresholds = np.sort(random.normal(size=(2, layers)), axis=1)
    thresholds[:, 0] = -1e4
    edges = np.full(thresholds.shape, edge)
    rocks = Rocks(potential, thresholds, edges, random.normal(size=(2, layers, 3)))
    tabulated, exact = np.tile(random.normal(size=(2, 3, 500)).astype("f4"), (2, 1, 1, 1))
    gradient = random.normal(size=exact.shape).astype("f4")
    found = lay_sequence(rocks, edge, tabulated)(gradient.copy())
    expected = lay(rocks, exact)(gradient.copy())
    np.testing.assert_allclose(tabulated, exact, atol=2e-3)
    for part in ("potential", "thresholds", "contrasts"):
        difference = getattr(found, part) - getattr(expected, part)
        assert np.linalg.norm(difference) <= 0.03 * np.linalg.norm(getattr(expected, part)) + 1e-3
