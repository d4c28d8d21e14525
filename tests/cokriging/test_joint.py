import numpy as np
import pytest

import geoinv as gi

from cases import FIELD, grid_stations, hilly_mesh, measured, stations, underground
from dense import Twin, assert_close, assert_matches

SILL = {"density": 5e4, "susceptibility": 1e-4}


def joint_prior(correlation, ranges=200, sill=SILL):
    return gi.Prior([gi.Covariance("spherical", sill, ranges, correlation=correlation)])


def both_surveys(mesh, prior, random, errors=(0.005, 2.0)):
    truth = prior.simulate(mesh, 1, seed=0).isel(realization=0)
    surveys = (
        gi.Gravity(stations(random, 11), trend=None),
        gi.Magnetic(stations(random, 17), field=FIELD),
    )
    return [
        measured(mesh, truth[s.property], s, random, e)
        for s, e in zip(surveys, errors, strict=True)
    ]


def test_three_properties_in_nested_structures_match_the_dense_twin(random):
    pairs = {
        ("density", "susceptibility"): 0.7,
        ("copper", "density"): 0.5,
        ("susceptibility", "copper"): 0.2,
    }
    structures = [
        gi.Covariance(
            "spherical", SILL | {"copper": 0.3}, (300, 200, 200), azimuth=40, correlation=pairs
        ),
        gi.Covariance("exponential", SILL, 260, correlation=-0.4),
        gi.Covariance("nugget", {"copper": 0.05, "density": 1e3}, correlation=0.3),
    ]
    mesh, points = hilly_mesh(), underground(random, 6)
    prior = gi.Prior(
        structures, scale={"density": random.uniform(0.5, 2, mesh.shape)}, mean={"copper": 1}
    )
    data = [
        gi.Samples("copper", points, random.normal(1, 0.5, 6)),
        *both_surveys(mesh, prior, random),
        gi.Samples("density", points[:4], random.normal(0, 200, 4), 10),
        gi.CellValues("susceptibility", points[:1], [0.01]),
    ]
    query = gi.Samples("susceptibility", underground(random, 3), None, name="new")
    twin = Twin(mesh, data, prior, [query])
    for memory in (None, 5_600_000):
        posterior = gi.invert(mesh, data, prior, memory=memory)
        assert_matches(posterior, twin)
    assert_close(posterior.predict(query)["std"] ** 2, twin.predict(query)[1])
    assert prior.correlation() == pytest.approx(0.3 * np.sqrt(5) / np.sqrt(1.01e5 * 2e-4))


def test_no_correlation_gives_the_separate_inversions_and_stores_no_zeros(random):
    mesh, prior = hilly_mesh(), joint_prior(0.0)
    data = both_surveys(mesh, prior, random)
    joint = gi.invert(mesh, data, prior)
    assert [list(stores) for stores in joint._conditional.solver.stores] == [
        [name] for name in SILL
    ]
    for survey, name in zip(data, SILL, strict=True):
        alone = gi.invert(mesh, survey, joint_prior(0.0, sill={name: SILL[name]}))
        assert_close(joint.mean[name], alone.mean[name].values)
        assert_close(joint.std[name], alone.std[name].values)


@pytest.mark.parametrize("correlation", [1.0, -1.0, 0.7])
def test_exact_data_of_both_kinds_are_reproduced(random, correlation):
    mesh, prior = hilly_mesh(), joint_prior(correlation)
    gravity, magnetic = both_surveys(mesh, prior, random, (0, 0))
    posterior = gi.invert(mesh, [gravity, magnetic], prior)
    for model in (posterior.mean, posterior.simulate(1, seed=1).isel(realization=0)):
        assert_close(gi.forward(mesh, model["density"], gravity), gravity.values)
        left = gi.forward(mesh, model["susceptibility"], magnetic) - magnetic.values
        assert np.ptp(left) < 1e-8 * np.ptp(magnetic.values)
        if abs(correlation) == 1:
            assert_close(
                model["density"], correlation * np.sqrt(5e8) * model["susceptibility"].values
            )


def test_realizations_carry_the_cross_correlation(random):
    mesh, prior = hilly_mesh(), joint_prior(0.7, ranges=50)
    posterior = gi.invert(mesh, both_surveys(mesh, prior, random), prior)
    for draws in (prior.simulate(mesh, 200, seed=0), posterior.simulate(200, seed=0)):
        values = [draws[name].values[:, mesh.active].ravel() for name in SILL]
        assert np.corrcoef(values)[0, 1] == pytest.approx(0.7, abs=0.04)


def test_impossible_sill_matrices_are_refused():
    pairs = {("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): -0.9}
    with pytest.raises(gi.InputError, match="not positive semidefinite"):
        gi.Covariance("spherical", dict.fromkeys("abc", 1.0), 10, correlation=pairs)
    with pytest.raises(gi.InputError, match="between -1 and 1"):
        joint_prior(1.2)
    with pytest.raises(gi.InputError, match="not a pair"):
        joint_prior({("density", "copper"): 0.1})


@pytest.mark.parametrize(
    ("method", "correlation"), [("likelihood", 0.7), ("likelihood", 0), ("vv", -0.8)]
)
def test_the_correlation_is_learned_with_its_interval(random, method, correlation):
    mesh, prior = (
        gi.Mesh.regular((0, 0, -300), (12, 12, 4), (100, 100, 75)),
        joint_prior(correlation, 350),
    )
    truth, points = prior.simulate(mesh, 1, seed=2).isel(realization=0), grid_stations(12, 1200, 20)
    data = [
        measured(mesh, truth["density"], gi.Gravity(points), random, 0.01),
        measured(mesh, truth["susceptibility"], gi.Magnetic(points + 9, field=FIELD), random, 2),
    ]
    fitted = gi.fit(mesh, data, method=method, adaptive=False)
    row = fitted.parameters.loc["overall correlation.density.susceptibility"]
    assert fitted.prior.correlation() == pytest.approx(
        correlation, abs=0.2 if method != "vv" else 0.3
    )
    assert row["low"] < fitted.prior.correlation() < row["high"] < row["low"] + 0.5
    assert len(gi.plot.vv(fitted.vv).axes) == 3


@pytest.mark.slow
def test_one_command_inverts_both_files_with_adapted_variance(command, tmp_path, random):
    mesh = gi.Mesh.regular((0, 0, -400), (12, 12, 4), 100)
    body, points = np.zeros(mesh.shape), grid_stations(12, 1200, 0)
    body[1:3, 3:5, 6:9] = 1
    gravity = measured(mesh, 500 * body, gi.Gravity(points), random, 0.01)
    magnetic = measured(mesh, 0.05 * body, gi.Magnetic(points + 20, field=FIELD), random, 2)
    gi.io.write_survey(tmp_path / "gravity.obs", gravity)
    gi.io.write_survey(tmp_path / "magnetic.obs", magnetic)
    files = sorted(tmp_path.iterdir())
    status, out, _ = command(
        "invert",
        *files,
        "--ground",
        "gaussian",
        "-o",
        tmp_path / "out",
        "--cell",
        100,
        "--realizations",
        2,
    )
    assert status == 0
    assert "Correlation of density and susceptibility" in out
    result = gi.load(tmp_path / "out")
    assert result.prior.correlation() > 0.8
    assert set(result.prior.scale) == set(SILL)
    assert command("invert", tmp_path / "out/job.toml", "-o", tmp_path / "again")[0] == 0
    assert_close(gi.load(tmp_path / "again").mean["density"], result.mean["density"].values)
