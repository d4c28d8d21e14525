"""Level layers are taken off the country rock wherever no datum sees them."""

from dataclasses import replace

import numpy as np
import pytest

import geoinv as gi
from geoinv.geology.levels import Levels
from geoinv.sampling.priors import levelled_layers

from cases import grid_stations, hilly_mesh

PADDED = gi.Mesh.regular((-150, -150, -300), (16, 16, 6), 50)
SURVEY = gi.Gravity(grid_stations(8, 500, 1), np.arange(64.0) % 7, 0.1)


def test_a_layer_loses_its_level_and_a_body_keeps_its_contrast(random):
    body = np.zeros((2, *PADDED.shape), np.float32)
    body[:, 2:4, 5:9, 5:9] = np.reshape([-300, 0.1], (2, 1, 1, 1))
    ground = (body + random.random((3, 2, 6, 1, 1), np.float32)).reshape(3, 2, -1)
    names = ("density", "susceptibility")
    levels, _ = Levels(PADDED, names, dict.fromkeys(names, range(6)))(ground)
    levelled = ground.reshape(3, *body.shape) - levels[..., None, None]
    np.testing.assert_allclose(levelled, np.broadcast_to(body, levelled.shape), atol=1e-4)


def test_the_pullback_is_the_adjoint(random):
    mesh = hilly_mesh(True)
    ground = random.standard_normal((4, 1, mesh.size), np.float32)
    # While the cells keep their order, the levels are linear in them.
    levels, pullback = Levels(mesh, ["density"], {"density": (0, 2, 3)})(ground)
    gradient, pulled = random.normal(size=levels.shape), np.zeros_like(ground)
    pullback(gradient, pulled)
    assert levels.any()
    assert (levels * gradient).sum() == pytest.approx((ground * pulled).sum(), abs=1e-3)


def test_core_sees_the_level_of_its_layer():
    cores = gi.Samples("density", [[200, 200, -20], [200, 200, -70]], [100.0, 90.0], 10)
    assert levelled_layers(PADDED, [SURVEY]) == {"density": (0, 1, 2, 3, 4, 5)}
    assert levelled_layers(PADDED, [SURVEY, cores]) == {"density": (0, 1, 2, 3)}


def test_draws_of_the_prior_have_no_level_layers():
    prior = gi.ground_prior(PADDED, SURVEY)
    levelled = prior.simulate(40, seed=0)["density"].median(["x", "y"])
    prior._priors = replace(prior._priors, stack=replace(prior._priors.stack, levelled={}))
    plain = prior.simulate(40, seed=0)["density"].median(["x", "y"])
    assert abs(levelled).median() < 0.3 * abs(plain).median()
