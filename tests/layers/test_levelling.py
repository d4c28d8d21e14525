"""A level for each line, in layers and in inversions."""

import numpy as np
import pandas as pd
import pytest

import geoinv as gi

FIELD = gi.Field(50_000, 60, 0)
ALONG = np.arange(0, 2001, 25.0)
PLACES = [(x, y) for x in ALONG[::8] for y in ALONG] + [
    (x, y) for y in (200, 1000, 1800) for x in ALONG
]
STATIONS = np.column_stack([PLACES, np.full(len(PLACES), 60)])
LINES = np.repeat(np.arange(14), 81)
NODES = np.array([(x, y, 60) for x in ALONG[8:-8:4] for y in ALONG[8:-8:4]])
SHIFTS = np.random.default_rng(1).normal(0, 5, 14)
PRIOR = gi.Prior([gi.Covariance("spherical", {"susceptibility": 1e-5}, 500)])


def true(stations):
    body = gi.Mesh((800, 1200), (800, 1200), (-400, -150))
    return gi.forward(body, np.full((1, 1, 1), 0.02), gi.Magnetic(stations, field=FIELD))


def flown(shifts=SHIFTS, **options):
    values = np.random.default_rng(0).normal(true(STATIONS), 0.5) + shifts[LINES]
    return gi.Magnetic(STATIONS, values, 0.5, field=FIELD, lines=LINES, **options)


def departures(levels):
    found = np.array([levels[str(line)] for line in range(14)]) - SHIFTS
    return found - found.mean()


def test_a_layer_takes_the_levels_off_and_keeps_them(tmp_path):
    layer = gi.equivalent_layer(flown(trend="lines"))
    assert np.std(layer.predict(NODES) - true(NODES)) < 0.6
    assert np.abs(departures(layer.info["levels"])).std() < 0.3
    assert layer.info["residual"] < 0.6
    layer.save(tmp_path / "layer.nc")
    np.testing.assert_allclose(gi.load(tmp_path / "layer.nc").predict(NODES), layer.predict(NODES))


@pytest.mark.slow
def test_level_errors_are_noticed_and_level_lines_are_not(command, tmp_path):
    gi.equivalent_layer(flown(0 * SHIFTS))
    table = pd.DataFrame(STATIONS, columns=[*"xyz"]).assign(tmi=flown().values, line=LINES)
    table.to_csv(file := tmp_path / "lines.csv", index=False)
    for words in (["invert", file, "--dry-run"], ["layer", file, "-o", tmp_path / "grid.nc"]):
        assert "--trend lines" in command(*words, "--field", 50_000, 60, 0)[2]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_an_inversion_estimates_them_and_predicts_each_line_at_its_own(solver):
    survey = flown(trend="lines")
    mesh = gi.Mesh.around(survey, cell=100, topography=0)
    posterior = gi.invert(mesh, survey, PRIOR, solver=solver)
    assert np.abs(departures(posterior.info["levels"]["tmi"])).max() < 0.5
    again = posterior.predict(survey, std=False)["mean"]
    np.testing.assert_allclose(again, posterior.residuals()["predicted"], atol=0.05)
    between = posterior.predict(gi.Magnetic(NODES, field=FIELD), std=solver == "direct")["mean"]
    np.testing.assert_allclose(between, true(NODES) + SHIFTS.mean(), atol=2.5)


def test_thinning_keeps_levelled_lines_apart():
    shifted, level = (flown(shifts, trend="lines").thinned(400) for shifts in (SHIFTS, 0 * SHIFTS))
    np.testing.assert_allclose(shifted.values - level.values, SHIFTS[shifted.labels.astype(int)])


def test_levels_need_lines():
    with pytest.raises(gi.InputError, match="line of each reading"):
        gi.Gravity(STATIONS, trend="lines")
