import tracemalloc

import numpy as np
import pytest
import xarray as xr

import geoinv as gi
from geoinv import uncertainty
from geoinv.mesh.tensor import ground_volumes

from cases import FIELD, grid_stations, hilly_mesh, measured, stations

MESH = gi.Mesh.regular((0, 0, -120), (12, 12, 6), 20)
PRIOR = gi.Prior([gi.Covariance("spherical", {"density": 4e4}, 100)])
SURVEY = gi.Gravity(grid_stations(8, 240, 2))


def inverted(truth, random):
    return gi.invert(MESH, measured(MESH, truth, SURVEY, random, 0.005), PRIOR)


@pytest.fixture(scope="module")
def joint():
    random, sill = np.random.default_rng(0), {"density": 4e4, "susceptibility": 1e-4}
    data = [
        gi.Gravity(stations(random, 20), random.normal(0, 0.05, 20), 0.02),
        gi.Magnetic(stations(random, 20), random.normal(0, 20, 20), 10, field=FIELD),
    ]
    prior = gi.Prior([gi.Covariance("spherical", sill, 90, correlation=0.8)])
    return gi.invert(hilly_mesh(uneven=True), data, prior)


def test_closed_forms_match_realizations(joint):
    exact = uncertainty.probability(joint, "density", above=-30, below=100)
    counted = uncertainty.probability(joint, "density", above=-30, below=100, count=1500)
    assert (exact.isnull() == ~joint.mesh.active).all()
    xr.testing.assert_allclose(counted, exact, atol=0.05)
    draws = joint.simulate(1500, seed=0)
    under = (draws["density"] < uncertainty.quantiles(joint)["density"]).where(exact.notnull())
    np.testing.assert_allclose(
        under.mean(["realization", "z", "y", "x"]), [0.1, 0.5, 0.9], atol=0.01
    )


def test_streamed_results_equal_those_of_all_realizations_at_once(joint):
    draws, options = joint.simulate(60, seed=2), {"count": 60, "seed": 2}
    both = uncertainty.probability(
        joint, above={"density": 50}, below={"susceptibility": 0}, **options
    )
    expected = ((draws["density"] > 50) & (draws["susceptibility"] < 0)).mean("realization")
    np.testing.assert_allclose(both.fillna(0), expected)
    mean, std = uncertainty.moments(joint, lambda draw: draw["density"] ** 2, **options)
    np.testing.assert_allclose(mean, (draws["density"] ** 2).mean("realization"))
    np.testing.assert_allclose(std, (draws["density"] ** 2).std("realization", ddof=1))
    peaks = uncertainty.apply(joint, lambda draw: draw["density"].max(), **options)
    np.testing.assert_allclose(peaks, draws["density"].max(["z", "y", "x"]))
    curves = uncertainty.tonnage(joint, [0, -0.004, 0.002], "susceptibility", below=True, **options)
    for cutoff in curves["cutoff"].values:
        volume = (draws["susceptibility"] < cutoff) * ground_volumes(joint.mesh)
        mass = (volume * (2670 + draws["density"])).sum(["z", "y", "x"]) / 1000
        np.testing.assert_allclose(curves["tonnage"].sel(cutoff=cutoff), mass)


@pytest.mark.slow
def test_tonnage_bands_hold_the_truth_and_realizations_keep_its_gradient(random):
    held, ratios = [], []
    for seed, truth in enumerate(PRIOR.simulate(MESH, 80, seed=1)["density"]):
        posterior = inverted(truth, random)
        tonnes = uncertainty.tonnage(posterior, 150, count=50, seed=seed)["tonnage"]
        actual = float(((2670 + truth) * (truth > 150)).sum()) * 8
        held.append(tonnes.quantile(0.1) < actual < tonnes.quantile(0.9))
        if seed < 15:
            found = uncertainty.gradients(posterior, count=10, seed=seed)
            peak = uncertainty.gradient_norm(truth).max()
            ratios.append([found["maximum"].mean() / peak, found["maximum_of_mean"] / peak])
    assert np.mean(held) == pytest.approx(0.8, abs=0.11)
    simulated, smooth = np.mean(ratios, axis=0)
    assert simulated == pytest.approx(1, abs=0.08)
    assert smooth < 0.85


