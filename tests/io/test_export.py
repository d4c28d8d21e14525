import discretize
import numpy as np
import pandas as pd
import pytest
import pyvista
import rasterio

import geoinv as gi

ORIGIN = np.array([615850, 5846925.25, 758])
MESH = gi.Mesh(
    *(
        start + np.array(edges)
        for start, edges in zip(
            ORIGIN, ([0, 0.25, 0.75], [0, 0.25, 0.5, 1], [0, 1, 1.5, 1.75, 2]), strict=True
        )
    )
)
MESH = gi.Mesh(*MESH.edges, np.arange(24).reshape(4, 3, 2) != 23)
CENTRES = np.column_stack(
    [axis.ravel() for axis in np.meshgrid(*MESH.centres[::-1], indexing="ij")[::-1]]
)


@pytest.fixture
def exported(tmp_path, command, random):
    survey = gi.Gravity(ORIGIN + random.uniform(2, 3, (5, 3)), random.normal(0, 1e-4, 5), 1e-4)
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 1)])
    posterior = gi.invert(MESH, survey.replace(crs="EPSG:32754"), prior)
    posterior.save(tmp_path / "result.nc", realizations=2)

    def export(name, *flags):
        assert command("export", tmp_path, tmp_path / name, *flags)[0] == 0
        assert command("export", tmp_path, tmp_path / name)[0] == 2
        return tmp_path / name, posterior.mean["density"].values.ravel()

    return export


def test_ubc_is_read_by_discretize(exported):
    path, mean = exported("model.msh")
    theirs = discretize.TensorMesh.read_UBC(str(path))
    np.testing.assert_allclose(theirs.cell_centers, CENTRES, atol=1e-6, rtol=0)
    model = theirs.read_model_UBC(str(path.with_name("model_density_mean.den")))
    np.testing.assert_allclose(model, np.nan_to_num(mean / 1000, nan=-100))
    assert "UTM zone 54S" in path.with_suffix(".prj").read_text()
    assert gi.Mesh.from_discretize(MESH.to_discretize(), MESH.active.ravel()) == MESH


@pytest.mark.parametrize("name", ["model.vtr", "model.vtk"])
def test_vtk_is_read_by_pyvista(exported, name):
    path, mean = exported(name, "--realizations", 2)
    grid = pyvista.read(path)
    np.testing.assert_allclose(grid.cell_centers().points, CENTRES, atol=1e-6, rtol=0)
    np.testing.assert_array_equal(grid["density_mean"], mean)
    assert ("density_realization_1" in grid.cell_data, grid.field_data["crs"][0]) == (
        True,
        "EPSG:32754",
    )


def test_csv_lists_the_ground(exported):
    path, mean = exported("model.csv")
    table = pd.read_csv(path)[["x", "y", "z", "density_mean"]]
    np.testing.assert_allclose(table, np.column_stack([CENTRES, mean])[:23], atol=1e-6, rtol=0)


def test_gslib_has_even_cells(exported):
    path, mean = exported("model.gslib")
    values = gi.io.read_table(path)["density_mean"].to_numpy().reshape(8, 4, 3)
    np.testing.assert_array_equal(values[np.ix_([0, 4, 6, 7], [0, 1, 2], [0, 1])].ravel(), mean)
    assert "nx xmn xsiz = 3 615850.125 0.25" in path.read_text()


def test_geotiff_is_read_by_rasterio(exported):
    path, mean = exported("model.tif")
    with rasterio.open(path) as file:
        assert file.crs == "EPSG:32754"
        band = file.descriptions.index("density_mean at 759.875 m") + 1
        values = np.ravel(list(file.sample(CENTRES[18:, :2] - 0.01, band)))
    np.testing.assert_array_equal(values, mean[18:])


def test_geoh5_is_read_by_geoh5py(exported):
    geoh5py = pytest.importorskip("geoh5py", reason="needs the 'geoh5' extra")
    path, mean = exported("model.geoh5")
    with geoh5py.Workspace(path, mode="r") as workspace:
        model = workspace.get_entity("model")[0]
        cells, values = MESH.locate(model.centroids), model.get_data("density_mean")[0].values
        np.testing.assert_allclose(model.centroids, CENTRES[cells], atol=1e-6, rtol=0)
    np.testing.assert_allclose(values, mean[cells], rtol=1e-6)


def test_observations_are_read_by_simpeg(tmp_path):
    utilities = pytest.importorskip("simpeg.utils.io_utils", reason="needs the 'bench' extra")
    gravity = gi.Gravity(CENTRES, np.arange(24) / 7, 0.1)
    magnetic = gi.Magnetic(CENTRES, gravity.values, 0.1, field=gi.Field(50_000, 60, 20))
    for survey, read, sign in (
        (gravity, utilities.read_grav3d_ubc, -1),
        (magnetic, utilities.read_mag3d_ubc, 1),
    ):
        gi.io.write_survey(tmp_path / "survey.obs", survey)
        data = read(str(tmp_path / "survey.obs"))
        np.testing.assert_allclose(sign * data.dobs, survey.values)
        np.testing.assert_allclose(data.survey.receiver_locations, CENTRES, atol=1e-6, rtol=0)
