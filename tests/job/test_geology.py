import pandas as pd
import pytest

import geoinv as gi

from cases import BLOCK_MESH, block, block_gravity

JOB = """
survey = { file = "gravity.obs" }
mesh = { file = "cells.msh" }
output = { realizations = 10 }
effort = 0.3
rocks = { file = "rocks.csv" }
outcrop = { rock = "host", polygon = [[0, 0], [100, 0], [100, 100]] }
unit = [{ type = "solid", name = "ore", file = "codes.mod", code = 3 }, %s]
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gi.io.write_survey("gravity.obs", block_gravity())
    gi.io.write_mesh("cells.msh", BLOCK_MESH)
    gi.io.write_model("codes.mod", BLOCK_MESH, 3 * (block() > 0))
    (tmp_path / "rocks.csv").write_text("rock,density\nhost,2670\nore,3150\n")


@pytest.mark.slow
def test_a_job_gives_targets_by_rock_and_reruns_to_the_same_result(command, tmp_path):
    (tmp_path / "job.toml").write_text(JOB % '{ type = "cover", thickness = [0, 5] }')
    assert command("invert", "job.toml", "-o", "out")[0] == 0
    (target,) = pd.read_csv("out/targets.csv").itertuples()
    assert (target.rock, target.volume_p50, target.depth_to_top) == ("ore", 4e6, 50)
    assert target.contrast_p50 == pytest.approx(500, abs=30)
    assert command("plan", "out", "--rock", "ore", "--count", 1)[0] == 0
    assert command("invert", "out/job.toml", "-o", "again")[0] == 0
    assert pd.read_csv("again/cover.csv").equals(pd.read_csv("out/cover.csv"))


@pytest.mark.slow
def test_a_run_for_the_basement_reports_no_ore(command):
    flags = "--basement", "5,100", "--effort", 0.2, "--realizations", 10
    status, out, _ = command("invert", "gravity.obs", "--mesh", "cells.msh", *flags, "-o", "out")
    assert (status, "No well fixes the base" in out, "Targets:" in out) == (0, True, False)
    assert pd.read_csv("out/targets.csv").empty
    assert pd.read_csv("out/proposed_holes.csv").empty
    maps = pd.read_csv("out/cover.csv")
    assert (maps["base_p10"] + maps["thickness_p90"]).abs().max() < 0.01


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        ('{ type = "cover", dip = 5 }', "unit[2]: The type 'cover' has no dip"),
        ("{}", "type is missing"),
        ('{ TYPE = "sill" }', "unit[2].type is 'sill'. Give one of strata, bed,"),
        ('{ type = "plate", dipp = 5 }', "unknown key 'dipp' in unit[2]"),
        ('{ type = "bed", depth = "deep" }', "unit[2].depth is 'deep'"),
    ],
)
def test_refusals(command, tmp_path, unit, message):
    (tmp_path / "job.toml").write_text(JOB % unit)
    status, _, error = command("invert", "job.toml", "--dry-run")
    assert (status, message in error) == (2, True)


@pytest.mark.slow
@pytest.mark.report
def test_a_cover_that_the_survey_cannot_see_is_called_the_prior(command, tmp_path):
    flags = "--cover", "5,40", "--cover-contrast", "density=0", "--effort", 0.3
    status, out, _ = command("invert", "gravity.obs", "--mesh", "cells.msh", *flags, "-o", "out")
    assert (status, "its thickness is the prior" in out) == (0, True)
    assert not (tmp_path / "out" / "cover.csv").exists()
    assert "Base of cover" not in (tmp_path / "out" / "report.html").read_text("utf-8")
