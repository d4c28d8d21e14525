import numpy as np
import pytest
import xarray as xr

import geoinv as gi
from geoinv.kernels import PrismRows
from geoinv.kernels.convolution import RADII

from cases import FIELD

EVEN = gi.Mesh.regular((100, -50, -120), (22, 19, 8), (20, 25, 15))
PADDED = gi.Mesh(
    [60, *EVEN.x_edges, 600], [-125, *EVEN.y_edges], [-165, *EVEN.z_edges[::2][:2], -75, -60, 0]
)


def survey_of(component, stations):
    if component.startswith("g"):
        return gi.Gravity(stations, component=component)
    return gi.Magnetic(stations, field=FIELD, component=component, magnetization=(-30, 100))


def operator(mesh, survey, radius=6.0):
    return PrismRows(mesh, survey).convolved(radius)


def draped(random, mesh, clearance):
    x, y = random.uniform(100, 540, 300), random.uniform(-50, 425, 300)
    ground = np.column_stack([x, y, -20 + 20 * np.sin(x / 90) * np.cos(y / 120)])
    return mesh.below(ground), ground + np.array([0, 0, clearance])


@pytest.mark.parametrize("mesh", [EVEN, PADDED])
@pytest.mark.parametrize("component", ["g_z", "g_en", "tmi", "b_u"])
@pytest.mark.parametrize("corner", [(110, -37.5, 7), (60, -50, 0), (93.3, 1.1, -31)])
def test_level_grids_with_gaps_are_exact(mesh, component, corner, random, fft_backend):
    nodes = np.array([[20 * i, 25 * j, 0] for j in range(17) for i in range(25)]) + corner
    survey = survey_of(component, nodes[random.random(len(nodes)) < 0.7])
    rows, matrix = operator(mesh, survey), gi.sensitivity(mesh, survey)
    model, values = random.standard_normal(mesh.size), random.standard_normal(len(survey))
    assert rows.correction is None
    for fast, dense in (
        (rows.apply(model[None])[0], matrix @ model),
        (rows.adjoint(values[None])[0], values @ matrix),
    ):
        np.testing.assert_allclose(fast, dense, atol=1e-10 * np.abs(dense).max())


@pytest.mark.parametrize("component", ["g_z", "g_zz", "tmi"])
@pytest.mark.parametrize("clearance", [0, 1, 80])
@pytest.mark.parametrize("radius", RADII)
def test_draped_stations_keep_the_stated_error(component, clearance, radius, random):
    mesh, stations = draped(random, EVEN, clearance)
    survey = survey_of(component, stations)
    model = random.standard_normal(mesh.size) * mesh.active.ravel()
    exact, rows = gi.sensitivity(mesh, survey) @ model, operator(mesh, survey, radius)
    fast, values = rows.apply(model[None])[0], random.standard_normal(len(survey))
    assert np.abs(fast - exact).max() < RADII[radius] * np.abs(exact).max()
    assert values @ fast == pytest.approx(rows.adjoint(values[None])[0] @ model, rel=1e-10)


def test_forward_is_exact_unless_given_a_tolerance(random):
    mesh = gi.Mesh.regular((0, 0, -400), (60, 60, 20), 20)
    survey = gi.Gravity(random.uniform([0, 0, 5], [1200, 1200, 30], (2000, 3)))
    model = random.standard_normal(mesh.shape)
    exact = PrismRows(mesh, survey).apply(model.reshape(1, -1))[0]
    np.testing.assert_array_equal(gi.forward(mesh, model, survey), exact)
    miss = np.abs(gi.forward(mesh, model, survey, tolerance=2e-3) - exact).max()
    assert 0 < miss < 2e-3 * np.abs(exact).max()


def test_grids_become_surveys_without_their_gaps():
    grid = xr.DataArray([[1, np.nan], [3, 4]], {"x": [0, 10], "y": [5, 25]}, ("x", "y"))
    survey = gi.Magnetic.from_grid(grid, 80, 2, field=FIELD)
    assert survey.stations.tolist() == [[0, 5, 80], [10, 5, 80], [10, 25, 80]]
    assert survey.values.tolist() == [1, 3, 4]
