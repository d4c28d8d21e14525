"""An unknown magnetization: found on known ground, true to its readings, and stored."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoinv as gi
from geoinv.observations.surveys import direction

from cases import FIELD, grid_stations

MESH = gi.Mesh.regular((0, 0, -300), (18, 18, 6), 50)
WEST, EAST = (-40, 120), (40, -60)


def field_of(stations, west=WEST, east=EAST, **options):
    """Return the readings of two blocks of 0.1 SI, each with its own direction."""
    blocks = {(150, 350, 250, 450): west, (550, 750, 450, 650): east}
    return sum(
        gi.forward(
            gi.Mesh(ends[:2], ends[2:], (-150, -50)),
            np.full((1, 1, 1), 0.1),
            gi.Magnetic(stations, field=FIELD, magnetization=way, **options),
        )
        for ends, way in blocks.items()
    )


def survey_of(magnetization="unknown", **ways):
    stations = grid_stations(16, 900, 20)
    values = np.random.default_rng(0).normal(field_of(stations, **ways), 5)
    return gi.Magnetic(stations, values, 5, field=FIELD, magnetization=magnetization)


def angle_to(target, way):
    cosine = direction(target["inclination"], target["declination"]) @ direction(*way)
    return np.degrees(np.arccos(cosine))


@pytest.fixture(scope="module")
def posterior():
    return gi.invert(MESH, survey_of())


def test_two_bodies_of_opposite_directions_are_both_found(posterior):
    targets = gi.uncertainty.targets(posterior, 0.04).head(2).sort_values("x")
    np.testing.assert_allclose(targets[["x", "y"]], [[250, 350], [650, 550]], atol=40)
    for (_, target), way in zip(targets.iterrows(), (WEST, EAST), strict=True):
        assert angle_to(target, way) < min(12, 1.5 * target["cone"])
        assert target["cone"] < 25


def test_the_mean_vectors_give_the_predicted_readings(posterior):
    survey, vectors = posterior.data[0], posterior.magnetization
    assert vectors["up"].attrs["units"] == "A/m"
    total = posterior.info["trends"]["tmi"][0]
    total += posterior.regional(posterior.info["ensemble"])["tmi"].values.mean(axis=0)
    for axis, way in (("east", (0, 90)), ("north", (0, 0)), ("up", (-90, 0))):
        along = gi.Magnetic(survey.stations, field=FIELD, magnetization=way)
        total += gi.forward(MESH, vectors[axis] * 4e-7 * np.pi / 50_000e-9, along)
    np.testing.assert_allclose(total, posterior.residuals()["predicted"], atol=1e-3)
    assert posterior.info["misfits"]["tmi"] < 1.3


@pytest.mark.parametrize("component", ["tmi", "b_e"])
def test_other_places_and_components_are_predicted(posterior, component):
    stations = grid_stations(6, 900, 80)
    table = posterior.predict(gi.Magnetic(stations, field=FIELD, component=component))
    miss = table["mean"] - field_of(stations, component=component)
    assert np.abs(miss).max() < 0.06 * np.ptp(table["mean"])
    assert 0.2 < np.std(miss / table["std"]) < 2.5


def test_the_susceptibility_is_an_amplitude(posterior):
    # Another seed has other hosts than those that made the mean.
    draws = posterior.simulate(posterior.info["ensemble"], seed=7)["susceptibility"]
    assert draws.min() >= 0
    error = posterior.std["susceptibility"] / np.sqrt(len(draws))
    scores = (draws.mean("realization") - posterior.mean["susceptibility"]) / error
    assert 0.1 < np.sqrt((scores**2).mean()) < 2
    size = np.sqrt((posterior.magnetization.to_array() ** 2).sum("variable")) / FIELD.strength
    assert (size <= posterior.mean["susceptibility"] + 1e-3).all()


def test_it_is_stored_and_exported(posterior, tmp_path):
    posterior.save(tmp_path / "result.nc", realizations=3, seed=0)
    again = gi.load(tmp_path / "result.nc")
    xr.testing.assert_allclose(again.magnetization, posterior.magnetization)
    xr.testing.assert_allclose(again.simulate(2, seed=5), posterior.simulate(2, seed=5))
    xr.testing.assert_equal(again.directions(4), posterior.directions(4))
    gi.io.export(again, tmp_path / "cells.csv")
    written = pd.read_csv(tmp_path / "cells.csv")["magnetization_north"]
    np.testing.assert_allclose(written, posterior.magnetization["north"].values.ravel(), 1e-6)


def test_arrows_are_drawn_on_the_bodies(posterior):
    from geoinv.plot import scene

    if not scene.has_opengl():
        pytest.skip("needs OpenGL")
    view = scene.Scene(posterior, None, [0.04])
    west, east = view.plotter.actors["arrows"].bounds[:2]
    view.plotter.close()
    assert west < 300 < 600 < east


def test_an_induced_result_has_vectors_along_the_field():
    prior = gi.Prior([gi.Covariance("spherical", {"susceptibility": 1e-3}, 200)])
    result = gi.invert(MESH, survey_of(None), prior)
    expected = np.multiply.outer(direction(60, 20), result.mean["susceptibility"].values)
    np.testing.assert_allclose(result.magnetization.to_array(), 39.789 * expected, 1e-4)
    assert result.directions(2) is None


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: gi.invert(MESH, s, ground="gaussian"), "sampled with bodies"),
        (lambda s: gi.invert(MESH, [s, survey_of(None)]), "for all or for none"),
        (lambda s: gi.forward(MESH, np.zeros(MESH.shape), s), "unknown magnetization"),
        (lambda s: gi.equivalent_layer(s).reduce_to_pole(s), "needs the direction"),
        (lambda s: survey_of("remanent"), "unknown"),
    ],
)
def test_what_needs_a_direction_is_refused(call, words):
    with pytest.raises(gi.InputError, match=words):
        call(survey_of())


@pytest.mark.parametrize(("way", "chosen"), [((-30, 90), "unknown"), (None, "induced")])
@pytest.mark.slow
def test_the_command_tests_for_remanence(command, tmp_path, monkeypatch, way, chosen):
    class Stop(Exception):
        pass

    def solve(mesh, sets, *arguments):
        raise Stop(sets[0].magnetization or "induced")

    monkeypatch.setattr("geoinv.job.run.solve", solve)
    gi.io.write_survey(tmp_path / "obs.mag", survey_of(None, west=way, east=way))
    with pytest.raises(Stop, match=chosen):
        command("invert", tmp_path / "obs.mag", "--topography", 0, "-o", tmp_path / "out")
