import numpy as np
import pytest

import geoinv as gi

MESH = gi.Mesh.regular((0, 0, -300), (12, 12, 6), 50)


def cores(ranges, count, error=0.0):
    structures = [
        gi.Covariance("spherical", {"density": 1e4}, ranges),
        gi.Covariance("nugget", {"density": 2e3}),
    ]
    random = np.random.default_rng(0)
    collars = random.uniform(0, 600, (count // 25, 2)).repeat(25, axis=0)
    points = np.column_stack([collars, random.uniform(-300, 0, count)])
    values = gi.Prior(structures).simulate(MESH, 1, seed=0, points=points, method="lu")
    return gi.Samples(
        "density", points, random.normal(values["density_at_points"][0], error), error
    )


def test_variogram_is_the_mean_half_squared_difference():
    samples = gi.Samples("a", [[0, 0, 0], [0, 0, -1], [0, 0, -2], [1, 0, 0]], [0, 2, 6, 10])
    table = gi.fitting.variogram(samples, bins=[0.5, 1.2, 2.5], direction=(0, -90))
    assert table.values.tolist() == [[0.85, 5, 2], [1.85, 18, 1]]


def test_fitted_variogram_finds_the_model_and_leaves_out_the_error():
    structure, nugget = gi.fitting.fit_variogram(cores(150, 1500, error=40)).covariances
    assert structure.ranges[0] == pytest.approx(150, rel=0.25)
    assert structure.sill["density"] == pytest.approx(1e4, rel=0.3)
    assert nugget.sill["density"] == pytest.approx(2e3, rel=0.4)


def test_axes_get_their_own_ranges():
    ranges = (
        gi.fitting.fit_variogram(cores((200, 200, 50), 1500), axes=(0, 0, 0)).covariances[0].ranges
    )
    assert min(ranges[:2]) > 1.8 * ranges[2]


def test_likelihood_learns_the_nugget_from_samples_with_or_without_a_start():
    samples = cores(150, 400)
    for start in (None, gi.fitting.fit_variogram(samples)):
        fitted = gi.fit(MESH, samples, start, adaptive=False)
        assert fitted.prior.covariances[1].sill["density"] == pytest.approx(2e3, rel=0.35)
        assert not fitted.data[0].error.any()
