"""The prior as users see it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoinv as gi

from cases import BLOCK_MESH, FIELD, block_gravity, grid_stations


@pytest.fixture(scope="module")
def prior():
    return gi.ground_prior(BLOCK_MESH, block_gravity())


def test_it_prints_every_unit_and_what_was_stated():
    prior = gi.ground_prior(BLOCK_MESH, block_gravity(), ground=gi.Bodies({"density": (300, 600)}))
    for word in ("strata", "bed", "bodies 1", "caps", "host", "outside the mesh", "kg/m³"):
        assert word in str(prior)
    low, middle, high = prior.table().loc["bodies 1", "density contrast"]
    assert 300 < low < middle < high < 600
    assert middle == pytest.approx(np.sqrt(300 * 600))


def test_its_sizes_come_from_the_survey_and_not_from_the_mesh(prior):
    other = gi.ground_prior(gi.Mesh.regular((-70, -70, -630), (24, 24, 18), 35), block_gravity())
    first, second = (own.table().filter(like="(m)", axis=0) for own in (prior, other))
    pd.testing.assert_frame_equal(first, second, rtol=0.01)


def test_draws_repeat_and_have_bodies_in_a_weak_host(prior):
    draws = prior.simulate(200, seed=1)["density"]
    xr.testing.assert_equal(prior.simulate(2, seed=1)["density"], draws[:2])
    contrast = prior.table().loc["bodies 1", "density contrast of the highs"]["p50"]
    assert 0.01 < (draws > contrast / 2).mean() < 0.15
    assert abs(draws).median() < contrast / 10


def test_it_is_refused_with_another_mesh_a_host_or_another_magnetization(prior):
    with pytest.raises(gi.InputError, match="its own host and mesh"):
        gi.invert(gi.Mesh.regular((0, 0, -300), (7, 7, 3), 100), block_gravity(), ground=prior)
    with pytest.raises(gi.InputError, match="its own host and mesh"):
        gi.invert(BLOCK_MESH, block_gravity(), prior.host, ground=prior)
    readings = (grid_stations(12, 700, 10), 999 * block_gravity().values, 8)
    induced = gi.ground_prior(BLOCK_MESH, gi.Magnetic(*readings, field=FIELD))
    remanent = gi.Magnetic(*readings, field=FIELD, magnetization="unknown")
    with pytest.raises(gi.InputError, match="unknown in only one"):
        gi.invert(BLOCK_MESH, remanent, ground=induced)
