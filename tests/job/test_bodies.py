import tomllib

import pandas as pd
import pytest
import xarray as xr

import geoinv as gi
from geoinv.mcmc import driver

from cases import BLOCK_MESH, block_gravity

FILES = ["gravity.obs", "--mesh", "cells.msh", "--realizations", 10]


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gi.io.write_survey("gravity.obs", block_gravity())
    gi.io.write_mesh("cells.msh", BLOCK_MESH)
    gi.io.write_model("upper.den", BLOCK_MESH, 650, property="density")


@pytest.mark.slow
def test_flags_reach_the_sampler_and_a_stopped_rerun_resumes_to_the_same_result(
    command, tmp_path, monkeypatch
):
    flags = ["--bounds", "density", -40, "upper.den", "--contrast", "density=400,600", "--seed", 3]
    flags += [
        "--proportion",
        "0.01,0.1",
        "--body-ranges",
        "200,500",
        "--azimuth",
        9,
        "--dip",
        "-9,9",
    ]
    status, out, _ = command("invert", *FILES, *flags, "-o", "first")
    assert (status, "Targets:\n  Target 1 is a dense" in out) == (0, True)
    first, job = gi.load("first"), tomllib.loads((tmp_path / "first/job.toml").read_text("utf-8"))
    assert (job["ground"], job["bodies"]["ranges"]) == ("bodies", [200, 500])
    assert first.parameters["kind_1_density_contrast"].between(400, 600).all()
    draws = xr.load_dataset("first/result.nc")["density_realizations"]
    assert -40 <= draws.min() < 400 < draws.max() <= 650

    advanced, started, stops = driver._advanced, [], [320]

    def stopped_once(leg, group):
        if stops and group.taken >= stops[0]:
            raise KeyboardInterrupt
        started.append(group.taken)
        return advanced(leg, group)

    monkeypatch.setattr(driver, "_advanced", stopped_once)
    assert command("invert", "first/job.toml", "-o", "second")[0] == 1
    stops.clear(), started.clear()
    assert command("invert", "first/job.toml", "-o", "second")[0] == 0
    assert started[:2] == [250] * 2
    assert not (tmp_path / "second/.resume").exists()
    pd.testing.assert_frame_equal(gi.load("second").parameters, first.parameters, check_exact=True)
    xr.testing.assert_allclose(gi.load("second").mean, first.mean)


@pytest.mark.parametrize(
    ("flags", "ground"),
    [
        ([], "Ground: bodies in a host\n"),
        (["--ground", "gaussian", "--bounds", "density", 0, "none"], "Gaussian, within bounds"),
        (["--no-adaptive"], "Ground: Gaussian\n"),
        (["--sill", "density=100", "--ranges", 200], "Ground: Gaussian\n"),
        (["--sill", "density=100", "--ranges", 200, "--ground", "bodies"], "bodies in a host"),
    ],
)
def test_the_plan_names_the_ground(command, flags, ground):
    assert ground in command("invert", *FILES, *flags, "--dry-run")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--ground", "gaussian", "--proportion", 0.1], "no bodies with a proportion"),
        (["--ground", "bodies", "--fit", "vv"], "are for Gaussian ground"),
        (["--ground", "blobs"], "ground is 'blobs'"),
        (["--bounds", "density", 1, 0], "lower one first"),
        (["--bounds", "density", 0, "lost.den"], "lost.den does not exist"),
        (["--bounds", "density", 0, "--quiet"], "a lower and an upper"),
        (["--contrast", "500"], "joined by '='"),
    ],
)
def test_refusals_write_nothing(command, tmp_path, flags, message):
    status, _, error = command("invert", *FILES, *flags, "-o", "out")
    assert (status, message in error, (tmp_path / "out").exists()) == (2, True, False)
