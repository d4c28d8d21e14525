import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator

import geoinv as gi
from geoinv.mesh import Lattice
from geoinv.mesh.topography import Surface

from cases import FIELD, grid_stations, hilly_mesh


def in_ground(mesh, points):
    cells = mesh.locate(points + np.array([0, 0, 1e-9]))
    return (cells >= 0) & mesh.active.ravel()[cells]


def test_regular_mesh_is_immutable_and_in_z_y_x_order():
    mesh = gi.Mesh.regular((1, 2, -30), (4, 3, 2), (10, 20, 15))
    assert (mesh.shape, mesh.size, mesh.z_edges.tolist()) == ((2, 3, 4), 24, [-30, -15, 0])
    assert mesh.locate(np.array([[12, 3, -29], [2, 3, 0], [0, 3, -1]])).tolist() == [1, 12, -1]
    with pytest.raises(ValueError, match="read-only"):
        mesh.active[0] = False
    with pytest.raises(AttributeError):
        mesh.size = 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gi.Mesh([0, 1], [0, 1], [0, -1]), "ascend"),
        (lambda: gi.Mesh([0, np.nan], [0, 1], [0, 1]), "NaN"),
        (lambda: gi.Mesh([0, 1], [0, 1], [0, 1], np.ones((2, 1, 1))), "shape"),
        (lambda: gi.Mesh.regular((0, 0, 0), (1, 1.5, 1), 1), "whole"),
        (lambda: gi.Mesh.regular((0, 0, 0), (1, 1, 1), -1), "above zero"),
        (lambda: gi.Mesh.regular((0, 0, 0), (1e4, 1e4, 1e4), 1), "limit"),
        (lambda: hilly_mesh().below(-500), "No cell is active"),
        (lambda: hilly_mesh().below([[1e6, 1e6, 0]]), "overlap"),
        (lambda: gi.Mesh.around(gi.Gravity([[140.1, -22, 0], [140.5, -22.3, 0]])), "longitude"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(gi.InputError, match=message):
        make()


def test_grid_and_points_give_the_same_ground():
    mesh = gi.Mesh.regular((0, 0, -50), (5, 4, 10), 10)
    x, y = np.array([0, 50.0]), np.array([40.0, 0])
    grid = xr.DataArray(np.tile(x, (2, 1)), {"y": y, "x": x})
    points = [[0, 0, 0], [50, 0, 50], [0, 40, 0], [50, 40, 50]]
    assert mesh.below(grid) == mesh.below(points)
    assert mesh.below(grid).active.sum(axis=0)[0].tolist() == [5, 6, 7, 8, 9]
    assert mesh.below(0).active.sum() == 100


@given(st.integers(0, 999))
@example(398)
def test_no_ground_station_ends_up_inside_a_cell(seed):
    points = np.random.default_rng(seed).uniform([0, 0, 100], [900, 700, 190], (40, 3)).round()
    survey = gi.Gravity(points)
    for mesh in (
        gi.Mesh.regular((0, 0, 0), (9, 7, 20), (100, 100, 10)).below(survey),
        gi.Mesh.around(survey, cell=50),
    ):
        assert not in_ground(mesh, points).any()


def test_around_pads_and_says_what_it_assumed():
    survey = gi.Magnetic(grid_stations(40, 4000, 80), field=FIELD)
    mesh = gi.Mesh.around(survey, clearance=80, depth=900)
    assert np.diff(mesh.x_edges).min() == pytest.approx(100)
    assert mesh.x_edges[0] < -500
    assert mesh.z_edges[-1] == 0
    assert mesh.z_edges[0] <= -900
    assert "80 m under the stations" in " ".join(mesh.notes)
    assert "clearance" in " ".join(gi.Mesh.around(survey).notes)


def test_borehole_stations_are_not_taken_for_the_ground():
    hole = np.column_stack([np.full((20, 2), 510), -np.arange(1, 21) * 20])
    mesh = gi.Mesh.around([gi.Gravity(grid_stations(10, 1000, 0)), gi.Gravity(hole)])
    assert mesh.active.all()
    assert in_ground(mesh, hole).all()


def test_lattice_average_and_its_adjoint(random):
    mesh = hilly_mesh(uneven=True)
    lattice = Lattice(mesh)
    fine, coarse = random.normal(size=lattice.shape), random.normal(size=mesh.shape)
    assert (lattice.average(fine) * coarse).sum() == pytest.approx(
        (fine * lattice.spread(coarse)).sum()
    )
    np.testing.assert_allclose(lattice.average(np.ones(lattice.shape)), 1)


def test_many_points_along_lines_give_the_heights_of_all_their_triangles(random, monkeypatch):
    monkeypatch.setattr("geoinv.mesh.interpolation._MANY_POINTS", 1000)
    y = np.repeat(400.0 * np.arange(5), 800) + random.normal(0, 1, 4000)
    points = np.column_stack([random.uniform(0, 2000, 4000), y, random.normal(0, 50, 4000)])
    places = random.uniform(100, 1500, (30, 2))
    expected = LinearNDInterpolator(points[:, :2], points[:, 2])(places)
    np.testing.assert_allclose(Surface(points).elevation(*places.T), expected, atol=1e-6)
