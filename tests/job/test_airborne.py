import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import geoinv as gi

from cases import FIELD

JOB = """
[[survey]]
file = "lines.csv"
date = 1990-07-01
error = 1
thin = true
[mesh]
cell = 100
depth = 300
clearance = 80
[[prior.covariance]]
sill = { susceptibility = 1e-4 }
ranges = 600
[validation]
hold_out = "line"
[solver]
method = "iterative"
[output]
realizations = 10
"""


@pytest.fixture
def flight(tmp_path):
    east, north = np.meshgrid(np.linspace(143.5, 143.51, 60), np.linspace(-22, -21.99, 12))
    values = 100 * np.exp(-((east - 143.505) ** 2 + (north + 21.995) ** 2) / 0.004**2)
    columns = {"longitude": east, "latitude": north, "height": 0 * east + 300, "tmi": values}
    table = pd.DataFrame({name: column.ravel() for name, column in columns.items()})
    table.assign(line=np.arange(12).repeat(60)).to_csv(tmp_path / "lines.csv", index=False)
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path


def test_degrees_are_projected_and_the_declination_turned(flight):
    survey = gi.io.read_survey(flight / "lines.csv", field=FIELD)
    projection = pyproj.Proj("EPSG:32754")
    assert survey.crs == "EPSG:32754"
    np.testing.assert_allclose(survey.stations[0, :2], projection(143.5, -22))
    ahead = pyproj.Geod(ellps="WGS84").fwd(143.505, -21.995, FIELD.declination, 10)[:2]
    step = np.subtract(projection(*ahead), projection(143.505, -21.995))
    assert survey.field.declination == pytest.approx(np.degrees(np.arctan2(*step)), abs=1e-3)


def test_the_field_comes_from_the_date(flight):
    field = gi.io.read_survey(flight / "lines.csv", date="1990-07-01").field
    assert 50_000 < field.intensity < 53_000
    assert field.inclination == pytest.approx(-53, abs=1.5)
    with pytest.raises(gi.InputError, match="1990-07-15"):
        gi.io.read_survey(flight / "lines.csv", date="July")


def test_thinning_averages_blocks():
    survey = gi.Gravity([[0, 0, 1], [10, 0, 3], [100, 0, 5]], [1, 3, 7], 2).thinned(100)
    assert survey.stations.tolist() == [[5, 0, 2], [100, 0, 5]]
    np.testing.assert_allclose([survey.values, survey.error], [[2, 7], [2**0.5, 2]])


@pytest.mark.slow
def test_a_job_thins_holds_out_lines_and_reruns(flight, command):
    status, out, _ = command("invert", flight / "job.toml", "-o", flight / "out")
    assert status == 0
    assert all(words in out for words in ("thinned to", "held-out readings"))
    assert gi.load(flight / "out").info["solver"] == "iterative"
    table = pd.read_csv(flight / "out" / "predicted.csv")
    assert (len(table), table["held_out"].sum()) == (720, 60)
    assert table["residual"].std() < 3
    assert command("invert", flight / "out" / "job.toml", "-o", flight / "again")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv(flight / "again" / "predicted.csv"), table)


def test_a_dry_run_writes_nothing_and_refuses_what_cannot_fit(flight, command):
    status, out, _ = command("invert", flight / "job.toml", "--dry-run", "-o", flight / "out")
    assert status == 0
    assert all(word in out for word in ("Solver: iterative", "Memory:", "Time:"))
    assert not (flight / "out").exists()
    status, _, err = command("invert", flight / "job.toml", "--dry-run", "--memory", "1MB")
    assert (status, "needs about" in err) == (2, True)


@pytest.mark.slow
def test_a_thinned_and_fitted_job_reruns_to_the_same_result(flight, command):
    flags = ["--date", "1990-07-01", "--cell", 150, "--thin", "--no-adaptive", "--realizations", 0]
    assert command("invert", flight / "lines.csv", "-o", flight / "out", *flags)[0] == 0
    first = gi.load(flight / "out")
    assert command("invert", flight / "out" / "job.toml", "-o", flight / "out")[0] == 0
    second = gi.load(flight / "out")
    np.testing.assert_allclose(second.data[0].error, first.data[0].error)
    for one, other in ((first.mean, second.mean), (first.std, second.std)):
        xr.testing.assert_allclose(one, other, atol=1e-4 * float(one["susceptibility"].max()))
    (flight / "out" / "targets.csv").write_text("my notes")
    status, _, error = command("invert", flight / "out" / "job.toml", "-o", flight / "out")
    assert (status, "targets.csv" in error) == (2, True)
