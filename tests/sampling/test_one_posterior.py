"""Neither the way in which a prior is given nor the free memory changes the answer."""

import numpy as np
import pandas as pd
import pytest

import geoinv as gi
from geoinv.sampling.trials import demanded_share

from cases import BLOCK_MESH as MESH
from cases import block_gravity, grid_stations

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
QUICK = {"effort": 0.05}


@pytest.mark.parametrize("error", [0.008, None])
def test_a_prior_that_is_passed_back_gives_the_defaults_states(error):
    survey = block_gravity()
    survey = survey.with_values(survey.values, error)
    default = gi.invert(MESH, survey, **QUICK)
    again = gi.invert(MESH, survey, ground=gi.ground_prior(MESH, survey), **QUICK)
    np.testing.assert_allclose(again.data[0].error, default.data[0].error, rtol=0.02)
    for name in ("log_likelihood", "host_level", "error_scale", "kind_1_density_contrast"):
        # Chains are chaotic, so a few states may drift apart from a difference in rounding.
        apart = (again.parameters[name] / default.parameters[name] - 1).abs()
        assert apart.quantile(0.9) < 0.02, name


def test_less_memory_gives_the_same_states():
    ample, tight = (
        gi.invert(MESH, block_gravity(), memory=memory, **QUICK) for memory in ("8GB", "100MB")
    )
    assert ample.info["plan"] == tight.info["plan"]
    pd.testing.assert_frame_equal(ample.parameters, tight.parameters, check_exact=True)


def test_wells_demand_a_spread_only_if_no_one_contrast_explains_them(random):
    depths = np.array([40.0, 120, 300, 200, 90, 30])
    scatter = random.normal(0, 5, (8, 6))
    assert demanded_share(depths, 0.6 * depths + 25 + scatter) == 0
    one_on_a_fault = np.array([1, 1, 1, 0.4, 1, 1])
    assert demanded_share(depths, one_on_a_fault * depths + scatter) == 0
    contrasts = np.array([0.4, 0.4, 1, 2, 2, 1])
    assert demanded_share(depths, contrasts * depths + scatter) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("beyond", [0, 20_000])
def test_a_cover_goes_on_beyond_the_mesh_unless_the_readings_show_its_end(beyond):
    survey = gi.Gravity(grid_stations(12, 700, 2))
    slab = gi.Mesh([-beyond, 700 + beyond], [-beyond, 700 + beyond], [-60, 0])
    survey = survey.with_values(gi.forward(slab, -400, survey), 0.01)
    cover = gi.Cover((30, 120), {"density": -400}, compaction=0, picks=[[350, 350, -60]])
    thickness = gi.invert(MESH, survey, ground=cover, effort=0.5).thickness("cover")
    np.testing.assert_allclose(thickness.median("realization"), 60, atol=6)
