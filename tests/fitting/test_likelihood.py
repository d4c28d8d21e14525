import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

import geoinv as gi
from geoinv.covariance import FieldCovariance
from geoinv.fitting.likelihood import Likelihood, RangePriors
from geoinv.fitting.parameters import Key, Parameters, partial_correlations
from geoinv.fitting.reading_groups import LatticeGroup
from geoinv.fitting.search_space import SearchSpace
from geoinv.fitting.starting import starting_parameters
from geoinv.fitting.subsets import choose_subsets
from geoinv.observations import gather

from cases import FIELD, hilly_mesh, stations, underground
from dense import Twin


@pytest.fixture
def case(random):
    mesh, sill = hilly_mesh(), {"density": 1e4, "susceptibility": 1e-4}
    angles = {"azimuth": 30, "dip": -20, "rake": 10}
    structure = gi.Covariance("matern", sill, (500, 400, 300), correlation=0.4, **angles)
    nugget = gi.Covariance("nugget", {"density": 900})
    prior = gi.Prior([structure, nugget], depth_weighting=0.5, mean={"density": 20})
    errors = random.uniform(0.005, 0.02, 14)
    sets = gather(
        [
            gi.Samples("density", underground(random, 6), random.normal(0, 90, 6), 5),
            gi.Gravity(stations(random, 14), random.normal(0, 0.03, 14), errors, trend="plane"),
            gi.Magnetic(stations(random, 12), random.normal(0, 30, 12), 4, field=FIELD),
        ]
    )
    parameters = starting_parameters(prior, sets, SearchSpace(mesh, sets, prior.properties, 2))
    (subset,) = choose_subsets(mesh, sets, "point")
    reading_group = LatticeGroup(subset, FieldCovariance(mesh, prior))
    return mesh, sets, prior, Likelihood([reading_group], parameters, RangePriors(100, [1]))


def test_value_is_the_density_of_the_contrasts(case):
    mesh, sets, prior, state = case

    def textbook(parameters):
        stated = prior.replace(covariances=parameters.structures())
        twin = Twin(mesh, parameters.with_errors(sets), stated)
        units = np.repeat([90, 0.03, 30], [6, 14, 12])
        contrasts = null_space(twin.design.T / units).T / units
        law = multivariate_normal(cov=contrasts @ twin.matrix @ contrasts.T)
        return law.logpdf(contrasts @ twin.residual)

    here = state.parameters
    there = here.moved(here.free, np.full(len(here.free), 0.2))
    change = state.at(there).parts[0].value - state.parts[0].value
    assert change == pytest.approx(textbook(there) - textbook(here), abs=1e-6)


def test_gradient_matches_differences_for_every_kind_of_parameter(case):
    state = case[-1]
    here = state.parameters
    kinds = {variable[0].name for variable in here.free}
    assert kinds == {"sill", "correlation", "ranges", "smoothness", "factor", "floor"} | {
        "azimuth",
        "dip",
        "rake",
    }
    for variable, slope in zip(here.free, state.quadratic(here.free)[0], strict=True):
        there, step = here.nudged(variable, 1e-5)
        assert slope == pytest.approx((state.at(there).value - state.value) / step, 5e-3, 2e-3)


@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_any_partial_correlations_make_a_valid_sill_matrix(partial):
    values = {Key("sill", 0, name): 1.0 for name in "abc"}
    values |= {
        Key("correlation", 0, tuple(p)): v for p, v in zip(["ab", "ac", "bc"], partial, strict=True)
    }
    matrix = Parameters(tuple("abc"), ("nugget",), values, {}, ()).sill_matrix(0)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    np.testing.assert_allclose(np.diag(matrix), 1)
    if max(map(abs, partial)) < 0.999:
        np.testing.assert_allclose(
            partial_correlations(matrix)[[1, 2, 2], [0, 0, 1]], partial, atol=1e-9
        )
