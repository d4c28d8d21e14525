import tracemalloc

import numpy as np
import pytest

import geoinv as gi
from geoinv.cokriging.gridded import GriddedSolver
from geoinv.mesh.tensor import described
from geoinv.numerics.row_store import SparseRowStore

from cases import FIELD, density_prior, grid_stations, hilly_mesh, measured, stations, underground
from dense import Twin, assert_close, assert_matches, grid_points


def two_surveys(random, trend="plane", error=0.01):
    surface = gi.Gravity(stations(random, 21), random.normal(3, 0.1, 21), error, trend=trend)
    hole = gi.Gravity(underground(random, 8), random.normal(0, 30, 8), 2, component="g_zz")
    return [surface, hole]


@pytest.mark.parametrize(
    ("trend", "uneven", "support"),
    [(None, False, "cell"), ("constant", True, "point"), ("plane", False, "point")],
)
def test_matches_dense_cokriging(random, trend, uneven, support):
    mesh, data = hilly_mesh(uneven), two_surveys(random, trend)
    mean, scale = random.normal(0, 50, mesh.shape), random.uniform(0.5, 2, mesh.shape)
    prior = density_prior(
        support=support, depth_weighting=0.6, mean={"density": mean}, scale={"density": scale}
    )
    posterior, twin = gi.invert(mesh, data, prior), Twin(mesh, data, prior)
    assert_matches(posterior, twin)
    for component, owner in (("g_z", data[0]), ("g_zz", data[1]), ("g_e", None)):
        query = gi.Gravity(stations(random, 7), component=component)
        table, (mean, variance) = posterior.predict(query), twin.predict(query, owner)
        assert_close(table["mean"], mean)
        assert_close(table["std"] ** 2, variance)
    assert_close(posterior.residuals()["predicted"][:21], twin.predict(data[0], data[0])[0])


@pytest.mark.parametrize("uneven", [False, True])
def test_level_grids_match_dense_cokriging_without_a_stored_matrix(random, monkeypatch, uneven):
    monkeypatch.setattr("geoinv.cokriging.costs._FOR_ONE_READING", 1e9)
    monkeypatch.setattr("geoinv.cokriging.costs._GRIDDED_ROWS", 7)
    mesh = gi.Mesh([-40, 0, 20, 40, 60, 80, 120], np.arange(6) * 20.0, [-80, -40, -20, 0, 20])
    mesh = mesh.below([[0, 0, 22], [120, 0, 22], [0, 125, -5]]) if uneven else mesh
    places = grid_stations(5, 100, 30)
    data = [
        gi.Gravity(places[3:], random.normal(3, 0.1, 22), 0.01, trend="plane"),
        gi.Magnetic(places + np.array([3, 4, 5]), random.normal(0, 30, 25), 2, field=FIELD),
    ]
    sill = {"density": 1e4, "susceptibility": 1e-4}
    structure = gi.Covariance("spherical", sill, (90, 60, 50), azimuth=30, correlation=0.6)
    prior = gi.Prior([structure], support="cell", depth_weighting=0.5)
    posterior, twin = gi.invert(mesh, data, prior), Twin(mesh, data, prior)
    assert isinstance(posterior._conditional.solver, GriddedSolver)
    assert_matches(posterior, twin)
    query = gi.Gravity(stations(random, 7, 30))
    table, (mean, variance) = posterior.predict(query), twin.predict(query, data[0])
    assert_close(table["mean"], mean)
    assert_close(table["std"] ** 2, variance)
    draws = posterior.simulate(3, seed=1)["density"].fillna(0)
    monkeypatch.undo()
    assert_close(draws, gi.invert(mesh, data, prior).simulate(3, seed=1)["density"].fillna(0))


@pytest.mark.parametrize("support", ["cell", "point"])
def test_variance_beside_samples_of_short_range_matches_dense_cokriging(
    random, monkeypatch, support
):
    monkeypatch.setattr("geoinv.cokriging.direct._NEIGHBOURS", 7)
    mesh = gi.Mesh.regular((0, 0, -80), (1, 70, 2), (120, 10, 40))
    points = random.uniform([1, 1, -79], [119, 699, -1], (25, 3))
    data = [gi.Samples("density", points, random.normal(0, 99, 25), 5), *two_surveys(random)]
    data.append(gi.CellValues("density", points[:2] + 1, [40, -20], 5, name="cells"))
    prior = gi.Prior(
        [gi.Covariance("spherical", {"density": 1e4}, (50, 2000, 900))], support=support
    )
    posterior = gi.invert(mesh, data, prior)
    store = posterior._conditional.solver.stores[0]["density"]
    assert isinstance(store, SparseRowStore) == (support == "point")
    assert_matches(posterior, Twin(mesh, data, prior))


def test_leave_one_out_matches_refitting(random):
    mesh, (survey, hole), prior = hilly_mesh(), two_surveys(random), density_prior()
    table = gi.invert(mesh, [survey, hole], prior).cross_validate()
    assert list(table["name"].unique()) == ["g_z", "g_zz"]
    for row in (0, 13):
        rest = gi.invert(mesh, [survey.subset(np.arange(21) != row), hole], prior)
        expected = rest.predict(survey.subset([row])).iloc[0]
        np.testing.assert_allclose(table.loc[row, expected.index].astype(float), expected, 1e-7)


@pytest.mark.parametrize("trend", [None, "plane"])
def test_exact_data_are_reproduced_by_the_mean_and_every_realization(random, trend):
    mesh, prior = hilly_mesh(), density_prior()
    truth = prior.simulate(mesh, 1, seed=0)["density"][0]
    survey = measured(mesh, truth, gi.Gravity(stations(random, 30), trend=trend), random, 0)
    posterior = gi.invert(mesh, survey, prior)
    assert_close(posterior.predict(survey)["mean"], survey.values)
    columns = survey.trend_columns()
    for model in [posterior.mean["density"], *posterior.simulate(3, seed=0)["density"]]:
        left = survey.values - gi.forward(mesh, model, survey)
        left -= columns @ np.linalg.pinv(columns) @ left
        assert np.abs(left).max() < 1e-8 * np.abs(survey.values).max()


