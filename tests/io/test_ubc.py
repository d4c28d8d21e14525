import discretize
import numpy as np
import pytest
import pyvista

import geoinv as gi
from geoinv.io.writers.fields import CellField
from geoinv.io.writers.vtk import write_vtk

from cases import FIELD, stations


def written(folder, text):
    (path := folder / "file.txt").write_bytes(text.encode())
    return path


def test_wrapped_widths_with_repeats_and_comments(tmp_path):
    text = "! mesh\r\n48 2 1\r\n\r\n0 0 0 ! top\r\n3*10 43*10\r\n2*10\r\n5 1.0D+01\r\n7\r\n"
    mesh = gi.io.read_mesh(written(tmp_path, text))
    assert mesh.shape == (1, 2, 48)
    assert (mesh.y_edges.tolist(), mesh.z_edges.tolist()) == ([0, 5, 15], [-7, 0])
    with pytest.raises(gi.InputError, match="51 cell widths, and lists 50"):
        gi.io.read_mesh(written(tmp_path, text.replace("43*", "42*")))
    with pytest.raises(gi.InputError, match="limit"):
        gi.io.read_mesh(written(tmp_path, "10000 10000 10000\n0 0 0\n30000*1\n"))


def test_mesh_and_model_round_trip_and_match_discretize(tmp_path, random):
    origin = (615850, 5846925.25, 758)
    widths = ([0.25, 0.7], [0.3, 0.4, 0.5], [0.1, 0.2, 0.6, 0.9])
    mesh = gi.Mesh(*(o + np.cumsum([0, *w]) for o, w in zip(origin, widths, strict=True)))
    model = random.normal(0, 300, mesh.shape)
    gi.io.write_mesh(tmp_path / "m.msh", mesh)
    gi.io.write_model(tmp_path / "m.den", mesh, model, property="density")
    assert gi.io.read_mesh(tmp_path / "m.msh") == mesh
    np.testing.assert_allclose(
        gi.io.read_model(tmp_path / "m.den", mesh, property="density"), model
    )
    peer = discretize.TensorMesh.read_UBC(str(tmp_path / "m.msh"))
    np.testing.assert_allclose(peer.nodes_z, mesh.z_edges, rtol=0, atol=1e-6)
    np.testing.assert_allclose(peer.read_model_UBC(str(tmp_path / "m.den")), model.ravel() / 1000)
    write_vtk(tmp_path / "m.vtr", mesh, [CellField("model", model, "")])
    grid = pyvista.read(tmp_path / "m.vtr")
    np.testing.assert_array_equal(grid.y, mesh.y_edges)
    np.testing.assert_array_equal(grid["model"], model.ravel())


def test_model_air_and_count(tmp_path):
    mesh = gi.Mesh.regular((0, 0, 0), (1, 1, 3), 1)
    model = gi.io.read_model(written(tmp_path, "-100\nnan\n0.5\n"), mesh)
    np.testing.assert_array_equal(model.ravel(), [0.5, np.nan, np.nan])
    with pytest.raises(gi.InputError, match="2 values, and the mesh has 3"):
        gi.io.read_model(written(tmp_path, "1\n2\n"), mesh)


@pytest.mark.parametrize("component", ["g_z", "g_ez", "tmi", "b_e", "b_u"])
def test_surveys_round_trip(tmp_path, random, component):
    make, options = (gi.Gravity, {}) if component[0] == "g" else (gi.Magnetic, {"field": FIELD})
    survey = make(stations(random, 4), random.normal(size=4), 0.1, component=component, **options)
    gi.io.write_survey(tmp_path / "obs", survey)
    back = gi.io.read_survey(tmp_path / "obs")
    assert back.identity() == survey.identity()
    for name in ("stations", "values", "error"):
        np.testing.assert_array_equal(getattr(back, name), getattr(survey, name))


def test_components_and_signs(tmp_path):
    assert gi.io.read_survey(written(tmp_path, "1\n0 0 0 2.5 0\n")).values == [2.5]
    assert gi.io.read_survey(written(tmp_path, "1\n0 0 0 2.5 0\n")).error is None
    path = written(tmp_path, "60 20 50000\n60 20 0\n2\n0 0 1 90 0 7 1\n0 0 1 0 90 8 1\n")
    assert gi.io.read_survey(path, component="b_u").values == [-7]
    with pytest.raises(gi.InputError, match="Choose one"):
        gi.io.read_survey(path)
    path = written(tmp_path, "datacomp=xx,yz\n1\n0 0 1 5 6 0.1 0.2\n")
    survey = gi.io.read_survey(path, component="g_ez")
    assert (survey.values, survey.error) == ([6], [0.2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n0 0 0 1 1\n1 1 0 2 1\n", "declares 3 rows on line 1, and holds 2"),
        ("3\n0 0 0 1 1\n0 1 0 1 1\n1 1 0 2\n", "line 4: expected 5 values, found 4"),
        ("2\n0 0 0 1 1\n1 1 0 nan 1\n", "line 3: NaN"),
        ("2\n0 0 0 1 1\n1 1 0 1O 1\n", "line 3: expected a number"),
        ("60 20 50000\n45 45 1\n1\n0 0 0 1 1\n", "neither the inducing field"),
        ("", "empty"),
    ],
)
def test_broken_files(tmp_path, text, message):
    with pytest.raises(gi.InputError, match=message):
        gi.io.read_survey(written(tmp_path, text))


def test_topography(tmp_path):
    for text in ("2\n0 1 5\n2 3 6\n", "Easting,Northing,RL\n0,1,5\n2,3,6\n", "0 1 5\n2 3 6\n"):
        assert gi.io.read_topography(written(tmp_path, text)).tolist() == [[0, 1, 5], [2, 3, 6]]
