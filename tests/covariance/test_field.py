import numpy as np
import pytest

import geoinv as gi
from geoinv.covariance import FieldCovariance
from geoinv.covariance.moving_average import nonnegative_embedding

from cases import density_prior, hilly_mesh
from dense import assert_close, prior_moments

NO_POINTS = np.empty((0, 3))


def whole_matrix(mesh, prior):
    out = {"density": np.empty((mesh.size, mesh.size))}
    FieldCovariance(mesh, prior).multiply(np.eye(mesh.size), "density", out)
    return out["density"]


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("support", ["point", "cell"])
def test_products_and_variances_match_the_dense_matrix(fft_backend, random, uneven, support):
    mesh = hilly_mesh(uneven)
    scale = {"density": random.uniform(0.5, 2, mesh.shape)}
    prior = density_prior(support=support, depth_weighting=0.7, scale=scale)
    expected, actual = prior_moments(mesh, prior, NO_POINTS)[1], whole_matrix(mesh, prior)
    assert_close(actual, expected, 1e-11)
    assert_close(actual, actual.T, 1e-14)
    assert_close(FieldCovariance(mesh, prior).variance("density"), np.diag(expected), 1e-11)


@pytest.mark.slow
def test_products_over_thick_layers_match_the_dense_matrix(fft_backend):
    mesh = gi.Mesh([-40, 0, 20, 40], [0, 25, 50], [-240, -140, -60, -20, 0])
    structure = gi.Covariance("spherical", {"density": 1}, (150, 70, 90), azimuth=40, dip=-30)
    prior = gi.Prior([structure])
    assert_close(whole_matrix(mesh, prior), prior_moments(mesh, prior, NO_POINTS)[1], 1e-11)


@pytest.mark.parametrize("model", ["spherical", "gaussian"])
def test_short_ranges_shorten_the_embedding_without_wrapping(model):
    mesh = gi.Mesh.regular((0, 0, 0), (24, 2, 1), 10)
    prior = gi.Prior([gi.Covariance(model, {"density": 1}, (50, 35, 200), azimuth=40)])
    assert FieldCovariance(mesh, prior).embedding.padded[-1] < 47
    assert_close(whole_matrix(mesh, prior), prior_moments(mesh, prior, NO_POINTS)[1], 1e-11)


def test_cell_variance_is_the_integral_of_the_point_model(random):
    structure = gi.Covariance("spherical", {"density": 1}, 30)
    expected = structure.at(10 * (random.random((100_000, 3)) - random.random((100_000, 3)))).mean()
    mesh = gi.Mesh.regular((0, 0, 0), (1, 1, 1), 10)
    assert whole_matrix(mesh, gi.Prior([structure]))[0, 0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("uneven", "support"), [(True, "cell"), (False, "point")])
def test_realizations_have_the_priors_moments(uneven, support):
    mesh = hilly_mesh(uneven)
    structure = gi.Covariance("spherical", {"density": 4}, (250, 110, 90), azimuth=45, dip=-30)
    nugget = gi.Covariance("nugget", {"density": 1})
    prior = gi.Prior([structure, nugget], support=support, mean={"density": 5}, depth_weighting=0.3)
    draws = prior.simulate(mesh, 4000 if uneven else 1500, seed=1)["density"].values
    assert np.isnan(draws[:, ~mesh.active]).all()
    ground = mesh.active.ravel()
    expected = prior_moments(mesh, prior, NO_POINTS)[1][ground][:, ground]
    assert draws[:, mesh.active].mean() == pytest.approx(5, abs=0.05 if uneven else 0.08)
    assert_close(np.cov(draws[:, mesh.active].T), expected, 0.08 if uneven else 0.13)


def test_a_labelled_mean_may_run_in_any_order(random):
    mesh = hilly_mesh()
    mean = density_prior().simulate(mesh, 1, seed=0)["density"][0].fillna(0)
    turned = mean.sortby(["z", "y"], ascending=False).transpose("x", "z", "y")
    np.testing.assert_array_equal(density_prior(mean={"density": turned}).mean["density"], mean)
    upscaled = gi.multiscale.upscale(mesh, turned, (2, 1, 2))
    np.testing.assert_allclose(upscaled, gi.multiscale.upscale(mesh, mean.values, (2, 1, 2)))


def test_a_realization_depends_only_on_its_seed_and_number(monkeypatch):
    mesh, prior = hilly_mesh(), density_prior()
    five = prior.simulate(mesh, 5, seed=3)["density"]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("GEOINV_FFT", "scipy")
    assert_close(prior.simulate(mesh, 2, seed=3)["density"], five[:2].values, 1e-9)
    assert not np.allclose(prior.simulate(mesh, 1, seed=4)["density"], five[:1], equal_nan=True)
    assert five.dims == ("realization", "z", "y", "x")


def test_embedding_grows_for_long_ranges_and_warns_when_it_cannot(monkeypatch):
    mesh = gi.Mesh.regular((0, 0, 0), (8, 8, 4), 10)
    prior = gi.Prior([gi.Covariance("gaussian", {"density": 1}, 150)], support="cell")
    structure = FieldCovariance(mesh, prior).structures[0]
    padded, spectrum = nonnegative_embedding(structure)
    table = np.fft.irfftn(spectrum, padded, (0, 1, 2), norm="forward")
    assert_close(table[:4, :8, :8], structure.table((3, 7, 7))[3:, 7:, 7:], 3e-4)
    monkeypatch.setattr("geoinv.covariance.moving_average._most_points", lambda *_: 1)
    with pytest.warns(gi.GeoinvWarning, match="FFT-MA adds"):
        prior.simulate(mesh, 1, seed=0)