def test_the_gradient_of_a_plane_beside_air(joint):
    cells = joint.mean["density"]
    norm = uncertainty.gradient_norm(0 * cells + 3 * cells["x"] + 4 * cells["z"])
    np.testing.assert_allclose(norm.values[:2], 5)
    assert (norm.isnull() == cells.isnull()).all()
    steep = uncertainty.gradients(joint, "density", limit=0, count=3)["exceedance"]
    assert float(steep.max()) == pytest.approx(1)
    norms = [uncertainty.gradient_norm(draw["density"]) for draw in joint.stream(3, seed=0)]
    limit = float(norms[0].median())
    steep = uncertainty.gradients(joint, "density", limit=limit, count=3)["exceedance"]
    np.testing.assert_allclose(steep.fillna(0), np.mean([norm > limit for norm in norms], axis=0))


def test_targets_are_ranked_and_placed(random):
    truth = np.zeros(MESH.shape)
    truth[3:, 2:5, 2:5], truth[4:, 8:10, 8:10] = 900, 900
    table = uncertainty.targets(inverted(truth, random), 250)
    np.testing.assert_allclose(table[["x", "y"]], [[70, 70], [180, 180]], atol=12)
    np.testing.assert_array_equal(table[["inner_x", "inner_y", "inner_z"]], table[["x", "y", "z"]])
    assert table["depth_to_top"].max() <= 20
    assert (table["probability"] > 0.8).all()
    assert (table["volume_p10"] < table["volume_p90"]).all()
    assert uncertainty.targets(inverted(truth, random), 1e5).empty


def test_a_ring_has_a_place_inside_it_and_the_report_says_where():
    truth = np.zeros(MESH.shape)
    truth[2:5, 2:9, 2:9] = 900
    truth[:, 3:8, 3:8] = 0
    truth[1:, 2, 7] = 900
    z, y, x = np.meshgrid(*MESH.centres[::-1], indexing="ij")
    points = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
    prior = gi.Prior([gi.Covariance("spherical", {"density": 4e5}, 25)])
    posterior = gi.invert(MESH, gi.Samples("density", points, truth.ravel(), 1), prior)
    (ring,) = uncertainty.targets(posterior, 450, count=10).itertuples()
    assert truth.ravel()[MESH.locate(np.array([[ring.x, ring.y, ring.z]]))] == 0
    assert (ring.inner_x, ring.inner_y, ring.inner_z) == (150, 50, -50)
    assert "at easting 150 m, northing 50 m" in gi.report.findings(posterior, cutoff=450)[0]


def test_resolution_fades_with_depth(random):
    posterior = inverted(np.zeros(MESH.shape), random)
    share = uncertainty.resolved(posterior)["density"].mean(["x", "y"])
    assert share[-1] > 0.7 > 0.2 > share[0] > 0
    shallow, deep = (uncertainty.depth_of_investigation(posterior, share=s) for s in (0.5, 0.1))
    assert 0 < shallow["density"].median() < deep["density"].median() <= 120


@pytest.mark.slow
def test_memory_does_not_grow_with_the_count(random):
    posterior, peaks = inverted(np.zeros(MESH.shape), random), []
    for count in (2, 150, 1000):
        tracemalloc.start()
        uncertainty.probability(posterior, above=0, count=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.15 * peaks[1]


def test_stored_realizations_are_read_and_continued(joint, tmp_path):
    joint.save(tmp_path / "result.nc", realizations=3, seed=7)
    loaded = gi.load(tmp_path)
    assert len(list(loaded.stream(3))) == 3
    assert loaded._distribution is None
    draws = xr.concat(list(loaded.stream(5)), "realization")
    np.testing.assert_allclose(draws["density"], joint.simulate(5, seed=7)["density"], atol=1e-3)


def test_refusals(joint):
    for options, words in [({"above": 1}, "Name one"), ({"property": "density"}, "above, below")]:
        with pytest.raises(gi.InputError, match=words):
            uncertainty.probability(joint, **options)


def test_a_negative_cutoff_takes_the_ground_below_it(joint):
    low, high = (
        uncertainty.tonnage(joint, -100, "density", below=side, count=2) for side in (None, False)
    )
    assert (low["grade"] < -100).all()
    np.testing.assert_allclose(
        low["volume"] + high["volume"], ground_volumes(joint.mesh)[joint.mesh.active].sum()
    )
