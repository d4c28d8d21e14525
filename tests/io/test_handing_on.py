"""Every export is read back by another program's library: its place, its values and its volume."""

import copy

import ezdxf
import numpy as np
import omf
import pandas as pd
import pyogrio
import pytest
import pyvista
import rasterio
import trimesh
from hypothesis import given
from hypothesis import strategies as st

import geoinv as gi
from geoinv.uncertainty.shells import closed_surface

from cases import grid_stations

pytestmark = pytest.mark.filterwarnings("ignore:__array_wrap__")
CRS = "EPSG:32754"
CORNER = np.array([451_000.0, 7_512_000.0, 300.0])
DENSE = gi.Mesh(*(CORNER[:, None] + [[100, 260], [120, 240], [-100, 0]]))
LIGHT = gi.Mesh(*(CORNER[:, None] + [[400, 520], [380, 500], [-100, -20]]))
GEOLOGY = "tests/stored/version_3/geology.nc"


@pytest.fixture(scope="module")
def posterior():
    stations = CORNER + grid_stations(15, 600, 1)
    values = sum(
        gi.forward(body, contrast, gi.Gravity(stations))
        for body, contrast in ((DENSE, 700), (LIGHT, -900))
    )
    values += 3 + 1e-3 * (stations[:, 0] - CORNER[0])
    survey = gi.Gravity(stations, values, 0.01, trend="plane").replace(crs=CRS)
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e5}, 200)])
    return gi.invert(gi.Mesh.around(survey, cell=(40, 40, 20), depth=240), survey, prior)


def centres_of(mesh):
    return np.column_stack(
        [axis.ravel() for axis in np.meshgrid(*mesh.centres[::-1], indexing="ij")[::-1]]
    )


def chance_of(posterior):
    return gi.uncertainty.probability(posterior, above=200).values


def assert_encloses(corners, triangles, mesh, cells):
    shell = trimesh.Trimesh(np.array(corners) - CORNER, np.array(triangles))
    assert shell.is_watertight
    assert shell.is_winding_consistent
    assert shell.volume == pytest.approx(mesh.volumes[cells].sum(), rel=0.03)
    middle = np.average(centres_of(mesh), 0, (mesh.volumes * cells).ravel())
    np.testing.assert_allclose(shell.center_mass, middle - CORNER, atol=1)


@given(st.integers(0, 10_000), st.floats(0.1, 0.9))
def test_any_cells_have_a_watertight_shell(seed, share):
    random = np.random.default_rng(seed)
    mesh = gi.Mesh(*(np.cumsum(random.uniform(1, 5, count)) for count in (6, 5, 4)))
    cells = random.random(mesh.shape) < share
    cells[0, 0, 0] = True
    shell = trimesh.Trimesh(*closed_surface(mesh, cells))
    assert shell.is_watertight
    assert shell.is_winding_consistent
    assert 0.9 < shell.volume / mesh.volumes[cells].sum() < 1.05


def read_dxf(path):
    document = ezdxf.readfile(path)
    corners = np.array(
        [[corner.xyz for corner in face.wcs_vertices()] for face in document.modelspace()]
    )
    return corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3)


@pytest.mark.parametrize("suffix", [".obj", ".stl", ".dxf"])
def test_shells_enclose_the_likely_cells(posterior, tmp_path, suffix):
    path, projection = gi.io.export(posterior, tmp_path / f"shells{suffix}", cutoff=200, level=0.4)
    if suffix == ".dxf":
        corners, triangles = read_dxf(path)
    else:
        theirs = trimesh.load(path, force="mesh", process=False)
        corners, triangles = theirs.vertices, theirs.faces
    assert_encloses(corners, triangles, posterior.mesh, chance_of(posterior) > 0.4)
    assert corners[:, 2].max() == posterior.mesh.z_edges[-1]
    assert "metres" in path.read_text()[:200]
    assert CRS in path.read_text()[:200]
    assert "UTM zone 54S" in projection.read_text()


