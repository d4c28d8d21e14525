import numpy as np
import pandas as pd
import pydantic
import pytest

import geoinv as gi
from geoinv.job.options import job_of

from cases import block_gravity, grid_stations

CRS = "EPSG:32754"
PRIOR = {"sill": {"density": 4e4}, "ranges": 200, "cell": 50, "realizations": 20}


def somigliana(latitude):
    square = np.sin(np.radians(latitude)) ** 2
    return 978032.53359 * (1 + 0.00193185265241 * square) / np.sqrt(1 - 0.00669437999013 * square)


def test_absolute_gravity_is_reduced_in_python_and_by_the_command(tmp_path, command):
    places = grid_stations(6, 0.01, 0)
    table = pd.DataFrame({"longitude": 141 + places[:, 0], "latitude": places[:, 1] - 22})
    table["elevation"] = np.resize([-20.0, 5.0, 30.0, 12.0, 0.0], len(table))
    table["gravity"] = somigliana(table["latitude"]) - 0.3087 * table["elevation"] + 7
    table.to_csv(tmp_path / "absolute.csv", index=False)
    survey = gi.processing.free_air(gi.io.read_survey(tmp_path / "absolute.csv"))
    np.testing.assert_allclose(survey.values, 7, atol=0.005)
    options = {"error": 0.001, "screen": False, "topography": -20, **PRIOR, "cell": 200}
    posterior = gi.run(tmp_path / "absolute.csv", tmp_path / "out", free_air=True, **options)
    np.testing.assert_array_equal(posterior.data[0].values, survey.values)
    with pytest.raises(gi.InputError, match="not absolute"):
        gi.processing.free_air(survey)
    with pytest.raises(gi.InputError, match="latitudes"):
        gi.processing.normal_gravity(gi.Gravity(places))


def test_the_regional_and_the_trend_are_written_out(tmp_path, command):
    survey = block_gravity()
    gi.io.write_survey(tmp_path / "gravity.obs", survey.with_values(survey.values + 5))
    posterior = gi.run(tmp_path / "gravity.obs", tmp_path / "out", regional=300, **PRIOR)
    table = pd.read_csv(tmp_path / "out" / "predicted.csv")
    np.testing.assert_allclose(table["observed"] + table["removed"], survey.values + 5, atol=1e-5)
    cells = gi.forward(posterior.mesh, posterior.mean["density"], survey)
    np.testing.assert_allclose(
        table["predicted"] - table["trend"] - table["regional"], cells, atol=1e-5
    )
    np.testing.assert_allclose(gi.load(tmp_path / "out").data[0].removed, table["removed"])


def test_held_out_blocks_are_whole_and_are_compared():
    survey = block_gravity()
    held = gi.processing.hold_out(survey, "block", share=0.25, size=230)
    blocks = (survey.stations[:, :2] - survey.stations[:, :2].min(axis=0)) // 230 @ [1, 10]
    assert not set(blocks[held]) & set(blocks[~held])
    prior = gi.Prior([gi.Covariance("spherical", {"density": 4e4}, 200)])
    posterior = gi.invert(gi.Mesh.around(survey, cell=50), survey.subset(~held), prior)
    misses = gi.processing.compare(posterior, survey)["residual"].abs()
    assert misses[~held].mean() < misses[held].mean() < survey.values.std()


@pytest.mark.report
@pytest.mark.slow
def test_python_and_the_command_give_the_same_run(tmp_path, command):
    source = tmp_path / "gravity.obs"
    gi.io.write_survey(source, block_gravity())
    flags = (
        "--sill density=4e4 --ranges 200 --cell 50 --realizations 20 --seed 3 --threshold "
        "density=150"
    )
    status, _, log = command("invert", source, "-o", tmp_path / "a", *flags.split())
    assert status == 0
    assert len(log.splitlines()) == len(set(log.splitlines())) <= 8
    posterior = gi.run(source, tmp_path / "b", seed=3, threshold={"density": 150}, **PRIOR)
    for name in ("targets.csv", "proposed_holes.csv", "predicted.csv"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()
    targets = pd.read_csv(tmp_path / "a" / "targets.csv")
    holes = pd.read_csv(tmp_path / "a" / "proposed_holes.csv")
    for result in (posterior, gi.load(tmp_path / "a")):
        for cutoff in (None, 150):
            np.testing.assert_allclose(
                gi.uncertainty.targets(result, cutoff)["volume_p90"], targets["volume_p90"]
            )
            ours = gi.uncertainty.next_holes(result, cutoff, count=len(holes))
            np.testing.assert_allclose(
                ours[["x", "y", "length", "chance"]],
                holes[["x", "y", "length", "chance"]],
                atol=1e-3,
            )

    assert command("report", tmp_path / "a")[0] == 2
    assert command("report", tmp_path / "a", "--cutoff", 100)[0] == 0
    assert "with density above 100 kg/m³" in (tmp_path / "a" / "report_100.html").read_text("utf-8")
    page = gi.load(tmp_path / "a").report(tmp_path / "again.html").read_text("utf-8")
    first = (tmp_path / "a" / "report.html").read_text("utf-8")
    assert page.partition("For the geophysicist")[0] == first.partition("For the geophysicist")[0]


def test_options_are_checked_and_a_job_is_frozen():
    job = job_of(
        "a.csv",
        {"cell": (80, 80, 40), "bounds": {"density": (0, None)}, "plan": {"count": 2}},
        "here",
    )
    assert (job.mesh.cell, job.bounds["density"], job.plan.count) == ([80, 80, 40], [0, "none"], 2)
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        job.mesh.cell = 1
    with pytest.raises(gi.InputError, match="Did you mean 'threshold'"):
        gi.run("a.csv", "out", treshold=1)
    with pytest.raises(gi.InputError, match="use invert"):
        gi.run(block_gravity(), "out")
