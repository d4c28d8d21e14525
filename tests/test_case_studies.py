import runpy
from pathlib import Path

import numpy as np
import pytest

import geoinv as gi


def study(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "case_studies" / f"{name}.py"))


def test_error_falls_as_borehole_data_are_added():
    errors = study("scales")["errors"]
    surface, with_gravity, _, with_both = np.mean([errors(seed) for seed in range(2)], axis=0)
    assert surface > with_gravity > with_both


def test_joint_models_are_nearer_the_truth():
    joint = study("joint")
    for scores in (joint["compact"](), np.mean([*map(joint["stochastic"], range(8))], axis=0)):
        assert all(together > separate for separate, together in scores)


@pytest.mark.filterwarnings("ignore::geoinv.GeoinvWarning")
def test_geobo_cores_condition_its_gravity_inversion(public):
    geobo = study("geobo")
    gravity, _, (cores, _) = geobo["load"]()
    gravity, prior = gravity.with_values(gravity.values, 0.1), gi.fitting.fit_variogram(cores)
    alone, both = (gi.invert(geobo["MESH"], data, prior) for data in (gravity, [gravity, cores]))
    np.testing.assert_allclose(both.predict(cores)["mean"], cores.values, rtol=1e-8)
    cells = geobo["MESH"].locate(cores.points)
    spread = [result.std["density"].values.ravel()[cells].mean() for result in (alone, both)]
    assert spread[1] < 0.8 * spread[0]


@pytest.mark.parametrize(
    ("survey", "sill", "ranges"), [("raglan", 2e-3, 600), ("laguna_del_maule", 2e4, 2500)]
)
@pytest.mark.slow
def test_field_surveys_invert_on_their_own_meshes(public, survey, sill, ranges):
    data = getattr(gi.datasets, survey)()
    file = "raglan/mesh.msh" if survey == "raglan" else "laguna-del-maule/craig_chile.msh"
    mesh = gi.io.read_mesh(public / file).below(data)
    data = data.with_values(data.values, 5 * data.error)
    posterior = gi.invert(
        mesh, data, gi.Prior([gi.Covariance("spherical", {data.property: sill}, ranges)])
    )
    assert posterior.info["misfits"][data.name] < 1.5
    draws = posterior.simulate(100, seed=0)[data.property]
    assert float((draws.std("realization") / posterior.std[data.property]).mean()) == pytest.approx(
        1, abs=0.02
    )
