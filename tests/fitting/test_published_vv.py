"""The thesis's V-V procedure, against the same steps in dense algebra."""

import numpy as np
import pytest

import geoinv as gi

MESH = gi.Mesh.regular((0, 0, -500), (10, 10, 5), 100)
STATIONS = np.array([[x, y, 10] for y in MESH.centres[1] for x in MESH.centres[0]])
# Stations off the nodes leave no ties in the order of the pairs.
STATIONS += np.random.default_rng(0).uniform(0, 20, STATIONS.shape)
PRIOR = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, (500, 400, 300))], support="cell")
MATRIX = gi.sensitivity(MESH, gi.Gravity(STATIONS))
VALUES = MATRIX @ PRIOR.simulate(MESH, 1, seed=0)["density"].values.ravel()
SURVEY = gi.Gravity(STATIONS, VALUES, 0, trend=None)


def test_the_table_is_that_of_steps_two_to_five():
    centres = np.stack(np.meshgrid(*MESH.centres[::-1], indexing="ij")[::-1], -1).reshape(-1, 3)
    lags = np.linalg.norm((centres - centres[:, None]) / [400, 500, 300], axis=2).clip(max=1)
    theory = (MATRIX @ (1e4 * (1 - 1.5 * lags + 0.5 * lags**3)) @ MATRIX.T).ravel()
    order = np.argsort(-theory)
    table = gi.fitting.vv_table(MESH, SURVEY, PRIOR, form="published", bins=50)
    for name, values in (
        ("theoretical", theory),
        ("experimental", np.outer(VALUES, VALUES).ravel()),
    ):
        expected = values[order].reshape(50, -1).mean(axis=1)
        np.testing.assert_allclose(table[name], expected, atol=1e-3 * expected.max())


@pytest.mark.filterwarnings("ignore:The fit ended on a bound")
def test_the_fit_leaves_less_than_the_true_model():
    options = {"form": "published", "bins": 50}
    fitted = gi.fit(MESH, SURVEY, method="vv", adaptive=False, **options)
    ours, true = (
        (table["theoretical"] - table["experimental"]).abs().mean()
        for table in (fitted.vv, gi.fitting.vv_table(MESH, SURVEY, PRIOR, **options))
    )
    assert len(fitted.vv) == 50
    assert ours < true
    with pytest.raises(gi.InputError, match="at least 4 bins"):
        gi.fit(MESH, SURVEY, method="vv", bins=2)


def test_the_start_has_the_variance_of_the_model_of_least_length():
    start = gi.fitting.minimum_length_prior(MESH, SURVEY).covariances[0]
    assert start.sill["density"] == pytest.approx((np.linalg.pinv(MATRIX) @ VALUES).var(), 1e-4)
    assert 100 <= min(start.ranges) <= max(start.ranges) <= 1000