def test_each_target_of_the_run_has_its_own_shell(posterior, tmp_path):
    path, _ = gi.io.export(posterior, tmp_path / "shells.obj")
    table = gi.uncertainty.targets(posterior)
    assert set(np.sign(table["threshold"])) == {-1, 1}
    for number, target in table.iterrows():
        shell = gi.io.read_wireframe(path, name=f"target_{number}")
        assert shell.volume == pytest.approx(target["outline_volume"], rel=0.09)


def test_blocks_carry_probability_quantiles_and_targets(posterior, tmp_path):
    path, _ = gi.io.export(posterior, tmp_path / "blocks.csv", cutoff=200, regular=True)
    table = pd.read_csv(path)
    assert table[["dx", "dy", "dz"]].drop_duplicates().values.tolist() == [[40, 40, 20]]
    assert table["x"].max() < posterior.mesh.centres[0][-1]
    assert table["x"].min() <= posterior.data[0].stations[:, 0].min()
    cells = posterior.mesh.locate(table[["x", "y", "z"]].to_numpy())
    np.testing.assert_allclose(
        table["density_probability"], chance_of(posterior).ravel()[cells], atol=1e-12
    )
    low = posterior.mean["density"] - 1.28155 * posterior.std["density"]
    np.testing.assert_allclose(table["density_p10"], low.values.ravel()[cells], atol=0.01)
    first = gi.uncertainty.targets(posterior, 200).loc[1]
    assert 40 * 40 * 20 * (table["density_target"] == 1).sum() == pytest.approx(
        first["outline_volume"]
    )
    assert set(table["density_unit"]) == {"kg/m3"}


def test_vtk_has_every_field_and_its_unit(posterior, tmp_path):
    (path,) = gi.io.export(posterior, tmp_path / "model.vtr", cutoff=[200, -200])
    grid = pyvista.read(path)
    np.testing.assert_array_equal(grid["density_probability"], chance_of(posterior).ravel())
    assert {"density_probability_below_-200", "density_p50", "density_resolved"} <= set(
        grid.cell_data
    )
    assert "density_probability: probability of density above 200 kg/m3" in grid.field_data["units"]


def test_omf_is_read_by_its_own_library(posterior, tmp_path):
    path, _ = gi.io.export(posterior, tmp_path / "project.omf", cutoff=200)
    project = omf.OMFReader(str(path)).get_project()
    assert project.validate()
    assert (project.units, CRS in project.description) == ("m", True)
    parts = {element.name: element for element in project.elements}
    grid = parts["blocks"].geometry
    np.testing.assert_allclose(
        grid.origin[0] + np.cumsum(grid.tensor_u), posterior.mesh.x_edges[1:], rtol=1e-12
    )
    values = {data.name: np.array(data.array.array) for data in parts["blocks"].data}
    shape = [len(widths) for widths in (grid.tensor_u, grid.tensor_v, grid.tensor_w)]
    np.testing.assert_array_equal(
        values["density_probability"].reshape(shape).T, chance_of(posterior)
    )
    shell = parts["target_1"].geometry
    assert_encloses(
        shell.vertices.array,
        shell.triangles.array,
        posterior.mesh,
        values["density_target"].reshape(shape).T == 1,
    )
    np.testing.assert_array_equal(
        parts["g_z_stations"].geometry.vertices.array, posterior.data[0].stations
    )
    holes = gi.uncertainty.next_holes(posterior, 200, count=1)
    np.testing.assert_allclose(
        parts["planned_holes"].geometry.vertices.array[0], holes[["x", "y", "z"]].iloc[0]
    )


def test_geoh5_holds_shells_stations_and_holes(posterior, tmp_path):
    geoh5py = pytest.importorskip("geoh5py", reason="needs the 'geoh5' extra")
    (path,) = gi.io.export(posterior, tmp_path / "project.geoh5", cutoff=200, level=0.5)
    with geoh5py.Workspace(path, mode="r") as workspace:
        parts = {entity.name: entity for entity in workspace.objects}
        shell = parts["target_1"]
        assert_encloses(shell.vertices, shell.cells, posterior.mesh, chance_of(posterior) > 0.5)
        assert shell.coordinate_reference_system["Code"] == CRS
        np.testing.assert_allclose(
            parts["g_z_stations"].get_data("observed")[0].values,
            posterior.data[0].values,
            rtol=1e-6,
        )
        assert len(parts["planned_holes"].cells) == len(parts["planned_holes"].vertices) / 2
        assert (
            parts["project"].get_data("density_p90")[0].entity_type.description.endswith("(kg/m³)")
        )


