"""Files that released versions wrote. They must keep opening, so never rewrite them."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import geoinv as gi

FOLDERS = sorted((Path(__file__).parent / "stored").glob("version_?"))
every_version = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


@every_version
def test_a_result_opens_whole(folder):
    posterior = gi.load(folder / "result.nc")
    stored = xr.load_dataset(folder / "result.nc")
    assert [type(item) for item in posterior.data] == [gi.Gravity, gi.Magnetic, gi.Samples]
    assert (posterior.crs, posterior.data[2].labels[0]) == ("EPSG:32754", "007")
    again = gi.invert(posterior.mesh, posterior.data, posterior.prior)
    for name in ("density", "susceptibility"):
        np.testing.assert_array_equal(posterior.mean[name], stored[f"{name}_mean"])
        np.testing.assert_allclose(again.std[name], posterior.std[name], rtol=1e-6)
        np.testing.assert_array_equal(
            next(posterior.stream(1))[name], stored[f"{name}_realizations"][0]
        )
    np.testing.assert_allclose(
        posterior.predict(posterior.data[0])["mean"], posterior.residuals()["predicted"][:16]
    )


@every_version
@pytest.mark.parametrize("job", ["written.toml", "job.toml"])
def test_a_job_gives_its_result(folder, job, command, tmp_path):
    assert command("invert", folder / job, "-o", tmp_path)[0] == 0
    xr.testing.assert_allclose(gi.load(tmp_path).mean, gi.load(folder).mean, rtol=1e-6)


def test_a_result_with_bodies_opens_whole():
    path = FOLDERS[1] / "bodies.nc"
    posterior, stored = gi.load(path), xr.load_dataset(path)
    assert posterior.parameters["kind_1_density_contrast"].between(100, 400).all()
    draws = posterior.simulate(2, seed=3)
    for name in ("density", "susceptibility"):
        np.testing.assert_array_equal(posterior.mean[name], stored[f"{name}_mean"])
        size = float(posterior.std[name].max())
        np.testing.assert_allclose(draws[name], stored[f"{name}_realizations"], atol=0.01 * size)
        assert (posterior.prior_std[name] > 0).all()
    assert float(draws["density"].min()) >= -300
    # What the release that wrote the file gave.
    deviations = [float(own.mean()) for own in posterior.prior_std.values()]
    assert deviations == pytest.approx([82.40565355, 0.0141861], rel=1e-5)
    assert posterior.cross_validate()["std"].notna().all()


def test_a_result_with_named_rocks_opens_whole():
    path = FOLDERS[2] / "geology.nc"
    posterior, stored = gi.load(path), xr.load_dataset(path)
    assert posterior.rocks.rock.values.tolist() == ["host", "ore", "till"]
    assert posterior.logs[0].holes.tolist() == ["007", "007"]
    assert posterior.thickness("till").sel(x=75, y=75).median() == pytest.approx(20, abs=5)
    assert posterior.ground.simulate(1, seed=0)["density"].min() < -100
    draws = posterior.simulate(2, seed=3)["density"]
    np.testing.assert_allclose(draws, stored["density_realizations"], atol=0.1)


@pytest.mark.parametrize("name", ["default", "solid", "remanence"])
def test_sampled_ground_of_format_3_keeps_its_numbers(name):
    """The solid lies under a cover with a pick, and a logged hole cuts both."""
    folder = FOLDERS[0].with_name("version_3_geology")
    expected = json.loads((folder / "expected.json").read_text())[name]
    posterior, stored = gi.load(folder / f"{name}.nc"), xr.load_dataset(folder / f"{name}.nc")
    (quantity,) = posterior.prior.properties
    np.testing.assert_array_equal(posterior.mean[quantity], stored[f"{quantity}_mean"])
    np.testing.assert_array_equal(posterior.std[quantity], stored[f"{quantity}_std"])
    close = {"atol": 1e-3 * float(posterior.std[quantity].max())}
    draws = posterior.simulate(2, seed=3)[quantity]
    np.testing.assert_allclose(draws, stored[f"{quantity}_realizations"], **close)
    found = {
        "prior_std": posterior.prior_std[quantity].mean(["x", "y"]),
        "seed_5": posterior.simulate(3, seed=5)[quantity][2, :, 2, 2],
    }
    # Beds and solids now have their true shares of the cells, which corrects their prior's draws.
    if name not in ("default", "solid"):
        found["prior_draw"] = posterior.ground.simulate(1, seed=0)[quantity][0, :, 2, 2]
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[key], err_msg=key, **close)
    first = gi.uncertainty.targets(posterior).iloc[0]
    np.testing.assert_allclose([first.x, first.y], 150, atol=30)


@pytest.mark.parametrize("name", ["sheet.nc", "points.nc"])
@pytest.mark.parametrize("version", ["version_1", "version_2_layers"])
def test_a_layer_predicts_as_it_did(name, version):
    folder = FOLDERS[0].with_name(version)
    expected = json.loads((folder / "layers.json").read_text())[name]
    np.testing.assert_allclose(gi.load(folder / name).grid(90).values.ravel(), expected)


def test_a_layer_of_several_surveys_opens_whole():
    layer = gi.load(FOLDERS[1] / "surveys.nc")
    assert [survey.component for survey in layer.surveys] == ["g_z", "g_zz"]
    left = layer.predict(layer.survey) - layer.survey.values
    assert np.sqrt(np.mean(left**2)) == pytest.approx(layer.info["residual"])
