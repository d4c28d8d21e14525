"""The default inversion, as users call it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

import geoinv as gi
from geoinv import uncertainty
from geoinv.sampling import plan as sampling_plan
from geoinv.uncertainty.criteria import default_thresholds

from cases import BLOCK_MESH as MESH
from cases import FIELD, block, block_gravity, grid_stations, measured

ORE = block() > 0


@pytest.fixture(scope="module")
def posterior():
    return gi.invert(MESH, block_gravity())


def correlation(posterior, truth, name="density"):
    ground = posterior.mesh.active
    return np.corrcoef(posterior.mean[name].values[ground], truth[ground])[0, 1]


def test_a_block_is_found_with_its_contrast_volume_and_depth(posterior):
    assert posterior.info["ground"] == "bodies"
    assert posterior.info["sampler"]["converged"]
    assert correlation(posterior, block()) > 0.8
    assert uncertainty.probability(posterior, above=200).values[ORE].min() > 0.01
    (_, target), *others = uncertainty.targets(posterior, 200, least=0.25).iterrows()
    assert not others
    assert (target["x"], target["y"]) == pytest.approx((400, 300), rel=0.05)
    # A wider body that is weaker than the cut-off fits these readings too, in up to 5% of states.
    assert target["presence"] > 0.9
    # There is one body, so the target's volume is nearly all the ore, also outside its outline.
    total = uncertainty.tonnage(posterior, 200)["volume"].median()
    assert 0.75 * total <= target["volume_p50"] <= total
    assert target["volume_p90"] > max(target["outline_volume"], 1.3 * target["volume_p10"])
    assert target["depth_to_top_p10"] <= 50 <= target["depth_to_top_p90"]
    assert 200 < target["contrast_p10"] < target["contrast_p90"] < 1000
    assert 150 < posterior.typical_contrasts("density")[0] < 900


def test_every_realization_fits_the_data_and_any_count_is_given(posterior):
    draws, survey = posterior.simulate(300, seed=3)["density"], posterior.data[0]
    cells = draws.values.reshape(300, -1)
    regional = posterior.regional(300, seed=3)[survey.name].values
    misses = survey.values - cells @ gi.sensitivity(MESH, survey).T - regional
    misfits = misses.std(axis=1) / survey.error[0]
    assert 0.85 < np.median(misfits) < np.quantile(misfits, 0.95) < 1.15
    # Of 300 independent misfits of 144 readings, the worst passes this once in a hundred.
    assert misfits.max() < np.sqrt(scipy.stats.chi2.isf(0.01 / 300, 143) / 144)
    assert len(np.unique(cells[:, 0])) == 300
    np.testing.assert_allclose(posterior.simulate(2, seed=3)["density"], draws[:2], atol=1e-8)


def test_the_analyses_describe_the_realizations_and_no_gaussian(posterior):
    draws = posterior.simulate(512, seed=1)["density"].values
    chance = uncertainty.probability(posterior, above=200).values
    np.testing.assert_allclose(chance, (draws > 200).mean(axis=0), atol=0.05)
    low, middle, high = uncertainty.quantiles(posterior)["density"].values
    assert np.mean((draws > low) & (draws < high)) == pytest.approx(0.8, abs=0.02)
    assert ((high - middle) > 3 * (middle - low)).any()
    np.testing.assert_allclose(posterior.mean["density"], draws.mean(axis=0), atol=8)
    assert np.median(posterior.std["density"] / draws.std(axis=0)) == pytest.approx(1, abs=0.03)
    seen = uncertainty.resolved(posterior)["density"].values
    # A corner that may or may not be ore varies more than it did before the readings.
    assert np.median(seen[ORE]) > 0.4
    assert seen[-1].mean() > 3 * seen[0].mean()
    assert (
        posterior.prior_std["density"] > 2 * posterior.prior.covariances[0].sill["density"] ** 0.5
    ).all()


def test_the_parameters_have_a_row_for_each_state_and_contrasts_of_rocks(posterior):
    table = posterior.parameters
    assert table.groupby("chain").size().tolist() == [16] * 16
    contrasts = table.filter(regex="kind.*contrast").to_numpy()
    assert -1200 <= contrasts.min() < 0 < contrasts.max() <= 2000
    assert posterior.fit.prior.covariances == posterior.prior.covariances


def test_predictions_and_validation_are_calibrated(posterior, random):
    fresh = measured(MESH, block(), gi.Gravity(grid_stations(11, 700, 10)), random, 0.008)
    table = posterior.predict(fresh).assign(observed=fresh.values, name="fresh")
    unseen, left_out = (
        gi.fitting.validation_summary(part).iloc[0] for part in (table, posterior.cross_validate())
    )
    for scores in (unseen, left_out):
        assert 0.8 < scores["coverage"] < 0.98
    assert left_out["rms_error"] > posterior.info["residuals"]["g_z"]


@pytest.mark.slow
def test_validation_does_not_see_the_reading_that_it_predicts():
    # Only this hole tells of a deep body, which the stored states therefore all have.
    hole = gi.CellValues("density", [[125, 575, -275], [175, 575, -275]], [600, 600], 10)
    posterior = gi.invert(MESH, [block_gravity(error=0.03), hole])
    assert posterior.predict(hole)["mean"].min() > 500
    table = posterior.cross_validate(by=[*range(144), "hole", "hole"])[-2:]
    assert table["mean"].max() < 200
    assert table["standardized"].min() > 1.3


def test_a_stored_or_pickled_result_answers_alike(posterior, tmp_path):
    posterior.save(tmp_path / "result.nc", realizations=2, seed=4)
    query = gi.Samples("density", [[400, 300, -90], [20, 20, -20]], None)
    for loaded in (gi.load(tmp_path), pickle.loads(pickle.dumps(posterior))):
        for key in ("mean", "std", "prior_std", "resolved"):
            xr.testing.assert_allclose(getattr(loaded, key), getattr(posterior, key))
        xr.testing.assert_allclose(loaded.simulate(2, seed=9), posterior.simulate(2, seed=9))
        xr.testing.assert_allclose(loaded.quantile(0.9), posterior.quantile(0.9))
        pd.testing.assert_frame_equal(loaded.parameters, posterior.parameters)
        pd.testing.assert_frame_equal(loaded.predict(query), posterior.predict(query))
        assert loaded.info == posterior.info
        assert str(loaded.ground) == str(posterior.ground)
    pd.testing.assert_frame_equal(gi.load(tmp_path).cross_validate(), posterior.cross_validate())


@pytest.mark.slow
def test_the_seed_fixes_the_result_whatever_the_threads(posterior, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    pd.testing.assert_frame_equal(
        gi.invert(MESH, block_gravity()).parameters, posterior.parameters, check_exact=True
    )


@pytest.mark.slow
def test_another_seed_gives_other_states_but_the_same_cut_off_and_ranges(posterior):
    other = gi.invert(MESH, block_gravity(), seed=1)
    assert not other.parameters.equals(posterior.parameters)
    (cutoff,) = default_thresholds(posterior, "density")
    assert default_thresholds(other, "density") == [cutoff]
    first, second = (uncertainty.targets(own, cutoff).iloc[0] for own in (posterior, other))
    for quantity in ("volume", "contrast"):
        error = np.hypot(first[f"{quantity}_error"], second[f"{quantity}_error"])
        assert abs(first[f"{quantity}_p50"] - second[f"{quantity}_p50"]) < 3 * error
        width = first[f"{quantity}_p90"] - first[f"{quantity}_p10"]
        assert first[f"{quantity}_error"] < 0.4 * width


@pytest.mark.parametrize("error", [None, 0])
@pytest.mark.slow
def test_readings_without_noise(error):
    survey = gi.Gravity(grid_stations(10, 700, 10))
    values = gi.forward(gi.Mesh([310, 490], [215, 395], [-160, -45]), 500, survey)
    posterior = gi.invert(MESH, survey.with_values(values, error))
    assert correlation(posterior, block()) > 0.8
    assert 250 < posterior.parameters["density_contrast"].median() < 800
    assert posterior.info["residuals"]["g_z"] < (1e-8 if error == 0 else 0.02 * values.std())


@pytest.mark.slow
def test_every_kind_of_data_on_a_padded_mesh_under_a_hill(random):
    edges = np.r_[-200, -50, np.arange(0, 601, 50), 650, 800]
    ground = [[x, y, 20 - 0.1 * x] for x in (-200, 800) for y in (-200, 800)]
    mesh = gi.Mesh(edges, edges, [-400, -300, *range(-250, 1, 50)]).below(ground)
    body = np.zeros(mesh.shape)
    body[2:4, 6:10, 6:10] = 1
    truth, places = (
        {"density": -400 * body, "susceptibility": 0.05 * body},
        grid_stations(9, 600, 30),
    )
    points = np.column_stack([[320] * 5, [320] * 5, np.linspace(-90, -290, 5)])
    cores = truth["density"].ravel()[mesh.locate(points)] + random.normal(2670, 30, 5)
    data = [
        measured(mesh, truth["density"], gi.Gravity(places, trend="plane"), random, 0.005),
        measured(mesh, truth["density"], gi.Gravity(places[::3], component="g_zz"), random, 1),
        measured(mesh, truth["susceptibility"], gi.Magnetic(places, field=FIELD), random, 1),
        gi.Samples("density", points, cores, background=2670),
        gi.CellValues("susceptibility", [275, 275, -175], [0.05]),
        gi.Differences("density", [25, 25, -175], [75, 25, -175], [0]),
    ]
    posterior = gi.invert(mesh, data)
    assert min(correlation(posterior, truth[name], name) for name in truth) > 0.75
    draws = posterior.simulate(5, seed=0, at_samples=True)
    np.testing.assert_allclose(draws[f"{data[3].name}_1_at_samples"], np.tile(cores, (5, 1)))
    np.testing.assert_allclose(draws["susceptibility"].sel(x=275, y=275, z=-175), 0.05)
    assert (np.isnan(draws["density"].values) == ~mesh.active).all()
    np.testing.assert_allclose(posterior.predict(posterior.data[3])["mean"], cores)


@pytest.mark.slow
def test_a_stated_host_and_stated_bodies_are_kept():
    host = gi.Prior([gi.Covariance("spherical", {"density": 100}, 200)], mean={"density": 50})
    survey = block_gravity()
    survey = survey.with_values(survey.values + gi.forward(MESH, 50, survey))
    known = gi.Bodies({"density": 500}, (0.01, 0.08), (500, 350, (200, 300)), 40, 0, rake=0)
    posterior = gi.invert(MESH, survey, host, ground=known)
    table = posterior.parameters
    assert posterior.prior.covariances[0].sill == {"density": 100}
    assert (table["host_level"] == 1).all()
    assert (table.filter(regex="kind.*contrast") == 500).all(axis=None)
    assert table.filter(like="proportion").sum(axis=1).between(0.01, 0.082).all()
    np.testing.assert_allclose(table[["field_1_range_major", "field_1_azimuth"]] / [500, 40], 1)
    assert table["field_2_range_third"].between(200, 300).all()
    assert float(posterior.mean["density"].median()) == pytest.approx(50, abs=5)
    assert correlation(posterior, block()) > 0.85


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_gaussian_ground_comes_out_as_gaussian(random):
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 200)])
    truth = prior.simulate(MESH, 1, seed=0)["density"].values[0]
    survey = measured(MESH, truth, gi.Gravity(grid_stations(12, 700, 10)), random, 0.005)
    sampled, exact = gi.invert(MESH, survey), gi.invert(MESH, survey, prior)
    assert correlation(sampled, exact.mean["density"].values) > 0.8
    low, high = sampled.quantile([0.05, 0.95])["density"].values
    # The units allow ground that a Gaussian does not, so their intervals are on the wide side.
    assert 0.82 < np.mean((low < truth) & (truth < high)) < 0.985


@pytest.mark.slow
def test_a_folded_bed_is_read_as_one(random):
    mesh = gi.Mesh.regular((0, 0, -450), (20, 20, 9), 50)
    z, y, x = np.meshgrid(*mesh.centres[::-1], indexing="ij")
    truth = 0.08 * np.clip(1.3 - abs(z + 190 + 90 * np.sin((x + 0.5 * y) / 110)) / 50, 0, 1)
    survey = measured(mesh, truth, gi.Magnetic(grid_stations(16, 1000, 20), field=FIELD), random, 5)
    posterior = gi.invert(mesh, survey)
    assert posterior.parameters["bed_susceptibility_contrast"].median() > 0.02
    assert correlation(posterior, truth, "susceptibility") > 0.6


def test_new_readings_over_a_sharp_anomaly_get_its_raised_errors():
    listed = block_gravity(error=0.001)
    with pytest.warns(gi.GeoinvWarning, match="not converged"):
        posterior = gi.invert(MESH, listed, effort=0.05)
    beside = gi.Gravity(listed.stations + np.array([1, 0, 0]), listed.values, listed.error)
    raised = posterior.data[0].error
    assert raised.max() > 2 * raised.min()
    np.testing.assert_allclose(posterior.predict(beside)["error"], raised)


def test_too_little_effort_is_warned_of():
    with pytest.warns(gi.GeoinvWarning, match="not converged.*Do not sign any range.*--effort"):
        account = gi.invert(MESH, block_gravity(), effort=0.05).info["sampler"]
    assert not account["converged"]


@pytest.mark.slow
def test_errors_that_are_listed_too_small_are_sampled(random):
    survey = block_gravity()
    posterior = gi.invert(MESH, survey.with_values(survey.values, 0.001), effort=4)
    # The floor raises some readings' errors, and one factor fits their mean weight.
    errors = posterior.parameters["error_scale"] / np.sqrt(np.mean(posterior.data[0].error ** -2))
    assert errors.quantile(0.01) < 0.008 < errors.quantile(0.99) < 1.6 * errors.quantile(0.01)


@pytest.mark.slow
def test_ranges_hold_the_truth_on_ground_that_is_drawn_from_the_prior():
    from benchmarks.self_calibration import ranks

    found = ranks(range(24))
    held = ((found > 0.1) & (found < 0.9)).mean()
    # Each share has a standard error of 0.08 about 0.8, and each mean rank one of 0.06 about 0.5.
    assert held.between(0.58, 0.99).all(), held
    means = found.mean()
    assert means.drop("log likelihood").between(0.32, 0.68).all(), means
    # The finite step fits the readings a little less well than the truth does.
    assert 0.32 < means["log likelihood"] < 0.75


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_the_default_chains_give_the_ranges_of_ten_times_as_long_ones():
    from benchmarks.stability import CASES, reference, spans

    case = "A plate under gravity"
    apart = spans([CASES[case](), reference(case)])
    assert apart.loc[0.5].max() < 0.25
    # One chain can set the far end of a range, so one of the six ends may be far off.
    *others, worst = np.sort(apart.loc[[0.1, 0.9]], axis=None)
    assert max(others) < 0.45
    assert worst < 1.5


def test_gaussian_ground_is_todays_fit_and_serves_jobs_that_are_too_large(monkeypatch):
    survey = block_gravity().subset(slice(None, None, 5))
    fitted = gi.fit(MESH, survey)
    expected = gi.invert(MESH, fitted.data, fitted.prior)
    assert (expected.info["ground"], len(expected.parameters)) == ("gaussian", 0)
    xr.testing.assert_allclose(gi.invert(MESH, survey, ground="gaussian").mean, expected.mean)
    monkeypatch.setattr(sampling_plan, "MOST_READINGS", 20)
    monkeypatch.setattr(sampling_plan, "MOST_FREE_CELLS", 20)
    with pytest.warns(gi.GeoinvWarning, match="taken as Gaussian.* 29 readings"):
        xr.testing.assert_allclose(gi.invert(MESH, survey).mean, expected.mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ground": "body"}, "Did you mean 'bodies'"),
        ({"ground": gi.Bodies({"grade": 1})}, "property in contrast"),
        ({"ground": "bodies", "solver": "sparse"}, "direct solver"),
        ({"ground": "bodies", "memory": "1MB"}, "do not fit in memory"),
        ({"ground": gi.Bodies({"density": 900}), "bounds": {"density": (0, 600)}}, "outside its"),
        ({"seed": -1}, "seed"),
        ({"effort": 0}, "effort multiplies"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gi.InputError, match=message):
        gi.invert(MESH, block_gravity(), **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contrast": 500}, "map each property"),
        ({"contrast": {"density": (600, 300)}}, "lower end first"),
        ({"contrast": {"density": 0.5}}, "g/cm³"),
        ({"proportion": 5}, "0.05"),
        ({"ranges": (0, 100)}, "above zero"),
        ({"dip": (1, 2, 3)}, "one number or"),
    ],
)
def test_bodies_refuse_what_cannot_be_meant(arguments, message):
    with pytest.raises(gi.InputError, match=message):
        gi.Bodies(**arguments)
