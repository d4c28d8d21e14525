"""One layer of several surveys, its deviation, and readings that no layer can fit."""

import numpy as np
import pytest

import geoinv as gi
from geoinv.kernels.components import derivatives_of
from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import BROAD_HEIGHTS, BROAD_POWERS, mixed_covariance
from geoinv.layers.gaussian import GaussianLayer
from geoinv.layers.joint import JointTask
from geoinv.layers.task import LayerSettings, Task

import layer_synthetics as papers
from layer_synthetics import nodes, rms

FIELD, AXIS = gi.Field(50_000, 60, 0), np.arange(0, 2001, 100.0)
LOW, HIGH = nodes(AXIS[:13], AXIS, 60), nodes(AXIS[8:], AXIS, 200)
ABOVE = nodes(AXIS[2:-2], AXIS[2:-2], 200)


def true(stations):
    block = gi.Mesh((800, 1200), (800, 1200), (-400, -150))
    return gi.forward(block, np.full((1, 1, 1), 0.02), gi.Magnetic(stations, field=FIELD))


def flown(stations, level):
    values = np.random.default_rng(len(stations) + level).normal(true(stations) + level, 0.5)
    return gi.Magnetic(stations, values, 0.5, field=FIELD)


@pytest.mark.parametrize(("method", "most"), [("auto", 0.3), ("cgls", 0.7), ("jirigalatu", 0.7)])
def test_each_survey_gets_its_level(method, most):
    layer = gi.equivalent_layer([flown(LOW, 0), flown(HIGH, 40)], method=method)
    assert np.diff(layer.info["survey_levels"]) == pytest.approx(40, abs=1)
    assert rms(layer.predict(ABOVE) - true(ABOVE)) < most


def test_gradients_together_give_more_than_one_alone(random):
    stations = papers.gravity_survey(24).stations
    surveys = [
        gi.Gravity(stations, random.normal(papers.gravity_field(stations, c), 2), 2, component=c)
        for c in ("g_ee", "g_en", "g_zz")
    ]
    truth = papers.gravity_field(stations, "g_nn")
    alone, together = (
        np.std(gi.equivalent_layer(data).predict(stations, component="g_nn") - truth)
        for data in (surveys[0], surveys)
    )
    assert together < min(alone / 2, 2)


def test_the_joint_solve_is_the_dense_one(random):
    parts = [
        Task(flown(LOW[::5], 0), LayerSettings(depth=300)),
        Task(flown(HIGH[::5], 40), LayerSettings(depth=300)),
    ]
    system = GaussianLayer(task := JointTask(parts))
    points = system.sheet.points()
    matrix = np.vstack([part.kernel.matrix(part.stations, points) for part in parts])
    prior = np.eye(len(points)) + [system._broad.apply(row) for row in np.eye(len(points))]
    covariance = matrix @ prior @ matrix.T + np.diag(system.damping)
    levels = np.repeat(np.eye(2), [len(part.values) for part in parts], axis=0)
    whole = np.block([[covariance / covariance.max(), levels], [levels.T, np.zeros((2, 2))]])
    weights = np.linalg.solve(whole, np.append(task.values, [0, 0]))[:-2] / covariance.max()
    found, expected = system.solve(task.values, 1e-6, 300)[0], prior @ matrix.T @ weights
    assert rms(matrix @ (found - expected)) < 0.01 * rms(matrix @ expected)
    row, column = random.standard_normal(len(matrix)), random.standard_normal(len(points))
    assert row @ system.product.apply(column) == pytest.approx(system.product.adjoint(row) @ column)


