"""Self-demagnetization, against ellipsoids and dense algebra."""

import numpy as np
import pytest
from scipy.special import elliprd

import geoinv as gi
from geoinv.mesh.tensor import cell_places
from geoinv.observations.surveys import direction

from cases import FIELD, grid_stations

INDUCING = direction(FIELD.inclination, FIELD.declination)


def of_vectors(mesh, vectors, survey):
    parts = zip(vectors, survey.along_axes(), strict=True)
    return sum(gi.forward(mesh, np.reshape(model, mesh.shape), part) for model, part in parts)


@pytest.mark.parametrize("susceptibility", [0.1, 1, 10])
@pytest.mark.parametrize("axes", [(15, 15, 15), (30, 20, 12)])
def test_an_ellipsoid_is_magnetized_as_its_factors_say(axes, susceptibility, random):
    axes = np.array(axes)
    mesh = gi.Mesh.regular(-axes, 2 * axes, 1)
    inside = np.linalg.norm(cell_places(mesh) / axes, axis=1) < 1
    factors = [axes.prod() / 3 * elliprd(*np.roll(axes**2, -axis - 1)) for axis in range(3)]
    magnetization = susceptibility * INDUCING / (1 + susceptibility * np.array(factors))
    stations = random.normal(size=(8, 3))
    stations *= 120 / np.linalg.norm(stations, axis=1, keepdims=True)
    survey = gi.Magnetic(stations, field=FIELD, component="b_u")
    expected = of_vectors(mesh, np.outer(magnetization, inside), survey)
    found = gi.forward(mesh, susceptibility * inside.reshape(mesh.shape), survey, demagnetize=True)
    assert np.abs(found - expected).max() < 0.02 * np.abs(expected).max()


def test_the_transforms_solve_the_dense_system_and_tmi_is_a_strength(random, fft_backend):
    mesh = gi.Mesh.regular((0, 0, -60), (5, 4, 3), (20, 25, 15))
    model = random.uniform(0, 5, mesh.size) * (cell_places(mesh)[:, 0] > 20)
    components = [gi.Magnetic(cell_places(mesh), field=FIELD, component=f"b_{a}") for a in "enu"]
    blocks = [[gi.sensitivity(mesh, part) for part in row.along_axes()] for row in components]
    system = np.eye(3 * mesh.size) - np.tile(model, 3)[:, None] * np.block(blocks) / FIELD.intensity
    vectors = np.linalg.solve(system, np.outer(INDUCING, model).ravel()).reshape(3, -1)
    stations = grid_stations(4, 100, 0)
    anomaly = [of_vectors(mesh, vectors, row.replace(stations=stations)) for row in components]
    expected = np.linalg.norm(FIELD.intensity * INDUCING + np.transpose(anomaly), axis=1) - 50_000
    survey = gi.Magnetic(stations, field=FIELD)
    found = gi.forward(mesh, model.reshape(mesh.shape), survey, demagnetize=True)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
    assert np.abs(INDUCING @ anomaly - expected).max() > 0.02 * np.abs(expected).max()


def test_a_wide_cell_is_the_mean_of_its_parts():
    survey = gi.Magnetic(grid_stations(3, 100, 300), field=FIELD)
    even = gi.Mesh.regular((0, 0, -40), (10, 4, 2), 20)
    uneven = gi.Mesh([0, 20, 40, 80, 120, 160, 180, 200], even.y_edges, even.z_edges)
    found, expected = (gi.forward(mesh, 2, survey, demagnetize=True) for mesh in (uneven, even))
    np.testing.assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


def test_a_profile_is_a_long_body_along_its_strike():
    stations = np.linspace(-300, 300, 21)[:, None] * [0.6, 0.8, 0] + [0, 0, 30]
    survey = gi.Magnetic(stations, field=FIELD, component="b_u")
    mesh = gi.Mesh.around(survey, cell=10, depth=200, topography=0)
    places = cell_places(mesh)
    inside = np.hypot(places @ [0.6, 0.8, 0], places[:, 2] + 40) < 20
    model = inside.reshape(mesh.shape)
    # A round rod has a factor of a half across itself.
    weakened = gi.forward(mesh, model / (1 + 0.5), survey)
    found = gi.forward(mesh, model * 1.0, survey, demagnetize=True)
    np.testing.assert_allclose(found, weakened, atol=0.06 * np.abs(weakened).max())


def test_refusals():
    mesh = gi.Mesh.regular((0, 0, -40), (2, 2, 2), 20)
    with pytest.raises(gi.InputError, match="not magnetic"):
        gi.forward(mesh, 1, gi.Gravity([[0, 0, 1]]), demagnetize=True)
    with pytest.raises(gi.InputError, match="no susceptibility is -1"):
        gi.forward(mesh, -2, gi.Magnetic([[0, 0, 1]], field=FIELD), demagnetize=True)
    assert gi.forward(mesh, 0, gi.Magnetic([[0, 0, 1]], field=FIELD), demagnetize=True) == 0
