import numpy as np
import pytest
import xarray as xr

import geoinv as gi
from geoinv.layers.choice import METHODS

import layer_synthetics as papers
from layer_synthetics import rms

UP = np.array([0, 0, 1.0])
GRAVITY, MAGNETIC = papers.gravity_survey(40), papers.magnetic_survey(side=50)
GRID_ONLY = ("spectral", "wiener", "moving_window", "subspace", "wavelet")
GRAVITY_ONLY = ("excess_mass", "siqueira")


@pytest.mark.parametrize("method", METHODS)
def test_every_method_continues_gravity(method):
    above = GRAVITY.stations + 400 * UP
    truth, layer = papers.gravity_field(above), gi.equivalent_layer(GRAVITY, method=method)
    assert rms(layer.predict(above) - truth) < 0.02 * np.abs(truth).max()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_continues_and_reduces_magnetics_or_names_one_that_can(method):
    if method in GRAVITY_ONLY:
        with pytest.raises(gi.InputError, match="method='preconditioned'"):
            gi.equivalent_layer(MAGNETIC, method=method)
        return
    above, layer = MAGNETIC.stations + 400 * UP, gi.equivalent_layer(MAGNETIC, method=method)
    truth, pole = papers.magnetic_field(above), papers.magnetic_field(above, 90, 0)
    assert rms(layer.predict(above) - truth) < 0.02 * np.abs(truth).max()
    assert rms(layer.reduce_to_pole(above) - pole) < 0.08 * pole.max()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_draped_scatter_or_names_one_that_can(method, random):
    stations = random.uniform(0, 10_000, (1200, 3))
    stations[:, 2] = 150 + 60 * np.sin(stations[:, 0] / 1500)
    survey = gi.Gravity(stations, random.normal(papers.gravity_field(stations), 0.05), 0.05)
    if method in GRID_ONLY:
        with pytest.raises(gi.InputError, match=r"is scattered\. Use method='preconditioned'"):
            gi.equivalent_layer(survey, method=method)
        return
    truth = papers.gravity_field(above := GRAVITY.stations + 500 * UP)
    layer = gi.equivalent_layer(survey, method=method)
    assert rms(layer.predict(above) - truth) < 0.02 * np.abs(truth).max()


def test_gravity_beats_fourier_filtering_and_gives_other_components():
    survey = papers.gravity_survey()
    layer = gi.equivalent_layer(survey)
    for rise in (200, -50):
        truth = papers.gravity_field(survey.stations + rise * UP)
        ours = layer.grid(100 + rise).values.ravel()
        assert rms(ours - truth) < rms(papers.fourier(survey, rise) - truth) / 5
    for name, grid in layer.tensor(300).items():
        truth = papers.gravity_field(survey.stations + 200 * UP, name)
        assert rms(grid.values.ravel() - truth) < 0.02 * np.abs(truth).max()
    np.testing.assert_allclose(
        1e4 * layer.grid(300, derivative="z"), layer.grid(300, component="g_zz"), atol=1e-9
    )


@pytest.mark.parametrize("angles", [(35.26, 45), (10, 20)])
def test_reduction_to_the_pole_beats_fourier_filtering_without_stripes(angles):
    survey = papers.magnetic_survey(inclination=angles[0], declination=angles[1])
    layer, pole = gi.equivalent_layer(survey), papers.magnetic_field(survey.stations, 90, 0)
    above = papers.magnetic_field(survey.stations + 400 * UP, *angles)
    assert rms(layer.grid(1300).values.ravel() - above) < rms(papers.fourier(survey, 400) - above)
    ours, theirs = (
        layer.reduce_to_pole(survey.stations) - pole,
        papers.fourier(survey, pole=True) - pole,
    )
    assert rms(ours) < rms(theirs) / 3
    # Stripes run along the declination, so they are rough across it.
    assert rms(np.diff(ours.reshape(100, 50), 2)) < 0.005 * pole.max()


