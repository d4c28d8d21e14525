import numpy as np
import pandas as pd
import pytest

import geoinv as gi
from geoinv.job.planning import read_candidates
from geoinv.job.schema import SurveySection

from cases import FIELD, block_gravity, hilly_mesh, stations

JOB = """
[[survey]]
file = "gravity.csv"
[mesh]
cell = 50
topography = 7.0
[[prior.covariance]]
sill = { density = 4e4 }
ranges = 300
[output]
realizations = 50
[report]
thresholds = { density = 200 }
[plan]
count = 2
length = 220
"""


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = block_gravity()
    table = pd.DataFrame(survey.stations, columns=[*"xyz"])
    table.assign(g_z=survey.values, error=survey.error).to_csv("gravity.csv", index=False)
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_a_plan_repeats_the_runs_and_its_tables_are_read_back(command, job):
    assert command("invert", job, "-o", "out")[0] == 0
    status, out, _ = command("plan", "out")
    assert (status, "density above 200 kg/m³, from 50 realizations" in out) == (0, True)
    holes = pd.read_csv("out/plan/holes.csv")
    pd.testing.assert_frame_equal(holes, pd.read_csv("out/proposed_holes.csv"))
    assert (holes["z"].tolist(), holes["length"].max() <= 220) == ([7, 7], True)
    assert (job.parent / "out/plan/plan.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in command("plan", "out")[2]

    assert (
        command("plan", "out", "-o", "tilted", "--dip", "-60", "--area", 300, 500, 0, 250)[0] == 0
    )
    holes = pd.read_csv("tilted/holes.csv")
    assert (holes["dip"] == -60).all() and (holes["y"] <= 250).all()
    cores = {"hole": holes["hole"], "depth": holes["length"], "density": 2900}
    pd.DataFrame(cores).to_csv("cores.csv", index=False)
    tables = {"collars": "tilted/collars.csv", "surveys": "tilted/surveys.csv"}
    samples = gi.io.read_samples(
        "cores.csv", "density", **tables, dip="negative_down", background=2670
    )
    np.testing.assert_allclose(samples.points, holes[["x_end", "y_end", "z_end"]], atol=0.01)
    assert command("plan", "out", "-o", "own", "--holes", "tilted/collars.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("own/holes.csv"), holes, atol=0.01)

    pd.DataFrame({"x": [100, 400, 650], "y": 320, "z": 10}).to_csv("further.csv", index=False)
    assert (
        command("plan", "out", "--candidates", "further.csv", "--within", 350, 450, 250, 400)[0]
        == 0
    )
    further = gi.Gravity(pd.read_csv("further.csv"))
    expected = gi.uncertainty.next_stations(gi.load("out"), further, within=(350, 450, 250, 400))
    np.testing.assert_allclose(pd.read_csv("out/plan/stations.csv")[[*expected]], expected)
    assert "is for holes" in command("plan", "out", "--candidates", "further.csv", "--dip", 60)[2]


def test_a_wrong_plan_is_refused_before_the_inversion(command, job):
    job.write_text(JOB + "area = [9000, 9900, 0, 100]\n")
    status, _, error = command("invert", job, "-o", "out")
    assert (status, "No collar lies" in error, (job.parent / "out").exists()) == (2, True, False)


def test_bare_candidates_continue_the_named_survey(tmp_path, random):
    places, options = stations(random, 9), {"field": FIELD, "magnetization": (-30, 90)}
    sets = [gi.Magnetic(places, np.zeros(9), 1, component="tmi_u", name=n, **options) for n in "ab"]
    prior = gi.Prior([gi.Covariance("spherical", {"susceptibility": 1e-4}, 300)])
    pd.DataFrame(places, columns=[*"xyz"]).to_csv(tmp_path / "xyz.csv", index=False)
    section = SurveySection(file=tmp_path / "xyz.csv", kind="magnetic")
    found = read_candidates(section, gi.invert(hilly_mesh(), sets, prior).data, "b")
    assert (found.name, found.identity()) == ("b", sets[1].identity())


def test_collar_tables_in_feet_and_with_blanks(tmp_path):
    path = tmp_path / "holes.csv"
    path.write_text("BHID;East (ft);North (ft);Azimuth;Dip;EOH (ft)\n007;1000;2000;;-90;500,5\n")
    holes = gi.io.read_holes(path)
    assert holes["hole"].tolist() == ["007"]
    np.testing.assert_allclose(holes.drop(columns="hole"), [[304.8, 609.6, 0, -90, 152.5524]])
    path.write_text("x,y,z,x_end,y_end,z_end\n1,2,3,4,5,-6\n")
    ends = gi.io.read_holes(path, length_units="km")[["x_end", "y_end", "z_end"]]
    np.testing.assert_allclose(ends, [[4000, 5000, -6000]])
    path.write_text("x,y,azimuth,dip\n1,2,30,-60\n1,2,,-60\n")
    with pytest.raises(gi.InputError, match="line 3: azimuth is blank"):
        gi.io.read_holes(path)


def test_a_plan_leaves_the_projection_of_another_file(command, job):
    assert command("invert", job, "-o", "out", "--crs", "EPSG:32631")[0] == 0
    (theirs := job.with_name("collars.prj")).write_text("of a shapefile")
    status, _, error = command("plan", "out", "-o", ".")
    assert (status, "left as it is" in error, theirs.read_text()) == (0, True, "of a shapefile")
    assert command("plan", "out")[0] == 0
    assert "31N" in (job.parent / "out/plan/collars.prj").read_text()
