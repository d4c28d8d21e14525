import numpy as np
import pytest

import geoinv as gi
from geoinv.observations import gather

from cases import FIELD, density_prior, hilly_mesh, stations

TWO = np.array([[0.0, 0, 20], [50, 50, 20]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gi.Gravity(TWO, [1, np.nan]), "NaN or infinity in row 1"),
        (lambda: gi.Gravity(TWO, np.ma.array([1, 2], mask=[1, 0])), "row 0"),
        (lambda: gi.Gravity(TWO, [1, 2, 3]), "2 locations"),
        (lambda: gi.Gravity(TWO.T), r"\(n, 3\)"),
        (lambda: gi.Gravity(TWO, [1, 2], -1), "negative"),
        (lambda: gi.Gravity(TWO, component="gz"), "Did you mean 'g_z'"),
        (lambda: gi.Gravity(TWO, trend="linear"), "plane"),
        (lambda: gi.Magnetic(TWO, field=(5e4, 60, 0)), "Field"),
        (lambda: gi.Field(60, 5e4, 0), "order"),
        (lambda: gi.Field(-5e4, 60, 0), "above zero"),
        (lambda: gather([gi.Gravity(TWO)]), "no values"),
        (lambda: gather([gi.Gravity(TWO, [1, 2], name="a")] * 2), "own name"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(gi.InputError, match=message):
        make()


def test_inputs_are_copied():
    values = np.array([1.0, 2.0])
    survey = gi.Gravity(TWO, values, 0.1)
    values[0] = 9
    assert (survey.values.tolist(), survey.error.tolist()) == ([1, 2], [0.1, 0.1])


def test_repeated_names_are_numbered():
    one = gi.Gravity(TWO, [1, 2])
    sets = gather([one, gi.Magnetic(TWO, [1, 2], field=FIELD), one])
    assert [item.name for item in sets] == ["g_z_1", "tmi", "g_z_2"]


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (gi.Gravity(TWO, [979_001, 979_002], 1, trend=None), "Bouguer"),
        (gi.Magnetic(TWO, [55_001, 55_002], 1, field=FIELD, trend=None), "IGRF"),
        (gi.Samples("density", TWO - [0, 0, 70], [2.6, 2.8]), "g/cm³"),
        (gi.Gravity(TWO + 5e5, [1, 2], 1), "far from the mesh"),
        (gi.Gravity(TWO, [1, 2]), "no error"),
        (gi.Gravity(TWO[[0, 0]], [1, 2], 1, trend="plane"), "one place"),
        (gi.Magnetic(TWO, [1, 2], 1, field=FIELD), "prior has only density"),
    ],
)
def test_implausible_data_are_refused(item, message):
    with pytest.raises(gi.InputError, match=message):
        gi.invert(hilly_mesh(), item, density_prior())


def test_absolute_level_is_named_and_taken_up_by_the_trend(random):
    survey = gi.Gravity(stations(random, 9), random.normal(size=9) / 10, 0.02)
    with pytest.warns(gi.GeoinvWarning, match="absolute gravity"):
        raised = gi.invert(hilly_mesh(), survey.with_values(survey.values + 979e3), density_prior())
    expected = gi.invert(hilly_mesh(), survey, density_prior()).mean["density"]
    np.testing.assert_allclose(raised.mean["density"], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": [1, np.nan]}, "NaN or infinity in row 1"),
        ({"values": [1, 2, 3]}, "2 locations"),
        ({"error": -1}, "negative"),
        ({"valeus": [1, 2]}, "no valeus"),
    ],
)
def test_a_changed_copy_is_checked_like_new_data(change, message):
    survey = gi.Gravity(TWO, [1, 2], 0.1)
    with pytest.raises(gi.InputError, match=message):
        survey.replace(**change)
    assert survey.replace(values=[3, 4]).values.tolist() == [3, 4]
    assert survey.values.tolist() == [1, 2]
