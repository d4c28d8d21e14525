"""Surveys as they are flown and walked: draped, buried, uncorrected and remanent."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoinv as gi

from cases import grid_stations

FIELD = ["--field", 50000, 60, 0]
STATED = [*FIELD, "--cell", 200, "--error", 1, "--sill", "susceptibility=1e-4", "--ranges", 500]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, points, **columns):
    pd.DataFrame(points, columns=[*"xyz"]).assign(**columns).to_csv(name, index=False)


def magnetic(stations, value=0.05, **options):
    survey = gi.Magnetic(stations, field=gi.Field(50000, 60, 0), **options)
    body = gi.Mesh((800, 1200), (800, 1200), (-400, -150))
    return gi.forward(body, np.full((1, 1, 1), value), survey)


@pytest.fixture
def flown():
    """Write heights over a sloping terrain, and return the stations' true places."""
    ground = grid_stations(20, 2000, 0)
    ground[:, 2] = 400 + 0.05 * ground[:, 0]
    write("dem.csv", ground)
    stations = ground + np.array([0, 0, 60])
    write("radar.csv", grid_stations(20, 2000, 60), tmi=magnetic(stations))
    return stations


def test_an_areal_survey_under_the_ground_is_refused(command, flown):
    status, _, error = command(
        "invert", "radar.csv", "--topography", "dem.csv", *STATED, "--dry-run"
    )
    assert status == 2
    assert "400 of 400 stations lie" in error
    assert "--above-ground" in error


@pytest.mark.parametrize("flags", [["--above-ground"], ["--clearance", 60]])
@pytest.mark.slow
def test_heights_are_draped_and_the_resolved_job_drapes_them_again(command, flown, flags):
    status, out, _ = command(
        "invert", "radar.csv", "--topography", "dem.csv", *STATED, *flags, "-o", "a"
    )
    assert (status, "400 stations are draped 60 m over" in out) == (0, True)
    np.testing.assert_allclose(gi.load("a").data[0].stations, flown)
    assert command("invert", "a/job.toml", "-o", "b")[0] == 0
    xr.testing.assert_allclose(gi.load("a").mean, gi.load("b").mean)


def test_draping_needs_a_terrain(command, flown):
    status, _, error = command("invert", "radar.csv", *STATED, "--above-ground", "--dry-run")
    assert (status, "need the terrain" in error) == (2, True)


@pytest.mark.parametrize("way", [(0, 0, -1), (0.85, 0, -0.5)])
def test_stations_down_holes_are_taken(way):
    collars = grid_stations(3, 900, 0)
    stations = (collars[:, None] + np.arange(20, 300, 20)[:, None] * way).reshape(-1, 3)
    mesh = gi.Mesh.regular((0, 0, -400), (11, 9, 8), (100, 100, 50))
    survey = gi.Gravity(stations, np.sin(stations[:, 0] / 300), 0.1)
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 400)])
    assert gi.invert(mesh, survey, prior).info["misfits"]["g_z"] < 2


@pytest.mark.parametrize("slope", [0, 0.11])
def test_gravity_that_follows_the_elevation_is_called_free_air(command, random, slope):
    stations = grid_stations(20, 2000, 0)
    stations[:, 2] = 150 * np.exp(-((stations[:, :2] - [500, 1400]) ** 2).sum(axis=1) / 125_000)
    write("free.csv", stations, g_z=slope * stations[:, 2] + random.normal(size=400))
    status, _, error = command("invert", "free.csv", "--dry-run")
    assert (status, "look like free-air gravity" in error) == (0, bool(slope))


@pytest.mark.parametrize(
    ("value", "direction", "words"),
    [
        (0.05, None, None),
        (0.05, (-60, 180), "points to remanence"),
        (3, None, "self-demagnetization"),
        (500, None, "No rock can have"),
    ],
)
def test_doubtful_results_are_flagged_and_strong_lows_are_listed(command, value, direction, words):
    stations = grid_stations(20, 2000, 50)
    write("a.csv", stations, tmi=magnetic(stations, value, magnetization=direction))
    stated = ["--sill", f"susceptibility={value**2 / 25}", "--ranges", 500, "--error", 20 * value]
    status, _, error = command(
        "invert", "a.csv", *FIELD, *stated, "--cell", 100, "--topography", 0, "-o", "a"
    )
    assert status == 0
    assert words in error if words else "Warning" not in error
    targets = pd.read_csv("a/targets.csv")
    lows = targets[targets["threshold"] < 0]
    assert len(lows) == bool(direction)
    assert (np.abs(lows[["x", "y"]] - 1000) < 200).all(axis=None)
    assert set(targets["property_unit"]) == {"SI"}


def test_the_pole_says_what_it_assumed_and_takes_a_magnetization(command):
    stations = grid_stations(25, 2000, 50)
    write("a.csv", stations, tmi=magnetic(stations, magnetization=(-30, 90)))
    assert "as induced" in command("layer", "a.csv", *FIELD, "--pole", "-o", "induced.nc")[1]
    out = command("layer", "a.csv", *FIELD, "--magnetization", -30, 90, "--pole", "-o", "a.nc")[1]
    assert "as stated: inclination -30°, declination 90°" in out
    peak = (grid := gi.io.read_grid("a.nc")).isel(grid.argmax(...))
    assert (float(peak.x), float(peak.y)) == (1000, 1000)


def test_computed_readings_have_their_unit_and_a_faint_model_is_doubted(command):
    gi.io.write_mesh("body.msh", body := gi.Mesh((800, 1200), (800, 1200), (-400, -150)))
    gi.io.write_model("body.den", body, np.full((1, 1, 1), 400.0), property="density")
    write("station.csv", [[1000, 1000, 0]])
    line = ["forward", "body.msh", "body.den", "station.csv", "--kind", "gravity"]
    row = pd.read_csv(StringIO(command(*line)[1])).iloc[0]
    assert (round(row["g_z"], 4), row["unit"]) == (1.0255, "mGal")
    assert "never passes 0.4 kg/m³" in command(*line, "--model-units", "kg/m3")[2]
