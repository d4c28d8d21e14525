import numpy as np
import pandas as pd
import pytest

import geoinv as gi

from cases import density_prior, grid_stations, hilly_mesh, measured


@pytest.fixture
def survey(random):
    mesh, points = hilly_mesh(), grid_stations(8, 120, 15)
    truth = density_prior().simulate(mesh, 1, seed=0)["density"][0]
    return measured(mesh, truth, gi.Gravity(points, lines=points[:, 1]), random, 0.002)


@pytest.mark.parametrize("options", [{"by": "line"}, {"by": "block", "size": 50}])
def test_groups_match_inverting_without_them(survey, options):
    x, y = survey.stations[:, :2].T
    out = y < 10 if options["by"] == "line" else (x < 57) & (y < 57)
    table = gi.invert(hilly_mesh(), survey, density_prior()).cross_validate(**options)
    expected = gi.invert(hilly_mesh(), survey.subset(~out), density_prior()).predict(
        survey.subset(out)
    )
    np.testing.assert_allclose(table[out][["mean", "std"]], expected[["mean", "std"]], rtol=1e-6)


def test_a_blunder_heads_the_suspects(survey):
    table = gi.invert(hilly_mesh(), survey, density_prior()).cross_validate()
    assert gi.fitting.suspects(table).empty
    assert gi.fitting.validation_summary(table).loc["g_z", "coverage"] == pytest.approx(
        0.9, abs=0.1
    )
    spoilt = survey.with_values(survey.values + 0.05 * (np.arange(64) == 27))
    table = gi.invert(hilly_mesh(), spoilt, density_prior()).cross_validate()
    assert gi.fitting.suspects(table)["row"].iloc[0] == 27


def test_the_summary_is_that_of_known_errors():
    table = pd.DataFrame(
        {"name": "g_z", "observed": [5, -5, 10, 0.0], "mean": 0.0, "std": 3.0, "error": 4.0}
    )
    summary = gi.fitting.validation_summary(table).loc["g_z"]
    assert summary.to_dict() == pytest.approx(
        {
            "count": 4,
            "mean_absolute_error": 5,
            "rms_error": np.sqrt(37.5),
            "standardized_rms": np.sqrt(1.5),
            "coverage": 0.75,
        }
    )


def test_missing_labels_are_refused(survey):
    with pytest.raises(gi.InputError, match="no hole labels"):
        gi.invert(hilly_mesh(), survey, density_prior()).cross_validate(by="hole")
