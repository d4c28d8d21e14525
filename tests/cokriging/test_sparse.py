import numpy as np
import pytest

import geoinv as gi

from cases import density_prior, hilly_mesh, stations, underground
from dense import assert_close, prior_moments

SILL = {"density": 1e4, "copper": 0.2}


def finite_prior(ranges=(60, 35, 30), **options):
    structure = gi.Covariance("spherical", SILL, ranges, azimuth=35, dip=-15, correlation=0.6)
    nugget = gi.Covariance("nugget", {"density": 500})
    return gi.Prior([structure, nugget], depth_weighting=0.3, **options)


@pytest.fixture(params=["cholmod", "scipy"])
def factorization(request, monkeypatch):
    if request.param == "cholmod":
        pytest.importorskip("sksparse", reason="needs the 'sparse' extra")
    monkeypatch.setenv("GEOINV_SPARSE", request.param)


@pytest.mark.parametrize("uneven", [False, True])
def test_sparse_matrix_is_the_dense_one(uneven):
    mesh, prior = hilly_mesh(uneven), finite_prior(support="cell")
    matrix = prior.sparse_matrix(mesh)
    assert_close(matrix.toarray(), prior_moments(mesh, prior, np.empty((0, 3)))[1], 1e-12)
    assert matrix.nnz < 0.4 * np.prod(matrix.shape)


@pytest.mark.parametrize("with_survey", [False, True])
def test_sparse_solver_agrees_with_the_direct_one(factorization, random, with_survey, tmp_path):
    mesh, prior = hilly_mesh(uneven=True), finite_prior((40, 25, 20))
    cores = gi.Samples(
        "density", underground(random, 60), random.normal(0, 100, 60), holes=np.arange(60) // 6
    )
    data = [cores, gi.Samples("copper", underground(random, 20), random.random(20), 0.1)]
    survey = gi.Gravity(stations(random, 9), random.normal(0, 0.02, 9), 0.01)
    data += [survey] * with_survey
    sparse, direct = (gi.invert(mesh, data, prior, solver=name) for name in ("sparse", "direct"))
    sparse.save(tmp_path / "result.nc")
    assert gi.load(tmp_path).info["solver"] == "sparse"
    for name in SILL:
        assert_close(sparse.mean[name], direct.mean[name].values)
        assert_close(sparse.std[name], direct.std[name].values)
        assert_close(sparse.simulate(2, seed=0)[name], direct.simulate(2, seed=0)[name].values)
    for query in (survey, gi.Samples("copper", underground(random, 5), None)):
        assert_close(sparse.predict(query), direct.predict(query).values)
    tables = [
        result.cross_validate(by="hole")[["mean", "std"]].values for result in (sparse, direct)
    ]
    assert_close(*tables)


def test_refusals(factorization):
    twice = gi.Samples("density", [[5, 5, -70]] * 2, [10, 10])
    with pytest.raises(gi.InputError, match="repeat or determine"):
        gi.invert(hilly_mesh(), twice, finite_prior(), solver="sparse")
    with pytest.raises(gi.InputError, match="exponential model never reaches zero"):
        density_prior().sparse_matrix(hilly_mesh())
