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
    Levels(PADDED, names, dict.fromkeys(names, range(6))).take_off(ground)
    np.testing.assert_allclose(ground, np.tile(body.reshape(2, -1), (3, 1, 1)), atol=1e-4)


def test_the_pullback_is_the_adjoint(random):
    mesh = hilly_mesh(True)
    levels = Levels(mesh, ["density"], {"density": (0, 2, 3)})
    ground, gradient = random.standard_normal((2, 4, 1, mesh.size), np.float32)
    # While the cells keep their order, the levelling is linear.
    levelled, pulled = ground.copy(), gradient.copy()
    levels.take_off(levelled)(pulled)
    assert not np.allclose(levelled, ground)
    assert (levelled * gradient).sum() == pytest.approx((ground * pulled).sum(), abs=1e-3)


def test_core_and_the_sides_of_a_mesh_see_their_levels():
    cores = gi.Samples("density", [[200, 200, -20], [200, 200, -70]], [100.0, 90.0], 10)
    assert levelled_layers(PADDED, [SURVEY]) == {"density": (0, 1, 2, 3, 4, 5)}
    assert levelled_layers(PADDED, [SURVEY, cores]) == {"density": (0, 1, 2, 3)}
    assert levelled_layers(gi.Mesh.regular((0, 0, -300), (10, 10, 6), 50), [SURVEY]) == {}


def test_draws_of_the_prior_have_no_level_layers():
    prior = gi.ground_prior(PADDED, SURVEY)
    levelled = prior.simulate(40, seed=0)["density"].median(["x", "y"])
    prior._priors = replace(prior._priors, stack=replace(prior._priors.stack, levelled={}))
    plain = prior.simulate(40, seed=0)["density"].median(["x", "y"])
    assert abs(levelled).median() < 0.3 * abs(plain).median()
