import numpy as np
import pytest

import geoinv as gi
from geoinv import multiscale

from cases import grid_stations, measured
from dense import Twin, assert_close

MESH, FACTORS = gi.Mesh.regular((0, 0, -40), (6, 6, 4), 10), (3, 2, 2)
STRUCTURES = [
    gi.Covariance("spherical", {"density": 5e4}, (140, 110, 100), azimuth=20),
    gi.Covariance("nugget", {"density": 100}),
]
PRIOR = gi.Prior(STRUCTURES, mean={"density": 40})
HOLES = np.array([[x, y, -z] for x, y in ((14, 12), (44, 51)) for z in range(3, 40, 6)], float)


@pytest.fixture
def data(random):
    truth = PRIOR.simulate(MESH, 1, seed=0, points=HOLES).isel(realization=0)
    survey = measured(MESH, truth["density"], gi.Gravity(grid_stations(3, 60, 5)), random, 0.003)
    return [survey, gi.Samples("density", HOLES, truth["density_at_points"], 5)]


def test_upscaling_conserves_mass(random):
    mesh = gi.Mesh([0, 1, 4, 5, 9], [0, 2, 3], [0, 1, 3])
    model = random.random(mesh.shape)
    mass = (multiscale.upscale(mesh, model, 2) * multiscale.coarsen(mesh, 2).volumes).sum()
    assert mass == pytest.approx((model * mesh.volumes).sum())
    with pytest.raises(gi.InputError, match="divide"):
        multiscale.coarsen(mesh, 3)
    with pytest.raises(gi.InputError, match="one size"):
        multiscale.downscale(mesh, {"density": 0}, PRIOR, 2)


def test_block_kriging_and_the_threshold(data):
    kriged = multiscale.block_kriging(MESH, data[1], PRIOR)
    mean, variance = Twin(MESH, data[1:], PRIOR).cells("density")
    assert_close(kriged["density_mean"], mean)
    assert_close(kriged["density_variance"], variance)
    assert multiscale.fixed_blocks(kriged, 0) == []
    (fixed,) = multiscale.fixed_blocks(kriged, 0.1, carry_error=True)
    assert set(MESH.locate(HOLES)) <= set(MESH.locate(fixed.points))
    assert len(fixed) < MESH.size / 2
    assert_close(fixed.error**2, variance.ravel()[MESH.locate(fixed.points)])


def test_downscaling_is_cokriging_from_blocks_and_samples(data, random):
    blocks = random.normal(0, 60, (2, 3, 2))
    actual = multiscale.downscale(MESH, {"density": blocks}, PRIOR, FACTORS, samples=data[1])[
        "density"
    ]
    twin = Twin(MESH, data[1:], PRIOR)
    means = multiscale.upscale(MESH, np.eye(MESH.size).reshape(-1, *MESH.shape), FACTORS)
    rows = np.vstack([np.pad(means.reshape(MESH.size, -1).T, [(0, 0), (0, len(HOLES))]), twin.rows])
    matrix = rows @ twin.covariance @ rows.T + np.diag(np.append(np.zeros(12), twin.noise))
    weights = np.linalg.solve(matrix, np.append(blocks - 40, twin.residual))
    assert_close(actual.values.ravel(), 40 + (twin.covariance @ rows.T @ weights)[: MESH.size])


@pytest.mark.parametrize("carry_error", [False, True])
def test_prisms_average_back_to_their_blocks(data, carry_error):
    sill = {"density": 5e4, "susceptibility": 1e-4}
    prior = gi.Prior([STRUCTURES[0].replace(sill=sill, correlation=0.6)], depth_weighting=0.3)
    active = np.ones(MESH.shape, bool)
    active[-1, 0, 0] = False
    mesh = gi.Mesh(*MESH.edges, active)
    result = multiscale.invert_blocks(mesh, data, prior, FACTORS, carry_error=carry_error)
    assert 0 < len(result.fixed[0]) < 12
    prisms, blocks = result.simulate(3, seed=1), result.simulate(3, seed=1, blocks=True)
    for name in sill:
        assert_close(
            multiscale.upscale(mesh, result.mean[name], FACTORS), result.block_mean[name].values
        )
        assert_close(multiscale.upscale(mesh, prisms[name], FACTORS), blocks[name].values)


def test_the_blocks_are_the_cokriging_of_the_prisms_means(data):
    """Averaging back holds by construction, so the blocks themselves are held against the twin."""
    survey = data[0]
    result = multiscale.invert_blocks(MESH, survey, PRIOR, FACTORS)
    cells = Twin(MESH, [survey], PRIOR).covariance[: MESH.size, : MESH.size]
    identity = np.eye(MESH.size).reshape(-1, *MESH.shape)
    means = multiscale.upscale(MESH, identity, FACTORS).reshape(MESH.size, -1).T
    covariance = means @ cells @ means.T
    rows = gi.sensitivity(result.blocks, survey)
    matrix = rows @ covariance @ rows.T + np.diag(survey.error**2)
    ones = np.ones((len(survey), 1))
    system = np.block([[matrix, ones], [ones.T, np.zeros((1, 1))]])
    residual = survey.values - 40 * rows.sum(axis=1)
    weights = np.linalg.solve(system, np.append(residual, 0))[:-1]
    assert_close(result.block_mean["density"].values.ravel(), 40 + covariance @ rows.T @ weights)


def test_realizations_centre_on_the_estimate_and_spread_more_with_the_kriging_error(data):
    spread = []
    for carry_error in (False, True):
        result = multiscale.invert_blocks(
            MESH, data, PRIOR, FACTORS, threshold=0.2, carry_error=carry_error
        )
        draws = result.simulate(300, seed=0)["density"]
        miss = abs(draws.mean("realization") - result.mean["density"]) / draws.std("realization")
        assert miss.max() < 0.25
        cells = result.blocks.locate(result.fixed[0].points)
        spread.append(multiscale.upscale(MESH, draws, FACTORS).std(axis=0).ravel()[cells])
    assert spread[0].max() < 1e-6
    assert (spread[1] > 0.5 * result.block_std["density"].values.ravel()[cells]).all()
