"""Pareto-smoothed weights, against a model whose left-out predictions have a closed form."""

import numpy as np
import pytest

from geoinv.mcmc.importance import reliable_shape, smoothed_weights


def test_weights_take_a_reading_out_of_a_mean(random):
    readings = random.standard_normal(12)
    draws = random.normal(readings.mean(), 12**-0.5, 20_000)
    weights, shapes = smoothed_weights(0.5 * (readings[:, None] - draws) ** 2)
    np.testing.assert_allclose(weights @ draws, (readings.sum() - readings) / 11, atol=0.02)
    assert (shapes < reliable_shape(len(draws))).all()


@pytest.mark.parametrize("shape", [0.3, 1.0])
def test_the_shape_of_a_pareto_tail_is_found(shape, random):
    found = smoothed_weights(shape * random.exponential(size=(40, 4000)))[1]
    assert found.mean() == pytest.approx(shape, abs=0.06)


def test_few_draws_bear_only_a_lighter_tail():
    assert reliable_shape(264) == pytest.approx(0.59, abs=0.005)
    assert reliable_shape(10**6) == 0.7
