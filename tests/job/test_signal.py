"""A run reports only what the readings show."""

import re

import numpy as np
import pandas as pd
import pytest

import geoinv as gi

from cases import FIELD, grid_stations

STATIONS = grid_stations(13, 900, 2)
pytestmark = pytest.mark.slow


def prism(survey, x, y, width, top, bottom, contrast):
    half = np.array([-width, width]) / 2
    return gi.forward(gi.Mesh(x + half, y + half, [-bottom, -top]), contrast, survey)


@pytest.fixture
def run(command, tmp_path):
    def run(survey, values, error, *flags):
        gi.io.write_survey(tmp_path / "survey.obs", survey.with_values(values, error))
        arguments = tmp_path / "survey.obs", "--realizations", 50, "--effort", 0.5, *flags
        status, out, said = command("invert", *arguments, "-o", tmp_path / "out")
        assert status == 0
        tables = (tmp_path / "out" / name for name in ("targets.csv", "proposed_holes.csv"))
        return *map(pd.read_csv, tables), out + said

    return run


@pytest.mark.parametrize("slope", [0, 4e-4])
def test_noise_gives_no_target_and_a_slope_is_named(run, random, slope):
    values = random.normal(slope * STATIONS[:, 0], 0.03)
    targets, holes, said = run(gi.Gravity(STATIONS), values, None)
    assert (len(targets), len(holes)) == (0, 0)
    assert "Nothing in the readings stands out" in said
    assert ("is taken as regional" in said) == bool(slope)


def test_a_body_under_the_mesh_is_warned_of_until_the_mesh_reaches_it(run, random):
    survey = gi.Gravity(STATIONS)
    values = random.normal(prism(survey, 500, 400, 400, 420, 700, 700), 0.015)
    targets, _, said = run(survey, values, 0.015, "--cell", "75,75,50", "--depth", 250)
    assert targets["on_floor"].all()
    assert "rests on the mesh's floor" in said
    targets, _, said = run(survey, values, 0.015, "--cell", 90, "--depth", 900, "--overwrite")
    assert targets["depth_to_top_p90"][0] > 300


def test_errors_in_the_wrong_unit_are_doubted(run, random):
    survey = gi.Gravity(STATIONS)
    values = random.normal(prism(survey, 500, 400, 200, 50, 150, 500), 0.01)
    said = run(survey, values, 10, "--cell", 75)[2]
    assert "far less than their errors" in said
    assert "µGal" in said


def test_a_faint_body_beside_a_strong_one_is_a_target(run, random):
    survey = gi.Magnetic(STATIONS + np.array([0, 0, 25]), field=FIELD)
    strong = prism(survey, 680, 220, 160, 50, 220, 0.5)
    values = random.normal(strong + prism(survey, 220, 680, 140, 25, 125, 0.012), 1)
    flags = "--cell", "70,70,35", "--clearance", 27, "--magnetization", "induced"
    targets = run(survey, values, 1, *flags)[0]
    assert np.hypot(targets["x"] - 680, targets["y"] - 220)[0] < 70
    assert np.hypot(targets["x"] - 220, targets["y"] - 680).min() < 70


def test_places_have_digits_that_suit_the_cells(run, random):
    survey = gi.Magnetic(grid_stations(12, 3, 0.3), field=FIELD)
    values = random.normal(prism(survey, 1.4, 1.6, 0.6, 0.2, 0.6, 0.004), 0.3)
    flags = "--cell", "0.25,0.25,0.125", "--clearance", 0.3, "--magnetization", "induced"
    (easting,) = re.findall(
        r"Target 1 .*? easting (\d\.\d+) m", run(survey, values, 0.3, *flags)[2]
    )
    assert float(easting) == pytest.approx(1.4, abs=0.125)