def test_covariances_between_components_are_those_of_a_wide_sheet(random):
    stations = random.uniform([-150, -150, 200], [150, 150, 260], (6, 3))
    kinds = np.array([1, 0, 2, 0, 2, 1])
    surveys = [gi.Gravity(stations, component=c) for c in ("g_zz", "g_ez", "g_en")]
    kernels = [PointKernel(*derivatives_of(survey)) for survey in surveys]
    found = mixed_covariance(kernels, kinds[None], stations[None], 200)[0]
    sheet = nodes(*[np.arange(-6400, 6400, 100.0)] * 2, 0)
    rows = np.array([kernels[k].matrix(stations, sheet)[n] for n, k in enumerate(kinds)])
    waves = np.hypot(*np.meshgrid(*[2 * np.pi * np.fft.fftfreq(128, 100)] * 2))
    power = 1 + np.exp(-200 * waves[..., None] * BROAD_HEIGHTS) @ BROAD_POWERS
    smoothed = np.fft.ifft2(power * np.fft.fft2(rows.reshape(6, 128, 128))).real
    expected = 100**2 * rows @ smoothed.reshape(6, -1).T
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / scale, expected / scale, atol=0.2)


@pytest.mark.filterwarnings("ignore::geoinv.GeoinvWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"damping": 1e-9, "iterations": 20}, {"method": "column_action", "depth": 2000}],
)
def test_no_layer_is_worse_than_none(options):
    stations = np.vstack([LOW, HIGH])
    survey = gi.Magnetic(stations, true(stations) + 40 * (stations[:, 2] > 100), 0.5, field=FIELD)
    layer = gi.equivalent_layer(survey, **options)
    assert rms(layer.predict(stations) - survey.values) <= survey.values.std()
    assert layer.info["residual"] <= survey.values.std()


def test_surveys_that_share_no_layer_are_refused():
    gravity = gi.Gravity(LOW, true(LOW) / 100)
    with pytest.raises(gi.InputError, match="gravity and magnetics"):
        gi.equivalent_layer([flown(LOW, 0), gravity])
    with pytest.raises(gi.InputError, match="several surveys"):
        gi.equivalent_layer([gravity, gravity], method="wiener")


def test_the_command_joins_files_and_a_saved_layer_keeps_them(command, tmp_path):
    files = [tmp_path / "low.obs", tmp_path / "high.obs"]
    for file, survey in zip(files, (flown(LOW, 0), flown(HIGH, 40)), strict=True):
        gi.io.write_survey(file, survey)
    saved, out = tmp_path / "layer.nc", tmp_path / "grid.nc"
    status, text, _ = command("layer", *files, "-o", out, "--save", saved)
    assert status == 0
    assert text.count("level") == 2
    grid, layer = gi.io.read_grid(out), gi.load(saved)
    assert (grid.x.min(), grid.x.max()) == (0, 2000)
    np.testing.assert_allclose(layer.grid(200), grid)
    assert [len(survey) for survey in layer.surveys] == [len(LOW), len(HIGH)]
    assert command("layer", saved, "-o", tmp_path / "std.nc", "--std")[0] == 0
    assert gi.io.read_grid(tmp_path / "std.nc").min() > 0


def test_the_deviation_holds_lines_that_were_left_out():
    mesh = gi.Mesh.regular((-500, -500, -600), (50, 50, 6), 100)
    prior = gi.Prior([gi.Covariance("exponential", {"susceptibility": 1e-5}, 500)])
    ground = prior.simulate(mesh, 1, seed=0)["susceptibility"][0]
    survey = gi.Magnetic(
        nodes(np.arange(0, 4001, 40.0), np.arange(0, 4001, 200.0), 150), field=FIELD
    )
    truth = gi.forward(mesh, ground, survey)
    survey = survey.with_values(np.random.default_rng(0).normal(truth, 0.5), 0.5)
    out = survey.stations[:, 1] % 800 == 400
    layer = gi.equivalent_layer(survey.subset(~out))
    deviation, errors = layer.std(survey), layer.predict(survey) - truth
    assert 0.8 < np.mean(np.abs(errors[out]) < 1.645 * deviation[out]) < 0.99
    assert rms(errors[out]) > 0.5 * rms(deviation[out])
    assert deviation[out].mean() > 3 * deviation[~out].mean()
    with pytest.raises(gi.InputError, match="no standard deviation"):
        gi.equivalent_layer(flown(LOW, 0), method="cgls").std(LOW)
