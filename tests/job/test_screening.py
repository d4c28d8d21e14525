"""Slips in the data, and ground that does not suit the stations."""

import numpy as np
import pandas as pd
import pytest

import geoinv as gi

from cases import BLOCK_MESH, block_gravity, grid_stations

STATED = ["--cell", 100, "--sill", "density=2e4", "--ranges", 300]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = block_gravity()
    return pd.DataFrame(survey.stations, columns=[*"xyz"]).assign(g_z=survey.values, error=0.008)


@pytest.mark.parametrize(("column", "value"), [("x", 7000), ("y", -6.2e6), ("z", 1010)])
def test_a_mistyped_place_is_named_and_leaves_the_mesh_as_it_was(command, table, column, value):
    table.to_csv("sound.csv", index=False)
    table.loc[40, column] = value
    table.to_csv("typed.csv", index=False)
    (_, sound, quiet), (_, typed, error) = (
        command("invert", f"{name}.csv", "--dry-run") for name in ("sound", "typed")
    )
    assert (quiet, "typed.csv: line 42: far from all other stations" in error) == ("", True)
    assert typed.split("\n")[1] == sound.split("\n")[1]
    assert "144 readings" in command("invert", "typed.csv", "--dry-run", "--no-screen")[1]


def test_repeated_rows_are_named_and_left_out(command, table):
    pd.concat([table, table[:3]]).to_csv("a.csv", index=False)
    _, out, error = command("invert", "a.csv", "--dry-run")
    assert ("144 readings" in out, "left out: line 146, 147, 148" in error) == (True, True)


def test_wild_readings_get_no_weight_and_keep_their_rows(command, table):
    table.drop([20, 21, 100]).to_csv("sound.csv", index=False)
    table.loc[[20, 21, 100], "g_z"] += [3, 40, -5]
    table.to_csv("wild.csv", index=False)
    assert command("invert", "sound.csv", *STATED, "-o", "sound")[0] == 0
    assert "to line 22, 23, 102" in command("invert", "wild.csv", *STATED, "-o", "wild")[2]
    sound, wild = (gi.load(name).mean["density"] for name in ("sound", "wild"))
    assert abs(wild - sound).max() < 0.002 * sound.max()
    predicted = pd.read_csv("wild/predicted.csv")
    np.testing.assert_allclose(predicted["observed"], table["g_z"])
    assert predicted["suspect"][[20, 21, 100]].all()


@pytest.mark.filterwarnings("ignore:The fit ended")
def test_a_wild_reading_does_not_govern_the_learned_noise():
    survey = block_gravity()
    values = survey.values + 20 * (np.arange(144) == 30)
    with pytest.warns(gi.GeoinvWarning, match=r"row 30 \(counted"):
        posterior = gi.invert(BLOCK_MESH, gi.Gravity(survey.stations, values), ground="gaussian")
    assert 0.004 < posterior.predict(gi.Gravity([[0, 0, 10]]))["error"][0] < 0.016
    assert posterior.residuals()["residual"][30] == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("name", ["raglan", "laguna_del_maule"])
def test_field_surveys_get_no_false_alarm(public, name):
    from geoinv.observations.screening import with_wild_marked, without_slips

    survey = getattr(gi.datasets, name)()
    screened = with_wild_marked(without_slips(survey, name), name)
    assert (len(screened), screened.wild) == (len(survey), None)


def test_nearly_flat_ground_starts_just_under_the_stations(random):
    stations = grid_stations(10, 1000, 0) + random.uniform(0, 3, (100, 3))
    tops = gi.Mesh.around(gi.Gravity(stations), cell=100).column_tops()[:, 2]
    assert -0.1 < tops.min() <= tops.max() <= stations[:, 2].min()


@pytest.mark.parametrize(
    ("ground", "words"),
    [
        (grid_stations(20, 500, -1), "covers only 25 of the 100"),
        (grid_stations(20, 1000, 700), "100 of 100 stations lie 700 m or more under"),
    ],
)
def test_topography_that_does_not_suit_the_stations_is_doubted(ground, words):
    with pytest.warns(gi.GeoinvWarning, match=words):
        gi.Mesh.around(gi.Gravity(grid_stations(10, 1000, 0)), topography=ground, cell=100)


def test_a_terrain_models_integer_dummy_is_dropped(tmp_path):
    (file := tmp_path / "a.csv").write_text("x,y,z\n0,0,5\n1,0,32767\n0,1,7\n")
    with pytest.warns(gi.GeoinvWarning, match="line 3"):
        assert len(gi.io.read_topography(file)) == 2
