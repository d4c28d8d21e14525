"""One oblique line over a long dyke, from the command to its files."""

import numpy as np
import pandas as pd
import pytest
import pyvista

import geoinv as gi

ALONG = np.array([np.sin(np.radians(110)), np.cos(np.radians(110))])
ORIGIN = np.array([5e5, 7e6])
# The dyke is 40 m wide, and dips 60° along the line from 60 m under this distance.
TOP = 100


def line(distances, z):
    return np.column_stack([ORIGIN + np.outer(distances, ALONG), np.full(len(distances), z)])


def across_dyke(section, model, distances):
    stations = np.column_stack([distances, 0 * distances, 0 * distances + 2])
    return gi.forward(section, model[:, None], gi.Gravity(stations))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    section = gi.Mesh(np.arange(0, 400, 4), [-1e5, 1e5], np.arange(-360, -59, 4))
    x, _, z = section.centres
    dyke = 600.0 * (abs(x - TOP + (z[:, None] + 60) / np.tan(np.radians(60))) < 20)
    distances = np.arange(-800, 1001, 30.0)
    values = across_dyke(section, dyke, distances) + 1e-4 * distances
    values += np.random.default_rng(0).normal(0, 0.005, len(values))
    table = pd.DataFrame(line(distances, 2), columns=[*"xyz"]).assign(gravity=values, error=0.005)
    table.to_csv(folder / "line.csv", index=False)
    gi.run(folder / "line.csv", folder / "out", trend="plane")
    return folder / "out"


def test_one_target_lies_on_the_line_with_its_top_dip_and_mass_per_metre(folder):
    (target,) = pd.read_csv(folder / "targets.csv").itertuples()
    offset = [target.x, target.y] - ORIGIN
    assert abs(offset @ [ALONG[1], -ALONG[0]]) < 1
    assert TOP - 20 < offset @ ALONG < TOP + 150
    assert target.depth_to_top_p10 <= 60 <= target.depth_to_top_p90
    assert target.dip_direction == pytest.approx(110, abs=0.1)
    assert abs(target.dip - 60) < target.attitude_cone
    assert target.mass_per_metre_p50 == pytest.approx(600 * 40 * 300, rel=0.3)
    assert target.volume_p50 == pytest.approx(target.area_p50 * target.strike_length)
    assert "for each metre of strike" in (folder / "report.html").read_text()


def test_the_result_is_the_same_all_along_the_strike_and_has_a_slope(folder):
    posterior = gi.load(folder)
    stations = line(np.array([0.0, 150.0]), 2)
    aside = stations + np.array([ALONG[1], -ALONG[0], 0]) * 700
    on_line, off_line = (posterior.predict(gi.Gravity(at))["mean"] for at in (stations, aside))
    np.testing.assert_allclose(off_line, on_line, atol=1e-3)
    assert posterior.info["trends"]["g_z"][1] == pytest.approx(1e-4, rel=0.5)


def test_holes_and_exports_lie_on_the_line(folder, tmp_path):
    def aside(points):
        return np.abs((np.asarray(points)[:, :2] - ORIGIN) @ [ALONG[1], -ALONG[0]]).max()

    posterior = gi.load(folder)
    (cell,) = set(pd.read_csv(folder / "targets.csv")["strike_length"])
    assert aside(pd.read_csv(folder / "proposed_holes.csv")[["x_end", "y_end"]]) < 1
    assert aside(pd.read_csv(gi.io.export(posterior, tmp_path / "a.csv")[0])[["x", "y"]]) < cell
    assert aside(pyvista.read(gi.io.export(posterior, tmp_path / "a.obj")[0]).points) < cell
    assert "110°" in gi.plot.section(posterior).axes[0].get_xlabel()
    with pytest.raises(gi.InputError, match="A profile has no maps"):
        gi.io.export(posterior, tmp_path / "maps", format="maps")


@pytest.mark.slow
def test_a_cover_and_its_wells_work_on_a_profile():
    section = gi.Mesh(np.r_[-1e5, -900:901:20, 1e5], [-1e5, 1e5], np.arange(-160, 1, 2))
    x, _, z = section.centres

    def thickness(at):
        return 30 + 80 * np.exp(-((at / 250) ** 2))

    distances = np.arange(-700, 701, 25.0)
    values = across_dyke(section, -450.0 * (-z[:, None] < thickness(x)), distances)
    survey = gi.Gravity(line(distances, 2), values, 0.01)
    wells = np.array([-500.0, 100, 450])
    picks = line(wells, -thickness(wells))
    cover = gi.Cover((20, 150), {"density": (-500, -400)}, compaction=0, picks=picks)
    mesh = gi.Mesh.around(survey, topography=0, depth=200)
    posterior = gi.invert(mesh, survey, ground=[cover], effort=0.5)
    at = (mesh.column_tops()[:, :2] - ORIGIN) @ ALONG
    misses = posterior.thickness("cover").mean("realization").values.ravel() - thickness(at)
    assert np.abs(misses[abs(at) < 700]).max() < 8
    table = posterior.validate_logs()
    with_survey, without = (
        np.abs(table[f"depth_{case}_survey"] - thickness(wells)).mean()
        for case in ("with", "without")
    )
    assert with_survey < without / 2