@pytest.mark.parametrize("moved", [{"shift": 0.3}, {"undulation": 0.1}])
def test_irregular_surveys_are_fitted_to_their_noise(moved):
    survey = papers.magnetic_survey(**moved, side=60)
    residual = gi.equivalent_layer(survey).predict(survey.stations) - survey.values
    assert rms(residual) == pytest.approx(papers.MAGNETIC_NOISE, rel=0.25)


@pytest.mark.slow
def test_the_sheet_follows_a_survey_that_climbs(random):
    stations = random.uniform(0, 10_000, (1500, 3))
    stations[:, 2] = 50 + 0.3 * stations[:, 0]
    survey = gi.Gravity(stations, papers.gravity_field(stations), 0.001)
    layer = gi.equivalent_layer(survey, depth=700)
    assert np.ptp(layer.sources["z"]) > 2000
    truth = papers.gravity_field(stations + 300 * UP)
    assert rms(layer.predict(stations + 300 * UP) - truth) < 0.02 * np.abs(truth).max()


def test_equivalent_data_keep_few_readings(random):
    stations = random.uniform([0, 0, 100], [10_000, 10_000, 100], (3000, 3))
    survey = gi.Gravity(stations, papers.gravity_field(stations))
    layer = gi.equivalent_layer(survey, method="equivalent_data")
    assert len(layer.info["selected"]) < 360
    assert (
        np.abs(layer.predict(stations) - survey.values).max() <= 0.01 * np.abs(survey.values).max()
    )


def test_a_level_or_a_plane_passes_through():
    above = GRAVITY.stations + 500 * UP
    for trend, regional in (("constant", -300), ("plane", 40 + 0.01 * above[:, 0])):
        survey = gi.Gravity(GRAVITY.stations, GRAVITY.values + regional, 0.1, trend=trend)
        miss = gi.equivalent_layer(survey).predict(above) - regional - papers.gravity_field(above)
        assert rms(miss) < 0.02 * np.abs(papers.gravity_field(above)).max()


def test_noise_is_estimated_and_damping_stabilizes():
    unstated = gi.Gravity(GRAVITY.stations, GRAVITY.values)
    assert gi.equivalent_layer(unstated, method="cgls").info["noise"] == pytest.approx(0.1, rel=0.3)
    weak, strong = (
        gi.equivalent_layer(GRAVITY, method="wiener", depth=800, damping=value).stability()
        for value in (1e-6, 1e-2)
    )
    assert weak > strong > 0


@pytest.mark.parametrize("method", ["auto", "column_action"])
def test_grids_keep_nodes_gaps_and_projection_through_a_file(method, tmp_path):
    x, y = (np.unique(axis) for axis in GRAVITY.stations.T[:2])
    grid = xr.DataArray(
        GRAVITY.values.reshape(40, 40).copy(), {"y": y, "x": x}, attrs={"crs": "EPSG:32754"}
    )
    grid[0], grid[10:14, 20:23] = np.nan, np.nan
    layer = gi.equivalent_layer(gi.Gravity.from_grid(grid, 100), method=method)
    layer.save(tmp_path / "layer.nc")
    ours = gi.load(tmp_path / "layer.nc").grid(300)
    xr.testing.assert_identical(ours, layer.grid(300))
    xr.testing.assert_equal(ours.isnull(), grid.isnull())
    assert (ours.attrs["crs"], ours.attrs["units"]) == ("EPSG:32754", "mGal")
    assert layer.grid(300, fill_gaps=True).notnull().all()
    regional, residual = layer.separate(1000)
    np.testing.assert_allclose(regional.values + residual.values, layer.survey.values)
    truth = papers.gravity_field(layer.survey.stations + 1000 * UP)
    assert rms(regional.values - truth) < 0.05 * np.abs(truth).max()


def test_refusals():
    layer = gi.equivalent_layer(GRAVITY, depth=600, iterations=3, method="excess_mass")
    assert layer.info["iterations"] == 3
    for call, words in [
        (lambda: layer.predict([[5000, 5000, -500]]), "at or below the sources"),
        (lambda: layer.reduce_to_pole([[0, 0, 100]]), "magnetic"),
        (lambda: layer.grid(100, derivative="q"), "letters"),
        (lambda: gi.equivalent_layer(GRAVITY, method="weiner"), "wiener"),
        (lambda: gi.equivalent_layer(GRAVITY.subset(slice(40))), "along one line"),
        (lambda: gi.equivalent_layer(GRAVITY, depth=-5), "above zero"),
    ]:
        with pytest.raises(gi.InputError, match=words):
            call()


