"""The terrain's attraction against Harmonica's prism layer, and free-air gravity in a job."""

import re

import numpy as np
import pandas as pd
import pytest

import geoinv as gi
from geoinv.kernels.terrain import attraction

from cases import grid_stations

X, Y = np.arange(-2000, 4001, 40.0), np.arange(-2000, 4001, 50.0)
STATED = ["--cell", 200, "--error", 0.02, "--sill", "density=1e4", "--ranges", 500]


def relief(x, y):
    """A hill, and a bay that is 100 m deep."""
    hill = 300 * np.exp(-((x - 500) ** 2 + (y - 1400) ** 2) / 250_000)
    return hill - 100 * np.exp(-((x - 1700) ** 2 + (y - 300) ** 2) / 125_000)


def prism_layer(stations, rock, water, x=X, y=Y):
    harmonica = pytest.importorskip("harmonica", reason="needs the 'bench' extra")
    heights = relief(*np.meshgrid(x, y))
    density = {"density": np.where(heights > 0, rock, water - rock)}
    layer = harmonica.prism_layer((x, y), heights, 0, properties=density)
    return layer.prism_layer.gravity(tuple(stations.T), field="g_z", parallel=False)


def on_ground(places):
    return np.column_stack([places[:, :2], np.maximum(relief(*places.T[:2]), 0) + 0.5])


def test_the_attraction_is_that_of_a_prism_layer(random):
    nodes = on_ground(np.column_stack([random.choice(X[50:100], 30), random.choice(Y[40:80], 30)]))
    flown = random.uniform([0, 0, 400], [2000, 2000, 600], (10, 3))
    stations = np.vstack([nodes, flown])
    found = 2670 * attraction(X, Y, relief(*np.meshgrid(X, Y)), stations)
    np.testing.assert_allclose(found, prism_layer(stations, 2670, 0), atol=0.03)


def test_stations_between_the_nodes_of_a_slope_get_the_smooth_terrains_attraction(random):
    stations = on_ground(random.uniform([100, 1000], [900, 1800], (8, 2)))
    fine = np.arange(-1200, 3001, 6.0)
    found = 2670 * attraction(X, Y, relief(*np.meshgrid(X, Y)), stations)
    np.testing.assert_allclose(found, prism_layer(stations, 2670, 0, fine, fine), atol=0.3)


def test_a_plateau_is_a_bouguer_slab_out_to_its_edge():
    stations = np.array([[X[0], Y[0], 1000], [1000, 1000, 1200]])
    found = 2670 * attraction(X, Y, np.full((len(Y), len(X)), 1000.0), stations)
    np.testing.assert_allclose(found, 111.97, atol=0.01)


@pytest.fixture
def anomaly(tmp_path, monkeypatch, random):
    """Write free-air readings over rock of 2,400 kg/m³; return the part that a block gives."""
    monkeypatch.chdir(tmp_path)
    x, y = (axis.ravel() for axis in np.meshgrid(X, Y))
    pd.DataFrame({"x": x, "y": y, "z": relief(x, y)}).to_csv("dem.csv", index=False)
    stations = on_ground(grid_stations(10, 2000, 0) - [20, 0, 0])
    body = gi.Mesh((600, 1000), (1000, 1400), (-400, -150))
    own = gi.forward(body, np.full((1, 1, 1), 500.0), gi.Gravity(stations))
    values = own + prism_layer(stations, 2400, 1030) + random.normal(0, 0.02, len(own))
    pd.DataFrame(stations, columns=[*"xyz"]).assign(g_z=values).to_csv("free.csv", index=False)
    return own


@pytest.mark.slow
def test_land_and_sea_are_taken_off_and_again_by_the_resolved_job(command, anomaly):
    flags = ["--topography", "dem.csv", "--terrain-density", 2400, *STATED]
    status, out, error = command("invert", "free.csv", *flags, "-o", "a")
    assert (status, "with sea water" in out, "free-air" in error) == (0, True, False)
    assert command("invert", "a/job.toml", "-o", "b")[0] == 0
    assert np.std(gi.load("b").data[0].values - anomaly) < 0.03


def test_the_density_is_estimated_although_a_body_lies_under_the_hill(command, anomaly):
    flags = ["--topography", "dem.csv", "--terrain-density", "estimate", "--dry-run"]
    found = re.search(r"estimated (\S+) ± (\S+)", command("invert", "free.csv", *flags)[1])
    density, deviation = (float(word.replace(",", "")) for word in found.groups())
    assert abs(density - 2400) < 3 * deviation < 150


@pytest.mark.parametrize(
    ("flags", "words"),
    [([2670], "needs a terrain model"), ([2.67, "--topography", "dem.csv"], "in kg/m³")],
)
def test_a_terrain_density_is_checked(command, anomaly, flags, words):
    status, _, error = command("invert", "free.csv", "--terrain-density", *flags, "--dry-run")
    assert (status, words in error) == (2, True)


def rough_terrain(random, side):
    x, y = np.meshgrid(*[25.0 * np.arange(side)] * 2)
    return np.column_stack([x.ravel(), y.ravel(), random.normal(300, 20, side * side)])


@pytest.mark.parametrize("jitter", [0, 8])
@pytest.mark.slow
def test_a_large_terrain_is_used_whole_and_a_gap_stays_local(random, jitter):
    terrain = rough_terrain(random, 330)
    terrain[:, :2] += random.uniform(-jitter, jitter, (len(terrain), 2))
    nodes = terrain[np.abs(terrain[:, :2] - 6000).max(axis=1) < 100]
    survey = gi.processing.drape(
        gi.Gravity(nodes * [1, 1, 0], np.zeros(len(nodes))), terrain, clearance=2
    )
    np.testing.assert_allclose(survey.stations[:, 2], nodes[:, 2] + 2)
    whole = gi.processing.correct_terrain(survey, terrain).attraction
    with_gap = gi.processing.correct_terrain(survey, np.delete(terrain, 3500, axis=0)).attraction
    np.testing.assert_allclose(with_gap, whole, atol=0.002)


def test_one_low_station_leaves_the_sea_where_it_is(random):
    terrain = rough_terrain(random, 60)
    terrain[:, 2] = np.where(terrain[:, 0] < 1100, -200, -3)
    ship = np.column_stack([np.linspace(200, 700, 6), np.full(6, 700), np.zeros(6)])

    def attraction(stations):
        survey = gi.Gravity(stations, np.zeros(len(stations)))
        return gi.processing.correct_terrain(survey, terrain).attraction[:6]

    level = attraction(ship)
    np.testing.assert_allclose(attraction(ship - [0, 0, 2]), level, atol=0.3)
    np.testing.assert_allclose(attraction(np.vstack([ship, [1400, 700, -3]])), level, atol=0.01)
