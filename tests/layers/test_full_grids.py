"""The default layer on grids with and without gaps, against fields whose truth is known."""

import numpy as np
import pytest
from layers_against_fourier import judged, synthetic, with_gaps

import geoinv as gi
from geoinv.layers.extension import extended
from geoinv.layers.infilling import filled

import layer_synthetics as papers
from layer_synthetics import nodes, rms


@pytest.mark.parametrize("magnetic", [None, (35, 45)])
@pytest.mark.parametrize("field", [(0.5, 4, 0), (4, 6, 0), (1, 0, 0), (2, 0, 0.01)])
def test_derivatives_are_as_good_as_a_padded_filter(field, magnetic):
    row, layer = judged(magnetic, *synthetic(75, *field, 1))
    assert layer.info["method"] == "spectral"
    assert row["down"] < row["down, filter"]
    assert row["east"] < row["east, filter"]
    assert row["amplitude"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("magnetic", [None, (35, 45)])
def test_away_from_gaps_a_grid_is_as_good_as_a_full_one(magnetic):
    window = synthetic(120, 0.5, 4, 0, 1)
    full, _ = judged(magnetic, *window)
    row, layer = judged(magnetic, *with_gaps([window])[0])
    assert layer.info["method"] == "spectral"
    assert row["east"] < 1.5 * full["east"]
    assert row["down"] < min(2 * full["down"], row["down, filter"])


def test_one_empty_node_changes_only_its_neighbourhood():
    grid, spacing, _ = synthetic(190, 0.5, 4, 0, 2)
    stations = nodes(spacing * np.arange(190), spacing * np.arange(190), 0)
    survey = gi.Gravity(stations, grid.ravel())
    full, cut = (
        gi.equivalent_layer(part).predict(stations, component="g_zz")
        for part in (survey, survey.subset(slice(1, None)))
    )
    far = np.hypot(stations[:, 0], stations[:, 1]) > 5 * spacing
    assert rms(full - cut) < 0.01 * full.std()
    assert np.abs(full - cut)[far].max() < 0.02 * full.std()


@pytest.mark.parametrize(("width", "tolerance"), [(4, 0.005), (40, 0.1)])
def test_a_gap_in_a_smooth_field_is_filled_with_that_field(width, tolerance):
    y, x = np.mgrid[:101, :120]
    whole = np.sin(x / 25 + 0.5) + np.cos(y / 30) + 0.01 * x
    gap = (np.abs(x - 60) < width / 2) & (np.abs(y - 50) < width / 2)
    found = filled(np.where(gap, np.nan, whole))
    np.testing.assert_array_equal(found[~gap], whole[~gap])
    assert np.abs(found - whole).max() < tolerance * np.ptp(whole[gap])


def test_waves_go_on_beyond_the_edges():
    y, x = np.mgrid[-16:76, -16:76]
    whole = np.sin(0.5 * x + 0.3 * y) + np.cos(0.7 * y - 0.2 * x)
    found = extended(whole[16:-16, 16:-16], np.array([16, 16]))
    np.testing.assert_allclose(found[16:-16, 16:-16], whole[16:-16, 16:-16])
    assert rms((found - whole)[14:-14, 24:-24].ravel()) < 0.03


def test_other_components_of_a_magnetic_grid_come_from_dipoles(tmp_path):
    stations = nodes(np.linspace(0, 12_000, 40), np.linspace(0, 10_000, 41), 900)
    survey = gi.Magnetic(
        stations, papers.magnetic_field(stations), field=gi.Field(50_000, 35.26, 45)
    )
    gi.equivalent_layer(survey, method="spectral").save(tmp_path / "layer.nc")
    layer, pole = gi.load(tmp_path / "layer.nc"), papers.magnetic_field(stations, 90, 0)
    assert rms(layer.predict(stations) - survey.values) < 1e-3 * survey.values.std()
    assert rms(layer.reduce_to_pole(stations) - pole) < 0.03 * pole.max()
    np.testing.assert_allclose(
        layer.predict(stations, component="tmi_u"), -layer.predict(stations, derivative="z")
    )
