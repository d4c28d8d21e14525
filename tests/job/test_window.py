from importlib import import_module

import numpy as np
import pytest
import xarray as xr

import geoinv as gi

from cases import grid_stations, measured

MESH = gi.Mesh.regular((0, 0, -400), (20, 20, 8), 50)
WINDOW = ["--window", 0, 500, 250, 750]
STATED = ["--sill", "density=4000", "--ranges", 200, "--realizations", 10]


@pytest.fixture(autouse=True)
def target(tmp_path, monkeypatch, random):
    """Write a survey over a small target and a large neighbour; return the target alone."""
    monkeypatch.chdir(tmp_path)
    small, large = np.zeros((2, *MESH.shape))
    small[5:7, 9:11, 4:6], large[3:7, 7:13, 13:17] = 600, 800
    survey = measured(MESH, small + large, gi.Gravity(grid_stations(20, 1000, 0)), random, 0.005)
    gi.io.write_survey("gravity.obs", survey)
    gi.io.write_mesh("cells.msh", MESH)
    gi.io.write_model("mean.den", MESH, small / 100, property="density")
    return small


@pytest.mark.slow
def test_a_window_has_finer_cells_and_loses_the_field_of_its_neighbour(
    command, target, tmp_path, monkeypatch
):
    monkeypatch.setattr(import_module("geoinv.processing.window"), "_AROUND_ACROSS", 16)
    (tmp_path / "whole.toml").write_text(
        '[[survey]]\nfile = "gravity.obs"\n[mesh]\nfile = "cells.msh"\n'
        '[prior]\nmean = {density = "mean.den"}\n'
    )
    status, out, _ = command("invert", "whole.toml", *WINDOW, *STATED, "-o", "first")
    assert (status, "100 of 400 readings lie in the window" in out) == (0, True)
    result = gi.load("first")
    assert (np.diff(result.mesh.x_edges).min(), result.mesh.z_edges[-1]) == (25, 0)
    assert result.prior.mean["density"].ravel()[
        result.mesh.locate(np.array([[250, 500, -99]]))
    ] == [6]
    (survey,), whole = result.data, gi.io.read_survey("gravity.obs")
    whole = whole.subset((np.abs(whole.stations[:, :2] - [250, 500]) < 250).all(axis=1))
    plane, own = survey.trend_columns(), gi.forward(MESH, target, survey)
    before, after = (np.linalg.lstsq(plane, s.values - own, rcond=None)[1] for s in (whole, survey))
    assert after < before / 9
    assert command("invert", "first/job.toml", "-o", "second")[0] == 0
    xr.testing.assert_allclose(gi.load("second").mean, result.mean)


def test_the_cell_flag_is_the_windows(command):
    assert (
        "smallest 20 x 20"
        in command("invert", "gravity.obs", *WINDOW, "--cell", 20, "--dry-run")[1]
    )


@pytest.mark.parametrize(
    ("window", "message"),
    [((500, 0, 0, 500), "west under east"), ((5e3, 6e3, 0, 9), "span 25 to 975")],
)
def test_refusals(command, window, message):
    status, _, error = command("invert", "gravity.obs", "--window", *window, "--dry-run")
    assert (status, message in error) == (2, True)
