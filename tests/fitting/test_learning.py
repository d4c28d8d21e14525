import numpy as np
import pytest

import geoinv as gi
from geoinv.fitting.subsets import choose_subsets

from cases import BLOCK_MESH, FIELD, block, grid_stations, measured

MESH = gi.Mesh.regular((0, 0, -500), (14, 14, 5), 100)
STATIONS = grid_stations(14, 1400, 20)


def survey_of(ranges=(500, 500, 300), seed=0, error=5.0, **options):
    prior = gi.Prior([gi.Covariance("spherical", {"susceptibility": 1e-4}, ranges, **options)])
    truth = prior.simulate(MESH, 1, seed=seed)["susceptibility"][0]
    template = gi.Magnetic(STATIONS, field=FIELD)
    return prior, truth, measured(MESH, truth, template, np.random.default_rng(seed), error)


def test_default_fit_is_calibrated_and_stays_simple():
    inside, ranges, simple = [], [], []
    for seed in range(5):
        _, truth, survey = survey_of(seed=seed)
        posterior = gi.invert(MESH, survey, ground="gaussian")
        miss = abs(truth - posterior.mean["susceptibility"]) / posterior.std["susceptibility"]
        first = posterior.prior.covariances[0]
        inside.append(float((miss < 1.645).mean()))
        ranges.append(first.ranges[0])
        simple.append(first.ranges[0] == first.ranges[1] and not posterior.fit.passes)
    assert 0.83 < np.median(inside) < 0.96
    assert np.median(ranges) == pytest.approx(500, rel=0.25)
    assert sum(simple) >= 4


def test_anisotropy_is_found():
    _, _, survey = survey_of((1200, 300, 300), azimuth=60)
    structure = gi.fit(MESH, survey, adaptive=False).prior.covariances[0]
    assert structure.azimuth == pytest.approx(60, abs=12)
    assert structure.ranges[0] > 2 * structure.ranges[1]


def test_errors_are_estimated_raised_or_kept_exact():
    _, _, noisy = survey_of(error=60.0)
    unlisted = gi.Magnetic(STATIONS, noisy.values, field=FIELD)
    assert gi.fit(MESH, unlisted, adaptive=False).data[0].error[0] == pytest.approx(60, rel=0.35)
    fitted = gi.fit(MESH, noisy.with_values(noisy.values, 6), adaptive=False)
    assert fitted.data[0].error[0] == pytest.approx(60, rel=0.35)
    assert "errors were raised" in str(fitted)
    query = gi.Magnetic(STATIONS[:3] + 1, error=12, field=FIELD)
    predicted = gi.invert(MESH, fitted.data, fitted.prior).predict(query)
    np.testing.assert_allclose(predicted["error"], 2 * fitted.data[0].error[0])
    assert (
        gi.fit(MESH, noisy.with_values(noisy.values, 150), adaptive=False).data[0].error[0] == 150
    )
    assert not gi.fit(MESH, survey_of(error=0.0)[2]).data[0].error.any()


def test_fixed_values_stay_and_limits_hold():
    prior, _, survey = survey_of((700, 400, 300), azimuth=20)
    prior = gi.Prior([prior.covariances[0].replace(sill={"susceptibility": 1.0e-2})])
    fitted = gi.fit(MESH, survey, prior, fixed=["ranges", "azimuth", "dip", "rake", "error"])
    (structure,) = fitted.prior.covariances
    assert (structure.ranges, structure.azimuth) == ((700, 400, 300), 20)
    assert structure.sill["susceptibility"] == pytest.approx(1e-4, rel=0.3)
    assert (fitted.data[0].error == 5).all()
    with pytest.warns(gi.GeoinvWarning, match="ended on a bound for ranges"):
        fitted = gi.fit(MESH, survey, limits={"ranges": (100, 200)}, adaptive=False)
    assert max(fitted.prior.covariances[0].ranges) == pytest.approx(200)
    # The data ask for longer ranges, so only limits above them can show that the low one holds.
    with pytest.warns(gi.GeoinvWarning, match="ended on a bound for ranges"):
        fitted = gi.fit(MESH, survey, limits={"ranges": (2000, 2500)}, adaptive=False)
    assert min(fitted.prior.covariances[0].ranges) == pytest.approx(2000)


def test_surface_gravity_leaves_the_vertical_range_undetermined(random):
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    truth = prior.simulate(MESH, 1, seed=1)["density"][0]
    fitted = gi.fit(MESH, measured(MESH, truth, gi.Gravity(STATIONS), random, 0.01), adaptive=False)
    assert fitted.parameters.loc["ranges.third", "status"] == "undetermined"
    assert "did not determine" in str(fitted)


