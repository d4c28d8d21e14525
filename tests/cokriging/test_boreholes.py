import numpy as np
import pytest

import geoinv as gi

from cases import density_prior, hilly_mesh, measured, stations, underground
from dense import Twin, assert_close, assert_matches, prior_moments


def observations(random, error=0.0):
    cores = random.normal(2670, 150, 7)
    return {
        "samples": gi.Samples("density", underground(random, 7), cores, error, background=2670),
        "cells": gi.CellValues("density", [[5, 5, -70], [70, 60, -50]], [100, -80], error),
        "survey": gi.Gravity(stations(random, 12), random.normal(1, 0.05, 12), 0.01),
        "differences": gi.Differences("density", [[30, 30, -70]], [[30, 30, -45]], [60], error),
        "borehole": gi.Gravity(underground(random, 4), random.normal(0, 0.05, 4), 0.01, trend=None),
        "logs": gi.Samples("density", underground(random, 3), [10, 20, 30], 15),
    }


@pytest.mark.parametrize("kind", ["samples", "cells", "differences", "all"])
@pytest.mark.parametrize(("support", "error"), [("point", 0.0), ("cell", 8.0)])
def test_each_kind_alone_and_mixed_matches_the_dense_twin(random, kind, support, error):
    mesh, sets = hilly_mesh(uneven=support == "cell"), observations(random, error)
    data = list(sets.values()) if kind == "all" else [sets[kind]]
    prior = density_prior(support=support, depth_weighting=0.4, mean={"density": 30})
    queries = [
        gi.Samples("density", underground(random, 4), None, background=2600),
        sets["differences"],
    ]
    posterior, twin = gi.invert(mesh, data, prior), Twin(mesh, data, prior, queries)
    assert_matches(posterior, twin)
    for query in queries:
        table, (mean, variance) = (
            posterior.predict(query.replace(name="new", named=True)),
            twin.predict(query),
        )
        assert_close(table["mean"], mean)
        np.testing.assert_allclose(table["std"] ** 2, variance, rtol=1e-7, atol=1e-5)


def test_realizations_honour_exact_cells_gradients_and_samples(random):
    mesh, sets = hilly_mesh(), observations(random)
    posterior = gi.invert(mesh, list(sets.values()), density_prior())
    draws = posterior.simulate(4, seed=0, at_samples=True)
    cells, pair = draws["density"].values.reshape(4, -1), sets["differences"]
    assert_close(cells[:, mesh.locate(sets["cells"].points)], np.tile([100, -80], (4, 1)))
    assert_close(
        cells[:, mesh.locate(pair.second)] - cells[:, mesh.locate(pair.first)], np.full((4, 1), 60)
    )
    assert_close(draws["density_1_at_samples"], np.tile(sets["samples"].values, (4, 1)))
    assert (draws["density_4_at_samples"].std("realization") > 1).all()


@pytest.mark.parametrize(
    ("model", "method"),
    [("spherical", "fftma"), ("cubic", "fftma"), ("exponential", "turning_bands"), ("cubic", "lu")],
)
@pytest.mark.slow
def test_variance_of_realizations_beside_holes(random, model, method):
    mesh = gi.Mesh.regular((0, 0, -80), (8, 7, 8), 10)
    prior = gi.Prior([gi.Covariance(model, {"density": 1e4}, (90, 70, 50), azimuth=30)])
    depth = np.arange(1, 79, 4.0)[:, None]
    points = np.vstack([[22, 31, 0] + depth * [0, 0, -1], [61, 12, 0] + depth * [-0.4, 0.3, -1]])
    truth = prior.simulate(mesh, 1, seed=0, points=points, method="lu")
    survey = gi.Gravity(random.uniform([0, 0, 1], [80, 70, 2], (15, 3)))
    data = [
        gi.Samples("density", points, truth["density_at_points"][0]),
        measured(mesh, truth["density"][0], survey, random, 0.001),
    ]
    posterior, count = gi.invert(mesh, data, prior), 300 if method == "turning_bands" else 1000
    ratio = posterior.simulate(count, seed=0, method=method)["density"].std("realization")
    ratio = (ratio / posterior.std["density"]).values.ravel()
    assert ratio[mesh.locate(points)].mean() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(ratio, 1, atol=4.5 / np.sqrt(2 * count))


@pytest.mark.parametrize("method", ["fftma", "turning_bands", "lu"])
def test_points_and_cells_are_drawn_with_their_joint_covariance(random, method):
    mesh = gi.Mesh.regular((0, 0, -80), (4, 3, 2), (30, 42, 40))
    structure = gi.Covariance("spherical", {"density": 1}, (400, 200, 200), azimuth=60)
    prior = gi.Prior([structure, gi.Covariance("nugget", {"density": 0.3})])
    points = underground(random, 5)[[0, 1, 2, 3, 4, 0]]
    draws = prior.simulate(mesh, 1000, seed=0, method=method, points=points)
    joint = np.hstack([draws["density"].values.reshape(1000, -1), draws["density_at_points"]])
    four_standard_errors = 4 * np.sqrt(2 / 1000)
    assert_close(np.cov(joint.T), prior_moments(mesh, prior, points)[1], four_standard_errors)


def test_samples_in_air_or_outside_are_named_by_hole_and_row():
    points = [[5, 5, -70], [115, 120, -1], [500, 5, -70]]
    cores = gi.Samples("density", points, [10, 20, 30], holes=["A", "B", "C"])
    with pytest.raises(gi.InputError, match=r"outside the mesh: row 2 \(C\).*in air: row 1 \(B\)"):
        gi.invert(hilly_mesh(), cores, density_prior())


def test_contradictions_are_refused():
    mesh, a, b = hilly_mesh(), [5, 5, -70], [25, 5, -70]
    with pytest.raises(gi.InputError, match="same cell"):
        gi.invert(mesh, gi.CellValues("density", [a, [6, 6, -71]], [1, 2]), density_prior())
    with pytest.raises(gi.InputError, match="needs two cells"):
        gi.invert(mesh, gi.Differences("density", a, a, [1]), density_prior())
    data = [gi.CellValues("density", [a, b], [0, 50]), gi.Differences("density", a, b, [10])]
    with pytest.raises(gi.InputError, match="reproduces the exact data"):
        gi.invert(mesh, data, density_prior())
