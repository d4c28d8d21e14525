import numpy as np
import pytest

import geoinv as gi
from geoinv.uncertainty import next_stations

from cases import FIELD, grid_stations, hilly_mesh, stations, underground
from dense import Twin

MESH = hilly_mesh()
PRIOR = gi.Prior([gi.Covariance("exponential", {"density": 4e4}, (900, 700, 600), azimuth=30)])


def mean_variance(data, prior, cells, name="density"):
    weights = MESH.volumes * MESH.active * cells
    return np.nansum(Twin(MESH, data, prior).cells(name)[1] * weights) / weights.sum()


def extended(survey, places):
    both = np.vstack([survey.stations, places])
    return gi.Gravity(both, np.zeros(len(both)), 0.004, trend=survey.trend)


@pytest.mark.parametrize("trend", [None, "plane"])
def test_each_station_is_the_best_given_the_earlier_ones(random, trend):
    survey = gi.Gravity(stations(random, 8), np.zeros(8), 0.004, trend=trend)
    cores, places = (
        gi.Samples("density", underground(random, 3), np.zeros(3), 20),
        stations(random, 5),
    )
    prior, cells = PRIOR, np.broadcast_to(MESH.centres[0] < 60, MESH.shape)
    posterior = gi.invert(MESH, [survey, cores], prior)
    table = next_stations(posterior, gi.Gravity(places), count=2, within=(-10, 60, 0, 125))
    first = left = mean_variance([survey, cores], prior, cells)
    for row in table.itertuples():
        earlier = table["station"][table.index < row.Index].tolist()
        others = [k for k in range(5) if k not in earlier]
        after = {
            k: mean_variance([extended(survey, places[[*earlier, k]]), cores], prior, cells)
            for k in others
        }
        assert row.station == min(after, key=after.get)
        assert row.variance_removed == pytest.approx(left - after[row.station], rel=1e-6)
        left = after[row.station]
        assert row.share_so_far == pytest.approx(1 - left / first, rel=1e-6)


def test_lines_of_another_kind_narrow_a_correlated_property(random):
    sills = {"density": 1e4, "susceptibility": 1e-4}
    prior = gi.Prior([gi.Covariance("spherical", sills, 600, correlation=0.7)])
    survey = gi.Gravity(stations(random, 8), np.zeros(8), 0.004)
    lines = gi.Magnetic(
        grid_stations(3, 120, 20), np.zeros(9), 2, field=FIELD, trend=None, lines=[*"aaabbbccc"]
    )
    posterior = gi.invert(MESH, survey, prior)
    table = next_stations(posterior, lines, by="line", within=MESH.active, property="density")
    assert sorted(table["line"]) == [*"abc"]
    assert table["readings"].tolist() == [3, 3, 3]
    removed = mean_variance([survey], prior, 1) - mean_variance([survey, lines], prior, 1)
    assert table["variance_removed"].sum() == pytest.approx(removed, rel=1e-6)


@pytest.mark.slow
def test_realizations_give_about_the_exact_figure():
    mesh = gi.Mesh.regular((0, 0, -100), (12, 12, 4), 25)
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 150)])
    places = grid_stations(6, 300, 5)
    survey = gi.Gravity(places[places[:, 0] < 150], np.zeros(18), 0.002)
    exact, sampled = (
        next_stations(gi.invert(mesh, survey, prior, solver=solver), gi.Gravity(places), count=3)
        for solver in ("direct", "iterative")
    )
    assert (sampled["x"] > 150).all()
    assert sampled["variance_removed"].sum() == pytest.approx(
        exact["variance_removed"].sum(), rel=0.25
    )


def test_refusals(random):
    survey = gi.Gravity(stations(random, 8), np.zeros(8), 0.004)
    posterior = gi.invert(MESH, survey, PRIOR)
    for candidates, options, words in [
        (survey.stations, {}, "must be a Gravity"),
        (survey, {"by": "line"}, "needs the line"),
        (survey, {"within": (900, 999, 0, 9)}, "no cell of ground"),
        (gi.Gravity(survey.stations, component="g_zz"), {}, "Give the candidates an error"),
        (gi.Gravity(stations(random, 5001)), {}, "thinned"),
    ]:
        with pytest.raises(gi.InputError, match=words):
            next_stations(posterior, candidates, **options)
