import numpy as np
import pytest

import geoinv as gi
from geoinv.kernels.components import derivatives_of
from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import sheet_covariance
from geoinv.layers.nodes import Grid, grid_of, scatter_spacing
from geoinv.layers.products import DrapedProduct, LevelProduct, Sheet, product_of
from geoinv.layers.task import LayerSettings, Task

from cases import FIELD

GRID = Grid(1000 + 30.0 * np.arange(23), -50 + 45.0 * np.arange(14))
OBLIQUE = gi.Magnetic([0, 0, 0], field=FIELD, magnetization=(-25, 110))
SURVEYS = [gi.Gravity([0, 0, 0], component=name) for name in ("g_z", "g_e", "g_nz")] + [OBLIQUE]


@pytest.mark.parametrize("survey", SURVEYS)
def test_point_sources_are_small_prisms(survey):
    mesh, station = gi.Mesh.regular((-0.5, -0.5, -0.5), (1, 1, 1), 1), np.array([[70.0, -40, 90]])
    prism = gi.forward(mesh, 1, survey.replace(stations=station))
    strength = FIELD.intensity / (400 * np.pi) if survey is OBLIQUE else 1
    point = PointKernel(*derivatives_of(survey)).matrix(station, np.zeros((1, 3)))
    np.testing.assert_allclose(strength * point[0], prism, rtol=1e-6)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_each_order_is_the_derivative_of_the_one_before(order, random):
    directions, places = random.standard_normal((order, 3)), random.standard_normal((5, 3))
    lower, source, step = (
        PointKernel(directions[:-1]),
        np.array([[0, 0, -4.0]]),
        1e-5 * directions[-1],
    )
    slope = (lower.matrix(places + step, source) - lower.matrix(places - step, source)) / 2e-5
    np.testing.assert_allclose(PointKernel(directions).matrix(places, source), slope, rtol=1e-6)


def compare(product, matrix, random, tolerance):
    strengths, values = (random.standard_normal(count) for count in matrix.shape[::-1])
    fast = product.apply(strengths), product.adjoint(values)
    for ours, dense in zip(fast, (matrix @ strengths, values @ matrix), strict=True):
        np.testing.assert_allclose(ours, dense, atol=tolerance * np.abs(dense).max(), rtol=0)
    assert values @ fast[0] == pytest.approx(fast[1] @ strengths, rel=1e-10)


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize("kept", [322, 200])
def test_level_products_equal_the_dense_matrix(survey, kept, random, fft_backend):
    sheet, kernel = Sheet(GRID.widened(np.array([2, 1])), -70), PointKernel(*derivatives_of(survey))
    stations = GRID.points(20)[random.permutation(322)[:kept]]
    product = product_of(sheet, kernel, stations)
    assert isinstance(product, LevelProduct)
    compare(product, kernel.matrix(stations, sheet.points()), random, 1e-10)


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize("stepped", [False, True])
def test_draped_products_are_near_it(survey, stepped, random):
    sheet = Sheet(GRID, -100, random.integers(2, size=GRID.shape) if stepped else None)
    stations = random.uniform([1000, -50, 10], [1700, 550, 60], (150, 3))
    product = product_of(sheet, kernel := PointKernel(*derivatives_of(survey)), stations)
    assert isinstance(product, DrapedProduct)
    compare(product, kernel.matrix(stations, sheet.points()), random, 5e-4)


@pytest.mark.parametrize("survey", SURVEYS)
def test_closed_form_covariance_is_near_that_of_a_wide_sheet(survey, random):
    kernel, axis = PointKernel(*derivatives_of(survey)), np.arange(-3000, 3000, 20.0)
    stations = random.uniform([-150, -150, 80], [150, 150, 130], (12, 3))
    matrix = kernel.matrix(stations, Grid(axis, axis).points(0))
    ratios = np.linalg.eigvals(
        np.linalg.solve(400 * matrix @ matrix.T, sheet_covariance(kernel, stations[None], 100)[0])
    )
    np.testing.assert_allclose(ratios.real, 1, atol=0.2)


def test_layouts_are_recognized(random):
    found = grid_of(random.permutation(GRID.points(0).round(3)))
    np.testing.assert_allclose([*found.x, *found.y], [*GRID.x, *GRID.y])
    assert grid_of(GRID.points(0) + random.normal(0, 0.5, (322, 3))) is None
    lines = Grid(np.arange(0, 4000, 5.0), np.arange(0, 4000, 200.0)).points(0)
    assert scatter_spacing(lines) == pytest.approx(100, rel=0.15)


def test_a_sheet_between_steps_is_the_sum_of_its_points(random):
    sheet = Sheet(GRID, -100, random.uniform(0, 1.5, GRID.shape))
    stations = random.uniform([1000, -50, 40], [1700, 550, 60], (50, 3))
    kernel = PointKernel(*derivatives_of(SURVEYS[0]))
    points, shares = sheet.split(np.eye(np.prod(GRID.shape)))
    np.testing.assert_allclose(shares @ points, sheet.points())
    product = product_of(sheet, kernel, stations)
    compare(product, kernel.matrix(stations, points) @ shares.T, random, 5e-4)


def test_a_wide_sheet_follows_the_hills_and_not_the_jitter_of_a_flight(random):
    places = random.uniform(0, 12_000, (6000, 2))
    heights = 0.03 * places[:, 0] + random.uniform(0, 40, len(places))
    stations = np.column_stack([places, heights])
    task = Task(gi.Gravity(stations, np.zeros(len(places))), LayerSettings(depth=150))
    roughness = []
    for margin in (1, 30):
        sheet = task.sheet(margin, smooth=True)
        clearances = heights - sheet.under(stations)
        assert 145 < clearances.min() < clearances.mean() < 220
        roughness.append(np.abs(np.diff(sheet.steps, 2, axis=0)).mean())
    assert roughness[1] < roughness[0] / 5
