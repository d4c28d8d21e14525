import choclo
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoinv as gi

from cases import FIELD, hilly_mesh, stations
from dense import assert_close, grid_points

CUBE = gi.Mesh([-50, 50], [-50, 50], [-150, -50])
UNEVEN = gi.Mesh([0, 10, 30, 35], [-20, 0, 15], [-40, -15, -5, 0])
GRAVITY = {
    "g_z": ("u", -1e5),
    "g_e": ("e", 1e5),
    "g_n": ("n", 1e5),
    "g_ee": ("ee", 1e9),
    "g_nn": ("nn", 1e9),
    "g_zz": ("uu", 1e9),
    "g_en": ("en", 1e9),
    "g_ez": ("eu", -1e9),
    "g_nz": ("nu", -1e9),
}
# An inducing field that magnetizes 1 SI to 1 A/m.
UNIT = 400 * np.pi


def gravity(mesh, points, component="g_z", density=1000):
    return gi.forward(mesh, density, gi.Gravity(points, component=component))


def magnetic(mesh, points, component, field=FIELD, susceptibility=0.05):
    return gi.forward(mesh, susceptibility, gi.Magnetic(points, field=field, component=component))


def prisms(mesh):
    low = grid_points(*(edges[:-1] for edges in mesh.edges))
    high = grid_points(*(edges[1:] for edges in mesh.edges))
    return np.stack([low, high], axis=2).reshape(-1, 6)


def everywhere(random):
    above_nodes = grid_points(UNEVEN.x_edges, UNEVEN.y_edges, [3.0])
    return np.vstack([random.uniform([-20, -40, -60], [55, 35, 20], (80, 3)), above_nodes])


def unit_vector(inclination, declination):
    i, d = np.radians([inclination, declination])
    return np.array([np.cos(i) * np.sin(d), np.cos(i) * np.cos(d), -np.sin(i)])


@pytest.mark.parametrize("component", GRAVITY)
def test_gravity_matches_choclo(random, component):
    suffix, factor = GRAVITY[component]
    kernel, points = getattr(choclo.prism, f"gravity_{suffix}"), everywhere(random)
    expected = [[factor * kernel(*p, *prism, 1.0) for prism in prisms(UNEVEN)] for p in points]
    assert_close(gi.sensitivity(UNEVEN, gi.Gravity(points, component=component)), expected, 1e-11)


@pytest.mark.parametrize("component", ["tmi", "b_e", "b_n", "b_u"])
@pytest.mark.parametrize("magnetization", [None, (-35, 140)])
def test_magnetics_match_choclo(random, component, magnetization):
    points = everywhere(random)
    moment = unit_vector(*(magnetization or (60, 20))) * 50_000 / UNIT
    sensor = dict(zip(["b_e", "b_n", "b_u"], np.eye(3), strict=True), tmi=unit_vector(60, 20))
    fields = [
        [choclo.prism.magnetic_field(*p, *c, *moment) for c in prisms(UNEVEN)] for p in points
    ]
    survey = gi.Magnetic(points, field=FIELD, component=component, magnetization=magnetization)
    expected, actual = 1e9 * np.array(fields) @ sensor[component], gi.sensitivity(UNEVEN, survey)
    outside = ~np.isnan(expected)  # Choclo has no value inside a prism.
    assert outside.mean() > 0.95
    assert_close(actual[outside], expected[outside], 1e-9)


def test_signs_and_units_of_a_cube():
    assert gravity(CUBE, [0, 0, 0]) == pytest.approx(0.629385, abs=1e-6)
    assert gravity(CUBE, [0, 0, 0], "g_zz") == pytest.approx(113.0443, abs=1e-4)
    expected = [0.545611, -0.151138, -0.099860, -42.5885, -46.6932, 89.2816, 6.0987]
    actual = [gravity(CUBE, [30, 20, 0], component)[0] for component in GRAVITY]
    assert actual == pytest.approx([*expected, -36.2076, -23.4584], rel=1e-5)
    actual = [magnetic(CUBE, [30, 20, 0], name)[0] for name in ("b_e", "b_n", "b_u", "tmi")]
    assert actual == pytest.approx([-106.634, -122.840, -179.162, 79.207], abs=1e-3)


def test_centre_of_a_cube():
    centre = [0, 0, -100]
    assert gravity(CUBE, centre) == pytest.approx(0, abs=1e-12)
    assert gravity(CUBE, centre, "g_zz") == pytest.approx(-279.572, abs=1e-3)
    assert magnetic(CUBE, centre, "tmi", gi.Field(UNIT, 37, 110), 1) == pytest.approx(-418.879)


@pytest.mark.parametrize("shift", [0, 1e-6, -1e-6])
def test_station_over_a_corner(shift):
    mesh = gi.Mesh([-10, 10], [-10, 10], [-20, 0])
    value = magnetic(mesh, [10, -10 + shift, 50], "b_e", gi.Field(UNIT, 0, 0), 1)
    assert value == pytest.approx(-0.267337, abs=1e-6)


