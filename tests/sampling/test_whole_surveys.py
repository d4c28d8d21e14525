"""The matrix-free sampler against the stored one, and the joining of tiles."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import geoinv as gi
from geoinv.cokriging import Problem
from geoinv.cokriging.direct import Assembly
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.cokriging.responses import Responses, banded_operators
from geoinv.geology.prior import ScalePrior
from geoinv.runtime.resources import Resources
from geoinv.sampling.likelihood import MarginalLikelihood
from geoinv.sampling.null_model import fit_null_model
from geoinv.sampling.plan import sampling_plan
from geoinv.sampling.readings import whitening_of
from geoinv.sampling.tiling import Tiling, without_regional

from cases import FIELD, grid_stations, measured

MESH = gi.Mesh.regular((0, 0, -300), (24, 24, 6), 50)
CONTRASTS = {"density": 500.0, "susceptibility": 0.05}
HOST = gi.Prior([gi.Covariance("spherical", {"density": 1e3, "susceptibility": 1e-5}, 200)])


def surveyed(random, magnetic, draped=False):
    places = grid_stations(24, 1200, 40) + draped * random.uniform(-15, 15, (576, 3))
    survey = gi.Magnetic(places, field=FIELD) if magnetic else gi.Gravity(places)
    model = np.zeros(MESH.shape)
    model[2:4, 5:9, 4:8] = model[2:5, 15:18, 10:14] = CONTRASTS[survey.property]
    error = 0.02 * np.ptp(gi.forward(MESH, model, survey))
    return model, measured(MESH, model, survey, random, error)


@pytest.mark.parametrize("magnetic", [False, True])
@pytest.mark.parametrize("draped", [False, True])
def test_banded_products_are_within_the_noise_and_have_their_adjoint(random, magnetic, draped):
    model, survey = surveyed(random, magnetic, draped)
    mesh = MESH.below([[0, 0, 9], [1200, 0, 9], [0, 1200, -60]]) if draped else MESH
    responses = Responses(
        Problem.on_mesh(mesh, [survey], HOST), survey.error, CONTRASTS, banded_operators
    )
    assert type(responses._blocks[0][2]).__name__ == ("SkinnedRows" if draped else "BandedRows")
    models = np.array([[own.ravel()] * 2 for own in (model, model[::-1, ::-1])], "f4")
    exact = [gi.forward(mesh, own[0].reshape(mesh.shape), survey) / survey.error for own in models]
    found, values = responses.apply(models), random.normal(size=(2, 576)).astype("f4")
    assert np.std(found - exact) < 0.2 < np.std(exact) / 10
    assert np.vdot(found, values) == pytest.approx(np.vdot(models, responses.adjoint(values)), 1e-3)


def two_kinds(kinds, random):
    """Return surveys of some components over ground with relief, and the readings of its bodies."""
    corners = [[0, 0, 0], [1200, 0, -20], [0, 1200, -90], [1200, 1200, -30]]
    mesh = MESH.below([*corners, [600, 600, -15]])
    model, _ = surveyed(random, False)
    places = grid_stations(20, 1200, 0) + random.uniform(-15, 15, (400, 3)) * [1, 1, 0.2]
    places[:, 2] += mesh.surface_at(places) + 60
    sets, exact = [], []
    for component in kinds:
        survey = gi.Gravity(places, component=component) if component != "tmi" else None
        survey = survey or gi.Magnetic(places, field=FIELD)
        own = model / 500 * CONTRASTS[survey.property]
        exact.append(gi.forward(mesh, own, survey))
        sets.append(measured(mesh, own, survey, random, 0.02 * np.ptp(exact[-1])))
    return Problem.on_mesh(mesh, sets, HOST), np.concatenate(exact)


@pytest.mark.parametrize(
    ("kinds", "tolerance"),
    [(["g_z"], 0.2), (["tmi"], 0.2), (["g_z", "tmi"], 0.2), (["g_z", "g_zz"], 0.8)],
)
def test_the_matrix_free_likelihood_follows_the_exact_one(random, kinds, tolerance):
    problem, exact = two_kinds(kinds, random)
    error = problem.error
    # The bodies are too weak, right, and right in a host that is too strong.
    residuals = (problem.residual - np.outer([0.7, 1, 1], exact)) / error
    found = []
    for host in (Assembly(problem, Resources.of()).matrix, NeighbourCovariances(problem)):
        whitening = whitening_of(problem, host, error)
        no_patterns = np.zeros((0, len(error))), np.zeros(0, int)
        likelihood = MarginalLikelihood(whitening, ScalePrior(), ScalePrior(), *no_patterns)
        rotated = whitening.rotate(residuals.astype("f4"))
        value = likelihood.at_scales(rotated, np.exp([0, 0, 1]), np.ones(3), np.zeros((3, 0)))
        alone = fit_null_model(problem, whitening, error, ScalePrior())
        found.append((np.diff(value.log_likelihood), likelihood.gradient(value), alone.host_scale))
    (changes, gradient, scale), (free_changes, free_gradient, free_scale) = found
    np.testing.assert_allclose(free_changes, changes, rtol=tolerance)
    assert np.linalg.norm(free_gradient - gradient) < tolerance * np.linalg.norm(gradient)
    assert free_scale == pytest.approx(scale, rel=0.2)


def test_joins_keep_the_bodies_whole_and_show_in_neither_mean_nor_spread(random):
    mesh = gi.Mesh.regular((0, 0, -50), (100, 100, 1), 50)
    tiling = Tiling.of(mesh, 100)
    assert len(tiling.boxes) == 4

    def bodies(box, share):
        noise = random.normal(size=(300, 1, mesh.active[box].size)).reshape(
            300, *mesh.active[box].shape
        )
        field = gaussian_filter(noise, (0, 0, 1.5, 1.5), mode="wrap")
        models = (field > np.quantile(field, 1 - share)).reshape(300, 1, -1).astype("f4")
        directions = models * np.array([[1], [2], [3]], "f4")
        return {"models": models, "directions": directions, "rocks": models[:, 0].astype("u1")}

    shares = [0.1, 0.2, 0.1, 0.2]
    parts = tiling.joined(map(bodies, tiling.boxes, shares), np.ones(1), 0)
    joined = parts["models"]
    np.testing.assert_array_equal(parts["directions"], joined * [[1], [2], [3]])
    np.testing.assert_array_equal(parts["rocks"], joined[:, 0])
    joined = joined.reshape(300, 100, 100)
    assert set(np.unique(joined)) == {0, 1}
    across, along = joined.mean(axis=(0, 1)), joined[:, :, :35].mean(axis=(0, 2))
    np.testing.assert_allclose([across[:35].mean(), across[65:].mean()], [0.1, 0.2], atol=0.01)
    assert np.abs(np.diff(across)).max() < 0.03
    np.testing.assert_allclose(along, 0.1, atol=0.025)


def test_tiles_are_given_compact_anomalies_whole_and_no_regional_ground():
    mesh = gi.Mesh.regular((0, 0, -100), (120, 100, 2), 50)
    body = np.zeros(mesh.shape)
    body[0, 40:48, 50:60] = 1
    regional = 3 + 0.3 * np.sin(mesh.centres[0] / 3000) * np.ones(mesh.shape)
    left = without_regional(mesh, (body + regional).ravel(), 70).reshape(mesh.shape)
    np.testing.assert_allclose(left, body, atol=0.04)


@pytest.mark.slow
def test_tiles_find_a_body_on_their_seam_and_the_result_is_stored(random, monkeypatch, tmp_path):
    halves = [slice(0, 17), slice(7, 24)]
    monkeypatch.setattr(Tiling, "of", lambda mesh, length: Tiling(mesh, [slice(0, 24)], halves))
    model, survey = surveyed(random, True)
    posterior = gi.invert(MESH, survey, ground="bodies", solver="iterative")
    assert posterior.info["sampler"]["tiles"] == 2
    assert 0.8 < posterior.info["misfits"]["tmi"] < 1.1
    chance = gi.uncertainty.probability(posterior, above=0.02).values
    assert chance[2:5, 15:18, 10:14].mean() > 0.5 > 0.01 > chance[model == 0].mean() / 2
    posterior.save(tmp_path / "tiles.nc")
    draws = [own.simulate(2, seed=3) for own in (posterior, gi.load(tmp_path / "tiles.nc"))]
    np.testing.assert_allclose(*(own["susceptibility"] for own in draws), atol=1e-6)


@pytest.mark.parametrize(
    ("side", "words"),
    [(20, "stored sens"), (50, "matrix-free, in one"), (200, "4 x 4 overlapping")],
)
def test_the_approach_follows_the_size(side, words):
    mesh = gi.Mesh.regular((0, 0, -800), (side, side, 16), 50)
    survey = gi.Gravity(grid_stations(side, 50 * side, 5))
    plan = sampling_plan(mesh, [survey])
    assert words in str(plan)
    assert plan.too_large() is None


@pytest.mark.slow
def test_tiles_keep_bounds_heed_logs_and_give_rocks(random, monkeypatch):
    halves = [slice(0, 17), slice(7, 24)]
    monkeypatch.setattr(Tiling, "of", lambda mesh, length: Tiling(mesh, [slice(0, 24)], halves))
    _, survey = surveyed(random, True)
    logs = gi.Logs(
        [[600, 825, -70], [1000, 200, 0]], [[600, 825, -180], [1000, 200, -250]], ["bodies", "host"]
    )
    bounds = {"susceptibility": (0, None)}
    posterior = gi.invert(MESH, [survey, logs], solver="iterative", bounds=bounds, effort=0.5)
    assert posterior.info["sampler"]["tiles"] == 2
    assert posterior.simulate(3, seed=0)["susceptibility"].min() >= 0
    bodies = posterior.rocks.sel(rock="bodies").values
    assert bodies[3, 16, 11:13].mean() > 0.7 > 0.1 > bodies[1:, 3:5, 19:21].mean()


@pytest.mark.slow
def test_tiles_take_the_iterative_solver_and_can_still_be_validated(random, monkeypatch):
    halves = [slice(0, 17), slice(7, 24)]
    monkeypatch.setattr(Tiling, "of", lambda mesh, length: Tiling(mesh, [slice(0, 24)], halves))
    monkeypatch.setattr("geoinv.sampling.plan.FREE_FROM", 100)
    _, survey = surveyed(random, True)
    posterior = gi.invert(MESH, survey)
    assert (posterior.info["sampler"]["tiles"], posterior.info["solver"]) == (2, "iterative")
    # Strata would end in a wall at each join.
    assert [unit.name for unit in posterior.ground._priors.stack.units][:2] == ["bed", "bodies 1"]
    assert 0.8 < posterior.cross_validate()["standardized"].std() < 1.2


@pytest.mark.slow
def test_tiles_leave_the_field_of_a_deep_and_wide_source_to_the_regional(random, monkeypatch):
    halves = [slice(0, 17), slice(7, 24)]
    monkeypatch.setattr(Tiling, "of", lambda mesh, length: Tiling(mesh, [slice(0, 24)], halves))
    _, survey = surveyed(random, True)
    deep = gi.forward(gi.Mesh([1000, 4000], [-2000, 1000], [-4000, -2000]), 0.2, survey)
    survey = survey.replace(values=survey.values + deep)
    posterior = gi.invert(MESH, survey, ground="bodies", solver="iterative")
    assert posterior.info["sampler"]["tiles"] == 2
    regional = posterior.background(survey)["regional"]
    assert np.std(regional - deep) < 0.5 * deep.std()
    places = gi.uncertainty.targets(posterior)[["x", "y"]].to_numpy()
    np.testing.assert_allclose(places[np.argsort(places[:, 0])], [[300, 350], [600, 825]], atol=60)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_neither_a_plane_nor_a_tile_without_readings_shows_in_the_result(random, monkeypatch):
    halves = [slice(0, 24), slice(14, 48)], [slice(0, 24)]
    wide = gi.Mesh.regular((0, 0, -300), (24, 48, 6), 50)
    monkeypatch.setattr(Tiling, "of", lambda mesh, length: Tiling(mesh, *halves))
    _, survey = surveyed(random, False)
    survey = survey.subset(survey.stations[:, 1] < 700)
    tilted = survey.replace(values=survey.values + 0.02 * survey.stations[:, 0], trend="plane")
    posterior = gi.invert(wide, tilted, ground="bodies", solver="iterative", effort=0.3)
    assert posterior.info["sampler"]["tiles"] == 1
    assert np.median(posterior.data[0].error) < 1.5 * survey.error[0]
    unsurveyed = posterior._states.models.reshape(-1, *wide.shape)[:, :, 24:]
    assert np.abs(np.median(unsurveyed, axis=(2, 3))).mean() < 8
