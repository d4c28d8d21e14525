import pickle
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoinv as gi

from cases import FIELD, hilly_mesh, stations, underground


@pytest.fixture
def posterior(random):
    mesh, sill = hilly_mesh(True), {"density": 1e4, "susceptibility": 1e-4}
    structure = gi.Covariance("matern", sill, 90, correlation={tuple(sill): 0.5}, smoothness=0.7)
    prior = gi.Prior([structure], mean={"density": 5}, scale={"density": random.random(mesh.shape)})
    points = underground(random, 3)
    data = [
        gi.Gravity(stations(random, 6), random.normal(9, 0.1, 6), 0.01, name="old", lines=range(6)),
        gi.Gravity(stations(random, 6), random.normal(0, 0.1, 6), 0.02, name="new", trend="plane"),
        gi.Magnetic(
            stations(random, 5), random.normal(size=5), 1, field=FIELD, magnetization=(5, 9)
        ),
        gi.Samples("density", points, [2600, 2700, 2800], 5, background=2670, holes=list("aøb")),
        gi.CellValues("susceptibility", points[:1], [0.01]),
        gi.Differences("density", [5, 5, -70], [5, 5, -40], [20]),
    ]
    return gi.invert(mesh, data, prior)


def test_a_loaded_result_predicts_and_simulates_alike(posterior, tmp_path):
    posterior.save(tmp_path / "result.nc", realizations=2, seed=5)
    draws, query = posterior.simulate(2, seed=5), gi.Gravity([9, 9, 30], name="new")
    for loaded in (gi.load(tmp_path), pickle.loads(pickle.dumps(posterior))):
        xr.testing.assert_identical(loaded.mean, posterior.mean)
        xr.testing.assert_identical(loaded.std, posterior.std)
        xr.testing.assert_allclose(loaded.simulate(2, seed=5), draws)
        pd.testing.assert_frame_equal(loaded.predict(query), posterior.predict(query))
        pd.testing.assert_frame_equal(loaded.residuals(), posterior.residuals())
        assert loaded.info == posterior.info
        assert loaded.prior.covariances == posterior.prior.covariances
        assert loaded.data[3].labels.tolist() == list("aøb")
    with xr.open_dataset(tmp_path / "result.nc") as stored:
        assert stored.attrs["format_version"] == 4
        assert stored["density_std"].attrs["units"] == "kg/m³"
        np.testing.assert_allclose(stored["density_realizations"], draws["density"], rtol=1e-6)


def test_predictions_take_the_trend_and_noise_of_the_named_survey(posterior):
    old, new = (posterior.predict(gi.Gravity([60, 60, 20], name=name)) for name in ("old", "new"))
    assert old["mean"][0] - new["mean"][0] == pytest.approx(9, abs=0.3)
    assert (old["error"][0], new["error"][0]) == pytest.approx((0.01, 0.02))
    with pytest.raises(gi.InputError, match="old, new"):
        posterior.predict(gi.Gravity([60, 60, 20]))
    with pytest.warns(gi.GeoinvWarning, match="no level"):
        posterior.predict(gi.Gravity([60, 60, 20], name="other"))


@pytest.mark.parametrize(
    "step", ["covariance.simulation.Simulator.draw", "io.stored.result.write_observations"]
)
def test_an_interrupted_save_leaves_the_earlier_file(posterior, tmp_path, monkeypatch, step):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    posterior.save(path := tmp_path / "result.nc")
    before = path.read_bytes()
    monkeypatch.setattr(f"geoinv.{step}", interrupt)
    with pytest.raises(KeyboardInterrupt):
        posterior.save(path, realizations=2)
    assert path.read_bytes() == before
    assert [file for file in tmp_path.iterdir() if file.is_file()] == [path]


def test_foreign_damaged_and_newer_files_are_refused(posterior, tmp_path):
    posterior.save(path := tmp_path / "result.nc")
    (cut := tmp_path / "cut.nc").write_bytes(path.read_bytes()[:3000])
    xr.Dataset({"a": 1}).to_netcdf(other := tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    cases = {path: "Upgrade", cut: "damaged", other: "no geoinv result", tmp_path / "no": "exist"}
    for file, message in cases.items():
        with pytest.raises(gi.InputError, match=message):
            gi.load(file)


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 50)])
    posterior = gi.invert(
        gi.Mesh.regular((0, 0, -20), (2, 2, 2), 10), gi.Gravity([5, 5, 1], [1], 1), prior
    )
    (path := tmp_path / "result.nc").write_text("earlier")
    monkeypatch.setattr("shutil.disk_usage", lambda folder: SimpleNamespace(free=1000))
    with pytest.raises(OSError, match=r"room for 1\.0 kB"):
        posterior.save(path)
    assert path.read_text() == "earlier"
