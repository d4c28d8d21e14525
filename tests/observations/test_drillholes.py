import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoinv.observations.drillholes import desurvey


def test_straight_and_unsurveyed_holes():
    one = np.array([[30.0], [90], [-60]])
    assert desurvey(*one, np.array([100.0]))[0] == pytest.approx([50, 0, -86.603], abs=1e-3)
    assert desurvey(*one, np.array([10.0]))[0] == pytest.approx([5, 0, -8.6603], abs=1e-3)
    assert desurvey(*np.empty((3, 0)), np.array([7.0])).tolist() == [[0, 0, -7]]


def test_a_quarter_circle():
    along, radius = np.array([0, 30, 100, 110.0]), 200 / np.pi
    turned = np.minimum(along, 100) / radius
    expected = np.column_stack([radius * (1 - np.cos(turned)), 0 * along, -radius * np.sin(turned)])
    expected[-1, 0] += 10
    actual = desurvey(np.array([0, 100.0]), np.array([0, 90]), np.array([-90, 0]), along)
    np.testing.assert_allclose(actual, expected, atol=1e-10)


@given(st.integers(0, 999))
def test_the_path_is_as_long_as_the_hole(seed):
    random = np.random.default_rng(seed)
    stations = (
        np.cumsum(random.uniform(10, 40, 5)),
        random.uniform(0, 360, 5),
        random.uniform(-90, -30, 5),
    )
    path = desurvey(*stations, np.linspace(0, 250, 2501))
    np.testing.assert_allclose(np.linalg.norm(np.diff(path, axis=0), axis=1), 0.1, rtol=1e-4)
