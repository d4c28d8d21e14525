import numpy as np
import pytest
import xarray as xr

import geoinv as gi
from geoinv.cokriging import Problem
from geoinv.cokriging.bounded import Bounded, ensemble_host
from geoinv.cokriging.bounds import Bounds
from geoinv.runtime.resources import Resources
from geoinv.uncertainty.criteria import default_thresholds

from cases import BLOCK_MESH as MESH
from cases import block_gravity

PRIOR = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 250)])


@pytest.mark.parametrize("prior", [None, PRIOR], ids=["bodies", "gaussian"])
@pytest.mark.slow
def test_the_mean_and_every_realization_keep_the_bounds_and_fit(prior, tmp_path):
    upper = np.full(MESH.shape, 520.1)
    upper[-1], upper[0, 0, 0] = 20.1, np.inf
    survey, known = block_gravity(), gi.CellValues("density", [425, 325, -75], [500])
    posterior = gi.invert(MESH, [survey, known], prior, bounds={"density": (0, upper)})
    posterior.save(tmp_path / "result.nc", realizations=5, seed=2)
    stored = xr.load_dataset(tmp_path / "result.nc")["density_realizations"].values
    draws = gi.load(tmp_path).simulate(30, seed=2)["density"].values
    np.testing.assert_allclose(draws[:5], stored, atol=1)
    models = np.concatenate([draws, stored, posterior.mean["density"].values[None]])
    assert ((models >= 0) & (models <= upper)).all()
    np.testing.assert_allclose(models[:, 4, 6, 8], 500, atol=0.01)
    misses = survey.values - models.reshape(len(models), -1) @ gi.sensitivity(MESH, survey).T
    regional = posterior.regional(posterior.info["ensemble"], seed=2)["g_z"].values
    misses -= np.vstack([regional[:30], regional[:5], regional.mean(axis=0)])
    assert (misses.std(axis=1) / posterior.data[0].error[0]).max() < 1.4
    residuals = posterior.residuals()["residual"][:144]
    np.testing.assert_allclose(residuals, misses[-1] - posterior.info["trends"]["g_z"], atol=1e-4)
    assert abs(residuals.mean()) < 0.002
    assert float(posterior.quantile(0.01)["density"].min()) >= 0
    assert float(gi.uncertainty.probability(posterior, below=0).max()) == 0


def test_cells_on_a_bound_count_and_exact_samples_stay():
    cores = gi.Samples("density", [[60, 60, -60], [400, 300, -90]], [0, 500])
    posterior = gi.invert(MESH, [block_gravity(), cores], PRIOR, bounds={"density": (0, None)})
    np.testing.assert_allclose(posterior.predict(cores)["mean"], cores.values, atol=1e-3)
    chance = gi.uncertainty.probability
    xr.testing.assert_equal(chance(posterior, above=0, below=99), chance(posterior, below=99))


@pytest.mark.slow
def test_a_lower_bound_above_zero_is_the_background_and_no_body():
    survey = block_gravity()
    survey = survey.with_values(survey.values + gi.forward(MESH, 300, survey))
    posterior = gi.invert(MESH, survey, bounds={"density": (300, 1200)})
    (threshold,) = default_thresholds(posterior, "density")
    assert 400 < threshold < 750
    assert gi.uncertainty.targets(posterior, threshold)["volume"].sum() < 8e6


def test_bounds_that_never_bind_change_no_realization():
    free, wide = (
        gi.invert(MESH, block_gravity(), PRIOR, bounds=bounds)
        for bounds in (None, {"density": (-1e4, None)})
    )
    xr.testing.assert_allclose(wide.simulate(3, seed=1), free.simulate(3, seed=1), atol=1e-6)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"density": (600, 0)}, "lower bound of density, 600, is above its upper bound, 0. Give"),
        ({"density": (0, np.arange(MESH.size).reshape(MESH.shape) - 2.5)}, "in 3 cells"),
        ({"density": (0, 5)}, "g_z cannot be fitted within the bounds of density"),
        ({"density": (0, np.ones(3))}, "shape"),
        ({"density": (np.nan, 1)}, "NaN"),
        ({"density": 0}, r"\(lower, upper\)"),
        ({"densty": (0, 1)}, "Did you mean 'density'"),
        ((0, 1), "map each property"),
    ],
)
def test_refusals(bounds, message):
    with pytest.raises(gi.InputError, match=message):
        gi.invert(MESH, block_gravity(), PRIOR, bounds=bounds)


def test_dear_realizations_after_the_ensemble_are_solved_for_once(monkeypatch):
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 300)])
    problem = Problem.on_mesh(MESH, [block_gravity()], prior, "iterative")
    host = ensemble_host(problem, Resources.of(), 3)
    bounded = Bounded(host, Bounds(MESH, None, ["density"]), 3)

    def cells(source, numbers):
        return np.vstack([batch.fields["density"] for batch in source.realizations(0, numbers)])

    expected = cells(host, range(7))
    np.testing.assert_array_equal(cells(bounded, range(4, 5)), expected[4:5])
    np.testing.assert_array_equal(cells(bounded, range(7)), expected)
    monkeypatch.setattr(host, "_batches", None)
    np.testing.assert_array_equal(cells(bounded, range(6)), expected[:6])
