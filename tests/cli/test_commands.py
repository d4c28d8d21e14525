import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import pyvista
import xarray as xr

import geoinv as gi

from cases import hilly_mesh, stations

JOB = """
[[survey]]
file = "gravity.obs"
[mesh]
file = "cells.msh"
topography = "stations"
[prior]
mean = { density = "mean.den" }
[[prior.covariance]]
sill = { density = 1e4 }
ranges = 70
[output]
realizations = 3
"""


@pytest.fixture
def project(tmp_path, random, monkeypatch):
    (folder := tmp_path / "project").mkdir()
    mesh = gi.Mesh(*hilly_mesh().edges)
    survey = gi.Gravity(stations(random, 20, -8), random.normal(0, 0.03, 20), 0.01)
    gi.io.write_survey(folder / "gravity.obs", survey)
    gi.io.write_mesh(folder / "cells.msh", mesh)
    gi.io.write_model(folder / "mean.den", mesh, 50, property="density")
    (folder / "job.toml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    return folder


def test_help_imports_no_numerical_library():
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "geoinv", "--help"],
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0
    assert "invert" in process.stdout
    assert "numpy" not in process.stderr


@pytest.mark.report
@pytest.mark.slow
def test_demo_recovers_its_bodies(command, tmp_path):
    status, out, _ = command("demo", "-o", tmp_path)
    assert status == 0
    assert "RMS residual" in out
    posterior, (mesh, truth, _) = gi.load(tmp_path), gi.datasets.buried_bodies()
    x, y, z = mesh.centres
    mean = posterior.mean["density"].interp(x=x, y=y, z=z).values
    both = np.isfinite(mean + truth)
    assert np.corrcoef(mean[both], truth[both])[0, 1] > 0.7
    assert pyvista.read(tmp_path / "model.vtr").n_cells == posterior.mesh.size
    assert len(pd.read_csv(tmp_path / "predicted.csv")) == 400
    assert (tmp_path / "overview.png").read_bytes().startswith(b"\x89PNG")
    assert not any(word in out for word in ("chains", "sill", "rough"))
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "Target 1 is a dense" in report
    assert report.index("chains of") > report.index("For the geophysicist")


def test_a_job_runs_from_elsewhere_and_its_resolved_job_reruns_alike(command, project):
    assert command("invert", "project/job.toml", "-o", "first")[0] == 0
    assert command("invert", "first/job.toml", "-o", "second")[0] == 0
    first, second = (xr.load_dataset(f"{name}/result.nc") for name in ("first", "second"))
    xr.testing.assert_allclose(first, second, rtol=1e-10)
    assert first.sizes["realization"] == 3
    assert float(first["prior_mean_of_density"].max()) == pytest.approx(50)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ranges", "rnage", "'rnage' in prior.covariance[1]. Did you mean 'ranges'?"),
        ("[output]", "[outputs]", "Did you mean 'output'?"),
        ("70", "-70", "ranges must be above zero"),
        ("70", '"far"', "prior.covariance[1].ranges is 'far'"),
        ("70", "7,0", "not valid TOML"),
        ("gravity.obs", "lost.obs", "lost.obs does not exist"),
        ("[[survey]]", "format = 9\n[[survey]]", "Upgrade"),
    ],
)
def test_bad_jobs_exit_2_and_write_nothing(command, project, old, new, message):
    (project / "job.toml").write_text(JOB.replace(old, new))
    status, _, error = command("invert", project / "job.toml", "-o", "out")
    assert status == 2
    assert message in error
    assert not (project.parent / "out").exists()


def test_the_users_own_job_is_not_overwritten(command, project):
    status, _, error = command("invert", project / "job.toml", "-o", project)
    assert (status, (project / "job.toml").read_text()) == (2, JOB)
    assert "--overwrite" in error


def test_a_failed_run_leaves_the_earlier_result_whole(command, project, monkeypatch):
    def full_disk(*arguments, **texts):
        raise OSError("No space left on device")

    out = project / "out"
    flags = [project / "gravity.obs", "-o", out, "--cell", 30, "--ranges", 70, "--sill"]
    assert command("invert", *flags, "density=1e4")[0] == 0
    before = {path.name: path.read_bytes() for path in out.glob("[!.]*")}
    monkeypatch.setattr("geoinv.job.run.write_page", full_disk)
    status, _, error = command("invert", *flags, "density=9e4")
    assert status == 1
    assert "No space left" in error
    assert {path.name: path.read_bytes() for path in out.glob("[!.]*")} == before


def test_forward_takes_ubc_units_and_keeps_the_sign(command, project):
    files = [project / name for name in ("cells.msh", "mean.den", "gravity.obs")]
    expected = gi.forward(gi.io.read_mesh(files[0]), 50, gi.io.read_survey(files[2]))
    for name in ("predicted.csv", "predicted.obs"):
        assert command("forward", *files, "-o", name)[0] == 0
        np.testing.assert_allclose(gi.io.read_survey(name).values, expected)
    assert expected.min() > 0
