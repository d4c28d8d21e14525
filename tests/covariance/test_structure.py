import gstools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoinv as gi
from geoinv.covariance.support import between_points

SILL = {"density": 2.0}
MODELS = ["spherical", "cubic", "exponential", "gaussian", "matern"]


@pytest.mark.parametrize("model", MODELS)
def test_ranges_are_practical_and_lie_north_east_and_vertical(model):
    structure = gi.Covariance(model, SILL, (300, 200, 100))
    expected = 0 if model in ("spherical", "cubic") else np.exp(-3)
    lags = [[0, 300, 0], [200, 0, 0], [0, 0, 100]]
    np.testing.assert_allclose(structure.at(lags), expected, atol=1e-12)


def test_rotation_follows_gslib():
    structure = gi.Covariance("exponential", SILL, (300, 150, 30), azimuth=30, dip=-20, rake=10)
    lag = np.array([[40.0, 30, -10]])
    assert structure.at(lag) == pytest.approx(0.3225061, abs=1e-7)
    assert structure.to_gstools().cor_spatial(lag.T) == pytest.approx(0.3225061, abs=1e-7)


@given(st.sampled_from(MODELS), st.tuples(*[st.sampled_from([0, 90, -90, 25, -130])] * 3))
def test_gstools_round_trip_and_compiled_table(model, angles):
    angles = dict(zip(("azimuth", "dip", "rake"), angles, strict=True))
    structure = gi.Covariance(model, SILL, (300, 150, 70), **angles)
    lags = np.random.default_rng(0).normal(size=(200, 3)) * np.geomspace(1e-3, 900, 200)[:, None]
    expected = structure.to_gstools().cor_spatial(lags.T)
    back = gi.Covariance.from_gstools(structure.to_gstools())
    assert back.sill == pytest.approx(SILL)
    np.testing.assert_allclose(back.at(lags), expected, atol=1e-12)
    compiled = between_points(structure, np.zeros((1, 3)), lags)[0]
    np.testing.assert_allclose(compiled, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gi.Covariance("spherical", SILL, -70), "above zero"),
        (lambda: gi.Covariance("spherical", SILL, (1, 2)), "one number or three"),
        (lambda: gi.Covariance("spherical", SILL), "needs ranges"),
        (lambda: gi.Covariance("sperical", SILL, 1), "Did you mean 'spherical'"),
        (lambda: gi.Covariance("spherical", 5.0, 1), "map each property"),
        (lambda: gi.Covariance("spherical", {"density": -1}, 1), "negative"),
        (lambda: gi.Covariance("nugget", SILL, 1), "no ranges"),
        (lambda: gi.Covariance.from_gstools(gstools.Gaussian(dim=3, nugget=1)), "nugget"),
        (lambda: gi.Prior([]), "at least one"),
        (lambda: gi.Prior([gi.Covariance("nugget", SILL)], mean={"densty": 1}), "'density'"),
        (lambda: gi.Prior([gi.Covariance("nugget", SILL)], scale={"density": -1}), "negative"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(gi.InputError, match=message):
        make()