def test_top_face_gives_the_limit_from_above():
    on, above = (magnetic(CUBE, [10, 20, z], "tmi") for z in (-50, -50 + 1e-8))
    assert on == pytest.approx(above, rel=1e-8)


def test_edges_and_nodes_are_finite_and_a_uniform_body_has_no_inner_edges():
    nodes = grid_points(*UNEVEN.edges)
    points = np.vstack([nodes, nodes + np.array([0, 0, 2]), nodes + np.array([1, 0, 0])])
    assert np.isfinite(gi.sensitivity(UNEVEN, gi.Magnetic(points, field=FIELD))).all()
    whole = gi.Mesh(*(edges[[0, -1]] for edges in UNEVEN.edges))
    inner = [[10, 0, -15], [10, 0, -20], [30, 3, -5], [10, 0, 0], [10, 4, 0]]
    assert_close(magnetic(UNEVEN, inner, "tmi"), magnetic(whole, inner, "tmi"), 1e-12)
    assert_close(gravity(UNEVEN, points), gravity(whole, points), 1e-12)


@pytest.mark.parametrize("distance", [100, 240, 260, 1e4, 1e5])
def test_far_cube_is_a_point_source(distance):
    mesh, point = gi.Mesh(*[[-0.5, 0.5]] * 3), distance * np.array([0.48, 0.64, 0.6])
    expected = 6.6743e-11 * 1000 * 0.6 / distance**2 * 1e5
    assert gravity(mesh, point)[0] / expected == pytest.approx(1, abs=1e-6)
    cosine = unit_vector(60, 20) @ point / distance
    expected = 0.05 * 50_000 / (4 * np.pi) * (3 * cosine**2 - 1) / distance**3
    assert magnetic(mesh, point, "tmi")[0] / expected == pytest.approx(1, abs=1e-6)


@given(st.tuples(*[st.integers(-300, 300)] * 3))
def test_poisson_equation(point):
    point = np.array(point) / 2 + 0.123
    trace = sum(gravity(CUBE, point, name)[0] for name in ("g_ee", "g_nn", "g_zz"))
    inside = CUBE.locate(point[None])[0] >= 0
    assert trace == pytest.approx(-4 * np.pi * 66.743 * inside, abs=1e-8)


def test_wide_slab_is_bouguers():
    slab = gi.Mesh([-1e7, 1e7], [-1e7, 1e7], [-100, 0])
    assert gravity(slab, [0, 0, 0]) == pytest.approx(2 * np.pi * 6.6743e-11 * 1e10, rel=1e-5)


def test_forward_is_the_sensitivity_product_and_ignores_air(random):
    mesh, survey = hilly_mesh(), gi.Magnetic(stations(random, 9), field=FIELD)
    model, weights = np.where(mesh.active, random.normal(size=mesh.shape), np.nan), random.random(9)
    matrix = gi.sensitivity(mesh, survey)
    assert not matrix[:, ~mesh.active.ravel()].any()
    adjoint = (matrix.T @ weights) @ np.nan_to_num(model).ravel()
    assert gi.forward(mesh, model, survey) @ weights == pytest.approx(adjoint, rel=1e-12)


@pytest.mark.parametrize("height", [7.0, 0.0, -9.0])
def test_a_level_grid_shares_nodes_without_changing_the_rows(height):
    mesh = gi.Mesh(np.array([0, 3, 4, 5, 6, 8]) * 10.1, np.arange(6) * 0.7, [-20, -5, 0])
    points = grid_points(np.arange(9) * 10.1, np.arange(10) * 0.35, [height])
    for make in (gi.Gravity, lambda points: gi.Magnetic(points, field=FIELD)):
        singly = np.vstack([gi.sensitivity(mesh, make(point)) for point in points])
        assert_close(gi.sensitivity(mesh, make(points)), singly, 1e-11)


def test_bad_models_are_refused():
    survey = gi.Gravity([0, 0, 0])
    with pytest.raises(gi.InputError, match=r"\(nz, ny, nx\)"):
        gi.forward(UNEVEN, np.zeros((2, 3, 3)), survey)
    with pytest.raises(gi.InputError, match="NaN"):
        gi.forward(UNEVEN, np.full(UNEVEN.shape, np.nan), survey)


def test_the_series_for_far_columns_is_the_closed_form(random, monkeypatch):
    widths = np.r_[30, 20, np.full(300, 10)]
    mesh = gi.Mesh(np.cumsum(widths), np.arange(40) * 8.0, [-90, -30, -5, 0])
    survey = gi.Gravity(random.uniform([-50, -50, -40], [900, 350, 30], (12, 3)))
    monkeypatch.setattr("geoinv.kernels.prisms._NEAR_SHARE", 0.99)
    series = gi.sensitivity(mesh, survey)
    monkeypatch.setattr("geoinv.kernels.prisms._NEAR_SHARE", 0)
    closed = gi.sensitivity(mesh, survey)
    assert 0 < np.abs(series - closed).max() < 1e-9 * np.abs(closed).max()