def sampled(path, places):
    with rasterio.open(path) as file:
        assert file.crs == CRS
        return np.ravel(list(file.sample(places[:, :2])))


def test_maps_lie_in_their_place(posterior, tmp_path):
    folder = tmp_path / "maps"
    gi.io.export(posterior, folder, format="maps", cutoff=200, depths=[50])
    mesh = posterior.mesh
    stations = posterior.data[0].stations
    columns = mesh.locate_columns(stations)
    np.testing.assert_array_equal(
        sampled(folder / "density_probability.tif", stations),
        chance_of(posterior).max(axis=0).ravel()[columns],
    )
    at_depth = posterior.mean["density"].values.ravel()[mesh.locate(stations - [0, 0, 50])]
    np.testing.assert_array_equal(sampled(folder / "density_mean_at_50m.tif", stations), at_depth)
    ore = posterior.simulate(100, seed=0)["density"].values > 200
    thickness = np.median((ore * np.diff(mesh.z_edges)[:, None, None]).sum(axis=1), axis=0)
    np.testing.assert_allclose(
        sampled(folder / "density_thickness_p50.tif", stations), thickness.ravel()[columns]
    )
    depths = mesh.surface - mesh.z_edges[1:, None, None]
    tops = np.where(ore, depths, np.inf).min(axis=1).reshape(len(ore), -1)[:, columns]
    has_ore = np.isfinite(tops)
    likely = has_ore.mean(axis=0) > 0.5
    expected = np.nanpercentile(np.where(has_ore, tops, np.nan)[:, likely], [10, 50, 90], axis=0)
    assert (expected[0] < expected[2]).any()
    for percent, top in zip((10, 50, 90), expected, strict=True):
        mapped = sampled(folder / f"density_depth_to_top_p{percent}.tif", stations)
        np.testing.assert_allclose(mapped[likely], top, atol=1e-9)
        assert np.isnan(mapped[~likely]).all()
    regional = sampled(folder / "g_z_regional.tif", stations)
    np.testing.assert_allclose(regional, 3 + 1e-3 * (stations[:, 0] - CORNER[0]), atol=0.25)
    np.testing.assert_allclose(
        regional + sampled(folder / "g_z_residual.tif", stations), posterior.data[0].values
    )

    package = folder / "features.gpkg"
    assert set(pyogrio.list_layers(package)[:, 0]) == {"targets", "planned_holes", "stations"}
    assert pyogrio.read_info(package, "stations")["crs"] == CRS
    _, bounds = pyogrio.read_bounds(package, "targets")
    np.testing.assert_allclose(bounds[:2].T, gi.uncertainty.targets(posterior, 200)[["x", "y"]])
    with pytest.raises(gi.InputError, match="there already"):
        gi.io.export(posterior, folder, format="maps")


def test_a_map_of_the_padded_mesh_keeps_its_place_and_projection(posterior, tmp_path):
    greatest = gi.uncertainty.probability(posterior, above=200).max("z")
    gi.io.write_grid(tmp_path / "map.tif", greatest)
    np.testing.assert_array_equal(
        sampled(tmp_path / "map.tif", posterior.mesh.column_tops() - 1), greatest.values.ravel()
    )
    with rasterio.open(tmp_path / "map.tif") as file:
        np.testing.assert_allclose(file.bounds[::2], posterior.mesh.x_edges[[0, -1]], rtol=1e-12)