def test_the_command_and_a_job_use_layers(command, tmp_path):
    gi.io.write_survey(file := tmp_path / "survey.obs", MAGNETIC)
    saved, out = tmp_path / "layer.nc", tmp_path / "pole.nc"
    assert command("layer", file, "-o", tmp_path / "up.png", "--up", 400, "--save", saved)[0] == 0
    assert command("layer", saved, "-o", out, "--pole")[0] == 0
    pole = papers.magnetic_field(MAGNETIC.stations, 90, 0)
    assert rms(gi.io.read_grid(out).values.ravel() - pole) < 0.03 * pole.max()
    assert command("layer", file, "-o", out)[0] == 2
    flags = ["--regional", 2000, "--cell", 1000, "--sill", "susceptibility=1e-3", "--ranges", 3000]
    assert command("invert", file, "-o", tmp_path / "run", *flags, "--error", 5)[0] == 0
    residual = gi.equivalent_layer(MAGNETIC.with_values(MAGNETIC.values, 5)).separate(2000)[1]
    np.testing.assert_allclose(gi.load(tmp_path / "run").data[0].values, residual.values)


def test_lines_with_levelling_errors_are_gridded_without_ripples(random):
    lines = papers.nodes(np.arange(1000, 7000, 60.0), np.arange(1000, 9001, 500.0), 300)
    ties = papers.nodes(np.arange(1030, 7000, 2500.0), np.arange(1010, 9000, 60.0), 310)
    stations = np.vstack([lines, ties]) + random.normal(0, 3, (len(lines) + len(ties), 3))
    shifts = np.append(random.normal(0, 2, 17).repeat(100), np.full(len(ties), 3.0))
    survey = gi.Magnetic(stations, papers.magnetic_field(stations) + shifts, field=MAGNETIC.field)
    between = lines[:-100] + np.array([0, 250, 0])
    assert rms(gi.equivalent_layer(survey).predict(between) - papers.magnetic_field(between)) < 5


@pytest.mark.filterwarnings("ignore:Sources .* under stations")
def test_published_methods_place_and_solve_as_their_papers_do(random):
    stations = random.uniform(0, 10_000, (900, 3))
    stations[:, 2] = 150 + 60 * np.sin(stations[:, 0] / 1500)
    survey = gi.Gravity(stations, papers.gravity_field(stations), 0.05)
    truth, layers = papers.gravity_field(above := GRAVITY.stations + 500 * UP), {}
    for method in ("column_action", "siqueira", "quadtree"):
        layers[method] = gi.equivalent_layer(survey, method=method, published=True)
        assert rms(layers[method].predict(above) - truth) < 0.04 * np.abs(truth).max()
    nearest = np.sort(np.linalg.norm(stations - stations[:, None], axis=2))[:, 1]
    np.testing.assert_allclose(stations[:, 2] - layers["column_action"].sources["z"], 1.4 * nearest)
    assert np.ptp(layers["siqueira"].sources["z"]) == 0
    assert layers["quadtree"].info["unknowns"] > 1.2 * layers["quadtree"].info["sources"]


@pytest.mark.filterwarnings("ignore::geoinv.GeoinvWarning")
def test_gradient_boosting_weighs_readings_by_their_errors(random):
    survey = papers.gravity_survey(24)
    errors = np.where(random.random(len(survey)) < 0.3, 3.0, 0.05)
    values = random.normal(truth := papers.gravity_field(survey.stations), errors)
    options = {"method": "gradient_boosting", "depth": 1200, "damping": 1e-3}
    weighted, even = (
        gi.equivalent_layer(survey.with_values(values, error), **options).predict(survey)
        for error in (errors, 1.6)
    )
    assert rms(weighted - truth) < rms(even - truth) / 2