def test_adaptation_sharpens_compact_bodies_wherever_the_origin_is(random):
    truth = np.zeros(MESH.shape)
    truth[2:4, 3:5, 3:5], truth[3:, 9:11, 8:11] = 0.1, 0.05
    survey = measured(MESH, truth, gi.Magnetic(STATIONS, field=FIELD), random, 3.0)
    adapted, stationary = (
        gi.invert(MESH, survey, ground="gaussian"),
        gi.fit(MESH, survey, adaptive=False),
    )
    assert adapted.fit.passes > 0
    assert adapted.prior.scale["susceptibility"].shape == MESH.shape
    assert not stationary.prior.scale
    means = adapted.mean, gi.invert(MESH, stationary.data, stationary.prior).mean
    scores = [np.corrcoef(m["susceptibility"].values.ravel(), truth.ravel())[0, 1] for m in means]
    assert scores[0] > scores[1] + 0.05
    shift = np.array([3.5e6, 5.5e6, 0])
    mesh = gi.Mesh(*(edges + step for edges, step in zip(MESH.edges, shift, strict=True)))
    moved = gi.invert(
        mesh, gi.Magnetic(STATIONS + shift, survey.values, 3.0, field=FIELD), ground="gaussian"
    )
    np.testing.assert_allclose(moved.mean["susceptibility"], means[0]["susceptibility"], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": gi.Gravity(STATIONS, np.full(196, 3.3))}, r"constant \(3.3\)"),
        ({"data": gi.Gravity(STATIONS, STATIONS[:, 0], trend="plane")}, "lie on a plane"),
        ({"data": gi.Gravity(STATIONS[:5], range(5))}, "too few readings"),
        ({"fixed": ["range"]}, "Did you mean 'ranges'"),
        ({"fixed": ["sill"]}, "Give a start"),
        ({"limits": {"ranges": (9, 1)}}, "low <= high"),
        ({"method": "mle"}, "likelihood"),
    ],
)
def test_refusals(random, options, message):
    with pytest.raises(gi.InputError, match=message):
        gi.fit(MESH, **{"data": gi.Gravity(STATIONS, random.random(196), 0.1)} | options)


def test_subsets_stop_growing_with_the_survey(random):
    for count in (200, 400):
        mesh = gi.Mesh.regular((0, 0, -100), (count, count, 10), 10)
        survey = gi.Gravity(grid_stations(count, 10 * count, 5), random.normal(size=count**2))
        subsets = choose_subsets(mesh, [survey], "point")
        assert sum(len(subset.sets[0]) for subset in subsets) <= 1050
        assert max(mesh.active[subset.box].size for subset in subsets) < 35_000


@pytest.mark.slow
def test_windows_recover_the_range(random, monkeypatch):
    monkeypatch.setattr("geoinv.fitting.subsets._LATTICE_CELLS", 2000)
    mesh = gi.Mesh.regular((0, 0, -30), (50, 50, 3), 10)
    prior = gi.Prior([gi.Covariance("spherical", {"susceptibility": 1e-4}, (50, 50, 35))])
    truth = prior.simulate(mesh, 1, seed=0)["susceptibility"][0]
    survey = measured(mesh, truth, gi.Magnetic(grid_stations(50, 500, 5), field=FIELD), random, 2)
    assert len(choose_subsets(mesh, [survey], "point")) == 3
    structure = gi.fit(mesh, survey, fixed=["model"], adaptive=False).prior.covariances[0]
    assert structure.ranges[0] == pytest.approx(50, rel=0.25)


@pytest.mark.filterwarnings("ignore:The fit ended on a bound")
@pytest.mark.parametrize("form", ["variogram", "covariance"])
@pytest.mark.slow
def test_vv_fit_finds_a_gaussian_model_with_a_nugget_in_one_dimension(form):
    def prior(nugget, sill, length):
        structures = [
            gi.Covariance("gaussian", {"a": sill}, length),
            gi.Covariance("nugget", {"a": nugget}),
        ]
        return gi.Prior(structures, support="cell")

    mesh, found = gi.Mesh.regular((0, 0, 0), (500, 1, 1), 1), []
    points = np.column_stack([mesh.centres[0], np.full((500, 2), 0.5)])
    for values in prior(0.3, 0.7, 35).simulate(mesh, 7, seed=0)["a"].values:
        data = gi.CellValues("a", points, values.ravel())
        fitted = gi.fit(mesh, data, prior(0.5, 0.5, 20), method="vv", form=form, adaptive=False)
        smooth, nugget = fitted.prior.covariances
        found.append([nugget.sill["a"], smooth.sill["a"], smooth.ranges[1]])
    assert np.median(found, axis=0) == pytest.approx([0.3, 0.7, 35], rel=0.25)


def test_vv_table_tells_the_true_model_from_a_wrong_one():
    prior, _, survey = survey_of()
    wrong = gi.Prior([prior.covariances[0].replace(ranges=100)])
    tables = [gi.fitting.vv_table(MESH, survey, model) for model in (prior, wrong)]
    misfits = [np.abs(np.log(t["experimental"] / t["theoretical"])).mean() for t in tables]
    assert misfits[0] < 0.4 < misfits[1]
    assert tables[0]["pairs"].sum() == 196 * 195 / 2
    assert len(gi.plot.vv(tables[0]).axes) == 1


@pytest.mark.filterwarnings("ignore:The fit ended")
@pytest.mark.slow
def test_a_large_surveys_variance_is_adapted_to_its_body(monkeypatch):
    monkeypatch.setattr("geoinv.fitting.learning._is_large", lambda *arguments: True)
    survey = measured(
        BLOCK_MESH,
        block(0.1),
        gi.Magnetic(grid_stations(20, 700, 10), field=FIELD),
        np.random.default_rng(0),
        2,
    )
    fitted = gi.fit(BLOCK_MESH, survey)
    scale = fitted.prior.scale["susceptibility"]
    assert fitted.passes > 0
    assert scale[block() > 0].mean() > 2 * np.median(scale)
