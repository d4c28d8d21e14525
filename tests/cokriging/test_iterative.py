import numpy as np
import pytest
import xarray as xr

import geoinv as gi
from geoinv.cokriging import iterative
from geoinv.cokriging.realizations import Drawer

from cases import FIELD, grid_stations, measured

SILL = {"density": 1e4, "susceptibility": 1e-4}


def case(kind, random):
    mesh = gi.Mesh.regular((-100, -100, -150), (24, 24, 6), 25)
    stations = grid_stations(16, 400, 10)[random.random(256) < 0.9]
    if kind != "gridded":
        stations = random.uniform([0, 0, 10], [400, 400, 10], (250, 3))
    if kind in ("draped", "joint"):
        stations[:, 2] = -25 + 25 * np.sin(stations[:, 0] / 80)
        mesh = mesh.below(stations)
    scale = dict.fromkeys(SILL, np.exp(random.normal(0, 0.5, mesh.shape)))
    structures = [gi.Covariance("spherical", SILL, (200, 150, 90), azimuth=30, correlation=0.7)]
    prior = gi.Prior(structures, scale=scale if kind == "joint" else None, mean={"density": 20})
    truth = prior.simulate(mesh, 1, seed=1).isel(realization=0)
    data = [measured(mesh, truth["density"], gi.Gravity(stations, trend="plane"), random, 0.003)]
    flown = gi.Magnetic(stations + np.array([0, 0, 30]), field=FIELD)
    if kind in ("scattered", "joint"):
        data.append(measured(mesh, truth["susceptibility"], flown, random, 1.0))
    if kind == "joint":
        hole = np.array([[210, 190, z] for z in range(-145, -60, 10)])
        data.append(gi.Samples("density", hole, random.normal(0, 50, len(hole)), 10))
        data.append(gi.CellValues("susceptibility", [[50, 50, -90]], [0.01]))
        data.append(gi.Differences("density", [[90, 50, -90]], [[120, 50, -90]], [30.0], 1))
    return mesh, data[-1:] if kind == "scattered" else data, prior


@pytest.mark.parametrize("kind", ["gridded", "scattered", "draped", "joint"])
def test_agrees_with_the_direct_solver(kind, random):
    arguments = case(kind, random)
    direct, fast = (gi.invert(*arguments, solver=name) for name in ("direct", "iterative"))
    assert (fast.info["solver"], direct.info["solver"]) == ("iterative", "direct")
    spread = direct.std.where(direct.std > 1e-4 * direct.std.max())
    for miss in (fast.mean - direct.mean, fast.simulate(2, seed=3) - direct.simulate(2, seed=3)):
        assert (abs(miss) / spread).to_array().max() < 0.01


@pytest.mark.slow
def test_std_and_predictions_come_from_realizations(random, tmp_path):
    arguments = case("gridded", random)
    direct, fast = (gi.invert(*arguments, solver=name) for name in ("direct", "iterative"))
    account = dict(fast.info)
    fast.save(tmp_path / "first.nc", realizations=10, seed=1)
    ratio = (fast.std / direct.std)["density"]
    assert fast.info == account
    assert "std_sampling_error" not in direct.info
    assert float(ratio.mean()) == pytest.approx(1, abs=0.03)
    assert float(ratio.std()) == pytest.approx(fast.info["std_sampling_error"], rel=0.25)
    points = random.uniform([0, 0, -100], [400, 400, -10], (3, 3))
    for query in (gi.Gravity(points * [1, 1, -1]), gi.Samples("density", points, None)):
        ours, exact = fast.predict(query), direct.predict(query)
        assert (abs(ours["mean"] - exact["mean"]) < 0.01 * exact["std"]).all()
        np.testing.assert_allclose(ours["std"], exact["std"], rtol=0.35)
    fast.save(tmp_path / "result.nc")
    xr.testing.assert_allclose(gi.invert(*arguments, solver="iterative").std, fast.std)
    xr.testing.assert_allclose(gi.load(tmp_path).simulate(1, seed=0), fast.simulate(1, seed=0))


def test_a_solve_that_does_not_converge_gives_no_result(random, monkeypatch):
    monkeypatch.setattr(iterative, "_MOST_ITERATIONS", 2)
    with pytest.raises(gi.ConvergenceError, match=r"after 2 iterations its residual is \d"):
        gi.invert(*case("gridded", random), solver="iterative")


def test_interrupted_realizations_resume_to_the_same_values(random, tmp_path, monkeypatch):
    posterior, drawn, draw = (
        gi.invert(*case("gridded", random), solver="iterative"),
        [],
        Drawer.draw,
    )

    def interrupted_once(self, request):
        drawn.append(request[1])
        if len(drawn) == 2:
            raise KeyboardInterrupt
        return draw(self, request)

    with monkeypatch.context() as patch:
        patch.setattr(Drawer, "draw", interrupted_once)
        with pytest.raises(KeyboardInterrupt):
            posterior.save(tmp_path / "result.nc", realizations=10, seed=5)
        posterior.save(tmp_path / "result.nc", realizations=10, seed=5)
    assert drawn[2].start == drawn[0].stop
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]
    stored = xr.load_dataset(tmp_path / "result.nc")["density_realizations"]
    np.testing.assert_allclose(stored, posterior.simulate(10, seed=5)["density"], atol=1e-3)


def test_auto_goes_matrix_free_when_the_direct_solver_cannot_fit(random):
    mesh = gi.Mesh.regular((0, 0, -40), (70, 70, 4), 10)
    survey = gi.Gravity(grid_stations(70, 700, 5), random.normal(0, 0.01, 4900), 0.01)
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 60)])
    assert gi.invert(mesh, survey, prior, memory="100MB").info["solver"] == "iterative"
    with pytest.raises(gi.InputError, match=r"iterative solver needs about .* larger cells"):
        gi.invert(mesh, survey, prior, memory="1MB")


def test_sampled_resolution_is_near_the_exact_one(random):
    arguments = case("gridded", random)
    exact, sampled = (
        gi.uncertainty.resolved(gi.invert(*arguments, solver=name))["density"].mean(["x", "y"])
        for name in ("direct", "iterative")
    )
    np.testing.assert_allclose(sampled, exact, atol=0.08)