def test_rocks_and_the_base_of_a_cover_are_handed_on(tmp_path, request):
    posterior = gi.load(request.config.rootpath / GEOLOGY)
    (path,) = gi.io.export(
        posterior, tmp_path / "blocks.csv", fields=["rock", "probability"], rock="till"
    )
    table = pd.read_csv(path)
    likeliest = posterior.rocks.idxmax("rock").values[posterior.mesh.active]
    assert table["rock"].tolist() == likeliest.tolist()
    np.testing.assert_allclose(
        table["till_probability"], posterior.rocks.sel(rock="till").values[posterior.mesh.active]
    )
    shell, base = gi.io.export(posterior, tmp_path / "till.stl", rock="till")
    assert trimesh.load(shell).is_watertight
    corners = trimesh.load(base).vertices
    expected = gi.uncertainty.cover_maps(posterior, "till")["base_p50"].values.ravel()
    np.testing.assert_allclose(
        corners[:, 2], expected[posterior.mesh.locate_columns(corners)], atol=1e-6
    )
    omf.OMFReader(str(gi.io.export(posterior, tmp_path / "all.omf")[0])).get_project().validate()


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.csv", {"fields": "p20"}, "Unknown field"),
        ("a.csv", {"fields": "rock"}, "no rocks"),
        ("a.csv", {"level": 0.5}, "level is for"),
        ("a.obj", {"level": 50}, "between 0 and 1"),
        ("a.obj", {"cutoff": 1e5}, "no target"),
        ("a.obj", {"cutoff": 1, "rock": "ore"}, "only one"),
        ("maps", {"format": "maps", "depths": 9000}, "under the ground"),
    ],
)
def test_a_refused_export_writes_nothing(posterior, tmp_path, name, options, words):
    with pytest.raises(gi.InputError, match=words):
        gi.io.export(posterior, tmp_path / name, **options)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_an_oblique_section_shows_the_cells_that_it_crosses(posterior):
    start = np.add(CORNER[:2], [10, 30])
    end = np.add(CORNER[:2], [590, 560])
    axes = gi.plot.section(posterior, start=start, end=end, fade=False).axes[0]
    cells = axes.collections[0]
    distances = cells.get_coordinates()[0, :, 0]
    shares = (distances[1:] + distances[:-1]) / 2 / np.linalg.norm(end - start)
    columns = posterior.mesh.locate_columns(start + np.outer(shares, end - start))
    mean = posterior.mean["density"].values
    np.testing.assert_array_equal(cells.get_array(), mean.reshape(len(mean), -1)[:, columns])
    assert {"Ground", "Probability 50%"} <= set(axes.get_legend_handles_labels()[1])


def test_a_section_follows_a_hole_with_its_depths_and_its_log(posterior, request):
    holes = gi.uncertainty.next_holes(posterior, 200, count=1, dip=-60, azimuth=45)
    axes = gi.plot.section(posterior, hole=holes.iloc[0], cutoff=200).axes[0]
    assert "towards 45°" in axes.get_xlabel()
    name, first, *_ = axes.texts
    depth = float(first.get_text().removesuffix(" m"))
    assert name.get_text() == "plan-1"
    assert first.xy == pytest.approx((depth / 2, holes["z"].item() - depth * 3**0.5 / 2))
    logged = gi.load(request.config.rootpath / GEOLOGY)
    axes = gi.plot.section(logged, hole=logged.logs[0].holes[0]).axes[0]
    assert {"Logged till", "Base of till, with P10 to P90"} <= set(
        axes.get_legend_handles_labels()[1]
    )


def test_a_section_shows_the_hole_and_the_ore_of_the_runs_plan(posterior):
    run = copy.copy(posterior)
    run.brief = run.brief.replace(plan={"cutoff": -250.0, "dip": -60, "azimuth": 45})
    assert "density below -250" in gi.plot.section(run).axes[0].get_title()
    assert "towards 45°" in gi.plot.section(run, hole="plan-1").axes[0].get_xlabel()


def test_pictures_leave_the_padding_out(posterior):
    whole = gi.plot.plan(posterior, padding=True).axes[0].get_xlim()
    assert whole == tuple(posterior.mesh.x_edges[[0, -1]])
    assert np.ptp(gi.plot.plan(posterior).axes[0].get_xlim()) < np.ptp(whole)