def test_more_exact_data_than_cells(random):
    mesh = gi.Mesh.regular((0, 0, -40), (3, 3, 1), 40)
    truth = random.normal(0, 100, mesh.shape)
    survey = measured(mesh, truth, gi.Gravity(stations(random, 40)), random, 0)
    posterior = gi.invert(mesh, survey.with_values(survey.values + 7), density_prior())
    assert_close(posterior.mean["density"], truth, 1e-7)
    with pytest.raises(gi.InputError, match="error above zero"):
        gi.invert(mesh, survey.with_values(random.normal(size=40)), density_prior())


def test_duplicates(random):
    mesh, prior, (a, b) = hilly_mesh(), density_prior(), stations(random, 2)
    twice = gi.invert(mesh, gi.Gravity([a, a, b], [1, 3, 0], 0.2), prior)
    once = gi.invert(mesh, gi.Gravity([a, b], [2, 0], [0.2 / np.sqrt(2), 0.2]), prior)
    assert_close(twice.mean["density"], once.mean["density"].values)
    assert_close(twice.std["density"], once.std["density"].values)
    with pytest.raises(gi.InputError, match="Row 0 of g_z and row 2 of g_z"):
        gi.invert(mesh, gi.Gravity([a, b, a], [1, 0, 3], 0), prior)
    agreeing = gi.invert(mesh, gi.Gravity([a, b, a], [1, 0, 1], 0), prior)
    single = gi.invert(mesh, gi.Gravity([a, b], [1, 0], 0), prior)
    assert_close(agreeing.std["density"], single.std["density"].values)


def test_intervals_cover_and_realizations_have_the_cokriging_variance(random):
    mesh = gi.Mesh.regular((0, 0, -100), (10, 10, 5), 20)
    prior = gi.Prior([gi.Covariance("spherical", {"susceptibility": 1e-4}, (90, 70, 50))])
    template, inside = gi.Magnetic(grid_stations(7, 200, 10), field=FIELD), []
    for truth in prior.simulate(mesh, 60, seed=0)["susceptibility"]:
        survey = measured(mesh, truth, template, random, 10.0)
        posterior = gi.invert(mesh, survey, prior)
        mean, std = posterior.mean["susceptibility"], posterior.std["susceptibility"]
        inside.append(float((abs(truth - mean) < 1.645 * std).mean()))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.015)
    draws = posterior.simulate(2000, seed=0)["susceptibility"]
    np.testing.assert_allclose(draws.std("realization"), std, rtol=0.07)
    assert (abs(draws.mean("realization") - mean) < 0.1 * std).all()
    misfit = survey.values - draws.values.reshape(2000, -1) @ gi.sensitivity(mesh, survey).T
    assert misfit.std(axis=1, ddof=1).mean() == pytest.approx(10, rel=0.1)


def test_a_shift_to_utm_coordinates_changes_nothing(random):
    mesh, data, shift = hilly_mesh(True), two_surveys(random), np.array([3.5e6, 5.5e6, 0])
    moved_mesh = gi.Mesh(*(e + s for e, s in zip(mesh.edges, shift, strict=True)), mesh.active)
    moved_mesh = described(moved_mesh, ground=mesh.surface)
    moved = [
        gi.Gravity(s.stations + shift, s.values, s.error, component=s.component, trend=s.trend)
        for s in data
    ]
    expected = gi.invert(mesh, data, density_prior()).mean["density"].values
    assert_close(gi.invert(moved_mesh, moved, density_prior()).mean["density"], expected, 1e-7)


def test_stations_over_nodes_are_stable(random):
    mesh = gi.Mesh.regular((0, 0, -60), (5, 5, 3), 20)
    prior = gi.Prior([gi.Covariance("spherical", {"susceptibility": 1e-4}, 70)])
    nodes, truth = grid_points(mesh.x_edges, mesh.y_edges, [5.0]), random.random(mesh.shape) / 50
    results = []
    for points in (nodes, nodes + 1e-6):
        survey = gi.Magnetic(points, field=FIELD)
        survey = survey.with_values(gi.forward(mesh, truth, survey), 1)
        results.append(
            (survey.values, gi.invert(mesh, survey, prior).mean["susceptibility"].values)
        )
    for first, second in zip(*results, strict=True):
        assert_close(first, second, 1e-5)


@pytest.mark.slow
def test_a_small_budget_is_kept_and_changes_nothing(random):
    mesh = gi.Mesh.regular((0, 0, -200), (40, 40, 20), (25, 25, 10))
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, (100, 100, 50))])
    survey = gi.Gravity(grid_stations(24, 1000, 5), random.normal(0, 0.05, 576), 0.01)
    roomy = gi.invert(mesh, survey, prior)
    expected = roomy.mean, roomy.std, roomy.simulate(3, seed=0)
    tracemalloc.start()
    tight = gi.invert(mesh, survey, prior, memory="25MB")  # G would take 147 MB.
    actual = tight.mean, tight.std, tight.simulate(3, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25e6
    for first, second in zip(actual, expected, strict=True):
        assert_close(first["density"], second["density"].values, 1e-10)
    assert_close(tight.predict(survey.subset([3, 9])), roomy.predict(survey.subset([3, 9])).values)
    with pytest.raises(gi.InputError, match="needs at least"):
        gi.invert(mesh, survey, prior, memory="1MB")
