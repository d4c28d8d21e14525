"""The variance of large jobs, which is found in single precision."""

import numpy as np

import geoinv as gi
from geoinv.cokriging import direct

from cases import density_prior, hilly_mesh, stations


def test_the_variance_in_single_precision_is_within_a_ten_thousandth(random, monkeypatch):
    survey = gi.Gravity(stations(random, 80), random.normal(0, 0.1, 80), 0.05)

    def variance():
        return gi.invert(hilly_mesh(), survey, density_prior(), solver="direct").std["density"] ** 2

    double = variance()
    monkeypatch.setattr(direct, "_WORTH_SINGLE", 0)
    assert 0 < np.abs(variance() - double).max() < 1e-4 * double.max()
