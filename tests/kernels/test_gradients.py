"""Falcon's g_uv and the derivatives of the total field, in every solver, in layers and in files."""

import numpy as np
import pandas as pd
import pytest

import geoinv as gi

from cases import FIELD, grid_stations, measured

MESH = gi.Mesh.regular((0, 0, -300), (16, 16, 6), 50)
STEPS = dict(zip(("tmi_e", "tmi_n", "tmi_u"), np.eye(3), strict=True))


def survey_of(component, stations, **options):
    if component.startswith("g_"):
        return gi.Gravity(stations, component=component)
    return gi.Magnetic(stations, field=FIELD, component=component, **options)


def block(component):
    model = np.zeros(MESH.shape)
    model[2:4, 6:10, 5:9] = 500 if component.startswith("g_") else 0.05
    return model


def test_g_uv_is_half_the_difference_of_the_horizontal_gradients(random):
    stations = random.uniform([0, 0, -400], [800, 800, 100], (30, 3))
    uv, nn, ee = (gi.sensitivity(MESH, survey_of(c, stations)) for c in ("g_uv", "g_nn", "g_ee"))
    np.testing.assert_allclose(uv, (nn - ee) / 2, atol=1e-12)


@pytest.mark.parametrize("component", STEPS)
def test_total_field_gradients_match_central_differences(random, component):
    over_nodes = [[100, 150, 20], [100 + 1e-9, 150, 20], [-40, 150, -100], [900, 800, 0]]
    inside = random.uniform([0, 0, -400], [800, 800, 100], (30, 3))
    for stations, step in (([*over_nodes, *inside], 1e-3), ([[3e4, 2e4, 50]], 20)):
        shift, options = step * STEPS[component], {"magnetization": (-30, 70)}
        ahead, behind = (
            gi.sensitivity(MESH, survey_of("tmi", stations + way, **options))
            for way in (shift, -shift)
        )
        found = gi.sensitivity(MESH, survey_of(component, stations, **options))
        peaks = np.abs(found).max(axis=1, keepdims=True)
        np.testing.assert_allclose(found / peaks, (ahead - behind) / (2 * step * peaks), atol=1e-4)


def test_a_gradient_on_the_ground_over_equal_cells_is_that_of_one_large_cell():
    survey = survey_of("tmi_u", [[100, 150, 0], [125, 150, 0], [110, 170, 0]])
    whole = gi.forward(gi.Mesh((0, 800), (0, 800), (-300, 0)), np.ones((1, 1, 1)), survey)
    np.testing.assert_allclose(gi.forward(MESH, np.ones(MESH.shape), survey), whole, rtol=1e-6)


@pytest.mark.parametrize("component", ["g_uv", "tmi_u"])
@pytest.mark.parametrize("jitter", [0, 10])
def test_the_solvers_agree_on_gradients(random, component, jitter):
    stations = grid_stations(16, 800, 40) + random.uniform(-jitter, jitter, (256, 3))
    model, survey = block(component), survey_of(component, stations)
    survey = measured(MESH, model, survey, random, 0.02 * np.ptp(gi.forward(MESH, model, survey)))
    prior = gi.Prior([gi.Covariance("spherical", {survey.property: model.var()}, 200)])
    direct, *others = (
        gi.invert(MESH, survey, prior, solver=solver).mean[survey.property].values
        for solver in ("direct", "iterative", "sparse")
    )
    np.testing.assert_allclose(others, [direct] * 2, atol=0.01 * direct.max())
    assert np.corrcoef(direct.ravel(), model.ravel())[0, 1] > 0.4


@pytest.mark.slow
def test_the_matrix_free_sampler_finds_a_body_from_its_gradient(random):
    model, survey = block("tmi_u"), survey_of("tmi_u", grid_stations(16, 800, 40))
    survey = measured(MESH, model, survey, random, 0.01 * np.ptp(gi.forward(MESH, model, survey)))
    mean = gi.invert(MESH, survey, ground="bodies", solver="iterative").mean["susceptibility"]
    assert np.corrcoef(mean.values.ravel(), model.ravel())[0, 1] > 0.75


@pytest.mark.parametrize(
    ("given", "wanted"), [("tmi", "tmi_u"), ("tmi_u", "tmi_e"), ("g_z", "g_uv"), ("g_uv", "g_uv")]
)
def test_layers_take_and_give_gradients(given, wanted):
    stations, model = grid_stations(32, 800, 40), block(given)
    survey = survey_of(given, stations)
    layer = gi.equivalent_layer(survey.with_values(gi.forward(MESH, model, survey)))
    truth = gi.forward(MESH, model, survey_of(wanted, stations))
    assert np.std(layer.predict(stations, component=wanted) - truth) < 0.05 * truth.std()
    assert layer.grid(50, component=wanted).attrs["units"] == survey_of(wanted, stations).units


def written(path, **columns):
    pd.DataFrame(grid_stations(16, 800, 40), columns=[*"xyz"]).assign(**columns).to_csv(
        path, index=False
    )
    return path


@pytest.mark.parametrize(
    ("column", "component"),
    [
        ("Guv", "g_uv"),
        ("Gne", "g_en"),
        ("GDD (Eo)", "g_zz"),
        ("A_Gnd_2p67", "g_nz"),
        ("Tzz", "g_zz"),
    ],
)
def test_a_column_that_is_named_like_a_gradient_is_read_as_one(tmp_path, column, component):
    path = written(tmp_path / "falcon.csv", **{column: 1.5})
    survey = gi.io.read_survey(path, kind="gravity", columns={"value": column})
    assert (survey.component, survey.units, survey.values[0]) == (component, "E", 1.5)


@pytest.mark.parametrize("column", ["Txy", "Gxz", "tmi_z", "dTdz", "1VD"])
def test_a_gradient_along_open_axes_is_refused_until_it_is_named(tmp_path, column):
    path, options = written(tmp_path / "a.csv", **{column: 1.5}), {"columns": {"value": column}}
    with pytest.raises(gi.InputError, match="named like a gradient"):
        gi.io.read_survey(path, kind="gravity", **options)
    assert gi.io.read_survey(path, component="g_en", **options).component == "g_en"


@pytest.mark.parametrize("flags", [[], ["--component", "g_en,g_uv"]])
def test_one_file_gives_several_components(command, tmp_path, flags):
    stations = grid_stations(16, 800, 40)
    ne, uv = (gi.forward(MESH, block(c), survey_of(c, stations)) for c in ("g_en", "g_uv"))
    path = written(tmp_path / "falcon.csv", Gne=ne, Guv=uv)
    stated = ["--sill", "density=1e4", "--ranges", 200, "--error", 0.1, "--cell", 100, *flags]
    assert command("invert", path, *stated, "--clearance", 40, "-o", tmp_path / "a")[0] == 0
    assert command("invert", tmp_path / "a/job.toml", "-o", tmp_path / "b")[0] == 0
    data = gi.load(tmp_path / "b").data
    assert [item.component for item in data] == ["g_en", "g_uv"]
    np.testing.assert_allclose([item.values for item in data], [ne, uv], atol=1e-9)
    assert set(pd.read_csv(tmp_path / "b/predicted.csv")["unit"]) == {"E"}
